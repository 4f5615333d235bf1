"""An inspection as text. Commands are never wrapped, so that each can be pasted whole."""

import re
from collections.abc import Iterable

from ...errors import listed
from ...models.registry import ENTRIES
from ...report.console import wrapped
from ..analysis import READING
from . import Inspection
from .commands import command_line
from .survey import Survey

_MAX_LEVELS = 6


def as_text(inspection: Inspection) -> str:
    survey = inspection.survey
    rows, width = survey.shape
    size = f"{inspection.file}: {rows:,} rows and {width:,} columns."
    parts = [
        wrapped(f"{size} {survey.kind}"),
        "\n".join(["The columns", *_roles(survey, bool(inspection.commands))]),
        _section("How they are read", inspection.notes),
        _section("Assumed: check each", survey.assumed),
    ]
    if not inspection.commands:
        question = _section("Needed before a command can be given", [inspection.question])
        again = "Then run bayesdiag inspect again, with the flags that you gave this time too."
        return "\n\n".join(
            filter(None, [*parts, _section("Problems", survey.problems), question, again])
        )
    (first, words), *others = inspection.commands
    parts += [
        _section("Problems", survey.problems or ["None found. The fit makes further checks."]),
        "The command to run\n" + wrapped(f"  {first.purpose}. {first.reason}", "  "),
        f"    {command_line(words)}",
        wrapped(
            "  Add --report report.html for a page with figures and a methods paragraph.", "  "
        ),
    ]
    if others:
        lines = [f"{wrapped(f'  {s.purpose}:', '  ')}\n    {command_line(w)}" for s, w in others]
        parts.append("\n".join(["For other questions", *lines]))
    return "\n\n".join(filter(None, parts))


def _roles(survey: Survey, settled: bool) -> Iterable[str]:
    for role, header in (
        survey.roles | {"not used" if settled else "others": survey.spare}
    ).items():
        if not header:
            continue
        text = listed(header, 20)
        if len(header) == 1 and header[0] in survey.data and header != survey.spare:
            values = survey.labels(header[0]).names
            few = 0 < len(values) <= _MAX_LEVELS
            text += f": {listed(values)}" if few else f": {len(values):,} different values"
        yield wrapped(f"  {role:<11} {text}", " " * 14)


def _section(title: str, sentences: list[str]) -> str:
    lines = [wrapped(f"  - {_with_flags(text)}", "    ") for text in dict.fromkeys(sentences)]
    return "\n".join([title, *lines]) if lines else ""


def _with_flags(message: str) -> str:
    """The package's messages name options as Python does: ``truth=``, or ``reader=None``."""
    known = {"encoding", "reference", *READING, *(n for e in ENTRIES.values() for n in e.options)}
    message = message.replace(" priors=.", " --prior.")
    message = re.sub(r"columns=\{'(\w+)': '([^']*)'\}", r'--columns "\1=\2"', message)

    def flag(match: re.Match[str]) -> str:
        if match["name"] not in known:
            return match[0]
        option, value = f"--{match['name'].replace('_', '-')}", match["value"]
        return option if value is None else f"{option} {'none' if value == 'None' else value}"

    # Text in quotes is the user's own, and is passed over.
    quoted = "'[^']*'|\"[^\"]*\""
    own = rf"(?<![\w=])(?:{quoted})"
    option = rf"""(?<![\w-])(?P<name>\w+)=(?:(?P<value>None|{quoted}|(?=\[))|(?=[\s.,;]|$))"""
    return re.sub(f"{own}|{option}", flag, message)
