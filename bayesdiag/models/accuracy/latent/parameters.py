"""Rates as parameters, and the covariance of two tests within a class."""

from typing import Any

from ....core.parameters import Parameter
from ....priors.prior import Prior

CLASSES = ["diseased", "non-diseased"]
UNIFORM = Prior("Beta", {"alpha": 1.0, "beta": 1.0}, wording="uniform from 0 to 1")
_INSIDE = (1e-7, 1 - 1e-7)


def rate(name: str, labels: list[str] | None, start: Any, prior: Prior = UNIFORM) -> Parameter:
    """A probability, on its own scale, so that priors are Betas and a maximum can be 0 or 1."""
    reason = "the data are best explained with no exception at all"
    return Parameter(
        name,
        labels,
        0.0,
        1.0,
        start,
        prior,
        role="location",
        search_bounds=_INSIDE,
        scale=0.25,
        bound_reasons=(reason, reason),
    )


def covariance_share() -> Parameter:
    """Each class's covariance of two tests with rates a and b, over its limit min(a, b) - a b."""
    return Parameter(
        "covariance_share",
        CLASSES,
        0.0,
        1.0,
        0.3,
        UNIFORM,
        role="correlation",
        search_bounds=_INSIDE,
        bound_reasons=(
            "the tests agree no more than chance would make them within this class",
            "the tests agree as far as their rates allow within this class",
        ),
    )
