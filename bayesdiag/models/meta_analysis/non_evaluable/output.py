"""The tables, figures and sentences of ``meta_non_evaluable``."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from functools import partial

import pandas as pd

from ....core.space import row_key
from ....core.tables import Fitted, Table
from ....core.text import ReportText, ResultSentence
from ....data.study_counts import GROUPS
from ....report.figures import Drawn, PlannedFigure
from ....report.view import View
from ...accuracy.base import RATES
from ...accuracy.text import consequence_answers, rate_answers
from .. import descriptive
from ..cochrane import findings as cochrane
from ..normal_effects.figures import shared_figures
from ..normal_effects.tables import shared_tables
from ..normal_effects.text import Paragraphs, new_study
from ..text.references import REFERENCES
from ..text.row_words import REVIEW_ROWS
from ..text.sentences import (
    NO_CORRECTION,
)
from .model import INTENTION, POOLED, NonEvaluableModel, QuadrivariateModel
from .table import CELLS

# The figures that would not otherwise say whom they are of.
_UNLABELLED = ("per_thousand", "fagan", "predictive_values", "funnel")
_REFERENCES = REFERENCES | {
    "Ma et al. 2014": (
        "Ma X, Suri MFK, Chu H. A trivariate meta-analysis of diagnostic studies accounting for "
        "prevalence and non-evaluable subjects: re-evaluation of the meta-analysis of coronary CT "
        "angiography studies. BMC Medical Research Methodology 2014;14:128."
    ),
    "Nikoloulopoulos 2020": (
        "Nikoloulopoulos AK. A multinomial quadrivariate D-vine copula mixed model for "
        "meta-analysis of diagnostic studies in the presence of non-evaluable subjects. "
        "Statistical Methods in Medical Research 2020;29:2988-3005."
    ),
}


def tables(model: NonEvaluableModel) -> dict[str, Table]:
    shared = shared_tables(model)
    if model.table.names:
        shared["counts"] = replace(shared["counts"], compute=counts)
    if not isinstance(model, QuadrivariateModel):
        return shared
    note = ". The overall line is among the evaluable; the other counts the rest as FN or FP"
    caption = f"{shared['findings'].caption}{note}"
    shared["findings"] = replace(shared["findings"], compute=findings, caption=caption)
    caption = "Among the evaluable, and by intention to diagnose"
    return {"rates": Table(rates, caption, "summary", printed=True)} | shared


def findings(model: NonEvaluableModel, fitted: Fitted) -> pd.DataFrame:
    """Intention to diagnose is of everyone, in the groups whose non-evaluable were reported."""
    table, sizes = cochrane.findings(model, fitted), pd.DataFrame(model.sizes)
    largest = sizes.groupby(model.studies.study.codes).max().to_numpy()
    evidence = largest.any(axis=1).sum(), largest.sum(), largest[:, 0].sum()
    for name, number in zip(("studies", "people", "diseased"), evidence, strict=True):
        table.loc[INTENTION, name] = number
    return table


def counts(model: NonEvaluableModel, fitted: Fitted) -> pd.DataFrame:
    table = descriptive.counts(model, fitted)
    for g, cell in enumerate(CELLS):
        known = pd.Series(model.non_evaluable[:, g], dtype="Int64").where(
            model.table.reported[:, g]
        )
        table.insert(4 + g, cell, known.array if known.hasnans else known.to_numpy(int))
    return table


def rates(model: NonEvaluableModel, fitted: Fitted) -> pd.DataFrame:
    rows = {}
    for rate, group in zip(RATES, GROUPS, strict=True):
        rows[group, f"{rate} among the evaluable"] = rate
        rows[group, f"{rate} by {INTENTION}"] = row_key(rate, INTENTION)
        rows[group, "share non-evaluable"] = row_key("non_evaluable", group)
    table = fitted.summary.loc[list(rows.values()), ["estimate", "lower", "upper"]]
    return table.set_axis(pd.MultiIndex.from_tuples(list(rows), names=["group", "measure"]))


def figures(view: View) -> Iterator[PlannedFigure]:
    some = view.require(NonEvaluableModel, "counts").table.names
    for figure in shared_figures(view):
        if some and figure.name in _UNLABELLED:
            figure = figure._replace(draw=partial(_of_the_evaluable, figure.draw))
        yield figure


def _of_the_evaluable(draw: Callable[..., Drawn], view: View) -> Drawn:
    figure, caption = draw(view)
    return Drawn(figure, f"{caption} This is only of people whose result is evaluable.")


def _cards(keys: Collection[str], label: str, lead: str, title: str) -> list[ResultSentence]:
    answers = zip(rate_answers(keys, label, lead), RATES, strict=True)
    return [replace(answer, title=f"{rate.capitalize()}{title}") for answer, rate in answers]


def _new_study(view: View) -> str:
    closing = new_study(view)
    return f"{closing} These are rates among the evaluable." if closing else ""


def text(model: NonEvaluableModel, keys: Collection[str]) -> ReportText:
    lead, title = "Among those with an evaluable result, ", ", among the evaluable"
    if not model.table.names:
        lead, title = "There, ", ""
    studies = len(model.studies.study)
    answers: Paragraphs = [
        [f"These results pool {studies:,} studies, and are for a typical study."],
        [*_cards(keys, "", lead, title), *consequence_answers(keys, "", model.prevalences)],
    ]
    methods = f"{studies:,} studies were pooled with a "
    if isinstance(model, QuadrivariateModel):
        lead = f"By {INTENTION}, which counts a non-evaluable result as wrong, "
        answers.append(_cards(keys, INTENTION, lead, f", {INTENTION}"))
        lost = ResultSentence("non_evaluable[diseased]", "The result is non-evaluable in ", "")
        others = "of those with the condition, and in ", " of those without it."
        answers.append([lost, ResultSentence("non_evaluable[non-diseased]", *others)])
        methods += (
            "quadrivariate mixed model (Nikoloulopoulos 2020). In each group the correct, wrong "
            "and non-evaluable results were trinomial, and the four log ratios of their "
            "probabilities were jointly normal across studies."
        )
    else:
        answers.append(
            [
                ResultSentence("prevalence", "The prevalence is ", title="Prevalence"),
                ResultSentence(f"ppv[{POOLED}]", "At that, ", " of positive results are right,"),
                ResultSentence(f"npv[{POOLED}]", "and ", " of negative ones."),
            ]
        )
        methods += (
            "trivariate mixed model (Ma et al. 2014), in which the logits of sensitivity, "
            "specificity and prevalence were jointly normal across studies."
        )
        if model.table.names:
            methods += " Non-evaluable results were taken to be missing at random, given disease."
    closing = _new_study if title else new_study
    return ReportText(answers, methods + NO_CORRECTION, _REFERENCES, closing, rows=REVIEW_ROWS)
