"""Tables from an ROC fit: curves, points, each reader's measures, and the second opinion."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ....core.tables import Fitted, Table
from ....inference.empirical.orh import Jackknife
from ....numerics.types import Array
from ..summaries import empirical, median_and_limits
from .binormal import Curve
from .measures import THESE, Curves, population_keys
from .model import RocModel

# The false positive rates of a curve's points. It is steepest near 0.
GRID = np.concatenate([[0.0, 0.001, 0.0025, 0.005], np.arange(1, 101) / 100])
# In a table's column "reader": the population of readers, and the mean of empirical curves.
POPULATION, AVERAGE = "population", "average"
_LIMITS = ["estimate", "lower", "upper"]


def roc_tables(model: RocModel) -> dict[str, Table]:
    several = model.layout.several
    method = "Obuchowski-Rockette-Hillis" if several else "jackknifed by subject"
    raw = f"The table's own Mann-Whitney AUCs (raw; {method}), beside the fit's"
    second = f"A second opinion with no model ({method}), with {{level}} intervals"
    tables = {
        "raw_auc": Table(raw_auc, raw, "summary", printed=True),
        "empirical": Table(empirical, second, "summary"),
        "curves": Table(curves),
        "operating_points": Table(operating_points),
        "empirical_curves": Table(empirical_curves, needs="summary", empirical=True),
    }
    if several:
        each = "Each reader's areas and points on the curve, with {level} intervals"
        tables["readers"] = Table(reader_measures, each)
        components = "Obuchowski and Rockette's variance components of the Mann-Whitney AUCs"
        tables["variance_components"] = Table(
            variance_components, components, "summary", empirical=True
        )
    return tables


def raw_auc(model: RocModel, fitted: Fitted) -> pd.DataFrame:
    """The rows that hold for the population of readers."""
    raw = empirical(model, fitted).loc[population_keys(model.layout), [*_LIMITS, "p_value"]]
    raw.columns = ["raw", "raw_lower", "raw_upper", "p_value"]
    return raw.join(fitted.summary[_LIMITS].set_axis(["fit", "fit_lower", "fit_upper"], axis=1))


def _curves_of(model: RocModel, fitted: Fitted) -> Curves:
    """A maximum's estimate is the first draw."""
    x = fitted.draws if fitted.posterior else np.vstack([fitted.theta, fitted.draws])
    return model.curves(
        model.space.params(x if fitted.shared is None else np.hstack([x, fitted.shared]))
    )


def _summarised(fitted: Fitted, values: Array) -> Array:
    """From (draws, ...) to (3, ...): the estimates and their limits."""
    limits = median_and_limits(values, fitted.ci_prob)
    if not fitted.posterior:
        limits[0] = values[0]
    return limits


def _each_curve(model: RocModel, fitted: Fitted) -> Iterator[tuple[int, str, list[Curve]]]:
    """Each arm's number, whose curve it is, and the curves that it is the mean of."""
    layout, drawn = model.layout, _curves_of(model, fitted)
    for i, arm in enumerate(layout.arms):
        if arm.standalone or not layout.several:
            yield i, _reader_of(model, arm.cells[0]), [drawn.population[i]]
            continue
        yield i, POPULATION, [drawn.population[i]]
        if drawn.cells is not None:
            yield i, THESE, [drawn.cells[cell] for cell in arm.cells]
            for cell in arm.cells:
                yield i, _reader_of(model, cell), [drawn.cells[cell]]


def _reader_of(model: RocModel, cell: int) -> str:
    """As in a summary, so that no reader's name can be taken for an average."""
    layout = model.layout
    if layout.cell_reader[cell] < 0:
        return "standalone"
    return layout.reader_label(layout.cell_reader[cell]) if layout.several else ""


def group_of(model: RocModel, arm: int) -> str:
    return model.layout.arms[arm].label or "overall"


def curves(model: RocModel, fitted: Fitted) -> pd.DataFrame:
    """The sensitivity at each false positive rate, with pointwise limits."""
    parts = []
    for arm, reader, own in _each_curve(model, fitted):
        values = [np.mean([curve.sensitivity(1 - x) for curve in own], axis=0) for x in GRID]
        y, lower, upper = _summarised(fitted, np.transpose(values))
        who = {"group": group_of(model, arm), "reader": reader, "false_positive_rate": GRID}
        parts.append(pd.DataFrame(who | {"sensitivity": y, "lower": lower, "upper": upper}))
    return pd.concat(parts, ignore_index=True)


def operating_points(model: RocModel, fitted: Fitted) -> pd.DataFrame:
    """The model's rates where this rating and those above it count as positive."""
    parts = []
    for arm, reader, own in _each_curve(model, fitted):
        false, true = np.mean([curve.operating_points() for curve in own], axis=0)
        columns = {"group": group_of(model, arm), "reader": reader}
        table = pd.DataFrame(columns | {"rating": model.scales.rating_names(arm)})
        for rate, values in (("sensitivity", true), ("specificity", 1 - false)):
            table[[rate, f"{rate}_lower", f"{rate}_upper"]] = _summarised(fitted, values).T
        parts.append(table)
    return pd.concat(parts, ignore_index=True)


