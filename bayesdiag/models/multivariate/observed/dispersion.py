"""How much counts vary about their own subject's means, as a multiple of what the family allows."""

import numpy as np
from scipy import special

from ....core.space import Params
from ....numerics.types import Array
from ..families import Submodel

_STEPS = 5


def has_fixed_variance(part: Submodel) -> bool:
    """Single binary results have too, but nothing in them can show it to be wrong."""
    return part.family.name == "poisson" or (part.family.bounded and part.rows.trials.max() > 1)


def pearson_ratio(part: Submodel, y: Array, params: Params) -> float:
    """Pearson's chi-squared at each subject's most likely effects, over its degrees of freedom.

    With effects b = L u, L L' = D and u standard normal, reweighted least squares repeats::

        u = (Z'WZ + I)^-1 Z'W (eta - fixed + (y - mu) d eta / d mu),    Z = random @ L

    The effects take up tr((Z'WZ + I)^-1 Z'WZ) of a subject's degrees of freedom.
    """
    rows, family, subject = part.rows, part.family, part.subject
    values, vectors = np.linalg.eigh(params["D"][part.effects, part.effects])
    z = rows.random @ (vectors * np.sqrt(np.maximum(values, 0.0)))
    fixed, q = rows.fixed @ params["beta"][part.beta] + rows.offset, z.shape[1]
    products = (z[:, :, None] * z[:, None, :]).reshape(len(z), -1)

    def by_subject(terms: Array) -> Array:
        return np.column_stack([np.bincount(subject, column) for column in terms.T])

    if family.bounded:
        inverse = special.logit if family.link == "logit" else special.ndtri
        eta, ends = inverse((y * rows.trials + 0.5) / (rows.trials + 1)), inverse([1e-9, 1 - 1e-9])
    else:
        eta, ends = np.log(y + 0.5), [-20.0, 50.0]
    for step in range(_STEPS + 1):
        mu, weights = family.mean(eta), family.information(eta, 1.0, rows.trials)
        residuals = (y - mu) / np.sqrt(family.variance([mu, mu**2, mu], 1.0, rows.trials))
        information = by_subject(weights[:, None] * products).reshape(-1, q, q)
        spread = 1 / (information + 1) if q == 1 else np.linalg.inv(information + np.eye(q))
        if step < _STEPS:
            score = by_subject(
                (weights * (eta - fixed) + np.sqrt(weights) * residuals)[:, None] * z
            )
            u = np.einsum("sij,sj->si", spread, score)
            eta = np.clip(fixed + np.einsum("ni,ni->n", z, u[subject]), *ends)
    return float(residuals @ residuals / (len(y) - np.sum(spread * information)))
