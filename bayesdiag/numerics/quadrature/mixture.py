"""Integrals over a standard normal effect, by the trapezoid rule.

For a smooth integrand of width s the rule's relative error is about exp(-2 pi^2 s^2 / step^2),
wherever the mass lies. So one grid serves all subjects, and work that they share is done once.
"""

import math

import numpy as np

from ..compiled.jit import LOG_ROOT_2PI, jit
from ..links import LOGIT, STUDENT
from ..types import Array

# Terms this far below the largest, on the log scale, are left out.
NEGLIGIBLE = 18.0
REACH = 7.0


@jit
def step_size(link: int, sd: float, readings: float, nu: float) -> float:
    """A step that leaves a relative error near 1e-7, for readings that share an effect."""
    curvature, poles = 1.0, 0.0
    # The logistic and t CDFs have singularities off the real line, which also limit the step.
    if link == LOGIT:
        curvature, poles = 0.3, 0.9
    elif link == STUDENT:
        curvature, poles = 0.7 + 0.7 / nu, 7.0 / nu
    return 1.05 / math.sqrt(1.0 + sd * sd * (curvature * readings + poles))


@jit
def normal_grid(step: float, reach: float, most: int) -> tuple[Array, Array]:
    """Nodes within ``reach`` of 0, at most ``most`` on each side, and their log-weights."""
    if not step * most > reach:
        step = reach / most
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

    Pattern ``i`` is ``units[starts[i]:starts[i + 1]]`` and occurs ``counts[i]`` times.
    ``log_p`` has a row for each unit and a column for each node; ``posterior`` receives the
    sum's derivative in it. Also returned: the least likely pattern's log-likelihood, and
    whether any pattern has mass at the ``rim`` nodes, so that the grid is too short.
    """
    size = log_weights.size
    terms = np.empty(size)
    total, least, short = 0.0, 0.0, False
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
            short |= terms[q] > top - 0.8 * NEGLIGIBLE
        mass = 0.0
        for q in range(size):
            gap = terms[q] - top
            terms[q] = 0.0 if gap < -1.2 * NEGLIGIBLE else math.exp(gap)
            mass += terms[q]
        value = top + math.log(mass)
        total += counts[i] * value
        least = min(least, value)
        share = counts[i] / mass
        for j in range(starts[i], starts[i + 1]):
            unit = units[j]
            for q in range(size):
                posterior[unit, q] += share * terms[q]
    return total, least, short


@jit
def safe_reach(least: float) -> float:
    """How far a grid must go for any pattern, since no probability exceeds 1."""
    return math.sqrt(2.0 * (NEGLIGIBLE - least))
