"""Tables from a fit of binary readings: raw rates, the pooled region, and shares of variance."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ...core.space import row_key
from ...core.tables import Fitted, Table
from ...data.columns import Labels
from ...data.grouping import distinct, varies_within
from ...data.readings import Readings
from ...errors import DataError
from ...inference.empirical.analyse import analyse
from ...inference.empirical.second_opinion import like_the_model
from ...numerics import outlines
from ...numerics.types import Array
from ..accuracy.base import RATES
from ..accuracy.text import MAX_LEVELS
from .base import ReadingsModel
from .strata import factors_of
from .tabulation import compared_factors, rate_names

# Draws behind a region. More would move its outline by less than a line's width.
_DRAWS = 2000
# For each rate: the count that it is the share of, the other count, and its short name.
_HEADINGS = {
    "sensitivity": ("TP", "FN", "sens"),
    "specificity": ("TN", "FP", "spec"),
    "positive_rate": ("positive", "negative", "rate"),
}


def reading_tables(model: ReadingsModel) -> dict[str, Table]:
    raw = "The table's own counts and rates (raw), beside the fit's"
    who = "random" if like_the_model(model).readers else "fixed"
    second = "A second opinion with no model or adjustment, jackknifed by subject"
    if len(model.readings.panel) > 1:
        second += f" (Obuchowski-Rockette-Hillis, {who} readers)"
    tables = {
        "raw_rates": Table(raw_rates, raw, "summary", printed=True, empirical=True),
        "empirical": Table(empirical, second + ", with {level} intervals", "summary"),
        "variance_shares": Table(variance_shares, needs="estimate"),
    }
    if model.readings.truth_name is not None:
        each = "Each reader's counts and rates"
        if pooled := factors_within_readers(model.readings):
            each += f", pooled over {' and '.join(pooled)}"
        tables["readers"] = Table(readers, each, "summary", empirical=True)
        tables["regions"] = Table(regions)
    return tables


def factors_within_readers(readings: Readings) -> dict[str, Labels]:
    """Those, such as the modality, at several of whose levels some reader read."""
    human = ~readings.standalone
    return {
        name: factor
        for name, factor in compared_factors(readings).items()
        if varies_within(readings.panel.codes[human], factor.codes[human]).any()
    }


def leading_levels(readings: Readings) -> list[tuple[str, str]]:
    """The factor and each level that lead a report, where a site was read in a few ways.

    An average over modalities, or over pathologies, is the accuracy of no test.
    """
    human = ~readings.standalone
    site = distinct(readings.subject.codes, readings.site.codes)[0]
    for name, factor in compared_factors(readings).items():
        if len(factor) <= MAX_LEVELS and varies_within(site[human], factor.codes[human]).any():
            return [(name, level) for level in factor.names]
    return []


def thinned(fitted: Fitted, count: int) -> Array:
    """Evenly spaced draws: at least ``count`` of them, or all that there are."""
    return fitted.draws[:: max(len(fitted.draws) // count, 1)]


def median_and_limits(values: Array, ci_prob: float) -> Array:
    """From (draws, ...) to (3, ...), with equal tails."""
    return np.quantile(values, [0.5, (1 - ci_prob) / 2, (1 + ci_prob) / 2], axis=0)


def empirical(model: Any, fitted: Fitted) -> pd.DataFrame:
    """The summary of ``bd.empirical``, with readers random only if the model's are."""
    analysis = analyse(model.tabulation(), model.observed, like_the_model(model))
    table = analysis.estimates.summary(fitted.ci_prob, None)
    if analysis.too_narrow:
        remark = "too narrow: readers agree closely, so use bd.empirical with fixed readers"
        table = table.assign(remark=np.where(table.index.isin(analysis.too_narrow), remark, ""))
    return table


