"""The I² of Zhou and Dendukuri (2014), for binomial counts with normal logits."""

import numpy as np

from ....core.space import Quantity
from ....numerics.types import Array
from ...accuracy.base import RATES

DEFINITION = (
    "I² is that of Zhou and Dendukuri (2014). For one rate it is V / (V + W), where V is the "
    "variance of its logit between studies, after any covariates, and W a study's mean binomial "
    "variance. The row i2 is bivariate: V is the root of the determinant of the logits' "
    "covariance, and W the geometric mean of the two. So it is 0 if their correlation is 1 or -1, "
    "however much the studies differ: read it with each rate's own. As W grows with V, I² falls "
    "again once a logit's standard deviation is above about 1.5."
)


def i_squared(
    location: Array, sd: Array, rho: Array, sizes: Array, label: str | None = None
) -> list[Quantity]:
    """The bivariate I², and each rate's.

    ``location`` (draws, rows, 2) has the rows' mean logits m, ``sd`` (draws, 2) and ``rho``
    (draws,) their spread between studies, and ``sizes`` (rows, 2) the groups' sizes n. A logit's
    binomial variance is 1 / (n p (1 - p)), whose mean over logit p ~ N(m, sd²) is exact::

        W    = mean over rows of (2 + 2 exp(sd² / 2) cosh m) / n
        I²_j = sd_j² / (sd_j² + W_j)
        I²   = V / (V + sqrt(W_1 W_2)),    V = sd_1 sd_2 sqrt(1 - rho²)

    A rate's mean is over the rows that have its group, and a rate with none has no I².
    """
    rows, within = [], []
    with np.errstate(over="ignore"):
        for j in np.flatnonzero(sizes.any(axis=0)):
            has, variance = sizes[:, j] > 0, sd[:, j] ** 2
            scaled = 2 + 2 * np.exp(variance / 2)[:, None] * np.cosh(location[:, has, j])
            within.append(np.mean(scaled / sizes[has, j], axis=1))
            rows.append(_share(", ".join(filter(None, [RATES[j], label])), variance, within[-1]))
    if len(within) == 2:
        between = sd.prod(axis=1) * np.sqrt(np.maximum(1 - rho**2, 0.0))
        rows.insert(0, _share(label, between, np.sqrt(within[0]) * np.sqrt(within[1])))
    return rows


def _share(label: str | None, between: Array, within: Array) -> Quantity:
    return Quantity("i2", label, between / (between + within), 0.0, 1.0, closed=True)
