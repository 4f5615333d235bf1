"""The command line's grammar. A model's flags come from its factory's signature and docstring."""

import argparse
import ast
import contextlib
import inspect
import re
from pathlib import Path
from typing import Any

from ..data.io.read import read_table
from ..errors import DataError
from ..models.registry import ENTRIES
from .analysis import METHODS, READING, SETTINGS, Analysis, none_if_said, read_analysis

_READING_FLAGS = ("encoding", "reference", "reference_sheet")
_LISTS_OF_LABELS = ("wide", "tests", "dependent", "categories")
_SWITCH: dict[str, Any] = {"action": "store_true", "default": None}


def usage_examples() -> str:
    lines = ["bayesdiag example microaneurysms", "bayesdiag run microaneurysms.toml --save fit.nc"]
    for name, entry in ENTRIES.items():
        lines += [f"bayesdiag fit {name.replace('_', '-')} {line}" for line in entry.examples[:1]]
    return "\n  ".join(["examples:", *lines])


def analysis_of(given: argparse.Namespace) -> Analysis:
    """From a model's flags, or else from the analysis file that ``given.file`` names."""
    if not hasattr(given, "model"):
        analysis = read_analysis(given.file)
    else:
        analysis = Analysis(given.model.replace("-", "_"), given.file)
        for name, parameter in ENTRIES[analysis.model].options.items():
            if (value := getattr(given, f"option_{name}")) is not None:
                analysis.options[name] = value if value is True else _converted(parameter, value)
    if given.method not in (None, analysis.method):
        # The file's other settings were for its own method.
        kept = ["ci_prob", "margin"] + ([] if given.method == "empirical" else ["seed"])
        analysis.settings = {k: v for k, v in analysis.settings.items() if k in kept}
    analysis.settings |= {n: getattr(given, n) for n in SETTINGS if getattr(given, n) is not None}
    analysis.priors |= dict(read_prior(text) for text in given.prior)
    analysis.reading |= {n: getattr(given, n) for n in READING if getattr(given, n) is not None}
    for name in (*_READING_FLAGS, "method", "save", "report", "table", "json", "strict", "quiet"):
        setattr(analysis, name, getattr(given, name) or getattr(analysis, name))
    # A flag narrows the file's condition, so no row that the file excludes comes back unasked.
    for condition in given.where:
        analysis.where = [] if condition.lower() == "none" else [*analysis.where, condition]
    if len(given.by) > 1:
        raise DataError(f"--by is given {len(given.by)} times. Give it once, with one column.")
    for column in given.by:
        analysis.by = None if column.lower() == "none" else column
    return analysis


def add_models(parser: argparse.ArgumentParser) -> list[argparse.ArgumentParser]:
    """Give a command the arguments MODEL FILE [model options]."""
    models, parsers = parser.add_subparsers(dest="model", required=True), []
    for model, entry in ENTRIES.items():
        text, command = inspect.getdoc(entry.factory) or "", model.replace("_", "-")
        examples = [f"  {parser.prog} {command} {line}" for line in entry.examples]
        one = models.add_parser(
            command,
            help=text.partition("\n")[0].removeprefix("Build "),
            description="\n\n".join(text.split("\n\n")[:2]).replace("``", ""),
            epilog="\n".join(["examples:", *examples]) if parser.prog.endswith(" fit") else None,
        )
        one.set_defaults(factory=model)
        formats = "a CSV, Excel, ODS, Parquet, SAS, SPSS, Stata, iMRMC or RevMan file"
        one.add_argument("file", type=Path, help=formats)
        group = one.add_argument_group("model options")
        for name, parameter in entry.options.items():
            words, switch = _help(entry.factory, name), parameter.annotation is bool
            if name in _LISTS_OF_LABELS:
                words += " Put commas between them, and `backticks` around one that has a comma."
            if not switch and parameter.default is not None:
                words += f" (default: {parameter.default})"
            how = _SWITCH if switch else {"action": "append", "metavar": name.upper()}
            group.add_argument(_flag(name), dest=f"option_{name}", help=words, **how)
        parsers.append(one)
    return parsers


def _help(function: Any, name: str) -> str:
    """What a docstring says of one parameter."""
    text = (inspect.getdoc(function) or "") + "\n"
    entry = re.search(rf"^{name} : .*\n((?:    .*\n)+)", text, re.MULTILINE)
    return " ".join(entry[1].split()).replace("%", "%%") if entry else ""


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def add_shared(parser: argparse.ArgumentParser) -> None:
    """The flags of ``fit`` and ``run`` other than a model's options."""
    fitting = parser.add_argument_group("fitting")
    fitting.add_argument("--method", choices=METHODS, help="the engine (default: bayes)")
    helps = {name: words for name, (_, words) in SETTINGS.items()}
    model = parser.get_default("factory")
    if model is not None and "reader" not in ENTRIES[model].options:
        # Only a reader study has the empirical analysis that these two belong to.
        del helps["readers"], helps["subjects"]
        parser.set_defaults(readers=None, subjects=None)
    add_fitting(fitting, helps)
    add_reading(parser)
    option = parser.add_argument_group("output").add_argument
    option("--json", action="store_true", help="print the results as JSON")
    option("--table", metavar="NAME", help="print one table as CSV, such as prediction or curves")
    option("--save", type=Path, metavar="OUT.nc", help="save the fit; with --by, as OUT-VALUE.nc")
    option("--report", type=Path, metavar="OUT.html", help="write a report; .docx for Word")
    option("--strict", action="store_true", help="exit with 3 if there is a warning")
    option("--quiet", action="store_true", help="show no progress")


