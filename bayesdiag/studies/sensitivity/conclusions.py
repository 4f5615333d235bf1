"""What a sensitivity analysis found, for each quantity and in words."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ...errors import listed
from .power_scaling import CONFLICT, THRESHOLD, WEAK
from .reweighting import STATISTICS

BASE = "as given"
SAME, SLIGHT, REVERSED = "within Monte Carlo error", "slight", "conclusion changes"
LIMITS_MOVE, MOVES = "interval moves", "estimate moves"
MOVED = [LIMITS_MOVE, MOVES, REVERSED]
_SEVERITY = {SAME: 0, SLIGHT: 1, LIMITS_MOVE: 2, MOVES: 3, REVERSED: 4}
# A change counts beyond this many Monte Carlo errors, and matters beyond these posterior sds.
MIN_Z, MIN_SHIFT, MIN_LIMIT_SHIFT = 3.0, 0.25, 0.5
_DIAGNOSES = {
    CONFLICT: "Prior and data may conflict, as scaling either moves the posterior",
    WEAK: "The prior counts for more than the data, as only scaling it moves the posterior",
}


def judge(row: dict[str, Any], base: dict, ci_prob: float, target: float | None) -> dict[str, Any]:
    """The verdict on the changes in one quantity's median m and limits l and u.

    z is a change over its Monte Carlo error. A shift is a change over the posterior sd that the
    base interval implies: (u - l) / 2, m - l or u - m, over the normal quantile of the interval.
    """
    changes = np.array([row["change"], row["lower_change"], row["upper_change"]])
    errors = np.array([row["change_mcse"], row["lower_change_mcse"], row["upper_change_mcse"]])
    middle, lower, upper = (base[name][0] for name in STATISTICS)
    with np.errstate(divide="ignore", invalid="ignore"):
        # A skewed posterior has another spread on each side.
        half_widths = np.array([(upper - lower) / 2, middle - lower, upper - middle])
        sd = half_widths / special.ndtri((1 + ci_prob) / 2)
        shifts, z = (np.where(changes == 0, 0.0, changes / by) for by in (sd, errors))
    real = np.abs(z) > MIN_Z
    moved = real & (np.abs(shifts) > [MIN_SHIFT, MIN_LIMIT_SHIFT, MIN_LIMIT_SHIFT])
    verdict = SLIGHT if real.any() else SAME
    if moved.any():
        verdict = MOVES if moved[0] else LIMITS_MOVE
    if target is not None:
        lower_crosses = (lower > target) != (row["lower"] > target)
        upper_crosses = (upper < target) != (row["upper"] < target)
        if (lower_crosses and real[1]) or (upper_crosses and real[2]):
            verdict = REVERSED
    return {
        "shift": shifts[0],
        "limit_shift": shifts[1 + np.argmax(np.abs(shifts[1:]))],
        "z": z[np.argmax(np.abs(z))],
        "verdict": "undefined" if np.isnan(changes).any() else verdict,
        "target": np.nan if target is None else target,
    }


def _size(rows: pd.DataFrame) -> pd.Series:
    """Above 1 for a shift that matters."""
    return np.fmax(rows["shift"].abs() / MIN_SHIFT, rows["limit_shift"].abs() / MIN_LIMIT_SHIFT)


def by_movement(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.loc[_size(rows).sort_values(ascending=False, kind="stable").index]


def worst_cases(summary: pd.DataFrame, scaling: pd.DataFrame) -> pd.DataFrame:
    """For each quantity, its range across the priors, and the prior that moves it most."""
    rows, sizes = {}, ("shift", "limit_shift", "z")
    for key, group in summary.groupby(level="quantity", sort=False):
        group = group.droplevel("quantity")
        order = group.assign(severity=group["verdict"].map(_SEVERITY).fillna(-1), size=_size(group))
        worst = order.sort_values(["severity", "size"], ascending=False, kind="stable").iloc[0]
        rows[key] = {
            "estimate": group.loc[BASE, "estimate"],
            "lowest": group["estimate"].min(),
            "highest": group["estimate"].max(),
            **{n: group[n].iloc[group[n].abs().fillna(0).argmax()] for n in sizes},
            "verdict": worst["verdict"],
            "under": worst.name if worst["severity"] > 0 else "",
        }
    table = pd.DataFrame.from_dict(rows, "index").rename_axis("quantity")
    return table.join(scaling[["prior", "likelihood", "diagnosis"]])


def findings(tables: dict[str, pd.DataFrame], headlines: list[str]) -> list[str]:
    worst, summary = tables["quantities"], tables["summary"]
    moved = by_movement(worst[worst["verdict"].isin(MOVED)])
    first = list(moved.index[moved["verdict"] == REVERSED])
    first += [key for key in headlines if key in moved.index and key not in first]
    lines = [_describe_move(summary, key, moved.loc[key, "under"]) for key in first]
    steady = [key for key in headlines if key not in first]
    if steady and len(summary.index.unique("prior")) > 1:
        lines.append(
            f"No other prior is seen to move {listed(steady, 12, False)} by more than {MIN_SHIFT} "
            f"posterior sd, or a limit by more than {MIN_LIMIT_SHIFT}."
        )
    for verdict, what in ((MOVES, "estimate"), (LIMITS_MOVE, "interval, but not the estimate,")):
        rest = moved["under"][(moved["verdict"] == verdict) & ~moved.index.isin(first)]
        if len(rest):
            lines.append(
                f"Another prior moves the {what} of {listed(rest.index, 8, False)}; most often "
                f"{rest.mode()[0]!r} moves them most."
            )
    scaling = tables["power_scaling"].sort_values("prior", ascending=False, kind="stable")
    by_prior = scaling.filter(like="prior[").fillna(0.0)
    for diagnosis, words in _DIAGNOSES.items():
        if len(rows := by_prior[scaling["diagnosis"] == diagnosis]):
            drivers = dict.fromkeys(name[len("prior[") : -1] for name in rows.idxmax(axis=1))
            keys, priors = listed(rows.index, 10, False), listed(drivers, 6, False)
            lines.append(f"{words}, for {keys}. Look at the prior on {priors}.")
    if not (scaling["prior"] >= THRESHOLD).any():
        lines.append("Power-scaling finds no conflict between prior and data.")
    return lines


def _describe_move(summary: pd.DataFrame, key: str, prior: str) -> str:
    base, other = summary.loc[(BASE, key)], summary.loc[(prior, key)]
    interval = "{estimate:.3g} ({lower:.3g} to {upper:.3g})".format_map
    words = (
        f"Under {prior!r}, {key} moves from {interval(base)} to {interval(other)}, by up to "
        f"{abs(other['z']):.0f} Monte Carlo errors."
    )
    if other["verdict"] == REVERSED:
        side = "lies above" if other["lower"] > other["target"] else "lies below"
        if other["lower"] <= other["target"] <= other["upper"]:
            side = "includes"
        words += f" The conclusion changes: the interval then {side} {other['target']:g}."
    return words


def short_run_warnings(summary: pd.DataFrame) -> list[str]:
    """A verdict of no change is worth little where the run was too short to show one."""
    quiet = summary[summary["verdict"].isin([SAME, SLIGHT])]
    keys = dict.fromkeys(quiet.index.get_level_values("quantity")[_size(quiet) > 1])
    if not keys:
        return []
    return [
        f"The change in {listed(keys, 4)} under some prior is large enough to matter, but within "
        f"{MIN_Z:g} Monte Carlo errors. Raise draws to tell whether it is real."
    ]
