"""The ``mglmm`` model in words."""

from collections.abc import Collection
from dataclasses import replace
from itertools import combinations

import numpy as np

from ....core.text import ReportText, ResultSentence, present
from ..model import MultivariateModel

# With more outcomes than this, their pairs are left to the figures and tables.
_MAX_OUTCOMES = 3
_SCALES = {
    "identity": "the mean of",
    "log": "the log of the mean of",
    "logit": "the log odds of",
    "probit": "the probit of",
}
_MAX_TERMS = 4
_ROWS = {
    "beta": "coefficient",
    "sd": "SD between subjects",
    "sd_visit": "SD between a subject's visits",
    "corr": "correlation of subjects' effects",
    "D": "covariance of subjects' effects",
    "dispersion": "dispersion",
    "intra_cc": "correlation of two readings of one outcome",
    "total_cc": "correlation of single readings",
    "inter_cc": "correlation of mean readings",
    "extended_total_cc": "correlation of single readings, over all pairs of outcomes",
    "extended_inter_cc": "correlation of mean readings, over all pairs of outcomes",
    "ccc": "concordance correlation",
    "extended_ccc": "concordance correlation, over all pairs of methods",
    "bias": "mean difference",
    "loa_lower": "lower limit of agreement",
    "loa_upper": "upper limit of agreement",
    "tdi": "total deviation index",
    "repeatability": "repeatability coefficient",
    "bias_ratio": "geometric mean ratio",
    "loa_lower_ratio": "lower limit of agreement, as a ratio",
    "loa_upper_ratio": "upper limit of agreement, as a ratio",
    "tdi_ratio": "total deviation index, as a ratio",
    "repeatability_ratio": "repeatability coefficient, as a ratio",
}
_REFERENCES = {
    "Chen 2013": (
        "Chen HC. Inference for clustered mixed outcomes from a multivariate generalized linear "
        "mixed model. Doctoral dissertation, Texas A&M University, 2013."
    ),
    "Bland and Altman 1986": (
        "Bland JM, Altman DG. Statistical methods for assessing agreement between two methods of "
        "clinical measurement. Lancet 1986;1:307-310."
    ),
    "Carstensen et al. 2008": (
        "Carstensen B, Simpson J, Gurrin LC. Statistical models for assessing agreement in method "
        "comparison studies with replicate measurements. International Journal of Biostatistics "
        "2008;4:16."
    ),
    "Lin 1989": (
        "Lin LI. A concordance correlation coefficient to evaluate reproducibility. Biometrics "
        "1989;45:255-268."
    ),
    "Lin 2000": (
        "Lin LI. Total deviation index for measuring individual agreement with applications in "
        "laboratory performance and bioequivalence. Statistics in Medicine 2000;19:255-270."
    ),
}


def _correlation(key: str, of: str, title: str | None) -> ResultSentence:
    return ResultSentence(key, f"{of} have a correlation of ", ".", "number", title)


def report_text(model: MultivariateModel, keys: Collection[str]) -> ReportText:
    names, intra = [part.name for part in model.parts], []
    compared = [present(keys, paragraph) for paragraph in _comparison(model)]
    few, large = len(names) <= _MAX_OUTCOMES, not any(compared)
    apart, together = "in one subject", "in one subject"
    if model.visits.visit is not None:
        apart, together = "at different visits", "at one visit"
    for name in names:
        title = f"Within {name}" if few and large else None
        intra.append(_correlation(f"intra_cc[{name}]", f"Two readings of {name} {apart}", title))
    of = "Over all pairs of outcomes, single readings"
    between = [_correlation("extended_total_cc", of, "Between outcomes" if large else None)]
    for a, b in combinations(names, 2) if few else ():
        title = f"Between {a} and {b}" if len(names) == 2 and large else None
        of = f"Single readings of {a} and {b} {together}"
        between.append(_correlation(f"total_cc[{a}, {b}]", of, title))
        means = "For the means of a subject's readings it is "
        between.append(ResultSentence(f"inter_cc[{a}, {b}]", means, unit="number"))
    paragraphs = [*filter(None, compared), present(keys, intra), present(keys, between)]
    first, *rest = paragraphs
    scope = f"These results are from {model.n_units:,} subjects."
    if any(compared) and any(np.ptp(part.rows.fixed, axis=0).any() for part in model.parts):
        scope += " The methods are compared at the means of the formula's covariates."
    answers = [[scope, *first], *rest]
    return ReportText(
        [*answers, *_effects(model)], _methods(model, not large), _REFERENCES, rows=_ROWS
    )


