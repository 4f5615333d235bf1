"""The large-sample variances of the model's, the crude and the GEE estimates, as rho varies.

They are exact for the table's design: a sum over every pattern of a subject's results.
"""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ....core.tables import Fitted
from ....errors import DataError
from ....numerics.types import Array
from .independence import linearised

if TYPE_CHECKING:
    from .model import PairedSpec

MOST_READINGS = 6
# The information is infinite on Prentice's bounds, so the curve stops just short of them.
_POSITIONS = np.linspace(0.01, 0.99, 15)


def efficiency_by_rho(spec: "PairedSpec", fitted: Fitted) -> pd.DataFrame:
    """Each simpler method's variance over the model's, with all else at its estimate."""
    subject = spec.readings.subject.codes
    sizes = np.bincount(subject)
    if sizes.max() > MOST_READINGS:
        raise DataError(
            f"Efficiency against rho is computed for up to {MOST_READINGS} readings of a subject, "
            f"not {sizes.max()}."
        )
    rho, points, steps = _points(spec, fitted.theta)
    place = np.empty_like(subject)
    place[np.argsort(subject, kind="stable")] = np.arange(len(subject)) - np.repeat(
        np.cumsum(sizes) - sizes, sizes
    )
    patterns = [(k >> place) & 1 for k in range(2 ** sizes.max())]
    chances, information = [], np.zeros((len(rho), spec.size, spec.size))
    for k, results in enumerate(patterns):
        units = spec.refitted(results).held_out()
        log_p = units.log_likelihood(points.reshape(-1, spec.size), 0).reshape(
            *points.shape[:2], -1
        )
        # A subject with fewer readings has met all its patterns already.
        chance = np.exp(log_p[:, 0, units.column]) * (k < 2**sizes)
        scores = ((log_p[:, 1:] - log_p[:, :1]) / steps[:, None])[..., units.column]
        information += np.einsum("rs,ras,rbs->rab", chance, scores, scores)
        chances.append(chance)

    expected = np.sum([c[0, subject] * y for c, y in zip(chances, patterns, strict=True)], axis=0)
    simple = linearised(
        spec.readings, expected, spec.link, spec.parameters[0].unit, {None: spec.overall}
    )
    moved, parts = spec.params(points[0]), []
    for key, found in simple.items():
        values = spec.quantity(moved, key)
        slope = (values[1:] - values[0]) / steps
        model = np.linalg.pinv(information, hermitian=True) @ slope @ slope
        gee = sum(
            c @ np.bincount(subject, found.influence(y)) ** 2
            for c, y in zip(chances, patterns, strict=True)
        )
        parts.append(
            pd.DataFrame(
                {"measure": key, "rho": rho, "crude": found.se**2 / model, "gee": gee / model}
            )
        )
    return pd.concat(parts, ignore_index=True)


def _points(spec: "PairedSpec", theta: Array) -> tuple[Array, Array, Array]:
    """Values of rho that all groups allow; for each, theta and a step along each of its axes."""
    first = spec.parameters[0]
    lower, upper = (end[0] for end in spec.bounds(theta[None, : first.size]))
    rho = lower.max() + _POSITIONS * (upper.min() - lower.max())
    centres = np.tile(theta, (len(rho), 1))
    centres[:, -len(lower) :] = (rho[:, None] - lower) / (upper - lower)
    # At a loading of 0 the score is 0 too, although the loading's square is informed.
    loadings = centres[:, first.size : -len(lower)]
    loadings[np.abs(loadings) < 0.05] = 0.05
    steps = np.full(spec.size, 1e-6)
    steps[: first.size] *= np.linalg.norm(first.unit, axis=1)
    return rho, centres[:, None] + np.vstack([0 * steps, np.diag(steps)]), steps
