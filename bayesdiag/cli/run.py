"""Run an analysis: read its tables, build its model and fit it. Nothing here prints a result."""

import inspect
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from .._files import check_writable
from ..data.io.rdatasets import read_rdataset
from ..data.io.read import read_numbered
from ..errors import DataError, check_choice, check_margin, check_probability, listed
from ..fit_warnings import Kind, with_kind
from ..inference.intervals import INTERVALS
from ..models.registry import ENTRIES
from ..report.formats import check_report
from .analysis import METHODS, Analysis, file_content
from .compiling import plan, watching
from .selection import Selection


def build(analysis: Analysis, tables: dict[str, Any], rows: Selection) -> Any:
    """The analysis's model of those rows."""
    from ..core.factory import without_pymc

    factory, tables = ENTRIES[analysis.model].factory, tables | {"data": rows.table()}
    with without_pymc():
        return factory(**tables, **analysis.options, priors=analysis.priors)


def _build_chosen(analysis: Analysis, tables: dict[str, Any], rows: Selection) -> Any:
    """As ``build``, with messages that recall a condition which may be their cause."""
    try:
        return build(analysis, tables, rows)
    except DataError as error:
        raise DataError(" ".join([str(error), *rows.notes])) from None


def build_for_study(analysis: Analysis) -> tuple[Any, Selection]:
    """The one model of a study of priors or a simulation, and its rows."""
    tables = read_tables(analysis)
    rows = Selection.of(tables["data"], analysis.where)
    if analysis.by is not None:
        column, groups, _ = rows.split(analysis.by)
        if len(groups) > 1:
            raise DataError(
                f"This command takes one model, but by splits the rows by {column!r} into "
                f"{listed(groups)}. Choose one with --where, or pool them with --by none."
            )
        (rows,) = groups.values()
    return _build_chosen(analysis, tables, rows), rows


def read_tables(analysis: Analysis) -> dict[str, Any]:
    """The factory's ``data``, and its ``reference`` if the analysis has one."""
    source, sheet, encoding = analysis.data, analysis.reference_sheet, analysis.encoding
    if isinstance(source, str):
        if analysis.reading or (sheet is not None and analysis.reference is None):
            raise DataError("A table from rdatasets takes no options for reading. Remove them.")
        data = read_rdataset(source)
    else:
        spare = None if analysis.reference else sheet
        data = read_numbered(source, encoding, spare_sheet=spare, **analysis.reading)
    if analysis.reference is None and sheet is None:
        return {"data": data}
    if "reference" not in inspect.signature(ENTRIES[analysis.model].factory).parameters:
        raise DataError(f"{analysis.model} takes no reference standard. Leave reference out.")
    path, codes = analysis.reference or source, analysis.reading.get("codes")
    return {"data": data, "reference": read_numbered(path, encoding, sheet=sheet, codes=codes)}


def check_outputs(analysis: Analysis, saves: list[Path | None]) -> None:
    inputs = [p for p in (analysis.data, analysis.reference) if isinstance(p, Path) and p.exists()]
    outputs = [path for path in (*saves, analysis.report) if path is not None]
    for output in outputs:
        check_writable(output)
        if output.exists() and any(map(output.samefile, inputs)):
            raise DataError(f"Saving to {output} would overwrite the data. Name another file.")
    if len({path.resolve() for path in outputs}) < len(outputs):
        raise DataError(f"The fit and the report would both be {outputs[-1]}. Name two files.")
    if analysis.report is not None:
        check_report(analysis.report)


def check_settings(analysis: Analysis) -> None:
    check_probability("ci_prob", analysis.ci_prob)
    if analysis.margin is not None:
        check_margin(analysis.margin)
    for name in ("readers", "subjects"):
        if (value := analysis.settings.get(name, "random")) not in ("random", "fixed"):
            raise DataError(
                f"The setting {name} is random or fixed, not {value!r}. To name a column, use "
                f"--{name[:-1]}, or {name[:-1]} under [options]."
            )
    kinds = INTERVALS[analysis.method]
    check_choice(f"ci_kind for {analysis.method}:", analysis.ci_kind or kinds[0], kinds)


def compiling(analysis: Analysis) -> AbstractContextManager[None]:
    alone = analysis.settings.get("cores") == 1
    return watching(analysis.quiet, [] if alone else plan(analysis.model, analysis.method))


def run(analysis: Analysis) -> tuple[Any, Selection]:
    """The ``Fit``, and its rows. Whatever can be refused is refused before the slow work."""
    check_settings(analysis)
    check_outputs(analysis, [analysis.save])
    tables = read_tables(analysis)
    rows = Selection.of(tables["data"], analysis.where)
    with compiling(analysis):
        return fit_model(analysis, _build_chosen(analysis, tables, rows), rows), rows


def fit_model(analysis: Analysis, model: Any, rows: Selection) -> Any:
    """A ``Fit`` whose notes, which are saved with it, name its rows and any unused prior."""
    from ..fit import result_of

    fit, notes = _fit(analysis, model), list(rows.notes)
    # Cloning samples under the priors, though their effect fades.
    if analysis.priors and analysis.method not in ("bayes", "clone"):
        notes.append(
            f"The method {analysis.method} uses no priors, so what was given for "
            f"{listed(analysis.priors)} plays no part. To use it, choose the method bayes."
        )
    record = result_of(fit).record
    # The first note says what the data hold.
    record.notes = [*record.notes[:1], *notes, *record.notes[1:]]
    record.analysis = file_content(analysis, fit.settings.get("seed"))
    fit.warnings = fit.warnings + with_kind(Kind.DATA, rows.warnings)
    return fit


def printed_table(analysis: Analysis, fit: Any) -> Any:
    """The table that ``--table`` names."""
    name, ci_prob, ci_kind = analysis.table, analysis.ci_prob, analysis.ci_kind
    table = fit.summary(ci_prob, ci_kind) if name == "summary" else fit.table(name, ci_prob)
    return table.reset_index(drop=True) if table.index.dtype.kind == "i" else table


def _fit(analysis: Analysis, model: Any) -> Any:
    from ..api import engines
    from ..postfit.tables import table_names

    method, engine = analysis.method, getattr(engines, METHODS[analysis.method])
    accepted = inspect.signature(engine).parameters
    for name in analysis.settings:
        if name not in (*accepted, "ci_prob", "ci_kind", "margin"):
            raise DataError(f"The setting {name} does not apply to the method {method}. Remove it.")
    if analysis.table is not None:
        names = ["summary", *table_names(model.entry, model.definition, method)]
        if method == "empirical":
            names.append("f_test")
        check_choice(f"table for {analysis.model}:", analysis.table, names)
        if analysis.json:
            raise DataError("--table and --json both say what to print. Give one of them.")
    settings = analysis.settings | {"progressbar": not analysis.quiet}
    return engine(model, **{name: value for name, value in settings.items() if name in accepted})
