"""From the results of a simulation study's tasks to its tables and sentences."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from ...errors import listed
from .performance import performance, risk
from .plan import Condition
from .replicates import COLUMNS

Results = list[list[dict[str, Any]]]


def tables_of(arms: list[Condition], results: Results, targets: dict[str, float]) -> dict[str, Any]:
    """``results`` has a list for each arm, with an entry for each replicate."""
    names = [*arms[0].cell.labels, "fit"]
    summary, risks, replicates, failures = [], [], [], []
    for arm, own in zip(arms, results, strict=True):
        labels = arm.cell.labels | {"fit": arm.method.name}
        blank = np.full((len(arm.keys), len(COLUMNS)), np.nan)
        values = np.array([each.get("rows", blank) for each in own], dtype=float)
        unsure = [not each.get("converged", True) for each in own]
        squares = {}
        for key, rows in zip(arm.keys, values.transpose(1, 0, 2), strict=True):
            table = pd.DataFrame(rows, columns=list(COLUMNS))
            table = table.assign(on_boundary=table["on_boundary"] == 1, not_converged=unsure)
            head = labels | {"quantity": key}
            summary.append(
                head | {"target": targets.get(key, np.nan)} | performance(table, targets.get(key))
            )
            replicates.append(table.assign(**head, replicate=table.index))
            with np.errstate(over="ignore", invalid="ignore"):
                squares[key] = (table["estimate"] - table["truth"]).to_numpy() ** 2
        losses = {
            name: np.sum([squares[k] for k in keys], axis=0) for name, keys in arm.blocks.items()
        }
        effects = pd.DataFrame([each.get("losses", {}) for each in own])
        losses |= {name: column.to_numpy(float) for name, column in effects.items()}
        risks += [labels | {"parameter": name} | risk(each) for name, each in losses.items()]
        failures += [
            labels | {"replicate": i, "reason": each["failure"]}
            for i, each in enumerate(own)
            if "failure" in each
        ]
    unused = [] if targets else ["target", "power", "power_mcse"]
    of_risks = [*names, "parameter", "risk", "risk_mcse", "failures"]
    return {
        "summary": pd.DataFrame(summary).set_index([*names, "quantity"]).drop(columns=unused),
        "risks": pd.DataFrame(risks, columns=of_risks).set_index([*names, "parameter"]),
        "failures": pd.DataFrame(failures, columns=[*names, "replicate", "reason"]),
        "replicates": pd.concat(replicates).set_index([*names, "quantity", "replicate"]),
    }


def findings_of(summary: pd.DataFrame, ci_prob: float) -> list[str]:
    """Where coverage or bias is beyond doubt, with allowance for the number of rows."""
    judged = summary[summary["coverage"].notna()]
    if judged.empty:
        return []
    level, n = 0.05 / len(judged), judged["replicates"]
    short = stats.binom.cdf(np.rint(judged["coverage"] * n), n, ci_prob) < level
    beyond = (
        judged["bias"].abs()
        > stats.t.isf(level / 2, n - judged["failures"] - 1) * judged["bias_mcse"]
    )
    biased = beyond & (judged["bias"].abs() > 0.25 * judged["sd"])
    found = []
    for chosen, column, some, none in (
        (
            short,
            "coverage",
            f"Coverage is below {ci_prob:.4g}",
            f"No coverage is below {ci_prob:.4g}",
        ),
        (
            biased,
            "bias",
            "Bias is over a quarter of the estimates' sd",
            "No bias is both over a quarter of an sd and",
        ),
    ):
        rows = judged[np.asarray(chosen)]
        for fit, own in rows.groupby(level="fit", sort=False):
            ranges = [
                f"{key} ({_span(each[column])})"
                for key, each in own.groupby(level="quantity", sort=False)
            ]
            found.append(
                f"{some}, beyond Monte Carlo error, for {fit}: {listed(ranges, 8, False)}."
            )
        if rows.empty:
            found.append(f"{none} beyond Monte Carlo error.")
    return found


def _span(values: pd.Series) -> str:
    if len(values) == 1:
        return f"{values.iloc[0]:.3g}"
    return f"{values.min():.3g} to {values.max():.3g} in {len(values)} designs"


def warnings_of(tables: dict[str, pd.DataFrame]) -> list[str]:
    warnings, failures = [], tables["failures"]
    for fit, own in tables["summary"].groupby(level="fit", sort=False):
        totals = own.groupby(level="quantity", sort=False).sum(numeric_only=True)
        fits, reasons = totals["replicates"].max(), failures["reason"][failures["fit"] == fit]
        if len(reasons):
            warnings.append(
                f"{len(reasons):,} of {fits:,} fits by {fit} failed, and count against coverage "
                f"and power. See the table 'failures'. The commonest reason: {reasons.mode()[0]}"
            )
        for column, lack, effect in (
            (
                "failures",
                "no finite estimate",
                "Its bias, sd and RMSE are of the others, which flatters it",
            ),
            ("no_interval", "no interval", "They count against coverage and power, but not width"),
        ):
            lacking = totals[column][totals[column] > len(reasons)].sort_values(
                ascending=False, kind="stable"
            )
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
