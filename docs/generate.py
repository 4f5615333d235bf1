"""Run the manual's examples, and write their output and figures into its pages.

    python docs/generate.py [PAGE.md ...]

Each page runs in an empty folder, from top to bottom. Every Python block runs, and every
`bayesdiag example`. Other `bayesdiag` commands run if their block has output, or the page is a
tutorial. docs/writing.md describes the marks that say where the results go.
"""

import contextlib
import csv
import io
import os
import re
import shlex
import shutil
import sys
import tempfile
import textwrap
import time
from pathlib import Path
from unittest import mock

from PIL import Image

import bayesdiag as bd
from bayesdiag import cli

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FIGURES = ROOT / "docs" / "figures"

# A mark's old content, if it has any, is part of its match.
_PART = re.compile(
    r"^```(?P<language>python|sh)\n(?P<code>(?s:.*?))^```\n"
    r"(?:\n<!-- output(?::(?P<lines>.*))? -->\n(?P<output>(?:```text\n(?s:.*?)^```\n)?))?"
    r"|^<!-- table (?P<file>\S+) -->\n(?P<table>(?:\|.*\n)*)"
    r"|^<!-- quote (?P<fit>\S+)\n(?P<template>(?s:.*?))\n-->\n(?P<quote>(?:> .*\n)*)"
    r"|\]\((?P<figure>(?:docs/)?figures/\S+\.png)\)$",
    re.M,
)
# A printed line, with those that it wraps onto: indented, or after an unfinished sentence.
_LINE = re.compile(r"^(?:(?!.*  ).{60,}[^.)\n]\n)*.+(?:\n  \S.*)*", re.M)
_WIDTH = 88
_MAX_PIXELS = 1400


def generated(page: Path, folder: Path) -> tuple[str, dict[Path, Path]]:
    """The page as it should be, and for each of its figures the file that its examples drew."""
    text, names, figures = page.read_text("utf-8"), {}, {}
    if "models/" in text:
        shutil.copytree(ROOT / "models", folder / "models")

    def fill(part: re.Match) -> str:
        if part["figure"]:
            drawn = list(folder.rglob(Path(part["figure"]).name))
            if len(drawn) != 1:
                raise ValueError(f"{page.name}: {len(drawn)} examples drew {part['figure']}.")
            figures[page.parent / part["figure"]] = drawn[0]
            return part[0]
        if part["file"]:
            return _with(part, "table", _first_rows(ROOT / "models" / part["file"]))
        if part["fit"]:
            fit = names[part["fit"]] if part["fit"] in names else bd.load(part["fit"])
            return _with(part, "quote", _quote(part["template"], fit))
        shown = part["output"] is not None
        if part["language"] == "python":
            printed = _run_python(part["code"], page.name, names)
        else:
            printed = _run_commands(part["code"], shown or page.name.startswith("tutorial"))
        if not shown:
            return part[0]
        return _with(part, "output", f"```text\n{excerpt(printed, part['lines'])}\n```\n")

    with contextlib.chdir(folder), mock.patch.dict(os.environ, COLUMNS=str(_WIDTH)):
        return _PART.sub(fill, text), figures


def _with(part: re.Match, group: str, content: str) -> str:
    return part.string[part.start() : part.start(group)] + content


def _run_python(code: str, name: str, names: dict) -> str:
    # An included file has tests of its own.
    if code.startswith("--8<--"):
        return ""
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(compile(code, name, "exec"), names)
    return printed.getvalue()


def _run_commands(code: str, every: bool) -> str:
    """What the last command printed, and the warnings of all."""
    printed, warnings = "", []
    for words in commands(code):
        if every or words[0] == "example":
            out, err = io.StringIO(), io.StringIO()
            with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
                failed = cli.main(words)
            if failed:
                raise ValueError(f"bayesdiag {shlex.join(words)} failed: {err.getvalue()}")
            printed = out.getvalue()
            warnings += re.findall(r"^Warning: .*\n(?:  .*\n)*", err.getvalue(), re.M)
    return printed + "\n" + "".join(warnings)


def commands(code: str) -> list[list[str]]:
    """The arguments of each bayesdiag command in a block of shell."""
    lines = code.replace("\\\n", "").splitlines()
    split = [shlex.split(line.removeprefix("python3 launch.py "), comments=True) for line in lines]
    return [words[1:] for words in split if words[:1] == ["bayesdiag"]]


def excerpt(printed: str, wanted: str | None) -> str:
    """The lines that a pattern finds, and every warning, each with the lines that it wraps onto."""
    pattern, paragraphs, found = (wanted or "").strip(), [], False
    for paragraph in printed.replace("\r\n", "\n").strip("\n").split("\n\n"):
        kept = []
        for line in _LINE.findall(paragraph):
            matches = bool(re.search(pattern, line))
            found |= matches
            if matches or line.startswith("Warning"):
                kept += [each.rstrip() for each in line.splitlines()]
        if kept:
            paragraphs.append("\n".join(_narrowed(kept)))
    if not found:
        raise ValueError(f"An example printed no line with {pattern!r}:\n{printed}")
    return "\n\n".join(paragraphs)