def add_fitting(group: Any, helps: dict[str, str]) -> None:
    """``--prior``, and a flag for each of the ``SETTINGS`` that ``helps`` describes."""
    example = "'sd_reader=HalfNormal(sigma=1)'"
    group.add_argument("--prior", action="append", default=[], help=f"such as {example}")
    for name, words in helps.items():
        kind = SETTINGS[name][0]
        group.add_argument(_flag(name), type=counts if kind is list else kind, help=words)


def add_reading(parser: argparse.ArgumentParser) -> None:
    option = parser.add_argument_group("reading the table").add_argument
    by_type = {int: {"type": int, "metavar": "N"}, bool: _SWITCH}
    for name, kind in {"encoding": str, **READING}.items():
        option(_flag(name), help=_help(read_table, name), **by_type.get(kind, {}))
    option("--reference", type=Path, metavar="FILE", help="a file of the truth (reader studies)")
    sheet = "its sheet, in that file or in the table's own"
    option("--reference-sheet", metavar="SHEET", help=sheet)
    option = parser.add_argument_group("choosing rows").add_argument
    where = "use only the rows that meet it, such as \"test == 'CT' and year >= 2010\""
    option("--where", action="append", default=[], metavar="CONDITION", help=where)
    by = "fit each value of this column alone, and set the fits side by side (fit, run)"
    option("--by", action="append", default=[], metavar="COLUMN", help=by)


def counts(text: str) -> list[int] | str:
    return text if text == "auto" else [int(part) for part in text.split(",")]


def _converted(parameter: inspect.Parameter, texts: list[str]) -> Any:
    """A flag's value. Repeat it for a list, or as KEY=VALUE for a dictionary."""
    kind, flag = str(parameter.annotation), _flag(parameter.name)
    if "Mapping" in kind and all(re.match(r"[^~=]+=", text) for text in texts):
        return dict(text.split("=", 1) for text in texts)
    if none_if_said(parameter, texts[0]) is None:
        return None
    values: list[Any] = texts
    if "Sequence" in kind:
        values = [item for text in texts for item in _items(text)]
    elif len(texts) > 1 and parameter.annotation is not Any:
        raise DataError(f"{flag} is given {len(texts)} times. Give it once.")
    if re.search(r"\b(float|int)\b", kind) and not re.search(r"\bstr\b", kind):
        try:
            values = [(float if "float" in kind else int)(value) for value in values]
        except ValueError:
            raise DataError(f"{flag} must be a number, not {', '.join(texts)!r}.") from None
    return values if len(values) > 1 else values[0]


def _items(text: str) -> list[str]:
    """Split a list at its commas. As in a formula, backticks hold a name that has its own."""
    items = re.findall(r"(?:^|,)(?:\s*`([^`]+)`\s*(?=,|$)|([^,]*))", text)
    return [in_backticks or bare.strip() for in_backticks, bare in items]


def read_prior(text: str) -> tuple[str, dict[str, Any]]:
    """Read NAME=Family(argument=number, ...) as data. Nothing is evaluated."""
    # An element's name may hold the sign too, as in sensitivity[test=A]=Beta(...).
    named = re.fullmatch(r"([^=\[]*\[.*\]\s*)=(\s*\w+\(.*)", text, re.DOTALL)
    name, written = named.groups() if named else text.partition("=")[::2]
    with contextlib.suppress(SyntaxError, ValueError, TypeError, RecursionError, MemoryError):
        prior = _literal(ast.parse(written.strip(), mode="eval").body)
        if isinstance(prior, dict):
            return name.strip(), prior
    advice = "Name each argument, as in 'sd_reader=HalfNormal(sigma=1)'."
    raise DataError(f"Cannot read --prior {text!r}. {advice}")


def _literal(node: ast.expr) -> Any:
    if ast.unparse(node) in ("inf", "-inf"):
        return float(ast.unparse(node))
    if isinstance(node, ast.List):
        return [_literal(item) for item in node.elts]
    if isinstance(node, ast.Name):
        return {"distribution": node.id}
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and not node.args:
        return _literal(node.func) | {str(word.arg): _literal(word.value) for word in node.keywords}
    return ast.literal_eval(node)
