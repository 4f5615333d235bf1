"""A prior for a covariance matrix as a PyMC distribution."""

import warnings
from typing import Any, ClassVar, Protocol

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from ..numerics.correlations import factor_of
from ..numerics.types import Array


class MatrixPrior(Protocol):
    """What a PyMC distribution needs of a completed prior."""

    warning: ClassVar[str | None]
    arguments: dict[str, Any]
    size: int | None

    def log_density(self, matrix: Any, log_det: Any) -> Any: ...
    def draw(self, rng: np.random.Generator) -> Array: ...


def log_determinant(matrix: Any) -> Any:
    """Of symbolic positive-definite matrices (..., d, d)."""
    return 2 * pt.log(pt.diagonal(pt.linalg.cholesky(matrix), axis1=-2, axis2=-1)).sum(axis=-1)


def sds_and_partials(matrix: Any, d: int) -> tuple[Any, Any]:
    """The sds (..., d) and canonical partial correlations (..., d (d - 1) / 2) of (..., d, d)."""
    factor, (first, second) = pt.linalg.cholesky(matrix), np.triu_indices(d, 1)
    remaining = pt.sqrt(((factor**2) @ np.tril(np.ones((d, d))))[..., second, first])
    return pt.sqrt(pt.diagonal(matrix, axis1=-2, axis2=-1)), factor[..., second, first] / remaining


class LogSdLogitPartial(Transform):
    """Log standard deviations, and the logits of partial correlations moved to (0, 1).

    Heavy tails in the matrix are exponential ones here, and there is no funnel.

    A logit t stands for the partial correlation c = tanh(t / 2). With j the row of c in the upper
    triangle, counted from 0 (Lewandowski et al. 2009)::

        log|Jacobian| = d log 2 + (d + 1) sum log sd + sum ((d - j) / 2 log(1 - c^2) - log 2)
    """

    name, ndim_supp = "covariance", 2

    def __init__(self, d: int) -> None:
        self.d = d

    def forward(self, value: Any, *inputs: Any) -> Any:
        sd, partials = sds_and_partials(value, self.d)
        pieces = [pt.log(sd), 2 * pt.arctanh(partials)] if self.d > 1 else [pt.log(sd)]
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
        log_remaining = np.log(4) - pt.softplus(logits) - pt.softplus(-logits)
        return total + ((d - np.triu_indices(d, 1)[0]) / 2 * log_remaining - np.log(2)).sum(axis=-1)


def unnamed_variable(prior: MatrixPrior) -> Any:
    """A PyMC distribution that belongs to no model. Its tag keeps the prior."""
    given = prior.arguments
    typical = np.linalg.inv(given["A"]) if "A" in given else np.eye(prior.size or 0)

    def logp(value: Any, _: Any) -> Any:
        log_det = log_determinant(value)
        return pt.switch(pt.isnan(log_det), -np.inf, prior.log_density(value, log_det))

    def random(_: Array, rng: np.random.Generator, size: Any = None) -> Array:
        batch = () if size is None else tuple(size)
        return np.reshape([prior.draw(rng) for _ in np.ndindex(batch)], (*batch, *typical.shape))

    variable = pm.CustomDist.dist(
        pt.as_tensor(typical),
        logp=logp,
        random=random,
        support_point=lambda rv, size, point: pt.zeros_like(rv) + point,
        signature="(d,d)->(d,d)",
        class_name=type(prior).__name__,
    )
    variable.tag.covariance_prior = prior
    return variable


def register_variable(name: str, prior: MatrixPrior, warn: bool = True, **options: Any) -> Any:
    """A variable of the model that is being built."""
    if prior.warning and warn:
        warnings.warn(prior.warning, stacklevel=3)
    model, transform = pm.modelcontext(None), LogSdLogitPartial(prior.size or 0)
    return model.register_rv(unnamed_variable(prior), name, default_transform=transform, **options)
