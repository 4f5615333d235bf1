"""The large-sample variances of the model's, the crude and the GEE estimates, as rho varies.

They are exact for the table's design: a sum over every pattern of a subject's results. With
P_i(y) the probability that subject i has pattern y, s_i(y) its score, and g the gradient of a rate
in theta::

    model:  g' I^-1 g,   I = sum_i sum_y P_i(y) s_i(y) s_i(y)'
    GEE:    sum_i sum_y P_i(y) (the summed influence of i's readings)^2
    crude:  the variance that it claims, as if all readings were independent

The influences, and the crude variance, are those of independence.py at the expected results.
"""

import numpy as np
import pandas as pd

from ....core.tables import Fitted, Table
from ....errors import DataError
from ....numerics.types import Array
from ..summaries import reading_tables
from .independence import linearised
from .model import PairedModel

MAX_READINGS = 6
# The information is infinite on Prentice's bounds, so the curve stops just short of them.
_POSITIONS = np.linspace(0.01, 0.99, 15)


def paired_tables(model: PairedModel) -> dict[str, Table]:
    caption = "Simpler estimates (relative efficiency is their variance over the model's)"
    tables = {"efficiency": Table(relative_efficiency, caption, "summary", printed=True)}
    tables |= reading_tables(model)
    if not model.space.latent:
        del tables["variance_shares"]
    if model.space.matched.labels:
        likelihood = model.kernel_likelihood
        each = 1e-4 * len(likelihood.patterns_of_subjects[1])
        each += 60 * model.space.size * likelihood.estimated_seconds()
        patterns = 2 ** min(likelihood.max_readings, MAX_READINGS)
        seconds = patterns * (each + 2e-6 * len(model.observed))
        by_rho = Table(efficiency_by_rho, needs="estimate", estimated_seconds=seconds)
        tables["efficiency_by_rho"] = by_rho
    return tables


def relative_efficiency(model: PairedModel, fitted: Fitted) -> pd.DataFrame:
    """The crude and GEE estimates beside the model's, with the ratios of their variances."""
    others = model.comparators()
    ours = fitted.summary.loc[others["measure"].unique(), ["estimate", "se"]]
    ours = ours.assign(measure=ours.index, method="model")
    table = pd.concat([ours, others]).set_index(["measure", "method"]).loc[ours.index]
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = table["se"] / ours["se"].loc[table.index.get_level_values(0)].to_numpy()
    return table.assign(relative_efficiency=ratio**2)


def efficiency_by_rho(model: PairedModel, fitted: Fitted) -> pd.DataFrame:
    """Each simpler method's variance over the model's, with all else at its estimate."""
    space, subject = model.space, model.readings.subject.codes
    sizes = np.bincount(subject)
    if sizes.max() > MAX_READINGS:
        raise DataError(
            f"Efficiency against rho is computed for up to {MAX_READINGS} readings of a subject, "
            f"not {sizes.max()}."
        )
    rho, points, steps = _points(model, fitted.theta)
    # Bit j of k is the result of each subject's j-th reading in pattern k.
    place = pd.Series(subject).groupby(subject).cumcount().to_numpy()
    patterns = [(k >> place) & 1 for k in range(2 ** sizes.max())]
    chances, information = [], np.zeros((len(rho), space.size, space.size))
    for k, results in enumerate(patterns):
        units = model.with_observed(results).kernel_likelihood.loo_units()
        log_p = units.log_likelihood(np.concatenate(points), 0).reshape(*points.shape[:2], -1)
        # A subject with fewer readings has met all its patterns already.
        chance = np.exp(log_p[:, 0, units.column]) * (k < 2**sizes)
        scores = ((log_p[:, 1:] - log_p[:, :1]) / steps[:, None])[..., units.column]
        information += np.einsum("rs,ras,rbs->rab", chance, scores, scores)
        chances.append(chance)

    outcomes = list(zip(chances, patterns, strict=True))
    expected = np.sum([chance[0, subject] * y for chance, y in outcomes], axis=0)
    scale = space["beta"].scale
    simpler = linearised(model.readings, expected, space.link, scale, {None: model.overall})
    moved, parts = space.params(points[0]), []
    for key, rate in simpler.items():
        values = model.quantity(moved, key)
        slope = (values[1:] - values[0]) / steps
        efficient = np.linalg.pinv(information, hermitian=True) @ slope @ slope
        gee = sum(chance @ np.bincount(subject, rate.influence(y)) ** 2 for chance, y in outcomes)
        ratios = {"crude": rate.se**2 / efficient, "gee": gee / efficient}
        parts.append(pd.DataFrame({"measure": key, "rho": rho} | ratios))
    return pd.concat(parts, ignore_index=True)


def _points(model: PairedModel, theta: Array) -> tuple[Array, Array, Array]:
    """Values of rho that all groups allow; for each, theta and a step along each of its axes.

    Returns rho, the points, of shape (len(rho), 1 + size, size), and the steps, of shape (size,).
    """
    beta = model.space["beta"]
    lower, upper = (end[0] for end in model.space.bounds(theta[None, : beta.size]))
    rho = lower.max() + _POSITIONS * (upper.min() - lower.max())
    centres = np.tile(theta, (len(rho), 1))
    centres[:, -len(lower) :] = (rho[:, None] - lower) / (upper - lower)
    # At a loading of 0 the score is 0 too, although the loading's square is informed.
    loadings = centres[:, beta.size : -len(lower)]
    loadings[np.abs(loadings) < 0.05] = 0.05
    steps = np.full(model.space.size, 1e-6)
    steps[: beta.size] *= np.linalg.norm(beta.scale, axis=1)
    return rho, centres[:, None] + np.vstack([0 * steps, np.diag(steps)]), steps
