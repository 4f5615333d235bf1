"""Run an analysis: read its tables, build its model and fit it. Nothing here prints a result."""

import inspect
from pathlib import Path
from typing import Any

from .._files import check_page, check_writable
from ..data.io.rdatasets import read_rdataset
from ..data.io.read import read_numbered
from ..errors import DataError, check_choice, check_margin, check_probability
from ..inference.intervals import INTERVALS
from ..models.registry import ENTRIES
from .analysis import METHODS, Analysis
from .compiling import watching


def build(analysis: Analysis, tables: dict[str, Any] | None = None) -> Any:
    """The analysis's model, of its own tables unless they have been read already."""
    tables = tables or read_tables(analysis)

    from ..core.factory import without_pymc

    with without_pymc():
        return ENTRIES[analysis.model].factory(**tables, **analysis.options, priors=analysis.priors)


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


def run(analysis: Analysis) -> Any:
    """The analysis's ``Fit``. Whatever can be refused is refused before the slow work."""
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
    _check_outputs(analysis)
    tables = read_tables(analysis)
    samples = analysis.method in ("bayes", "clone")
    with watching(analysis.quiet, samples and analysis.settings.get("cores") != 1):
        return _fit(analysis, build(analysis, tables))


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
        names += ["f_test"] if method == "empirical" else []
        check_choice(f"table for {analysis.model}:", analysis.table, names)
        if analysis.json:
            raise DataError("--table and --json both say what to print. Give one of them.")
    settings = analysis.settings | {"progressbar": not analysis.quiet}
    return engine(model, **{name: value for name, value in settings.items() if name in accepted})
