"""The tables, figures and sentences of ``meta_hsroc``."""

from collections.abc import Collection
from functools import partial
from itertools import combinations, product

import numpy as np
import pandas as pd

from ....core.space import row_key
from ....core.tables import Fitted, Table
from ....core.text import ReportText, ResultSentence, present
from ..network.points import MAX_LEADS
from ..normal_effects.figures import shared_figures
from ..normal_effects.tables import curves, shared_tables
from ..normal_effects.text import lead_answers, new_study
from ..text.references import REFERENCES
from ..text.row_words import REVIEW_ROWS
from ..text.sentences import (
    NO_CORRECTION,
    WITHIN_STUDY,
    in_words,
    with_caution,
)
from .logits import PARTS
from .model import HsrocModel, at_specificity

figures = shared_figures
_REFERENCES = REFERENCES | {
    "Rutter and Gatsonis 2001": (
        "Rutter CM, Gatsonis CA. A hierarchical regression approach to meta-analysis of diagnostic "
        "test accuracy evaluations. Statistics in Medicine 2001;20:2865-2884."
    )
}


def tables(model: HsrocModel) -> dict[str, Table]:
    printed = len(model.leads) <= MAX_LEADS
    return shared_tables(model) | {
        "curves": Table(partial(curves, labels=list(model.point_data))),
        "revman": Table(revman, "For RevMan's HSROC model", "estimate", printed),
    }


def revman(model: HsrocModel, fitted: Fitted) -> pd.DataFrame:
    """RevMan draws one curve at a time, so it takes the whole variance of a single row."""
    params, variances = model.space.params(fitted.theta[None]), dict.fromkeys(PARTS[:2], 0.0)
    total = params["sigma"] ** 2 + params.get("sigma_within", 0.0) ** 2
    variances |= zip(model.space.components, total[0], strict=True)
    columns = {
        label or "overall": [*np.ravel(model.predictors(params, label)), *variances.values()]
        for label in model.point_data
    }
    return pd.DataFrame(columns, ["Lambda", "Theta", "beta", "Var(accuracy)", "Var(threshold)"])


def _comparisons(model: HsrocModel, factor: str, a: str, b: str, end: str) -> list[ResultSentence]:
    """Of the two curves. The summary points may differ in nothing but their thresholds."""
    first, second = f"{factor} {b}", f"{factor} {a}{end}"
    lead = f"At any one specificity, the diagnostic odds ratio for {first}{end} is "
    key, after = f"rdor[{factor}={b} / {a}{end}]", f" times that for {a}."
    ratio = "diagnostic odds ratio", first, second
    sentences = [ResultSentence(key, lead, after, "ratio", compares=ratio)]
    for specificity in model.specificities:
        label = at_specificity(f"{factor}={b} - {a}{end}", specificity)
        key = row_key("sensitivity_at_difference", label)
        measure = f"sensitivity at {100 * specificity:g}% specificity"
        lead = f"For {first} minus {second}, the difference in {measure} is "
        sentences.append(ResultSentence(key, lead, ".", "points", None, (measure, first, second)))
    return sentences


def text(model: HsrocModel, keys: Collection[str]) -> ReportText:
    options, answers = model.options, lead_answers(model, keys)
    on_curves = []
    if len(model.leads) <= MAX_LEADS:
        for specificity, label in product(model.specificities, model.leads):
            where = f" where {in_words(label)}" if label else ""
            lead = f"At a specificity of {100 * specificity:g}%, the sensitivity{where} is "
            key = row_key("sensitivity_at", at_specificity(label, specificity))
            on_curves.append(ResultSentence(key, lead))
    for factor, end, labels in model.points.families:
        compared = []
        for a, b in combinations(labels, 2):
            compared += _comparisons(model, factor, a, b, end)
        answers.append(with_caution(present(keys, compared), factor in model.studies.recurring))
    methods = [
        f"{len(model.studies.study):,} studies were pooled with the hierarchical summary ROC model "
        f"(Rutter and Gatsonis 2001), with accuracy {options['accuracy']} and threshold "
        f"{options['threshold']}.",
        f"Shape was {options['shape']}." if "shape" in model.designs else "Curves were symmetric.",
    ]
    if options["structure"] != "full":
        methods.append(f"The {options['structure'].partition('_')[2]} had no random effect.")
    if options["within_study"] == "anova":
        methods.append(WITHIN_STUDY["anova"])
    answers.append(present(keys, on_curves))
    return ReportText(
        answers, " ".join(methods) + NO_CORRECTION, _REFERENCES, new_study, rows=REVIEW_ROWS
    )
