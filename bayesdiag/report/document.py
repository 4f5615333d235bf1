"""A fit's report: its sections, in the order in which a reader needs them."""

from os import PathLike

import numpy as np
import pandas as pd

from .._turns import computing
from ..data.columns import factorize
from ..errors import check_margin, listed
from ..fit_warnings import Kind, kind_of
from ..inference.checks import verdicts
from ..inference.result import Result
from . import text
from .analysis_file import repeat_section, written
from .console import method_name
from .formats import check_report
from .formats.blocks import (
    Block,
    Bullets,
    Folded,
    Grid,
    Heading,
    Notice,
    Paragraph,
    Picture,
    Section,
)
from .formats.write import write_page
from .formatting import number
from .gallery import OF_SAMPLER, Gallery, gallery
from .non_inferiority import conclusions
from .tables import tables_of
from .view import View

# A statistic is out of place if fewer than this percentage of simulated tables lie beyond it.
_RARE = 0.5


def write_report(
    result: Result,
    path: str | PathLike[str],
    title: str | None,
    ci_prob: float,
    ci_kind: str | None,
    thorough: bool,
    margin: float | None = None,
) -> None:
    check_report(path)
    if margin is not None:
        check_margin(margin)
    view = View(result, ci_prob, ci_kind, thorough)
    with computing():
        write_view(view, gallery(view), path, title, margin)


def write_view(
    view: View,
    figures: Gallery,
    path: str | PathLike[str],
    title: str | None,
    margin: float | None = None,
) -> None:
    if margin is None and view.record.analysis:
        # That of the command that made the fit, which was chosen before its results were seen.
        margin = view.record.analysis["fit"].get("margin")
        if margin is not None:
            check_margin(margin)
    banner, sections = sections_of(view, figures, margin)
    name, _, details = view.record.title.partition(": ")
    model = view.record.title if title else details.removeprefix("~ 1, ")
    subtitle = " · ".join(filter(None, [model, method_name(view.result)]))
    write_page(path, title or name, [*sections, repeat_section(view, margin)], subtitle, banner)


def sections_of(
    view: View, figures: Gallery, margin: float | None
) -> tuple[Notice | None, list[Section]]:
    """The page's banner, if the fit needs one, and its sections."""
    answer = text.answer(view)
    if margin is not None:
        rule, *findings = conclusions(view, margin)
        answer += [Heading("Non-inferiority"), Paragraph(rule), Bullets(findings)]
    tables: list[Block] = [Grid(*each, view.row_words) for each in tables_of(view).values()]
    banner, trust = _trust(view)
    return banner, [
        Section("The answer", answer),
        Section("Can it be trusted?", trust),
        Section("Figures", _pictures(figures)),
        Section("Tables", tables),
        Section("The data", _data(view)),
        Section("The analysis" if view.empirical else "The model", _model(view)),
        Section("Methods", _methods(view, figures)),
    ]


def _pictures(figures: Gallery) -> list[Block]:
    pictures = [Picture(*drawn, name) for name, drawn in figures.drawn.items()]
    blocks: list[Block] = [each for each in pictures if each.name not in OF_SAMPLER]
    if figures.missing:
        blocks.append(Bullets(figures.missing))
    if folded := [each for each in pictures if each.name in OF_SAMPLER]:
        blocks.append(Folded("The sampler's figures", folded))
    return blocks


def _trust(view: View) -> tuple[Notice | None, list[Block]]:
    """The page's banner, if the fit needs one, and the section on its checks."""
    checks, warnings = verdicts(view.result), warnings_of(view)
    failed = checks[~checks["passed"]].iterrows()
    if failures := [f"{name}: {row['found']} (needs {row['needs']})." for name, row in failed]:
        advice = "This fit failed its diagnostics. Do not rely on the numbers below."
        banner: Notice | None = Notice("bad", advice, failures)
        verdict = Notice("bad", "Not yet. Here is why, and what to do.", warnings)
    elif warnings:
        several = len(warnings) > 1
        are, some = ("are", f"{len(warnings)} warnings") if several else ("is a", "warning")
        advice = f"Read the {some} under “Can it be trusted?” before you use these numbers."
        finding = f"The computation passed its checks, but there {are} {some}."
        banner, verdict = Notice("caution", advice), Notice("caution", finding, warnings)
    else:
        banner = None
        verdict = Notice("good", "The computation passed every check, and the fit has no warnings.")
    outcomes = np.where(checks["passed"], "passed", "FAILED")
    shown = checks.assign(result=outcomes)[["result", "found", "needs"]]
    limits = (
        "These checks are of the computation and of the model's fit. They cannot show bias in how "
        "subjects or studies were chosen, or errors in the data or in a reference standard."
    )
    return banner, [verdict, Grid(shown, "The checks of the computation."), Paragraph(limits)]


