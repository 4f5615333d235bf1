"""The ``mglmm`` model in words."""

from collections.abc import Collection
from itertools import combinations

from ...core.text import ReportText, ResultSentence, present
from .model import MultivariateModel

# With more outcomes than this, their pairs are left to the figures and tables.
_MAX_OUTCOMES = 3
_SCALES = {
    "identity": "the mean of",
    "log": "the log of the mean of",
    "logit": "the log odds of",
    "probit": "the probit of",
}
_MAX_TERMS = 4
_REFERENCES = {
    "Chen 2013": (
        "Chen HC. Inference for clustered mixed outcomes from a multivariate generalized linear "
        "mixed model. Doctoral dissertation, Texas A&M University, 2013."
    ),
}


def _correlation(key: str, of: str, title: str | None) -> ResultSentence:
    return ResultSentence(key, f"{of} have a correlation of ", ".", "number", title)


def report_text(model: MultivariateModel, keys: Collection[str]) -> ReportText:
    names, intra = [part.name for part in model.parts], []
    few = len(names) <= _MAX_OUTCOMES
    for name in names:
        of, title = f"Two readings of {name} in one subject", f"Within {name}" if few else None
        intra.append(_correlation(f"intra_cc[{name}]", of, title))
    of = "Over all pairs of outcomes, single readings"
    between = [_correlation("extended_total_cc", of, "Between outcomes")]
    for a, b in combinations(names, 2) if few else ():
        title = f"Between {a} and {b}" if len(names) == 2 else None
        of = f"Single readings of {a} and {b} in one subject"
        between.append(_correlation(f"total_cc[{a}, {b}]", of, title))
        means = "For the means of a subject's readings it is "
        between.append(ResultSentence(f"inter_cc[{a}, {b}]", means, unit="number"))
    lead = f"These results are from {model.n_units:,} subjects."
    answers = [[lead, *present(keys, intra)], present(keys, between), *_effects(model)]
    outcomes = "; ".join(
        f"{part.name} ({part.family.name.replace('_', ' ')} family, {part.family.link} link, "
        f"{part.outcome.formula.source})"
        for part in model.parts
    )
    kind = "multivariate generalized" if len(names) > 1 else "generalized"
    methods = (
        f"The outcomes were analysed with a {kind} linear mixed model (Chen 2013): {outcomes}. "
        "Each subject's random effects were jointly normal, with an unstructured covariance "
        "matrix. Correlation coefficients are on the scale of the readings, at each outcome's "
        "overall mean and at the mean of its random terms."
    )
    return ReportText(answers, methods, _REFERENCES)


def _effects(model: MultivariateModel) -> list[list[ResultSentence | str]]:
    paragraphs: list[list[ResultSentence | str]] = []
    for part in model.parts:
        terms = zip(part.outcome.fixed.terms, model.space["beta"].keys[part.beta], strict=True)
        sentences = [
            ResultSentence(key, f"The coefficient of {term} is ", unit="number")
            for term, key in terms
            if term != "Intercept"
        ]
        scale = f"{_SCALES[part.family.link]} {part.outcome.formula.response.text}"
        by = f" by {part.name}" if model.visits.observer else ""
        if 0 < len(sentences) <= _MAX_TERMS:
            paragraphs.append([f"Effects on {scale}{by}, for a given subject.", *sentences])
    return paragraphs
