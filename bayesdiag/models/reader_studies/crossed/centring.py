"""The constants with which NUTS standardises the effects of subjects and sites."""

import numpy as np

from ....data.grouping import distinct, varies_within
from ....data.readings import Readings
from ....numerics.compiled.kernel import Kernel
from ....numerics.partial_centring import Latents, partly_centred
from ....numerics.types import Array
from .kernel import EXCHANGEABLE, SITE_EFFECT
from .parameters import CrossedSpace

# Where the spreads level off, in residual standard deviations. Near this the energy varies least.
_LIMIT = 0.8


def centred(
    density: Kernel,
    first: int,
    ranges: Array,
    readings: Readings,
    space: CrossedSpace,
    moments: tuple[Array, Array],
) -> Kernel:
    """The effects begin at ``first`` in the density's argument, term after term.

    ``moments`` are the mean (readings, terms) and covariance (readings, terms, terms) of each
    reading's standard normal effects, in a normal approximation at the starting spreads s. If an
    effect has the mean a + b'(its parents' z) and the variance v given those, then::

        k = (1 / v - 1) / s^2,    g = (a + b'z) / (v s)
    """
    structure, (mean, covariance), classes = space.structure, moments, len(space.spreads)
    groups = structure.added.subject_groups()
    factors, powers = list(space.spreads.swapaxes(0, 1)), [1.0] * len(groups)
    if structure.join in (EXCHANGEABLE, SITE_EFFECT):
        name, power = ("rho", 0.5) if structure.join == EXCHANGEABLE else ("sd_site", 1.0)
        groups.append(readings.organ)
        factors.append(np.tile([space.slices[name].start, -1, -1], (classes, 1)))
        powers.append(power)
    spreads = np.append(space.start, 1.0)[np.array(factors)].prod(axis=2).T ** powers
    limit = _LIMIT * space["sd_subject"].scale
    spreads /= np.sqrt(1 + (spreads / limit) ** 2)
    examples = [distinct(codes)[1] for codes in groups]
    firsts = np.cumsum([0, *map(len, examples)])
    # Parents have fewer groups, and so come first.
    order, terms = np.argsort(np.diff(firsts), kind="stable").tolist(), []
    for t, at in enumerate(examples):
        above = [
            p for p in order[: order.index(t)] if not varies_within(groups[t], groups[p]).any()
        ]
        joint = covariance[at]
        b = np.linalg.solve(joint[:, above][..., above], joint[:, above, t, None])[..., 0]
        v = joint[:, t, t] - (b * joint[:, above, t]).sum(axis=1)
        a, s = mean[at, t] - (b * mean[at][:, above]).sum(axis=1), spreads[structure.kinds[at], t]
        pulls = np.zeros((len(at), len(groups)))
        parents = np.zeros(pulls.shape, np.int64)
        for i, p in enumerate(above):
            parents[:, i] = firsts[p] + groups[p][at]
            of_parent = spreads[structure.kinds[examples[p]], p][groups[p][at]]
            pulls[:, i] = b[:, i] / (v * s * of_parent)
        places = first + firsts[t] + np.arange(len(at))
        spread = classes * order.index(t) + structure.kinds[at]
        terms.append((places, spread, a / (v * s), np.maximum(1 / v - 1, 0) / s**2, parents, pulls))
    latents = Latents(*map(np.concatenate, zip(*terms, strict=True)))
    used = latents.pulls.any(axis=0)
    latents = latents._replace(parents=latents.parents[:, used], pulls=latents.pulls[:, used])
    in_order = np.concatenate([factors[t] for t in order])
    exponents = np.repeat(np.array(powers)[order], classes)
    return partly_centred(density, ranges, in_order, exponents, limit, latents)
