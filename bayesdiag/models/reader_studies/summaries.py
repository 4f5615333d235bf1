"""Tables from a fit of binary readings: each reader, the pooled region, and shares of variance."""

import numpy as np
import pandas as pd
from scipy import special

from ...core.space import row_key
from ...core.tables import Fitted, Table
from ...errors import DataError
from ...numerics import outlines
from ...numerics.types import Array
from ..accuracy.base import RATES
from .base import ReadingsModel
from .strata import factors_of

# Draws behind a region. More would move its outline by less than a line's width.
_DRAWS = 2000


def reading_tables(model: ReadingsModel) -> dict[str, Table]:
    tables = {"variance_shares": Table(variance_shares, needs="estimate")}
    if model.readings.truth_name is not None:
        tables["readers"] = Table(readers, "Each reader's counts and rates", "summary")
        tables["regions"] = Table(regions)
    return tables


def readers(model: ReadingsModel, fitted: Fitted) -> pd.DataFrame:
    """Each reader's counts and crude rates, and the model's where it tells readers apart."""
    readings, name = model.readings, model.options["reader"]
    cell = 4 * readings.reader.codes + 2 * readings.truth + model.observed
    counts = np.bincount(cell, minlength=4 * len(readings.reader)).reshape(-1, 4)
    index = pd.Index([label or "all" for label in readings.reader.names], name="reader")
    table = pd.DataFrame(counts, index, ["TN", "FP", "FN", "TP"])[["TP", "FP", "FN", "TN"]]
    table["crude_sensitivity"] = table["TP"] / (table["TP"] + table["FN"])
    table["crude_specificity"] = table["TN"] / (table["TN"] + table["FP"])
    for rate in RATES:
        keys = [f"{rate}[{name}={label}]" for label in readings.reader.names]
        if keys[0] in fitted.summary.index:
            table[rate] = fitted.summary.loc[keys, "estimate"].to_numpy()
    return table


def regions(model: ReadingsModel, fitted: Fitted) -> pd.DataFrame:
    """The outline of the joint region for sensitivity and specificity, overall and by level.

    It is an ellipse around the draws of their logits, taken back to the scale of rates.
    """
    thinned = fitted.draws[:: max(len(fitted.draws) // _DRAWS, 1)]
    rows = {row.key: row.values for row in model.measures(model.space.params(thinned))}
    factors, parts = factors_of(model.readings), []
    for label in ["", *(f"{name}={level}" for name in factors for level in factors[name].names)]:
        keys = [row_key(rate, label) for rate in RATES]
        if keys[0] in rows:
            rates = np.clip(np.column_stack([rows[key] for key in keys]), 1e-15, 1 - 1e-15)
            outline = special.expit(outlines.ellipse(special.logit(rates), fitted.ci_prob))
            xy = {"false_positive_rate": 1 - outline[:, 1], "sensitivity": outline[:, 0]}
            parts.append(pd.DataFrame({"group": label or "overall", "region": "confidence"} | xy))
    return pd.concat(parts, ignore_index=True)


def variance_shares(model: ReadingsModel, fitted: Fitted) -> pd.DataFrame:
    """Each source's share of the variance on the latent scale. Only a posterior has intervals."""
    params = model.space.params(fitted.draws if fitted.posterior else fitted.theta[None])
    tails = [0.5, (1 - fitted.ci_prob) / 2, (1 + fitted.ci_prob) / 2]
    rows: dict[tuple[str, str], Array] = {}
    for group, sources in model.variances(params).items():
        total: Array = np.sum(list(sources.values()), axis=0)
        if not np.isfinite(total).all():
            raise DataError("With nu of 2 or less the latent scale has no variance to share out.")
        rows |= {(group, name): np.quantile(v / total, tails) for name, v in sources.items()}
    table = pd.DataFrame(rows, ["estimate", "lower", "upper"]).T.rename_axis(["among", "source"])
    return table if fitted.posterior else table[["estimate"]]