def _comparison(model: MultivariateModel) -> list[list[ResultSentence]]:
    """A paragraph for each pair of methods, and one for their repeatability."""
    if not model.methods:
        return []
    names = [f"{model.visits.observer} {part.name}" for part in model.parts]
    # A bare number or letter would not read as a method's name.
    if model.visits.observer is None or all(len(part.name) > 2 for part in model.parts):
        names = [part.name for part in model.parts]
    named = list(zip((part.name for part in model.parts), names, strict=True))
    response = model.parts[0].outcome.formula.response
    ratios = response.base is not None and model.parts[0].family.link == "identity"
    overall = "Over all pairs of methods, the concordance correlation is "
    paragraphs = [[ResultSentence("extended_ccc", overall, ".", "number", "Overall concordance")]]
    for (a, first), (b, second) in combinations(named, 2) if len(named) <= _MAX_OUTCOMES else ():
        if ratios:
            pair, end, bias = f"{a} / {b}", "_ratio", f"Ratio, {first} / {second}"
            average, limits = f"{first} reads ", f" times as high as {second}."
            kind, within = "ratios", "the larger reading is at most "
        else:
            pair, end, bias = f"{a} - {b}", "", f"Bias, {first} − {second}"
            average, limits = f"{first} minus {second} is ", "."
            kind, within = "differences", "the two differ by at most "
        sentences = [
            (f"bias{end}[{pair}]", f"On average, {average}", limits, bias),
            (
                f"loa_lower{end}[{pair}]",
                f"For single readings, 95% of the {kind} lie between the limits of agreement, ",
                "",
                "Lower limit of agreement",
            ),
            (f"loa_upper{end}[{pair}]", "and ", ".", "Upper limit of agreement"),
            (
                f"tdi{end}[{a}, {b}]",
                f"In 90% of pairs, {within}",
                " times the smaller." if ratios else ".",
                None,
            ),
            (f"ccc[{a}, {b}]", "Their concordance correlation is ", ".", "Concordance"),
        ]
        paragraphs.append(
            [
                ResultSentence(key, before, after, "number", title if len(named) == 2 else None)
                for key, before, after, title in sentences
            ]
        )
    end, factor = ("_ratio", "a factor of ") if ratios else ("", "")
    when = "in one subject" if model.visits.visit is None else "at one visit"
    repeated = [
        ResultSentence(
            f"repeatability{end}[{label}]",
            f"Of two readings by {name} {when}, 95% differ by less than {factor}",
            unit="number",
        )
        for label, name in named
    ]
    visits = [part.visit for part in model.parts if part.visit is not None]
    if visits and all(len(np.unique(each)) == len(each) for each in visits):
        caveat = (
            ". No method was repeated within a visit, so these figures rest on the assumption "
            "that a visit moves every method's reading alike."
        )
        repeated[-1] = replace(repeated[-1], after=caveat)
    return [*paragraphs, repeated]


def _methods(model: MultivariateModel, compared: bool) -> str:
    outcomes = "; ".join(
        f"{part.name} ({part.family.name.replace('_', ' ')} family, {part.family.link} link, "
        f"{part.outcome.formula.source})"
        for part in model.parts
    )
    kind = "multivariate generalized" if len(model.parts) > 1 else "generalized"
    structure = "with an unstructured covariance matrix"
    if not model.space.free.all():
        structure = "and independent between different terms"
    text = (
        f"The outcomes were analysed with a {kind} linear mixed model (Chen 2013): {outcomes}. "
        f"Each subject's random effects were jointly normal, {structure}. "
    )
    if model.visits.visit is not None:
        text += (
            f"A subject's readings with the same {model.visits.visit} shared a further normal "
            "effect (Carstensen et al. 2008). "
        )
    text += (
        "Correlation coefficients are on the scale of the readings, at each outcome's overall mean "
        "and at the mean of its random terms."
    )
    if compared:
        measures = "the concordance correlation (Lin 1989) and the bias"
        if model.parts[0].family.link == "identity":
            measures = (
                "the concordance correlation (Lin 1989), the bias, 95% limits of agreement (Bland "
                "and Altman 1986) and the 90% total deviation index (Lin 2000)"
            )
        text += f" The model gave {measures}, for single readings at the covariates' means."
    return text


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