def warnings_of(view: View) -> list[str]:
    """The fit's own, and that of the report's predictive check."""
    result, unsaid = view.result, []
    if result.record.from_factory and result.record.entry is not None:
        # A fit that an earlier release saved may count a study's rows as studies, and not say so.
        doubts = [w for w in result.record.model.warnings if kind_of(w) == Kind.RECURRING_STUDIES]
        unsaid = [] if result.warns_of(Kind.RECURRING_STUDIES) else doubts
    return [*unsaid, *result.warnings, *_lack_of_fit_warnings(view)]


def _lack_of_fit_warnings(view: View) -> list[str]:
    table = view.optional("predictive")
    if table is None or not len(far := table.index[(table["percentile"] - 50).abs() > 50 - _RARE]):
        return []
    return [
        f"The model seldom simulates data like these in {listed(far, 5)}: under {_RARE:g}% of its "
        "tables go as far. See the predictive check below. Look for an outlier, a missing "
        "covariate, the wrong family, or subjects who dropped out because of their results."
    ]


def _data(view: View) -> list[Block]:
    data, notes = view.record.data, view.record.notes
    blocks: list[Block] = [Bullets(notes or [f"{len(view.record.observed):,} observed values."])]
    if data is None:
        return blocks
    rows = {}
    for name, values in data.items():
        levels = factorize(values)
        holds = listed(levels.names, 6, quote=False)
        if len(levels) > 6 and pd.api.types.is_numeric_dtype(values.dtype):
            ends = values.min(), values.max()
            holds = " to ".join(f"{x:.0f}" if float(x).is_integer() else number(x) for x in ends)
        rows[str(name)] = (int((levels.codes < 0).sum()), len(levels), holds)
    table = _table(rows, "column", ["blank", "different values", "holds"])
    return [*blocks, Grid(table, f"The columns that the model read, in {len(data):,} rows.")]


def _model(view: View) -> list[Block]:
    record, result = view.record, view.result
    blocks: list[Block] = [Paragraph(f"{record.title}.")]
    options = {name: written(value) for name, value in record.options.items() if value is not None}
    if options:
        table = _table(options, "option", ["value"])
        blocks.append(Grid(table, f"The options of bayesdiag.models.{record.name}."))
    if not record.unchanged:
        added = "Variables were added to the model after its factory made it."
        blocks.append(Paragraph(f"{added} They are not described here."))
    if view.empirical:
        unused = "No model was fitted. Options for its link, effects and priors play no part."
        blocks.append(Paragraph(unused))
    elif result.method in ("mle", "pairwise"):
        blocks.append(Paragraph("Priors play no part in these estimates."))
    elif priors := record.priors:
        rows = {n: (p["words"], "default" if p["default"] else "yours") for n, p in priors.items()}
        table = _table(rows, "parameter", ["prior", "chosen by"])
        fading = "" if view.posterior else " Their effect vanishes as the clones increase."
        blocks.append(Grid(table, f"The priors.{fading}", view.row_words))
    if result.loglik is not None:
        loglik = f"The log-likelihood is {result.loglik:,.3f} with {record.size} parameters"
        bic = "" if result.bic is None else f", and BIC {result.bic:,.2f}"
        blocks.append(Paragraph(f"{loglik}: AIC {result.aic:,.2f}{bic}.".replace(" -", " −")))
    return blocks


def _methods(view: View, figures: Gallery) -> list[Block]:
    methods, references = text.methods(view, " ".join(f.caption for f in figures.drawn.values()))
    blocks: list[Block] = [Paragraph(methods, quoted=True)]
    if references:
        blocks += [Heading("References"), Bullets(references)]
    return blocks


def _table(rows: dict, index_name: str, columns: list[str]) -> pd.DataFrame:
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis(index_name)
