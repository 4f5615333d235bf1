"""Each outcome over time: the readings, and the model's mean."""

import re

import numpy as np
import pandas as pd

from ....core.tables import Fitted
from ....data import columns
from ....data.grouping import varies_within
from ....numerics.types import Array
from ..families import Submodel
from ..model import MultivariateModel
from ..moments import mean_of

_TIMES, _DRAWS, _SUBJECTS = 21, 400, 300
ORDER, VISIT = "reading number", "visit number"


def _time(model: MultivariateModel, part: Submodel) -> tuple[str, Array, Array | None]:
    """The variable, each reading's time, and its label if the times only stand for labels.

    It is the first numeric variable that changes within subjects, or the visit, or else a count.
    """
    for design in (part.outcome.random, part.outcome.fixed):
        for name, values in design.values.items():
            numeric = not isinstance(values.dtype, pd.CategoricalDtype)
            if numeric and varies_within(part.subject, design.levels[name].codes).any():
                return name, values.to_numpy(float), None
    visits = model.visits
    if visits.visit is None:
        counts = pd.Series(part.subject).groupby(part.subject).cumcount()
        return ORDER, counts.to_numpy() + 1.0, None
    # Over the whole table, so that a blank reading does not move the later ones.
    labels, where = columns.factorize(visits.table[visits.visit]), part.outcome.where
    places = _places(labels.names, visits.table[visits.visit].dtype)[labels.codes]
    if len(labels) <= _TIMES:
        return visits.visit, places[where], np.array(labels.names, object)[labels.codes[where]]
    subjects = columns.factorize(visits.table[visits.group]).codes
    return VISIT, pd.Series(places).groupby(subjects).rank("dense").to_numpy(float)[where], None


def _places(names: list[str], dtype: object) -> Array:
    """From 1, with "Week 6" before "Week 12". Numbers and categories are in order already."""
    if isinstance(dtype, pd.CategoricalDtype) or not np.isnan(columns.numbers_in(names)).any():
        return np.arange(len(names)) + 1.0
    padded = [re.sub(r"\d+", lambda digits: digits[0].zfill(12), name) for name in names]
    return np.argsort(np.argsort(padded)) + 1.0


def readings(model: MultivariateModel, fitted: Fitted) -> pd.DataFrame:
    """Every reading on the model's scale; a binomial one as a proportion."""
    parts = []
    for part, y in zip(model.parts, model.readings, strict=True):
        outcome, (variable, time, labels) = part.outcome, _time(model, part)
        names = {"outcome": outcome.name, "subject": np.array(model.subjects, object)[part.subject]}
        axes = {"variable": variable, "time": time, "scale": outcome.formula.response.text}
        if labels is not None:
            axes["visit"] = labels
        parts.append(pd.DataFrame(names | axes | {"value": y / outcome.rows.trials}))
    return pd.concat(parts, ignore_index=True)


def trajectories(model: MultivariateModel, fitted: Fitted) -> pd.DataFrame:
    """The mean over subjects at each time, with their other covariates as at their first visit."""
    rng = np.random.default_rng(0)
    draws = fitted.draws[rng.permutation(len(fitted.draws))[:_DRAWS]]
    params, parts = model.space.params(np.vstack([fitted.theta, draws])), []
    for part in model.parts:
        outcome, (variable, time, labels) = part.outcome, _time(model, part)
        # Ties are settled by the terms, so that the order of the rows does not count.
        keys = [part.subject] if variable == ORDER else [time, part.subject]
        order = np.lexsort((part.rows.offset, *part.rows.random.T, *part.rows.fixed.T, *keys))
        first = order[np.flatnonzero(np.diff(part.subject[order], prepend=-1))]
        first = rng.permutation(first)[:_SUBJECTS]
        times, examples = np.unique(time, return_index=True)
        times = times if len(times) <= _TIMES else np.linspace(times[0], times[-1], _TIMES)
        table = outcome.table.iloc[np.tile(first, len(times))]
        if labels is not None:
            visits = outcome.table[variable].iloc[np.repeat(examples, len(first))]
            table = table.assign(**{variable: visits.array})
        elif variable not in (ORDER, VISIT):
            table = table.assign(**{variable: np.repeat(times, len(first))})
        rows, means = outcome.on(table), []
        beta, block = params["beta"][:, part.beta], params["D"][:, part.effects, part.effects]
        for terms in np.split(np.column_stack([rows.fixed, rows.random, rows.offset]), len(times)):
            terms, counts = np.unique(terms, axis=0, return_counts=True)
            x, z = terms[:, : beta.shape[1]], terms[:, beta.shape[1] : -1]
            eta, variance = beta @ x.T + terms[:, -1], np.einsum("ra,dab,rb->dr", z, block, z)
            variance += part.visit_sd(params)[:, None] ** 2
            means.append(mean_of(part.family.link, eta, variance) @ counts / len(first))
        tails = [0.5, (1 - fitted.ci_prob) / 2, (1 + fitted.ci_prob) / 2]
        middle, lower, upper = np.quantile(np.array(means)[:, 1:], tails, axis=1)
        estimate = middle if fitted.posterior else np.array(means)[:, 0]
        curve = {"time": times, "estimate": estimate, "lower": lower, "upper": upper}
        parts.append(pd.DataFrame({"outcome": outcome.name, "variable": variable} | curve))
    return pd.concat(parts, ignore_index=True)
