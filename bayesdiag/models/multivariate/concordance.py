"""How closely two methods on one scale agree, their difference in means included.

For one reading by each method, of one subject, at one visit and the same covariates::

    bias            delta = E y_a - E y_b
    concordance     2 Cov(y_a, y_b) / (Var y_a + Var y_b + delta^2)       Lin (1989)

For normal readings the difference is N(delta, s^2), with s^2 = Var(y_a - y_b)::

    limits          delta -+ 1.96 s                                       Bland and Altman (1986)
    TDI             the t with P(|y_a - y_b| < t) = 0.9                   Lin (2000)
    repeatability   1.96 sqrt(2) times a method's residual sd

The extended concordance sums the numerators, and the denominators, over all pairs of methods.
"""

from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ...core.space import Params, Quantity
from ...data.visits import Rows
from ...errors import DataError
from ...numerics.families import NORMAL
from ...numerics.types import Array
from .agreement import Stratum, merged, replicated
from .families import Submodel
from .moments import Reading, covariance, noise

# Limits of agreement hold 95% of differences, whatever the probability of their own intervals.
Z_95 = float(special.ndtri(0.975))
TDI_SHARE = 0.9


def at_common_covariates(strata: list[Stratum], table: pd.DataFrame) -> list[Stratum] | None:
    """Each method on all the rows of ``table``, so that a bias is not one between covariates.

    None if some method's terms do not exist on those rows.
    """
    common = []
    for stratum in strata:
        try:
            rows, weights = merged(stratum.part.outcome.on(table), slice(None))
        except DataError:
            return None
        common.append(replace(stratum, rows=rows, weights=weights))
    return common


def has_covariates(rows: Rows) -> bool:
    return any(np.ptp(values, axis=0).any() for values in vars(rows).values())


def limits_of_agreement(bias: Any, variances: Any, shared: Any) -> tuple[Any, Any, Any]:
    """Both limits and s, from the sum of two variances and the covariance. Tensors will do too."""
    sd = abs(variances - 2 * shared) ** 0.5
    return bias - Z_95 * sd, bias + Z_95 * sd, sd


def total_deviation(bias: Array, sd: Array) -> Array:
    """Solve Phi(x) - Phi(-x - 2 |bias| / sd) = 0.9, by Newton's method from below."""
    gap = 2 * np.abs(bias) / np.maximum(sd, 1e-300)
    x = np.full(np.shape(gap), special.ndtri(TDI_SHARE))
    for _ in range(5):
        slope = (np.exp(-0.5 * x**2) + np.exp(-0.5 * (x + gap) ** 2)) / np.sqrt(2 * np.pi)
        x = x + (TDI_SHARE - special.ndtr(x) + special.ndtr(-x - gap)) / slope
    return np.abs(bias) + sd * x


def comparison(
    parts: list[Submodel], readings: list[Reading], params: Params, suffix: list[str]
) -> list[Quantity]:
    """Every row, for a reading by each method. ``suffix`` ends each label."""

    def label(*words: str) -> str:
        return ", ".join([*words, *suffix])

    matrices, family, rows, fractions = params["D"], parts[0].family, [], []
    with np.errstate(all="ignore"):
        means = [x.mean(matrices) for x in readings]
        variances = [covariance(x, x, matrices, True) + noise(x, matrices) for x in readings]
        for i, j in combinations(range(len(parts)), 2):
            a, b, bias = parts[i].name, parts[j].name, means[i] - means[j]
            shared = covariance(readings[i], readings[j], matrices, True)
            fractions.append((2 * shared, variances[i] + variances[j] + bias**2))
            rows.append(Quantity("ccc", label(a, b), np.divide(*fractions[-1]), -1.0, 1.0))
            end = 1.0 if family.bounded else np.inf
            differences = [Quantity("bias", label(f"{a} - {b}"), bias, -end, end)]
            if family.kind != NORMAL:
                rows += differences
                continue
            lower, upper, sd = limits_of_agreement(bias, variances[i] + variances[j], shared)
            differences.append(Quantity("loa_lower", label(f"{a} - {b}"), lower))
            differences.append(Quantity("loa_upper", label(f"{a} - {b}"), upper))
            tdi = Quantity("tdi", label(a, b), total_deviation(bias, sd), 0.0)
            ratios = [replace(row, label=label(f"{a} / {b}")) for row in differences]
            rows += [*differences, tdi, *_as_ratios(parts[0], [*ratios, tdi])]
        if len(fractions) > 1:
            pooled = np.divide(*np.sum(fractions, axis=0))
            rows.append(Quantity("extended_ccc", label() or None, pooled, -1.0, 1.0))
    return rows


def repeatability(parts: list[Submodel], params: Params) -> list[Quantity]:
    """Of two readings by one method at one visit, 95% differ by less than this."""
    rows = []
    for part in parts:
        if part.family.kind == NORMAL and replicated(part):
            values = Z_95 * np.sqrt(2) * part.dispersion(params["dispersion"])
            row = Quantity("repeatability", part.name, values, 0.0)
            rows += [row, *_as_ratios(part, [row])]
    return rows


def _as_ratios(part: Submodel, rows: list[Quantity]) -> list[Quantity]:
    """For a logged response, each difference of logs as a ratio."""
    if (base := part.outcome.formula.response.base) is None:
        return []
    with np.errstate(over="ignore"):
        return [
            Quantity(f"{row.name}_ratio", row.label, base**row.values, base**row.lower)
            for row in rows
        ]
