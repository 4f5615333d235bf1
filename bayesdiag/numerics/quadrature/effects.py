"""Integrate a kernel over crossed random effects: Laplace's approximation, then corrected.

The kernel's argument is the parameters, then standard normal effects. A rule is centred on the
effects' mode and shaped by their curvature: Gauss-Hermite for a few effects, importance sampling
on Sobol points for many.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from ..compiled.kernel import Kernel
from ..types import Array
from . import rules

LEVELS = 5
_HERMITE_NODES = {
    1: (5, 9, 15, 31, 61),
    2: (3, 5, 9, 17, 33),
    3: (0, 3, 5, 9, 15),
    4: (0, 3, 5, 7, 11),
    5: (0, 3, 5, 7, 9),
}


class Evaluation(NamedTuple):
    """A log-likelihood, its gradient, and its Monte Carlo variance (0 for a rule not random)."""

    value: float
    gradient: Array
    variance: float = 0.0


class Mode(NamedTuple):
    """The mode of k effects (k,), and minus the log-posterior's Hessian there (k, k).

    ``mixed`` (k, p) is how the gradient in the p parameters changes with each effect.
    """

    effects: Array
    precision: Array
    mixed: Array


def rule_for(dimension: int, level: int, stream: int = 0) -> rules.Rule:
    """The rule at one of ``LEVELS`` levels of accuracy."""
    if dimension not in _HERMITE_NODES:
        return rules.sobol(dimension, 64 * 4**level, stream)
    nodes = _HERMITE_NODES[dimension][level]
    return rules.hermite(dimension, nodes) if nodes else rules.axes(dimension)


def find_mode(kernel: Kernel, theta: Array, start: Array | None = None) -> Mode | None:
    """The effects' posterior mode, by Newton's method; None where the likelihood is 0."""
    p, size = len(theta), kernel.size - len(theta)

    def joint(z: Array) -> tuple[float, Array]:
        value, gradient = kernel(np.concatenate([theta, z]))
        gradient[p:] -= z
        return value - 0.5 * float(z @ z), gradient

    def curvature(z: Array, gradient: Array) -> tuple[Array, Array]:
        _, moved = kernel.rows(np.concatenate([theta, z]) + 1e-5 * np.eye(kernel.size)[p:])
        moved[:, p:] -= z
        second = (moved - gradient) / 1e-5
        values, vectors = linalg.eigh(np.eye(size) - 0.5 * (second[:, p:] + second[:, p:].T))
        # The t link is not log-concave, so away from the mode this may not be positive.
        return (vectors * np.maximum(values, 0.25)) @ vectors.T, second[:, :p]

    z = np.zeros(size) if start is None else start
    value, gradient = joint(z)
    if not (np.isfinite(value) and np.isfinite(gradient).all()):
        return None
    precision = curvature(z, gradient)[0]
    previous = np.inf
    for _ in range(100):
        step = np.linalg.solve(precision, gradient[p:])
        gain = float(step @ gradient[p:])
        if gain < 1e-14:
            break
        for _ in range(30):
            new_value, new_gradient = joint(z + step)
            if new_value >= value - 1e-6 * (1 + abs(value)):
                break
            step /= 2
        else:
            break
        z, value, gradient = z + step, new_value, new_gradient
        # The curvature costs a gradient for each effect, so keep it while it works.
        if gain > 0.05 * previous:
            if gain < 1e-9:
                break
            precision = curvature(z, gradient)[0]
        previous = gain
    return Mode(z, *curvature(z, gradient))


def integrate(kernel: Kernel, theta: Array, scales: Array, rule: rules.Rule) -> Evaluation:
    """Integrate the effects z out by adaptive quadrature. Returns log L and its gradient in theta.

    With the mode m, its precision H, and the rule's nodes u_q and weights w_q (Pinheiro and Bates
    1995)::

        z_q = m + H^(-1/2) u_q
        L(theta) ~= |H|^(-1/2) sum_q w_q p(y | theta, z_q) phi(z_q) / phi(u_q)

    The gradient is the posterior mean of that of log p(y | theta, z), with control variates.
    ``theta`` is (p,). ``scales`` (k,) gives, for each effect, the position in ``theta`` of the
    standard deviation that multiplies it.
    """
    p = len(theta)
    mode = find_mode(kernel, theta)
    if mode is None:
        return Evaluation(-np.inf, np.zeros(p))
    values, vectors = linalg.eigh(mode.precision)
    # The symmetric root, unlike the eigenvectors, moves smoothly with theta.
    root = (vectors / np.sqrt(values)) @ vectors.T
    offsets = rule.points @ root
    z = mode.effects + offsets
    log_p, gradients = kernel.rows(np.hstack([np.tile(theta, (len(z), 1)), z]))
    terms = log_p + rule.log_weights + 0.5 * ((rule.points**2).sum(axis=1) - (z**2).sum(axis=1))
    total = special.logsumexp(terms)
    weights = np.exp(terms - total)
    gradients[weights == 0] = 0.0

    # Fisher's identity gives the gradient. Terms of mean 0 (Stein's identity) cancel its linear
    # and quadratic parts, which otherwise grow with the number of subjects.
    covariance = root @ root
    grad_z = gradients[:, p:] - z
    gradient = weights @ gradients[:, :p] + (weights @ grad_z) @ covariance @ mode.mixed
    shrink = covariance - np.eye(len(covariance))
    quadratic = weights @ ((grad_z @ shrink) * offsets) + np.diag(shrink)
    for position, term in zip(scales, quadratic, strict=True):
        if theta[position] > 1e-4:
            gradient[position] += term / theta[position]

    variance = 0.0
    if rule.parts > 1:
        variance = float(rule.parts * weights.reshape(rule.parts, -1).sum(axis=1).var(ddof=1))
    return Evaluation(float(total - 0.5 * np.log(values).sum()), gradient, variance)
