"""Each study, a new study, and curves and regions. Fixed seeds make them alike every time."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ....core.space import row_key
from ....core.tables import Fitted, Table
from ....numerics import outlines
from ....numerics.quadrature import rules
from ....numerics.types import Array
from ...accuracy.base import RATES, headline_labels
from ..descriptive import descriptive_tables, with_tests_named
from ..summaries import (
    PREDICTION_CAPTION,
    SHRUNKEN_CAPTION,
    coordinates,
    intervals,
    remark_on_predictions,
    resampled,
)
from .graph import Data
from .model import NormalEffectsModel

_THETAS, _DRAWS_EACH = 80, 32


def shared_tables(model: NormalEffectsModel) -> dict[str, Table]:
    tables = descriptive_tables(model)
    new_study = Table(prediction, PREDICTION_CAPTION)
    tables = {"findings": tables["findings"], "prediction": new_study} | tables
    if "sigma_within" not in model.space.slices:
        seconds = _THETAS * model.likelihood.estimated_seconds() / 4
        tables["studies"] = Table(studies, SHRUNKEN_CAPTION, estimated_seconds=seconds)
    return tables | {"regions": Table(regions)}


def new_studies(model: NormalEffectsModel, thetas: Array, data: Data, size: int) -> Array:
    """The logits (size, rows, k) of new studies, which take the rows of ``thetas`` in turn."""
    params = model.space.params(resampled(thetas, size))
    z = rules.sobol(2 * model.space.dimension, size, stream=1).points
    return model.logits_at(params, data, model.new_effects(params, z))


def _new_rates(model: NormalEffectsModel, fitted: Fitted) -> dict[str, Array]:
    rates: dict[str, Array] = {}
    for label, data in model.point_data.items():
        rates |= model.rates(new_studies(model, fitted.draws, data, 2**16)[:, 0], label)
    return rates


def prediction(model: NormalEffectsModel, fitted: Fitted) -> pd.DataFrame:
    rates = _new_rates(model, fitted)
    return pd.DataFrame({key: intervals(x, fitted.ci_prob) for key, x in rates.items()}).T


def studies(model: NormalEffectsModel, fitted: Fitted) -> pd.DataFrame:
    """Each row's own rates, and its true ones given its study's counts."""
    likelihood: Any = model.likelihood
    rng, logits = np.random.default_rng(0), []
    for theta in fitted.draws[np.linspace(0, len(fitted.draws) - 1, _THETAS).astype(int)]:
        params = model.space.params(theta[None])
        z = likelihood.effects_given_data(theta, _DRAWS_EACH, rng)[:, model.cluster]
        logits.append(model.logits_at(params, model.row_data, model.space.effects_of(params, z)))
    shrunken, parts = model.rates(np.concatenate(logits)), {}
    for key, own in model.own_rates().items():
        columns = {"observed": own} | intervals(shrunken[key], fitted.ci_prob)
        parts[key] = pd.DataFrame(columns, model.studies.labels)
    table = pd.concat(parts, names=["measure", "study"]).swaplevel().loc[model.studies.labels]
    return with_tests_named(model, remark_on_predictions(table))


def regions(model: NormalEffectsModel, fitted: Fitted) -> pd.DataFrame:
    """Closed outlines: for each summary point, and for a new study's true rates."""
    params, parts = model.space.params(fitted.draws), []
    typical: dict[str, Array] = {}
    for label, data in model.point_data.items():
        typical |= model.rates(model.logits_at(params, data)[:, 0], label)
    kinds = {
        "confidence": (typical, outlines.ellipse),
        "prediction": (_new_rates(model, fitted), outlines.contour),
    }
    for label in headline_labels(model.headlines):
        for region, (rates, outline) in kinds.items():
            pair = np.column_stack([rates[row_key(rate, label)] for rate in RATES])
            logits = special.logit(pair.clip(1e-15, 1 - 1e-15)) * [1, -1]
            edge = outline(logits, fitted.ci_prob)
            parts.append(coordinates(*edge.T, group=label or "overall", region=region))
    return pd.concat(parts, ignore_index=True)


def curves(model: NormalEffectsModel, fitted: Fitted, labels: list[str]) -> pd.DataFrame:
    """Summary curves, with the limits of the sensitivity at each false positive rate."""
    false, seen, parts = np.linspace(-7, 7, 141), 1 - model.own_rates()["specificity"], []
    params = model.space.params(np.vstack([fitted.theta, fitted.draws]))
    for label in labels:
        intercept, slope = model.summary_line(params, label)
        true = intercept[:, None] + slope[:, None] * false
        band = intervals(true[1:], fitted.ci_prob)
        centre = band["estimate"] if fitted.posterior else true[0]
        part = coordinates(centre, false, group=label or "overall", curve="summary")
        own = pd.Series(seen[model.members(label)])
        within = part["false_positive_rate"].between(own.min(), own.max())
        limits = {end: special.expit(band[end]) for end in ("lower", "upper")}
        parts.append(part.assign(**limits, within_data=within))
    return pd.concat(parts, ignore_index=True)