def _narrowed(lines: list[str]) -> list[str]:
    """Close the gap that a table's longest label leaves when its row is not shown."""
    width = max(map(len, lines))
    gaps = {i for i in range(2, width) if not any(line[i - 2 : i + 1].strip() for line in lines)}
    return ["".join(c for i, c in enumerate(line) if i not in gaps) for line in lines]


def _first_rows(path: Path) -> str:
    header, *rows = csv.reader(path.read_text("utf-8").splitlines())
    shown = [header, ["---"] * len(header), *rows[:4]]
    if len(rows) > 4:
        shown.append(["…"] * len(header))
    return "".join(f"| {' | '.join(row)} |\n" for row in shown)


def _quote(template: str, fit: bd.Fit) -> str:
    summary = fit.summary()

    def interval(row, digits=0, times=100, unit="%", table=None, named=False):
        rows = summary if table is None else fit.table(table)
        numbers = times * rows.loc[row, ["estimate", "lower", "upper"]]
        estimate, lower, upper = (f"{x:.{digits}f}{unit}".replace("-", "−") for x in numbers)
        name = f"95% {'credible' if fit.method == 'bayes' else 'confidence'} interval "
        return f"{estimate} ({name if named else ''}{lower} to {upper})"

    names = {
        "fit": fit,
        "percent": interval,
        "points": lambda row, **more: interval(row, unit="", **more),
        "number": lambda row, digits=2, **more: interval(row, digits, 1, "", **more),
    }
    words = re.sub(r"\{(.+?)\}", lambda field: str(eval(field[1], names)), template)
    lines = textwrap.wrap(words, 98, break_on_hyphens=False)
    return "".join(f"> {line}\n" for line in lines)


_NUMBER = re.compile(r"[-−]?\d+(?:\.\d+)?(?:e[-+]\d+)?")
# The two effective sample sizes that follow an R-hat. They vary by a third between seeds.
_SAMPLE_SIZES = re.compile(r"(?<= 1\.0\d\d) +\d+ +\d+$", re.M)


def results(text: str) -> list[str]:
    """What stands under each mark of a page."""
    parts = _PART.finditer(text)
    return [x for part in parts for x in part.group("output", "quote", "table") if x is not None]


def differences(stored: str, fresh: str) -> list[str]:
    """The results in a stored page that differ from fresh ones by more than Monte Carlo error."""
    pairs = zip(results(stored), results(fresh), strict=True)
    return [f"The page has\n{old}\nfor\n{new}" for old, new in pairs if not alike(old, new)]


def alike(old: str, new: str) -> bool:
    """Whether two outputs have the same words and counts, and estimates within Monte Carlo error.

    From 1,000 effective draws, a 95% limit has an error of 0.085 posterior sds, and the difference
    of two runs' limits 0.12. So an estimate and its limits may each move by an eighth of the
    interval's width, which is four such errors. Any other decimal, such as a probability, may move
    by 0.03 or 5%. All may also round the other way.
    """
    old, new = (_SAMPLE_SIZES.sub("", re.sub(r"^> ", "", t, flags=re.M)) for t in (old, new))
    if _NUMBER.sub(" # ", old).split() != _NUMBER.sub(" # ", new).split():
        return False
    printed, between = _NUMBER.findall(old), _NUMBER.split(old)
    before, after = ([float(x.replace("−", "-")) for x in _NUMBER.findall(t)] for t in (old, new))
    decimals = [len(x.partition(".")[2]) for x in printed]
    allowed = [
        max(0.03, 0.05 * abs(x), 1.01 * 10**-places) if places else 0.0
        for x, places in zip(before, decimals, strict=True)
    ]
    free = 0
    for i in range(1, len(before) - 1):
        # An interval is two limits, soon after an estimate that lies between them.
        lower, upper, joint = before[i], before[i + 1], between[i + 1].strip("% ")
        if joint.split() == ["to"] or (decimals[i] and joint in ("", ",")):
            inside = [j for j in range(max(i - 2, free), i) if lower <= before[j] <= upper]
            if inside:
                # Between them may stand a standard error, or the 95 of "95%", which cannot move.
                for j in {inside[0], i - 1 if decimals[i - 1] else i, i, i + 1}:
                    allowed[j] = (upper - lower) / 8 + 1.01 * 10 ** -decimals[j]
                free = i + 2
    return all(abs(a - b) <= gap for a, b, gap in zip(before, after, allowed, strict=True))


def _store(drawn: Path, place: Path) -> None:
    """At a screen's resolution and in 256 colours, which keeps the repository small."""
    place.parent.mkdir(parents=True, exist_ok=True)
    with Image.open(drawn) as image:
        small = image.convert("RGB")
    small.thumbnail((_MAX_PIXELS, 2 * _MAX_PIXELS), Image.Resampling.LANCZOS)
    small.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(place)


def has_results(page: Path) -> bool:
    return bool(results(page.read_text("utf-8")))


def main(names: list[str]) -> None:
    for page in [Path(name).resolve() for name in names] or filter(has_results, PAGES):
        start = time.process_time()
        with tempfile.TemporaryDirectory() as folder:
            text, figures = generated(page, Path(folder))
            for place, drawn in figures.items():
                _store(drawn, place)
        page.write_text(text, "utf-8", newline="\n")
        print(f"{page.name}: {time.process_time() - start:.0f} CPU seconds", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
