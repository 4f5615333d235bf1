"""The large-sample variances of the model's, the crude and the GEE estimates, as rho varies.

They are exact for the table's design: a sum over every pattern of a subject's results.
"""

import numpy as np
import pandas as pd

from ....core.tables import Fitted, Table
from ....errors import DataError
from ....numerics.types import Array
from ..summaries import reading_tables
from .independence import linearised
from .model import PairedModel

MOST_READINGS = 6
# The information is infinite on Prentice's bounds, so the curve stops just short of them.
_POSITIONS = np.linspace(0.01, 0.99, 15)


def paired_tables(model: PairedModel) -> dict[str, Table]:
    caption = "Simpler estimates (relative efficiency is their variance over the model's)"
    tables = {"efficiency": Table(relative_efficiency, caption, "summary", printed=True)}
    tables |= reading_tables(model)
    if not model.space.latent:
        del tables["variance_shares"]
    if model.space.matched.labels:
        likelihood = model.likelihood
        each = 1e-4 * len(likelihood.patterns_of_subjects[1])
        each += 60 * model.space.size * likelihood.estimated_seconds()
        patterns = 2 ** min(likelihood.max_readings, MOST_READINGS)
        seconds = patterns * (each + 2e-6 * len(model.observed))
        tables["efficiency_by_rho"] = Table(
            efficiency_by_rho, needs="estimate", estimated_seconds=seconds
        )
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
    subject = model.readings.subject.codes
    sizes = np.bincount(subject)
    if sizes.max() > MOST_READINGS:
        raise DataError(
            f"Efficiency against rho is computed for up to {MOST_READINGS} readings of a subject, "
            f"not {sizes.max()}."
        )
    rho, points, steps = _points(model, fitted.theta)
    place = np.empty_like(subject)
    place[np.argsort(subject, kind="stable")] = np.arange(len(subject)) - np.repeat(
        np.cumsum(sizes) - sizes, sizes
    )
    patterns = [(k >> place) & 1 for k in range(2 ** sizes.max())]
    chances, information = [], np.zeros((len(rho), model.space.size, model.space.size))
    for k, results in enumerate(patterns):
        units = model.with_observed(results).likelihood.loo_units()
        log_p = units.log_likelihood(points.reshape(-1, model.space.size), 0).reshape(
            *points.shape[:2], -1
        )
        # A subject with fewer readings has met all its patterns already.
        chance = np.exp(log_p[:, 0, units.column]) * (k < 2**sizes)
        scores = ((log_p[:, 1:] - log_p[:, :1]) / steps[:, None])[..., units.column]
        information += np.einsum("rs,ras,rbs->rab", chance, scores, scores)
        chances.append(chance)

    expected = np.sum([c[0, subject] * y for c, y in zip(chances, patterns, strict=True)], axis=0)
    simple = linearised(
        model.readings,
        expected,
        model.space.link,
        model.space.parameters[0].scale,
        {None: model.overall},
    )
    moved, parts = model.space.params(points[0]), []
    for key, found in simple.items():
        values = model.quantity(moved, key)
        slope = (values[1:] - values[0]) / steps
        efficient = np.linalg.pinv(information, hermitian=True) @ slope @ slope
        gee = sum(
            c @ np.bincount(subject, found.influence(y)) ** 2
            for c, y in zip(chances, patterns, strict=True)
        )
        parts.append(
            pd.DataFrame(
                {
                    "measure": key,
                    "rho": rho,
                    "crude": found.se**2 / efficient,
                    "gee": gee / efficient,
                }
            )
        )
    return pd.concat(parts, ignore_index=True)


def _points(model: PairedModel, theta: Array) -> tuple[Array, Array, Array]:
    """Values of rho that all groups allow; for each, theta and a step along each of its axes."""
    first = model.space.parameters[0]
    lower, upper = (end[0] for end in model.space.bounds(theta[None, : first.size]))
    rho = lower.max() + _POSITIONS * (upper.min() - lower.max())
    centres = np.tile(theta, (len(rho), 1))
    centres[:, -len(lower) :] = (rho[:, None] - lower) / (upper - lower)
    # At a loading of 0 the score is 0 too, although the loading's square is informed.
    loadings = centres[:, first.size : -len(lower)]
    loadings[np.abs(loadings) < 0.05] = 0.05
    steps = np.full(model.space.size, 1e-6)
    steps[: first.size] *= np.linalg.norm(first.scale, axis=1)
    return rho, centres[:, None] + np.vstack([0 * steps, np.diag(steps)]), steps
