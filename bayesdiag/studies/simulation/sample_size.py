"""The size at which intervals are narrow enough, or a test has enough power.

A width falls about as a power of the size n, and the probit of power rises about as sqrt(n). So
the size is where a surplus crosses zero, interpolated linearly between two simulated sizes::

    width:  log(goal / width)                against log(n)
    power:  Phi^-1(power) - Phi^-1(goal)     against sqrt(n)

Its limits are the crossings when every width or power is moved by 1.96 Monte Carlo errors.
"""

import numbers
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ...errors import DataError, check_probability, listed
from ...numerics.types import Array

SIZES = ("subjects", "studies", "readers", "visits", "sites", "diseased", "non_diseased", "trials")


def varied_sizes(summary: pd.DataFrame) -> list[str]:
    """The counts of which the grid has several."""
    index = summary.index.to_frame(index=False)
    counts = [name for name in SIZES if name in index and index[name].dtype.kind == "i"]
    return [name for name in counts if index[name].nunique() > 1]


def checked_goal(width: Any, power: Any) -> tuple[str, float]:
    if (width is None) == (power is None):
        raise DataError("Give either the width or the power that is wanted, such as power=0.8.")
    if power is not None:
        check_probability("power", power)
        return "power", power
    real = isinstance(width, numbers.Real) and not isinstance(width, bool)
    if not real or not 0 < float(width) < np.inf:
        raise DataError(f"width must be a positive number, such as 0.1, not {width!r}.")
    return "width", float(width)


def sample_sizes(summary: pd.DataFrame, width: Any, power: Any, along: Any) -> pd.DataFrame:
    name, goal = checked_goal(width, power)
    varied = varied_sizes(summary)
    if not varied or along not in (None, *varied):
        raise DataError(
            f"The design must list several numbers of {along or 'subjects or studies'}, as in "
            f"[50, 100, 200]; it varies {listed(varied) or 'no count'}."
        )
    along = along or varied[0]
    if name == "power":
        if "power" not in summary:
            raise DataError("Power needs a target, as in targets={'sensitivity': 0.8}. Add one.")
        summary = summary[summary["power"].notna()]
    others, rows = [level for level in summary.index.names if level != along], {}
    for key, group in summary.reset_index().groupby(others, sort=False):
        rows[key] = _needed_size(group.sort_values(along), along, name, goal)
    table = pd.DataFrame(list(rows.values()), pd.MultiIndex.from_tuples(rows, names=others))
    return table.astype(dict.fromkeys([along, "at_least", "at_most", "simulated"], "Int64"))


def _needed_size(rows: pd.DataFrame, along: str, name: str, goal: float) -> dict[str, Any]:
    sizes, values, errors = (rows[c].to_numpy(float) for c in (along, name, f"{name}_mcse"))
    margin = special.ndtri(0.975) * np.nan_to_num(errors) * (1 if name == "power" else -1)
    half = 0.5 / rows["replicates"].to_numpy()

    def surplus(each: Array) -> Array:
        """Positive where the goal is met, and nearly a straight line in the scaled size."""
        with np.errstate(divide="ignore", invalid="ignore"):
            if name == "width":
                return np.log(goal / np.maximum(each, 0.0))
            clipped = np.clip(each, np.minimum(half, goal / 2), np.maximum(1 - half, goal))
            return special.ndtri(clipped) - special.ndtri(goal)

    first = _first_sufficient(surplus(values))
    crossings = [_crossing(sizes, surplus(values + side * margin), name) for side in (0, 1, -1)]
    reached = first < len(sizes)
    remarks = [] if reached else [f"not reached by {sizes[-1]:,.0f}"]
    if first == 0:
        remarks.append(f"already met by {sizes[0]:,.0f}")
    if reached and name == "width" and (lacking := rows["no_interval"].iloc[first]):
        remarks.append(f"{lacking} replicates had no interval")
    at = min(first, len(sizes) - 1)
    return dict(zip([along, "at_least", "at_most"], crossings, strict=True)) | {
        "simulated": sizes[first] if reached else np.nan,
        name: values[at],
        f"{name}_mcse": errors[at],
        "coverage": rows["coverage"].iloc[at],
        "remark": "; ".join(remarks),
    }


def _first_sufficient(surplus: Array) -> int:
    """The first place from which the goal is always met."""
    short = np.flatnonzero(~(surplus >= 0))
    return int(short[-1]) + 1 if len(short) else 0


def _crossing(sizes: Array, surplus: Array, name: str) -> float:
    """Between two simulated sizes, and never beyond them."""
    i = _first_sufficient(surplus)
    if i in (0, len(sizes)):
        return np.nan
    if not np.isfinite(surplus[i - 1 : i + 1]).all():
        return sizes[i]
    forward, back = (np.log, np.exp) if name == "width" else (np.sqrt, np.square)
    size = back(np.interp(0.0, surplus[i - 1 : i + 1], forward(sizes[i - 1 : i + 1])))
    return float(np.ceil(size - 1e-9))