def reader_measures(model: RocModel, fitted: Fitted) -> pd.DataFrame:
    """Each cell's counts and Mann-Whitney AUC and, in a posterior, the model's measures."""
    layout, truth = model.layout, model.ratings.truth
    labels = [layout.cell_label(cell) for cell in range(len(layout.cell_arm))]
    counts = np.bincount(2 * layout.cell + truth, minlength=2 * len(labels)).reshape(-1, 2)
    table = pd.DataFrame(counts, labels, ["non_diseased", "diseased"])
    table["raw_auc"] = model.areas.aucs(model.observed)
    measures = {"auc": Curve.auc, "trapezoid_auc": Curve.trapezoid_auc}
    for p in model.specificities:
        measures[f"partial_auc[specificity>={p:g}]"] = partial(Curve.partial_auc, specificity=p)
        measures[f"sensitivity[specificity={p:g}]"] = partial(Curve.sensitivity, specificity=p)
    for p in model.sensitivities:
        measures[f"specificity[sensitivity={p:g}]"] = partial(Curve.specificity, sensitivity=p)
    if (cells := _curves_of(model, fitted).cells) is not None:
        for name, measure in measures.items():
            values = np.transpose([measure(curve) for curve in cells])
            table[[name, f"{name}_lower", f"{name}_upper"]] = _summarised(fitted, values).T
    return table


def empirical_curves(model: RocModel, _: Fitted) -> pd.DataFrame:
    """Each reader's own point at every rating, and the mean of their curves at each specificity."""
    layout, truth, parts = model.layout, model.ratings.truth, []
    for i, arm in enumerate(layout.arms):
        heights, names = [], model.scales.names_by_score(i)
        for cell in arm.cells[model.areas.pairs[arm.cells] > 0]:
            own = layout.cell == cell
            counts = pd.crosstab(model.observed[own], truth[own]).iloc[::-1]
            x, y = np.vstack([[0, 0], counts.cumsum() / counts.sum()]).T
            who: dict[str, Any] = {"group": group_of(model, i), "reader": _reader_of(model, cell)}
            who["rating"] = ["", *(names.get(score, f"{score:.15g}") for score in counts.index)]
            parts.append(pd.DataFrame(who | {"false_positive_rate": x, "sensitivity": y}))
            heights.append(np.interp(GRID, x, y))
        if len(heights) > 1:
            x, y = np.pad([GRID, np.mean(heights, axis=0)], ((0, 0), (1, 0)))
            mean = {"false_positive_rate": x, "sensitivity": y}
            parts.append(pd.DataFrame(who | {"reader": AVERAGE, "rating": ""} | mean))
    return pd.concat(parts, ignore_index=True)


def variance_components(model: RocModel, _: Fitted) -> pd.DataFrame:
    """With mean squares MS from the table of I modalities by J readers (Hillis 2007)::

        reader            (MS(reader) - MS(reader x modality)) / I - cov1 + cov3
        reader_modality   MS(reader x modality) - error + cov1 + cov2 - cov3

    These are unbiased, and so may be negative. They need each reader in every modality.
    """
    layout, areas = model.layout, model.areas
    cells, chosen = areas(model.observed), np.flatnonzero(areas.kept & (layout.cell_reader >= 0))
    covariance = Jackknife(cells, []).covariance(chosen) if len(chosen) else np.zeros((0, 0))
    arm, reader = layout.cell_arm[chosen], layout.cell_reader[chosen]
    same_arm, same_reader = arm[:, None] == arm, reader[:, None] == reader
    pairs = {
        "error": (same_arm & same_reader, "of one AUC, from the sample of subjects"),
        "cov1": (~same_arm & same_reader, "same reader, different modalities"),
        "cov2": (same_arm & ~same_reader, "different readers, same modality"),
        "cov3": (~same_arm & ~same_reader, "different readers and modalities"),
    }
    rows = {n: (covariance[own].mean(), words) for n, (own, words) in pairs.items() if own.any()}
    of_readers, value = {}, {name: row[0] for name, row in rows.items()}
    if "cov2" in rows and len(chosen) == len(np.unique(arm)) * len(np.unique(reader)):
        aucs = cells.estimates[chosen].reshape(len(np.unique(arm)), -1)
        between = aucs.mean(axis=0).var(ddof=1)
        if len(aucs) == 1:
            of_readers["reader"] = (between - value["error"] + value["cov2"], "between readers")
        else:
            residuals = aucs - aucs.mean(axis=0) - aucs.mean(axis=1, keepdims=True) + aucs.mean()
            square = (residuals**2).sum() / np.prod(np.subtract(aucs.shape, 1))
            shared = value["cov1"] - value["cov3"]
            of_readers["reader"] = (between - square / len(aucs) - shared, "between readers")
            interaction = square - value["error"] + value["cov2"] + shared
            of_readers["reader_modality"] = (interaction, "of a reader between modalities")
    table = pd.DataFrame.from_dict(of_readers | rows, orient="index", columns=["estimate", "of"])
    table.insert(
        1, "correlation", table["estimate"].filter(like="cov") / value.get("error", np.nan)
    )
    return table.rename_axis("component")
