"""The parameters of a review with an imperfect reference standard."""

from dataclasses import replace

import numpy as np

from ....core.parameters import Parameter, standard_deviation
from ....core.space import ParameterSpace
from ....numerics.types import Array
from ....priors.prior import Prior
from ...accuracy.base import RATES
from ...accuracy.latent.parameters import covariance_share, rate
from ..parameters import CORRELATION_REASONS, LOCATION_SD, SPREAD_REASONS

REFERENCE_RATES = ("reference_sensitivity", "reference_specificity")
# A test is chosen as a reference because it is thought good: this has a median of 0.84.
_OF_REFERENCE = Prior("Beta", {"alpha": 4.0, "beta": 1.0})
_OF_LOGIT = Prior("Normal", {"mu": 0.0, "sigma": LOCATION_SD})


def space_of(
    counts: Array, references: list[str], dependence: str, study_prevalence: str
) -> ParameterSpace:
    """``counts`` has a row of TP, FN, TN and FP for each study. They give the starts."""
    tp, fn, tn, fp = counts.T + 0.5
    logits = np.log([tp / fn, tn / fp, (tp + fn) / (tn + fp)]).mean(axis=1)
    labels = [f"reference={name}" for name in references] if len(references) > 1 else None
    parameters = [
        Parameter("mu", list(RATES), start=logits[:2], prior=_OF_LOGIT, role="location"),
        _spread("sigma", list(RATES)),
        Parameter(
            "correlation",
            lower=-1.0,
            upper=1.0,
            prior=Prior("Uniform", {"lower": -1.0, "upper": 1.0}),
            role="correlation",
            search_bounds=(-1 + 9e-7, 1 - 9e-7),
            bound_reasons=CORRELATION_REASONS,
        ),
    ]
    reasons = ("", "the data give no sign that the reference ever errs in this way")
    for name, start in zip(REFERENCE_RATES, (0.85, 0.95), strict=True):
        parameters.append(replace(rate(name, labels, start, _OF_REFERENCE), bound_reasons=reasons))
    if study_prevalence == "logit_normal":
        mean = Parameter("mu_prevalence", start=logits[2], prior=_OF_LOGIT, role="location")
        parameters += [mean, _spread("sigma_prevalence", None)]
    if dependence == "covariance":
        parameters.append(covariance_share())
    return ParameterSpace(parameters)


def _spread(name: str, labels: list[str] | None) -> Parameter:
    return replace(standard_deviation(name, labels, 2.0, 1.0), bound_reasons=SPREAD_REASONS)
