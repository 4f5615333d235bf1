"""Integrals over a standard normal effect, by the trapezoid rule.

For a smooth integrand of width s the rule's relative error is about exp(-2 pi^2 s^2 / step^2),
wherever the mass lies. So one grid serves all subjects, and work that they share is done once.

The nodes are z_q = q step, with weights w_q = step phi(z_q). See Trefethen and Weideman (2014).
"""

import math

import numpy as np

from ..compiled.jit import INDICES, LOG_ROOT_2PI, MATRIX, VECTOR, compile_callee, jit
from ..links import LOGIT, STUDENT
from ..types import Array

# Terms this far below the largest, on the log scale, are left out.
NEGLIGIBLE = 18.0
REACH = 7.0


@jit
def step_size(link: int, sd: float, readings: float, nu: float) -> float:
    """A step that leaves a relative error near 1e-7, for readings that share an effect.

    It is 1.05 s, where 1 / s^2 is the integrand's curvature: 1 from the normal density, and a
    multiple of sd^2 from each reading.
    """
    curvature, poles = 1.0, 0.0
    # The logistic and t CDFs have singularities off the real line, which also limit the step.
    if link == LOGIT:
        curvature, poles = 0.3, 0.9
    elif link == STUDENT:
        curvature, poles = 0.7 + 0.7 / nu, 7.0 / nu
    return 1.05 / math.sqrt(1.0 + sd * sd * (curvature * readings + poles))


@jit
def normal_grid(step: float, reach: float, max_side: int) -> tuple[Array, Array]:
    """Nodes out to ``reach``, about ``max_side`` at most on each side, and their log-weights."""
    if not step * max_side > reach:
        step = reach / max_side
    half = int(reach / step) + 1
    nodes, log_weights = np.empty(2 * half + 1), np.empty(2 * half + 1)
    offset = math.log(step) - LOG_ROOT_2PI
    for q in range(nodes.size):
        nodes[q] = (q - half) * step
        log_weights[q] = offset - 0.5 * nodes[q] ** 2
    return nodes, log_weights


@jit
def mix(
    log_p: Array,
    log_weights: Array,
    rim: Array,
    starts: Array,
    units: Array,
    counts: Array,
    posterior: Array,
) -> tuple[float, float, bool]:
    """Sum the log-likelihoods of patterns, each a set of units independent given the effect.

    Pattern i is ``units[starts[i]:starts[i + 1]]``, and::

        total = sum_i counts[i] log sum_q w_q prod_{u in pattern i} exp(log_p[u, q])

    ``log_p`` is (units, nodes). The total's derivatives in it are added to ``posterior``, of the
    same shape. Returns the total, the smallest log-likelihood of a pattern, and whether any
    pattern has mass at the ``rim`` nodes, so that the grid is too short.
    """
    size = log_weights.size
    terms = np.empty(size)
    total, min_loglik, truncated = 0.0, 0.0, False
    for i in range(counts.size):
        for q in range(size):
            terms[q] = log_weights[q]
        for j in range(starts[i], starts[i + 1]):
            unit = units[j]
            for q in range(size):
                terms[q] += log_p[unit, q]
        top = -np.inf
        for q in range(size):
            top = max(top, terms[q])
        if not math.isfinite(top):
            return -np.inf, 0.0, False
        for q in rim:
            truncated |= terms[q] > top - 0.8 * NEGLIGIBLE
        mass = 0.0
        for q in range(size):
            gap = terms[q] - top
            terms[q] = 0.0 if gap < -1.2 * NEGLIGIBLE else math.exp(gap)
            mass += terms[q]
        value = top + math.log(mass)
        total += counts[i] * value
        min_loglik = min(min_loglik, value)
        share = counts[i] / mass
        for j in range(starts[i], starts[i + 1]):
            unit = units[j]
            for q in range(size):
                posterior[unit, q] += share * terms[q]
    return total, min_loglik, truncated


@jit
def safe_reach(min_loglik: float) -> float:
    """How far a grid must go for any pattern, since no probability exceeds 1.

    Beyond it, exp(-z^2 / 2) is negligible beside the least likely pattern's likelihood.
    """
    return math.sqrt(2.0 * (NEGLIGIBLE - min_loglik))


def compile_ahead() -> None:
    compile_callee(mix, MATRIX, VECTOR, INDICES, INDICES, INDICES, VECTOR, MATRIX)
