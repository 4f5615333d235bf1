"""The ROC model in words."""

from collections.abc import Collection
from itertools import combinations

from ....core.space import row_key
from ....core.text import ReportText, ResultSentence, present
from ..row_words import study_rows
from ..text import ROE_AND_METZ
from .layout import Layout, joined
from .model import RocModel

_REFERENCES = {
    "Dorfman and Alf 1969": (
        "Dorfman DD, Alf E. Maximum-likelihood estimation of parameters of signal-detection theory "
        "and determination of confidence intervals: rating-method data. Journal of Mathematical "
        "Psychology 1969;6:487-496."
    ),
    "Roe and Metz 1997": ROE_AND_METZ,
}
_EMPIRICAL = (
    "Each area under the ROC curve is the Mann-Whitney statistic of one reader's ratings, with "
    "ties counting a half, and is analysed as a rate."
)
# With more arms, their points on the curve are left to the tables, and so are the cards.
_MAX_ARMS = 4


def report_text(model: RocModel, keys: Collection[str]) -> ReportText:
    layout = model.layout
    lead = (
        "The area under the ROC curve (AUC) is the chance that one with the condition is rated "
        "above one without."
    )
    if layout.several:
        lead += (
            " These results are averages over readers like those in this study, and the intervals "
            "allow for both subjects and readers being a sample."
        )
    areas, points = [], []
    for i, arm in enumerate(layout.arms):
        who = _name(layout, i)
        opening = f"For {who}, the" if len(layout.arms) > 1 else "The"
        card = f"AUC, {who.removeprefix('the ')}" if len(layout.arms) > 1 else "AUC"
        title = card if len(layout.arms) <= _MAX_ARMS else None
        areas.append(
            ResultSentence(row_key("auc", arm.label), f"{opening} AUC is ", ".", "number", title)
        )
        for p in model.specificities if title else []:
            key = row_key("sensitivity", f"specificity={p:g}", arm.label)
            points.append(
                ResultSentence(key, f"{opening} sensitivity at {100 * p:g}% specificity is ")
            )
    answers = [
        [lead, *present(keys, areas)],
        present(keys, _differences(layout)),
        present(keys, points),
    ]
    return ReportText(
        answers, _methods(model), _REFERENCES, empirical=_EMPIRICAL, rows=study_rows(keys)
    )


def _name(layout: Layout, i: int) -> str:
    modality = layout.modality_in_words(i)
    if layout.arms[i].standalone:
        return f"the algorithm in {modality}" if modality else "the algorithm"
    return modality or ("the readers" if layout.several else "the reader")


def _differences(layout: Layout) -> list[ResultSentence]:
    arms, compared = layout.arms, []
    for i, j in combinations(layout.modalities, 2):
        compared.append(
            (f"{arms[j].label} - {arms[i].modality}", _name(layout, j), _name(layout, i))
        )
    reader = "the average reader" if layout.several else "the reader"
    for i in layout.modalities if layout.algorithm else []:
        theirs = f"{reader} in {_name(layout, i)}" if arms[i].modality else reader
        compared.append((joined("standalone - readers", arms[i].label), "the algorithm", theirs))
    return [
        ResultSentence(
            f"auc_difference[{label}]",
            f"For {first} minus {second}, the difference in AUC is ",
            unit="number",
            compares=("AUC", first, second),
        )
        for label, first, second in compared
    ]


def _methods(model: RocModel) -> str:
    layout, scales = model.layout, model.scales
    words = (
        "Ratings were analysed with a binormal ROC model (Dorfman and Alf 1969): an ordinal probit "
        "in which the diseased have their own mean and spread."
    )
    if not all(scales.on_common_scale):
        sizes = sorted(
            {n for n, same in zip(scales.sizes, scales.on_common_scale, strict=True) if not same}
        )
        words += (
            f" Scores without a common ordinal scale were put in {' or '.join(map(str, sizes))} "
            "ordered categories for each test, with ties kept together."
        )
    if effects := model.effects_in_words():
        words += f" It had these normal random effects (Roe and Metz 1997): {'; '.join(effects)}."
    if layout.groups:
        words += " The subjects' shares of the latent variance differed by disease status."
    if layout.several:
        words += (
            " Readers varied in their AUC, their spread among the diseased and their thresholds, "
            "and the reported measures are averaged over the population of readers."
        )
    if layout.algorithm:
        words += " The algorithm had its own curve and thresholds, and was not one of the readers."
    return words
