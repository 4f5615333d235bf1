"""Run an analysis, and print its results."""

import contextlib
import inspect
import json
import math
import sys
from importlib import import_module
from pathlib import Path
from typing import Any

from .._files import check_page, check_writable
from ..data.io.rdatasets import read_rdataset
from ..data.io.read import read_numbered
from ..errors import DataError, check_choice, check_probability
from ..inference.intervals import INTERVALS
from ..models.registry import ENTRIES
from .analysis import METHODS, Analysis
from .compiling import watching
from .messages import as_messages


def build(analysis: Analysis, tables: dict[str, Any] | None = None) -> Any:
    """The analysis's model, of its own tables unless they have been read already."""
    tables = tables or read_tables(analysis)

    from ..core.factory import without_pymc

    with without_pymc():
        return ENTRIES[analysis.model].factory(**tables, **analysis.options, priors=analysis.priors)


def read_tables(analysis: Analysis) -> dict[str, Any]:
    """The factory's ``data``, and its ``reference`` if the analysis has one."""
    source, sheet = analysis.data, analysis.reference_sheet
    if isinstance(source, str):
        if analysis.reading or (sheet is not None and analysis.reference is None):
            raise DataError("A table from rdatasets takes no options for reading. Remove them.")
        tables = {"data": read_rdataset(source)}
    else:
        spare = None if analysis.reference else sheet
        tables = {
            "data": read_numbered(source, analysis.encoding, spare_sheet=spare, **analysis.reading)
        }
    if analysis.reference is not None or sheet is not None:
        if "reference" not in inspect.signature(ENTRIES[analysis.model].factory).parameters:
            raise DataError(f"{analysis.model} takes no reference standard. Leave reference out.")
        tables["reference"] = read_numbered(
            analysis.reference or source,
            analysis.encoding,
            sheet=sheet,
            codes=analysis.reading.get("codes"),
        )
    return tables


def _check_outputs(analysis: Analysis) -> None:
    inputs = [p for p in (analysis.data, analysis.reference) if isinstance(p, Path) and p.exists()]
    outputs = [path for path in (analysis.save, analysis.report) if path is not None]
    for output in outputs:
        check_writable(output)
        if output.exists() and any(map(output.samefile, inputs)):
            raise DataError(f"Saving to {output} would overwrite the data. Name another file.")
    if len({path.resolve() for path in outputs}) < len(outputs):
        raise DataError(f"The fit and the report would both be {outputs[0]}. Name two files.")
    if analysis.report is not None:
        check_page(analysis.report)


def run(analysis: Analysis) -> int:
    settings = dict(analysis.settings)
    ci_prob, ci_kind = settings.pop("ci_prob", 0.95), settings.pop("ci_kind", None)
    check_probability("ci_prob", ci_prob)
    kinds = INTERVALS[analysis.method]
    check_choice(f"ci_kind for {analysis.method}:", ci_kind or kinds[0], kinds)
    _check_outputs(analysis)
    tables = read_tables(analysis)
    samples = analysis.method in ("bayes", "clone")
    with watching(analysis.quiet, samples and settings.get("cores") != 1):
        model = build(analysis, tables)
        fit = _fitted(analysis, model, settings, ci_kind)

    from ..fit import result_of
    from ..report.console import as_text, wrapped

    if analysis.json:
        text = json.dumps(_as_json(analysis, fit, fit.summary(ci_prob, ci_kind)), indent=2) + "\n"
    elif analysis.table is not None:
        text = _as_csv(fit, analysis.table, ci_prob, ci_kind)
    else:
        text = as_text(result_of(fit), ci_prob, ci_kind, whole=True) + "\n"
    # A pager that was closed early must not cost the warnings and the files.
    with contextlib.suppress(BrokenPipeError):
        print(text, end="", flush=True)
    if analysis.json or analysis.table is not None:
        # These have no place for how the table was read, which a user must still see.
        print(*map(wrapped, model.definition.notes), sep="\n", file=sys.stderr)
    for warning in fit.warnings:
        print(wrapped(f"Warning: {warning}", "  "), file=sys.stderr)
    with as_messages():
        if analysis.save is not None:
            fit.save(analysis.save)
        if analysis.report is not None:
            fit.report(analysis.report, ci_prob=ci_prob, ci_kind=ci_kind)
    return 3 if analysis.strict and fit.warnings else 0


def _fitted(analysis: Analysis, model: Any, settings: dict[str, Any], ci_kind: str | None) -> Any:
    from ..postfit.tables import table_names

    engine = getattr(import_module("bayesdiag"), METHODS[analysis.method])
    accepted = inspect.signature(engine).parameters
    if unused := [name for name in settings if name not in accepted]:
        raise DataError(
            f"The setting {unused[0]} does not apply to the method {analysis.method}. Remove it."
        )
    if "ci_kind" in accepted:
        settings = settings | {"ci_kind": ci_kind}
    if analysis.table is not None:
        names = ["summary", *table_names(model.entry, model.definition)]
        check_choice(f"table for {analysis.model}:", analysis.table, names)
        if analysis.json:
            raise DataError("--table and --json both say what to print. Give one of them.")
    return engine(model, **settings, progressbar=not analysis.quiet)


def _as_csv(fit: Any, name: str, ci_prob: float, ci_kind: str | None) -> str:
    from ..report.export import as_csv

    table = fit.summary(ci_prob, ci_kind) if name == "summary" else fit.table(name, ci_prob)
    text, note = as_csv(table.reset_index(drop=True) if table.index.dtype.kind == "i" else table)
    if note:
        print(note, file=sys.stderr)
    return text


def _as_json(analysis: Analysis, fit: Any, summary: Any) -> dict[str, Any]:
    def plain(value: Any) -> Any:
        # JSON has no infinity or NaN.
        return None if isinstance(value, float) and not math.isfinite(value) else value

    rows = {
        key: {c: plain(v) for c, v in row.items()} for key, row in summary.to_dict("index").items()
    }
    head = {
        "model": analysis.model.replace("_", "-"),
        "method": fit.method,
        "loglik": plain(fit.loglik),
    }
    return head | {"summary": rows, "warnings": fit.warnings}
