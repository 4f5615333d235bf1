"""The studies' counts in the chain's order, and the routes to their likelihood."""

from functools import cached_property

import numpy as np
from scipy import special

from ....numerics.compiled.kernel import Kernel
from ....numerics.correlations import factor_and_adjoint
from ....numerics.quadrature import multinormal
from ....numerics.types import Array
from ..vine import CAP, Vine
from . import integrated, sampled

# For each level of accuracy: minus the log of the chain's error in one study, and the nodes on
# each axis of the Gaussian rule, for one test and for two.
_DEPTHS = (10.0, 12.0, 16.0, 20.0, 24.0)
_NODES = {1: (15, 31, 61, 101, 151), 3: (5, 8, 13, 21, 31)}
LEVELS = len(_DEPTHS)


class StudyLikelihood:
    """Theta is each variable's coefficients, then the spreads, then the vine's dependence.

    ``y`` (counts), ``n`` (their totals) and ``anchor`` (rough logits) have shape (studies, size),
    in the chain's order. ``constants`` is the log of each study's multinomial coefficients.
    """

    def __init__(self, vine: Vine, counts: Array, design: Array) -> None:
        self.vine, self.counts, self.design = vine, counts, np.ascontiguousarray(design)
        counts = counts.astype(float)
        by_group = special.gammaln(counts.sum(axis=2) + 1) - special.gammaln(counts + 1).sum(axis=2)
        self.constants = by_group.sum(axis=1)
        rough = vine.rough_logits(counts)
        self.y, self.n, self.anchor = (
            np.ascontiguousarray(x.reshape(len(counts), -1)[:, vine.order])
            for x in (counts[..., :-1], vine.trials(counts), rough)
        )
        self.coefficients = vine.size * design.shape[1]

    def among(self, studies: Array) -> "StudyLikelihood":
        return StudyLikelihood(self.vine, self.counts[studies], self.design[studies])

    def __call__(self, theta: Array, level: int) -> tuple[Array, Array]:
        """Each study's log-likelihood with all constants, and the gradient of their sum."""
        vine, theta = self.vine, np.array(theta, dtype=float)
        sampled.check_chain(vine.size, self.design.shape[1], theta.size, vine.order)
        # The chain's grid grows without limit as a tau nears 1, which the Gaussian rule can take.
        if vine.unstructured or np.abs(theta[self.coefficients + vine.size :]).max() > CAP + 1e-9:
            values, gradient = self.gaussian(theta, _NODES[vine.per_group][level])
        else:
            structure = (vine.kind, vine.order, vine.block, vine.codes)
            data = (self.design, self.y, self.n, self.anchor)
            values, gradient = integrated.by_study(theta, *structure, *data, _DEPTHS[level])
        return values + self.constants, gradient

    def gaussian(self, theta: Array, nodes: int) -> tuple[Array, Array]:
        """For jointly normal logits in the default order, without the constants."""
        d, gradient = self.vine.size, np.zeros(len(theta))
        beta, sd, dependence = np.split(theta, [self.coefficients, self.coefficients + d])
        factor = self.vine.factor(dependence[None])[0]
        correlation, scales = factor @ factor.T, np.outer(sd, sd)
        mean, covariance = self.design @ beta.reshape(d, -1).T, correlation * scales
        integral = multinormal.integrate(self.y, self.n, mean, covariance, self.anchor, nodes)
        d_covariance = integral.d_covariance.sum(axis=0)
        d_beta, d_sd, d_dependence = np.split(gradient, [len(beta), len(beta) + d])
        d_beta[:] = (integral.d_mean.T @ self.design).ravel()
        d_sd[:] = 2 * (d_covariance * correlation) @ sd
        factor_and_adjoint(dependence, d, 2 * (d_covariance * scales) @ factor, d_dependence)
        return integral.values, gradient

    def quadratic(self, at: Array) -> tuple[Array, Array]:
        """The slope and information of each study's log-likelihood, at its row of logits."""
        same = (self.vine.block[:, None] == self.vine.block).astype(float)
        p = multinormal.log_kernel(self.y, self.n, same, at)[1]
        return self.y - self.n * p, multinormal.information(self.n, same, p)

    @cached_property
    def shrunken(self) -> Array:
        """Roughly each study's likeliest logits, given the others.

        A study with an empty cell ends up far from its rough logit, where its curvature differs.
        """
        mean = self.design @ np.linalg.lstsq(self.design, self.anchor, rcond=None)[0]
        precision, at = np.clip((self.anchor - mean).std(axis=0), 0.5, 2.0) ** -2, self.anchor
        for _ in range(4):
            slope, information = self.quadratic(at)
            grad = (slope - precision * (at - mean))[..., None]
            at = at + np.linalg.solve(information + np.diag(precision), grad)[..., 0].clip(-1, 1)
        return at

    def kernel(self, size: int, residuals: bool) -> Kernel:
        """Of theta and each study's residuals, or Laplace's approximation of theta alone."""
        vine, (slope, information) = self.vine, self.quadratic(self.shrunken)
        rows = np.stack([self.y, self.n, self.shrunken, slope], axis=1)
        rows = np.concatenate([rows, information], axis=1)
        sizes = [vine.kind, len(self.y), self.design.shape[1], size]
        slots = (sizes, vine.order, vine.block, vine.codes, self.design, rows)
        n_inputs = size + self.y.size if residuals else size
        return Kernel(sampled.density(vine.size), n_inputs, *slots, [self.constants.sum()])

    def logits(self, thetas: Array, rng: np.random.Generator) -> Array:
        """Each study's logits given its counts, once for each row of theta."""
        kernel, warm = self.kernel(thetas.shape[1], False), 20
        thetas = np.vstack([np.tile(thetas[0], (warm, 1)), thetas])
        logits = sampled.draw_logits(kernel.handle, thetas, 3, rng)
        return logits[warm:, :, np.argsort(self.vine.order)]
