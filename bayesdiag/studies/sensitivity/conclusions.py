"""What a sensitivity analysis found, for each quantity and in words."""

import numpy as np
import pandas as pd

from ...errors import listed
from .comparison import (
    BEYOND,
    LIMITS_MOVE,
    MATTERS,
    MATTERS_AT_LIMITS,
    MOVES,
    REVERSED,
    SAME,
    SLIGHT,
)
from .power_scaling import CONFLICT, THRESHOLD, WEAK

BASE = "as given"
_SEVERITY = {SAME: 0, SLIGHT: 1, LIMITS_MOVE: 2, MOVES: 3, REVERSED: 4}


def _size(rows: pd.DataFrame) -> pd.Series:
    """Above 1 for a shift that matters."""
    return np.fmax(rows["shift"].abs() / MATTERS, rows["limit_shift"].abs() / MATTERS_AT_LIMITS)


def by_movement(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.loc[_size(rows).sort_values(ascending=False, kind="stable").index]


def worst_cases(summary: pd.DataFrame, scaling: pd.DataFrame) -> pd.DataFrame:
    """For each quantity, its range across the priors, and the prior that moves it most."""
    rows = {}
    for key, own in summary.groupby(level="quantity", sort=False):
        own = own.droplevel("quantity")
        order = own.assign(severity=own["verdict"].map(_SEVERITY).fillna(-1), size=_size(own))
        worst = order.sort_values(["severity", "size"], ascending=False, kind="stable").iloc[0]
        rows[key] = {
            "estimate": own.loc[BASE, "estimate"],
            "lowest": own["estimate"].min(),
            "highest": own["estimate"].max(),
            **{
                n: own[n].iloc[own[n].abs().fillna(0).argmax()]
                for n in ("shift", "limit_shift", "z")
            },
            "verdict": worst["verdict"],
            "under": worst.name if worst["severity"] > 0 else "",
        }
    table = pd.DataFrame.from_dict(rows, "index").rename_axis("quantity")
    return table.join(scaling[["prior", "likelihood", "diagnosis"]])


def findings(tables: dict[str, pd.DataFrame], headlines: list[str]) -> list[str]:
    worst, summary, found = tables["quantities"], tables["summary"], []
    tried = summary.index.get_level_values("prior").nunique() - 1
    moved = worst[worst["verdict"].isin([LIMITS_MOVE, MOVES, REVERSED])]
    moved = by_movement(moved)
    first = [key for key in moved.index if moved.loc[key, "verdict"] == REVERSED]
    first += [key for key in headlines if key in moved.index and key not in first]
    for key in first:
        found.append(
            _sentence(key, summary.loc[(BASE, key)], summary.loc[(moved.loc[key, "under"], key)])
        )
    if tried and (steady := [key for key in headlines if key not in first]):
        found.append(
            f"No other prior is seen to move {listed(steady, 12, False)} by more than {MATTERS} "
            f"posterior sd, or a limit by more than {MATTERS_AT_LIMITS}."
        )
    for verdict, what in ((MOVES, "estimate"), (LIMITS_MOVE, "interval, but not the estimate,")):
        rest = moved["under"][(moved["verdict"] == verdict) & ~moved.index.isin(first)]
        if len(rest):
            found.append(
                f"Another prior moves the {what} of {listed(rest.index, 8, False)}; most often "
                f"{rest.mode()[0]!r} moves them most."
            )
    scaling = tables["power_scaling"].sort_values("prior", ascending=False, kind="stable")
    each = scaling.filter(like="prior[").fillna(0.0)
    for diagnosis, words in (
        (CONFLICT, "Prior and data may conflict, as scaling either moves the posterior, for"),
        (
            WEAK,
            "The prior counts for more than the data, as only scaling it moves the posterior, for",
        ),
    ):
        own = each[scaling["diagnosis"] == diagnosis]
        if len(own):
            drivers = dict.fromkeys(name[6:-1] for name in own.idxmax(axis="columns"))
            found.append(
                f"{words} {listed(own.index, 10, False)}. Look at the prior on "
                f"{listed(drivers, 6, False)}."
            )
    if not (scaling["prior"] >= THRESHOLD).any():
        found.append("Power-scaling finds no conflict between prior and data.")
    return found


def _sentence(key: str, own: pd.Series, other: pd.Series) -> str:
    def shown(row: pd.Series) -> str:
        return f"{row['estimate']:.3g} ({row['lower']:.3g} to {row['upper']:.3g})"

    words = (
        f"Under {other.name[0]!r}, {key} moves from {shown(own)} to {shown(other)}, by up to "
        f"{abs(other['z']):.0f} Monte Carlo errors."
    )
    if other["verdict"] == REVERSED:
        inside = other["lower"] <= other["target"] <= other["upper"]
        side = (
            "includes"
            if inside
            else "lies above"
            if other["lower"] > other["target"]
            else "lies below"
        )
        words += f" The conclusion changes: the interval then {side} {other['target']:g}."
    return words


def doubts(summary: pd.DataFrame) -> list[str]:
    """A verdict of no change is worth little where the run was too short to show one."""
    quiet = summary[summary["verdict"].isin([SAME, SLIGHT])]
    keys = dict.fromkeys(quiet.index.get_level_values("quantity")[_size(quiet) > 1])
    if not keys:
        return []
    return [
        f"The change in {listed(keys, 4)} under some prior is large enough to matter, but within "
        f"{BEYOND:g} Monte Carlo errors. Raise draws to tell whether it is real."
    ]
