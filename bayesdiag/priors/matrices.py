"""A covariance law as a PyMC distribution."""

import warnings
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from ..numerics.correlations import factor_of
from ..numerics.types import Array
from .covariance import CovariancePrior


def log_determinant(matrix: Any) -> Any:
    return 2 * pt.log(pt.diagonal(pt.linalg.cholesky(matrix), axis1=-2, axis2=-1)).sum(axis=-1)


def sds_and_partials(matrix: Any, d: int) -> tuple[Any, Any]:
    """The standard deviations, and the canonical partial correlations."""
    factor, (first, second) = pt.linalg.cholesky(matrix), np.triu_indices(d, 1)
    remaining = pt.sqrt(((factor**2) @ np.tril(np.ones((d, d))))[..., second, first])
    return pt.sqrt(pt.diagonal(matrix, axis1=-2, axis2=-1)), factor[..., second, first] / remaining


class LogSdLogitPartial(Transform):
    """Log standard deviations, and the logits of partial correlations moved to (0, 1).

    Heavy tails in the matrix are exponential ones here, and there is no funnel.
    """

    name, ndim_supp = "covariance", 2

    def __init__(self, d: int) -> None:
        self.d = d

    def forward(self, value: Any, *inputs: Any) -> Any:
        sd, partials = sds_and_partials(value, self.d)
        pieces = [pt.log(sd), *[2 * pt.arctanh(partials)] * (self.d > 1)]
        return pt.concatenate(pieces, axis=-1)

    def backward(self, value: Any, *inputs: Any) -> Any:
        d, factor = self.d, pt.exp(value[..., : self.d, None])
        if d > 1:
            shape = (*(value.shape[i] for i in range(value.ndim - 1)), d, d)
            factor = factor * factor_of(pt.tanh(value[..., d:] / 2), d, pt).reshape(shape)
        return factor @ pt.swapaxes(factor, -1, -2)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        d, logits = self.d, value[..., self.d :]
        total = d * np.log(2) + (d + 1) * value[..., :d].sum(axis=-1)
        if d == 1:
            return total
        log_rest = np.log(4) - pt.softplus(logits) - pt.softplus(-logits)
        return total + ((d - np.triu_indices(d, 1)[0]) / 2 * log_rest - np.log(2)).sum(axis=-1)


def _typical(law: CovariancePrior) -> Array:
    if "A" in law.arguments:
        return np.linalg.inv(law.arguments["A"])
    return np.eye(law.size or 0)


def _pieces(law: CovariancePrior) -> dict[str, Any]:
    typical = _typical(law)

    def logp(value: Any, _: Any) -> Any:
        log_det = log_determinant(value)
        return pt.switch(pt.isnan(log_det), -np.inf, law.log_density(value, log_det))

    def random(_: Array, rng: np.random.Generator, size: Any = None) -> Array:
        batch = () if size is None else tuple(size)
        return np.reshape([law.draw(rng) for _ in np.ndindex(batch)], (*batch, *typical.shape))

    return {
        "logp": logp,
        "random": random,
        "support_point": lambda rv, size, given: pt.zeros_like(rv) + given,
        "signature": "(d,d)->(d,d)",
        "class_name": type(law).__name__,
    }


def unnamed(law: CovariancePrior) -> Any:
    variable = pm.CustomDist.dist(pt.as_tensor(_typical(law)), **_pieces(law))
    variable.tag.law = law
    return variable


def registered(name: str, law: CovariancePrior, warn: bool = True, **options: Any) -> Any:
    """A variable of the model that is being built."""
    if law.warning and warn:
        warnings.warn(law.warning, stacklevel=3)
    transform = LogSdLogitPartial(law.size or 0)
    return pm.modelcontext(None).register_rv(
        unnamed(law), name, default_transform=transform, **options
    )
