"""The ``mglmm`` model in words."""

from collections.abc import Collection
from itertools import combinations

from ...core.text import ReportText, ResultSentence, present
from .model import MultivariateModel

# With more outcomes than this, their pairs are left to the figures and tables.
_MOST_OUTCOMES = 3
_SCALES = {
    "identity": "the mean of",
    "log": "the log of the mean of",
    "logit": "the log odds of",
    "probit": "the probit of",
}
_MOST_TERMS = 4
_REFERENCES = {
    "Chen 2013": (
        "Chen HC. Inference for clustered mixed outcomes from a multivariate generalized linear "
        "mixed model. Doctoral dissertation, Texas A&M University, 2013."
    ),
}


def report_text(model: MultivariateModel, keys: Collection[str]) -> ReportText:
    names = [part.outcome.name for part in model.parts]
    few = len(names) <= _MOST_OUTCOMES
    intra = [
        ResultSentence(
            f"intra_cc[{name}]",
            f"Two readings of {name} in one subject have a correlation of ",
            ".",
            "number",
            f"Within {name}" if few else None,
        )
        for name in names
    ]
    between = [
        ResultSentence(
            "extended_total_cc",
            "Over all pairs of outcomes, single readings have a correlation of ",
            ".",
            "number",
            "Between outcomes",
        ),
    ]
    for a, b in combinations(names, 2) if few else ():
        title = f"Between {a} and {b}" if len(names) == 2 else None
        between += [
            ResultSentence(
                f"total_cc[{a}, {b}]",
                f"Single readings of {a} and {b} in one subject have a correlation of ",
                ".",
                "number",
                title,
            ),
            ResultSentence(
                f"inter_cc[{a}, {b}]", "For the means of a subject's readings it is ", ".", "number"
            ),
        ]
    lead = f"These results are from {model.n_units:,} subjects."
    answers = [[lead, *present(keys, intra)], present(keys, between), *_effects(model)]
    outcomes = "; ".join(
        dict.fromkeys(
            f"{part.outcome.name} ({part.family.name.replace('_', ' ')} family, {part.family.link} "
            f"link, {part.outcome.formula.source})"
            for part in model.parts
        )
    )
    methods = (
        f"The outcomes were analysed with a {'multivariate ' * (len(names) > 1)}generalized linear "
        f"mixed model (Chen 2013): {outcomes}. Each subject's random effects were jointly normal, "
        "with an unstructured covariance matrix. Correlation coefficients are on the scale of the "
        "readings, at each outcome's overall mean and at the mean of its random terms."
    )
    return ReportText(answers, methods, _REFERENCES)


def _effects(model: MultivariateModel) -> list[list[ResultSentence | str]]:
    paragraphs: list[list[ResultSentence | str]] = []
    for part in model.parts:
        outcome = part.outcome
        terms = zip(outcome.fixed.terms, model.space.parameters[0].keys[part.beta], strict=True)
        found = [
            ResultSentence(key, f"The coefficient of {term} is ", unit="number")
            for term, key in terms
            if term != "Intercept"
        ]
        reading = outcome.formula.response.text + f" by {outcome.name}" * bool(
            model.visits.observer
        )
        if 0 < len(found) <= _MOST_TERMS:
            paragraphs.append(
                [f"Effects on {_SCALES[part.family.link]} {reading}, for a given subject.", *found]
            )
    return paragraphs
