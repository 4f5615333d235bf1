"""From the results of a simulation study's tasks to its tables and sentences."""

import numpy as np
import pandas as pd
from scipy import stats

from ...errors import listed
from ..result import brief, with_error
from .performance import performance, risk
from .plan import Condition
from .replicates import COLUMNS

# What follows when replicates lack an estimate, or an interval.
_NO_ESTIMATE = "no finite estimate", "Its bias, sd and RMSE are of the others, which flatters it"
_NO_INTERVAL = "no interval", "They count against coverage and power, but not width"


def tables_of(conditions: list[Condition], results: list[list[dict]], targets: dict) -> dict:
    """``results`` has a list for each condition, with an entry for each replicate."""
    names = [*conditions[0].scenario.labels, "fit"]
    summary, risks, replicates, failures = [], [], [], []
    for condition, fits in zip(conditions, results, strict=True):
        labels = condition.scenario.labels | {"fit": condition.method.name}
        blank = np.full((len(condition.keys), len(COLUMNS)), np.nan)
        values = np.array([fit.get("rows", blank) for fit in fits], dtype=float)
        unconverged = [not fit.get("converged", True) for fit in fits]
        squares = {}
        for key, rows in zip(condition.keys, values.transpose(1, 0, 2), strict=True):
            table = pd.DataFrame(rows, columns=list(COLUMNS))
            table = table.assign(on_boundary=table["on_boundary"] == 1, not_converged=unconverged)
            head, measures = labels | {"quantity": key}, performance(table, targets.get(key))
            summary.append(head | {"target": targets.get(key, np.nan)} | measures)
            replicates.append(table.assign(**head, replicate=table.index))
            with np.errstate(over="ignore", invalid="ignore"):
                squares[key] = (table["estimate"] - table["truth"]).to_numpy() ** 2
        blocks = condition.blocks.items()
        losses = {name: np.sum([squares[key] for key in keys], axis=0) for name, keys in blocks}
        effects = pd.DataFrame([fit.get("losses", {}) for fit in fits])
        losses |= {name: column.to_numpy(float) for name, column in effects.items()}
        risks += [labels | {"parameter": name} | risk(each) for name, each in losses.items()]
        for i, fit in enumerate(fits):
            if "failure" in fit:
                failures.append(labels | {"replicate": i, "reason": fit["failure"]})
    unused = [] if targets else ["target", "power", "power_mcse"]
    of_risks = [*names, "parameter", "risk", "risk_mcse", "failures"]
    return {
        "summary": pd.DataFrame(summary).set_index([*names, "quantity"]).drop(columns=unused),
        "risks": pd.DataFrame(risks, columns=of_risks).set_index([*names, "parameter"]),
        "failures": pd.DataFrame(failures, columns=[*names, "replicate", "reason"]),
        "replicates": pd.concat(replicates).set_index([*names, "quantity", "replicate"]),
    }


def text_tables(summary: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """By caption, a table for each design and fit, with Monte Carlo errors in brackets."""
    text = summary[["truth"]].map(brief, digits=4)
    for name in ("bias", "rmse", "se_ratio", "coverage", "width", "power"):
        if name in summary:
            text[name] = with_error(summary[name], summary[f"{name}_mcse"])
    text = text.assign(failures=summary["failures"])
    levels, tables = list(summary.index.names[:-1]), {}
    for labels, rows in text.groupby(level=levels, sort=False):
        caption = ", ".join(f"{n} {value}" for n, value in zip(levels, labels, strict=True))
        tables[caption[0].upper() + caption[1:]] = rows.droplevel(levels).rename_axis(None)
    return tables


def findings_of(summary: pd.DataFrame, ci_prob: float) -> list[str]:
    """Where coverage or bias is beyond doubt, with allowance for the number of rows.

    Coverage has a one-sided binomial test and bias a two-sided t test, each at 0.05 / rows.
    """
    judged = summary[summary["coverage"].notna()]
    if judged.empty:
        return []
    level, n = 0.05 / len(judged), judged["replicates"]
    short = stats.binom.cdf(np.rint(judged["coverage"] * n), n, ci_prob) < level
    bias, critical = judged["bias"].abs(), stats.t.isf(level / 2, n - judged["failures"] - 1)
    biased = (bias > critical * judged["bias_mcse"]) & (bias > 0.25 * judged["sd"])
    below = f"is below {ci_prob:.4g}"
    coverage = _list_by_fit(judged["coverage"][short], f"Coverage {below}")
    coverage = coverage or [f"No coverage {below} beyond Monte Carlo error."]
    biases = _list_by_fit(judged["bias"][biased], "Bias is over a quarter of the estimates' sd")
    biases = biases or ["No bias is both over a quarter of an sd and beyond Monte Carlo error."]
    return coverage + biases


def _list_by_fit(values: pd.Series, claim: str) -> list[str]:
    """A sentence for each fit, with the quantities of which the claim holds."""
    lines = []
    for fit, rows in values.groupby(level="fit", sort=False):
        spans = [f"{key} ({_span(v)})" for key, v in rows.groupby(level="quantity", sort=False)]
        lines.append(f"{claim}, beyond Monte Carlo error, for {fit}: {listed(spans, 8, False)}.")
    return lines


def _span(values: pd.Series) -> str:
    if len(values) == 1:
        return f"{values.iloc[0]:.3g}"
    return f"{values.min():.3g} to {values.max():.3g} in {len(values)} designs"


def warnings_of(tables: dict[str, pd.DataFrame]) -> list[str]:
    warnings, failures = [], tables["failures"]
    for fit, rows in tables["summary"].groupby(level="fit", sort=False):
        totals = rows.groupby(level="quantity", sort=False).sum(numeric_only=True)
        fits, reasons = totals["replicates"].max(), failures["reason"][failures["fit"] == fit]
        if len(reasons):
            warnings.append(
                f"{len(reasons):,} of {fits:,} fits by {fit} failed, and count against coverage "
                f"and power. See the table 'failures'. The commonest reason: {reasons.mode()[0]}"
            )
        for column, (lack, effect) in (("failures", _NO_ESTIMATE), ("no_interval", _NO_INTERVAL)):
            counts = totals[column]
            lacking = counts[counts > len(reasons)].sort_values(ascending=False, kind="stable")
            if len(lacking):
                warnings.append(
                    f"In up to {lacking.iloc[0]:,} of {fits:,} replicates, {fit} gave {lack} for "
                    f"{listed(lacking.index, 4)}. {effect}; see the column {column}."
                )
        if unsure := totals["not_converged"].max():
            warnings.append(
                f"{unsure:,} of {fits:,} fits by {fit} did not converge, and count as they stand. "
                "If that is more than a few, give a posterior more draws, or enlarge the design."
            )
    return warnings
