"""What the studies show by themselves: their 2 × 2 tables, quality and funnel plot."""

import numpy as np
import pandas as pd
from scipy import special

from ...core.tables import Fitted, Table
from ...errors import DataError
from ...numerics.types import Array
from ..accuracy.base import RATES
from .base import ReviewModel
from .cochrane.findings import findings_table


def descriptive_tables(model: ReviewModel) -> dict[str, Table]:
    """Those that read no more of a fit than its summary."""
    of_counts = "Each study's counts and own rates, with exact {level} intervals"
    tables = {
        "findings": findings_table(model),
        "counts": Table(counts, of_counts, "summary"),
    }
    if len(model.judgements.table.columns):
        tables["quality"] = Table(quality, "Risk of bias and applicability", "summary")
    tables["funnel"] = Table(funnel, needs="summary")
    # Where a study's rows are linked it would blend tests or thresholds, so a report leaves it out.
    of_deeks = None if model.links_rows else "Deeks' test of funnel-plot asymmetry"
    tables["deeks"] = Table(deeks, of_deeks, "summary")
    return tables


def by_test(
    model: ReviewModel, parts: dict[str, dict[str, object]], only_numbers: bool = False
) -> pd.DataFrame:
    """Columns for each test as one table, by study and, if there are two, by test.

    A table that programs sum has ``only_numbers``, and so no column ``group``.
    """
    index = pd.Index(model.studies.labels, name="study")
    tables = {test: pd.DataFrame(columns, index) for test, columns in parts.items()}
    if "" in tables:
        return tables[""] if only_numbers else with_tests_named(model, tables[""])
    return pd.concat(tables, names=["test"]).swaplevel()


def with_tests_named(model: ReviewModel, table: pd.DataFrame) -> pd.DataFrame:
    """Where studies recur across a factor, a column ``group`` says which level each row has.

    The index only numbers a study's rows, as in "Lee 2016 (1)".
    """
    studies = model.studies
    if not studies.recurring:
        return table
    factors = {name: studies.design.levels[name] for name in studies.recurring}
    groups = {
        label: ", ".join(f"{name}={f.names[f.codes[row]]}" for name, f in factors.items())
        for row, label in enumerate(studies.labels)
    }
    return table.assign(group=table.index.get_level_values("study").map(groups))


def counts(model: ReviewModel, fitted: Fitted) -> pd.DataFrame:
    """Each study's table, and its own rates with Clopper and Pearson's exact intervals."""
    parts, tail = {}, (1 - fitted.ci_prob) / 2
    for test, table in model.two_by_two(model.counts).items():
        tp, fp, fn, tn = table.T
        columns: dict[str, object] = {"TP": tp, "FP": fp, "FN": fn, "TN": tn}
        for rate, hits, misses in zip(RATES, (tp, tn), (fn, fp), strict=True):
            if model.options["incomplete"] == "skip":
                # What a study did not report is not a count of 0.
                for cell in ("TP", "FN") if rate == "sensitivity" else ("FP", "TN"):
                    known = pd.Series(columns[cell], dtype="Int64").where(hits + misses > 0)
                    columns[cell] = known.array
            n = np.where(hits + misses > 0, hits + misses, np.nan)
            lower = np.where(hits > 0, special.betaincinv(hits, misses + 1, tail), 0 * n)
            upper = np.where(misses > 0, special.betaincinv(hits + 1, misses, 1 - tail), n / n)
            columns |= {rate: hits / n, f"{rate}_lower": lower, f"{rate}_upper": upper}
        for name, factor in list(model.studies.design.factors().items())[:1]:
            columns["group"] = [f"{name}={factor.names[code]}" for code in factor.codes]
        parts[test] = columns
    return by_test(model, parts)


def quality(model: ReviewModel, fitted: Fitted) -> pd.DataFrame:
    """Risk of bias and concerns about applicability, as low, high or unclear, or else as typed."""
    index = pd.Index(model.studies.labels, name="study")
    return with_tests_named(model, model.judgements.table.set_axis(index))


def _funnel(table: Array) -> tuple[Array, Array, Array]:
    """Log odds ratios, effective sizes and which rows got halves, from TP, FP, FN and TN.

    With n1 diseased subjects and n0 others, the effective size is 4 n1 n0 / (n1 + n0).
    """
    tp, fp, fn, tn = table.T.astype(float)
    size = 4 * (tp + fn) * (fp + tn) / table.sum(axis=1)
    corrected = (table == 0).any(axis=1) & (size > 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        log_dor = np.log(table + 0.5 * corrected[:, None]) @ [1, -1, -1, 1]
    return np.where(size > 0, log_dor, np.nan), size, corrected


def funnel(model: ReviewModel, fitted: Fitted) -> pd.DataFrame:
    """Log odds ratios, which exist only if a half is added to tables with an empty cell."""
    names, tables = ("log_dor", "effective_size", "half_added"), model.two_by_two(model.counts)
    return by_test(model, {t: dict(zip(names, _funnel(tables[t]), strict=True)) for t in tables})


def deeks(model: ReviewModel, fitted: Fitted) -> pd.DataFrame:
    """Deeks' test of funnel-plot asymmetry (Deeks et al. 2005).

    With y the log diagnostic odds ratios and w the effective sizes of k studies, fit::

        y = intercept + slope / sqrt(w)

    by least squares with weights w. The slope has a two-sided t test on k - 2 degrees of freedom.
    A study's rows are not independent, so it has one point: their mean y and mean w.
    """
    rows = {}
    for test, table in model.two_by_two(model.counts).items():
        log_dor, size, _ = _funnel(table)
        points = pd.DataFrame({"y": log_dor, "w": size})[size > 0]
        y, w = points.groupby(model.studies.study.codes[size > 0]).mean().to_numpy().T
        if len(y) < 3 or np.ptp(w) == 0:
            raise DataError(
                "Deeks' test needs three or more studies with both groups of subjects, and of "
                "different sizes."
            )
        x = w**-0.5
        dx, dy = (v - np.average(v, weights=w) for v in (x, y))
        slope = (w * dx) @ dy / (w @ dx**2)
        se = np.sqrt(w @ (dy - slope * dx) ** 2 / (len(y) - 2) / (w @ dx**2))
        p_value = 2 * special.stdtr(len(y) - 2, -abs(slope) / se) if se > 1e-9 else np.nan
        rows[test or "overall"] = [len(y), np.average(y - slope * x, weights=w), slope, se, p_value]
    columns = ["studies", "intercept", "slope", "se", "p_value"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns)