def raw_rates(model: ReadingsModel, fitted: Fitted) -> pd.DataFrame:
    """Counts, the share of them that is right, and the fit's rate where it has such a row.

    The whole table comes first and single readers last, since a long table is cut when printed.
    """
    readings, factors = model.readings, compared_factors(model.readings)
    human, panel = ~readings.standalone, readings.panel
    groups = [(np.where(human, 0, -1), [""]), (np.where(human, -1, 0), ["standalone"])]
    for name, factor in factors.items():
        groups.append((np.where(human, factor.codes, -1), [f"{name}={x}" for x in factor.names]))
    if len(panel) > 1:
        who = [f"{readings.roles['reader']}={label}" for label in panel.names]
        groups.append((panel.codes, who))
        for name, factor in factors_within_readers(readings).items():
            labels = [f"{reader}, {name}={level}" for reader in who for level in factor.names]
            groups.append((np.where(human, panel.codes * len(factor) + factor.codes, -1), labels))
    parts, outcome = [], 2 * readings.truth + model.observed
    for codes, labels in groups:
        counts = np.bincount((4 * codes + outcome)[codes >= 0], minlength=4 * len(labels))
        parts.append(pd.DataFrame(counts.reshape(-1, 4), labels))
    counts = pd.concat(parts).loc[lambda rows: rows.sum(axis=1) > 0]

    table, estimates = pd.DataFrame(index=counts.index), fitted.summary["estimate"]
    for truth, rate in reversed(list(enumerate(rate_names(readings)))):
        negative, positive = counts[2 * truth], counts[2 * truth + 1]
        hits, misses = (negative, positive) if rate == "specificity" else (positive, negative)
        hit, miss, short = _HEADINGS[rate]
        table[hit], table[miss], table[f"raw_{short}"] = hits, misses, hits / (hits + misses)
        keys = [row_key(rate, label) for label in table.index]
        table[f"fit_{short}"] = estimates.reindex(keys).to_numpy()
    _mark_predictions(table, {r: (f"raw_{h[2]}", f"fit_{h[2]}") for r, h in _HEADINGS.items()})
    return table.rename(index={"": "all readers" if readings.standalone.any() else "all"})


def readers(model: ReadingsModel, fitted: Fitted) -> pd.DataFrame:
    """Each reader's counts and crude rates, and the model's where it tells readers apart."""
    readings, name = model.readings, model.options["reader"]
    cell = 4 * readings.reader.codes + 2 * readings.truth + model.observed
    counts = np.bincount(cell, minlength=4 * len(readings.reader)).reshape(-1, 4)
    index = pd.Index([label or "all" for label in readings.reader.names], name="reader")
    table = pd.DataFrame(counts, index, ["TN", "FP", "FN", "TP"])[["TP", "FP", "FN", "TN"]]
    table["crude_sensitivity"] = table["TP"] / (table["TP"] + table["FN"])
    table["crude_specificity"] = table["TN"] / (table["TN"] + table["FP"])
    humans = readings.panel.names
    labels = [f"{name}={who}" if who in humans else "standalone" for who in readings.reader.names]
    for rate in RATES:
        if row_key(rate, f"{name}={humans[0]}") in fitted.summary.index:
            keys = [row_key(rate, label) for label in labels]
            table[rate] = fitted.summary["estimate"].reindex(keys).to_numpy()
    _mark_predictions(table, {rate: (f"crude_{rate}", rate) for rate in RATES})
    return table


def _mark_predictions(table: pd.DataFrame, columns: dict[str, tuple[str, str]]) -> None:
    """Note where a fitted rate has no readings of its own. Each has a raw and a fit column."""
    for rate, (raw, fit) in columns.items():
        if fit in table and (predicted := table[raw].isna() & table[fit].notna()).any():
            note = f"{rate} is a prediction, with no data"
            table["note"] = np.where(predicted, note, table.get("note", ""))


def regions(model: ReadingsModel, fitted: Fitted) -> pd.DataFrame:
    """The outline of the joint region for sensitivity and specificity, overall and by level.

    It is an ellipse around the draws of their logits, taken back to the scale of rates.
    """
    params = model.space.params(thinned(fitted, _DRAWS))
    rows = {row.key: row.values for row in model.measures(params)}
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
    rows: dict[tuple[str, str], Array] = {}
    for group, sources in model.variances(params).items():
        total: Array = np.sum(list(sources.values()), axis=0)
        if not np.isfinite(total).all():
            raise DataError("With nu of 2 or less the latent scale has no variance to share out.")
        for name, variance in sources.items():
            rows[group, name] = median_and_limits(variance / total, fitted.ci_prob)
    table = pd.DataFrame(rows, ["estimate", "lower", "upper"]).T.rename_axis(["among", "source"])
    return table if fitted.posterior else table[["estimate"]]
