"""A latent-class fit of one study, in words."""

from collections.abc import Collection
from dataclasses import replace
from itertools import combinations

from ....core.text import ReportText, ResultSentence, present
from ....errors import listed
from ...accuracy.base import RATES
from ...accuracy.latent.alternatives import furthest_move
from ...accuracy.latent.identification import LEAST_YOUDEN
from ...accuracy.latent.references import WORKS
from ...accuracy.text import difference_answers, rate_answers
from ..row_words import study_rows
from .model import LatentClassModel

# With more tests, their rates get no cards, then no comparisons, and then no sentences.
_MAX_CARDS, _MAX_COMPARED, _MAX_SENTENCES = 3, 4, 12
_DEPENDENCE = {
    "none": "were taken to be independent",
    "shared": "shared a normal random effect on the probit scale (Qu et al. 1996)",
    "by_class": (
        "shared a normal random effect on the probit scale, with a loading for each class (Qu et "
        "al. 1996)"
    ),
    "covariance": "had a covariance from 0 to its limit (Dendukuri and Joseph 2001)",
}


def report_text(model: LatentClassModel, keys: Collection[str]) -> ReportText:
    tests, populations = model.study.tests, model.study.populations
    lead = "No test is taken to be perfect: the condition is inferred from how the tests agree."
    prevalences: list[ResultSentence | str] = [lead]
    by_population = list(zip(model.space["prevalence"].keys, populations, strict=True))
    for key, name in by_population[:_MAX_SENTENCES]:
        where = f" in population {name}" if len(populations) > 1 else ""
        title = f"Prevalence{where}" if len(populations) <= _MAX_CARDS else None
        prevalences.append(ResultSentence(key, f"The prevalence{where} is ", title=title))
    rates = []
    for name in tests[:_MAX_SENTENCES]:
        pair = rate_answers(keys, f"test={name}", f"For {name}, ")
        for rate, answer in zip(RATES, pair, strict=True):
            title = f"{rate.capitalize()}, {name}" if len(tests) <= _MAX_CARDS else None
            rates.append(replace(answer, title=title))
    for a, b in combinations(tests if len(tests) <= _MAX_COMPARED else [], 2):
        rates += difference_answers(f"test={b} - {a}", b, a, keys)
    answers = [prevalences, present(keys, rates)]
    return ReportText(answers, _methods(model), WORKS, furthest_move, rows=study_rows(keys))


def _methods(model: LatentClassModel) -> str:
    structure, patterns = model.structure, model.study.patterns
    text = "Accuracy was estimated by a latent-class model with two classes (Hui and Walter 1980)."
    if len(structure.populations) > 1:
        text += " Each population had its own prevalence, and the same sensitivities and "
        text += "specificities."
    if len(structure.tests) > 1:
        who = "the tests"
        if structure.dependence != "none" and len(structure.dependent) < len(structure.tests):
            who = listed((structure.tests[j] for j in structure.dependent), 20, quote=False)
        text += f" Within each class, {who} {_DEPENDENCE[structure.dependence]}."
    if structure.has_sites:
        text += (
            " Each site had its own class. A subject's sites shared one normal random effect on "
            "the probit of disease, and another on the probit of a positive result."
        )
    if patterns.verified:
        text += (
            " A verified subject was assigned to its known class, and verification was taken to "
            "depend on recorded results alone (Begg and Greenes 1983)."
        )
    if not model.identification.named_by_truth:
        text += (
            " The diseased class was that for which the tests' mean Youden index is positive; any "
            f"prior that favours one naming was confined to a mean above {LEAST_YOUDEN:g}."
        )
    return text
