"""Set a model's headlines beside the table's own, and warn where the model cannot explain the gap.

A sound model may differ from the table: it adjusts for covariates, and it borrows strength, which
narrows its intervals. So a row that looks wrong is only a suspect. Tables are then simulated from
the fitted model, and the warning is given if the real table is out of place among them.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ...core.model import Model
from ...core.statistics import Block
from ...fit_warnings import Kind, Warnings
from ...numerics.types import Array
from .orh import Jackknife, Random
from .rows import RATIO, Row, rows_of

# Less than this is not worth a warning: a gap between rates, and a ratio of standard errors.
MIN_GAP, MIN_RATIO = 0.03, 1.5
# The chance of a false alarm that each of the three families of checks may spend: the gaps of the
# headlines, their widths, and the gaps of single readers.
ALPHA = 0.01
_TABLES = 100


def like_the_model(model: Model) -> Random:
    """Readers are a sample only if the model takes them to be."""
    return Random(readers=model.space.effects is not None, subjects=True)


def second_opinion(model: Model, summary: pd.DataFrame, params: dict[str, Any]) -> Warnings:
    warnings, tabulation = Warnings(), model.tabulation()
    if tabulation is None or not all(np.isfinite(value).all() for value in params.values()):
        return warnings
    # The standard error that the printed interval implies.
    se = ((summary["upper"] - summary["lower"]) / 3.92).fillna(summary["se"])
    fitted = summary[["estimate"]].assign(variance=se**2).dropna()
    random, checks, keys = like_the_model(model), [], set(fitted.index)
    for block in tabulation.blocks:
        for row in rows_of(block, Jackknife(block.cells(model.observed), block.means), keys):
            if row.parts and row.shape != RATIO:
                checks.append(_Check(block, row, random, *fitted.loc[row.quantity.key]))
    if not (suspects := [check for check in checks if check.is_apart() or check.is_narrow()]):
        return warnings

    _simulate(model, params, suspects)
    of_one_reader = [check.row.quantity.conditional for check in checks]
    apart, narrow = [], []
    for check in suspects:
        alpha = ALPHA / of_one_reader.count(check.row.quantity.conditional)
        if check.is_apart() and (p := check.p_of_gap()) < alpha:
            apart.append((p, check))
        if check.is_narrow() and (p := check.p_of_variance()) < alpha:
            narrow.append((p, check))
    for found, words in ((apart, _gap_in_words), (narrow, _width_in_words)):
        if found:
            worst = min(found, key=lambda each: (each[1].row.quantity.conditional, each[0]))[1]
            more = f" (and {len(found) - 1} more like it)" if len(found) > 1 else ""
            warnings.add(
                Kind.SECOND_OPINION,
                f"{words(worst)}{more}. Do not report it as it is: see fit.table('empirical'), or "
                f"use bd.empirical. {worst.block.remedy}".rstrip(),
            )
    return warnings


class _Check:
    """One row: the table's ``row``, and the model's ``estimate`` with its ``variance``.

    ``simulated`` has a line for each simulated table: its estimate less the model's true value, and
    its variances with fixed readers and with readers like the model's.
    """

    def __init__(
        self, block: Block, row: Row, random: Random, estimate: float, variance: float
    ) -> None:
        self.block, self.row, self.random = block, row, random
        self.estimate, self.variance = estimate, variance
        self.fixed_variance, self.own_variance = _variances(row, random)
        self.simulated: list[tuple[float, float, float]] = []

    def is_apart(self) -> bool:
        gap = abs(self.row.estimate - self.estimate)
        return gap > max(MIN_GAP, 1.5 * np.sqrt(self.fixed_variance))

    def is_narrow(self) -> bool:
        # A single reader's row is meant to be narrower, as it learns from the other readers.
        if self.row.quantity.conditional:
            return False
        return self.own_variance > MIN_RATIO**2 * self.variance

    def p_of_gap(self) -> float:
        """For the gap between the two estimates, less what adjusting for covariates explains.

        Both are of the same readers and subjects, so the gap's variance is the table's less the
        model's (Hausman 1978). That is unstable, so at least half of the larger is kept.
        """
        explained, expected_variance, _ = np.mean(self.simulated, axis=0)
        gap = self.row.estimate - self.estimate - explained
        larger = max(self.fixed_variance, expected_variance, self.variance)
        variance = max(larger - self.variance, larger / 2)
        return 2 * special.ndtr(-abs(gap) / np.sqrt(variance)) if abs(gap) > MIN_GAP else 1.0

    def p_of_variance(self) -> float:
        """For the table's variance, in the gamma law that has the simulated ones' two moments."""
        variances = np.array(self.simulated)[:, 2]
        mean, spread = variances.mean(), variances.var(ddof=1)
        if not spread > 0:
            return 1.0
        return special.gammaincc(mean**2 / spread, self.own_variance * mean / spread)


def _variances(row: Row, random: Random) -> tuple[float, float]:
    assert row.parts is not None
    return row.parts.jackknife, row.parts.variance(random)[0]


def _simulate(model: Model, params: dict[str, Any], checks: list[_Check]) -> None:
    """Tables of new subjects and readers at the estimates. A fixed seed keeps a fit repeatable."""
    space, rng = model.space, np.random.default_rng(0)
    # Effects in opposite pairs cancel most of the noise in the mean.
    z: Array = rng.standard_normal((_TABLES // 2, space.n_effects))
    theta = np.tile(space.theta(space.checked(params)), (_TABLES, 1))
    x = np.hstack([theta, np.vstack([z, -z])])
    true = {row.key: row.values for row in model.measures(space.params(x))}
    by_key = {check.row.quantity.key: check for check in checks}
    blocks = {id(check.block): check.block for check in checks}.values()
    for i, drawn in enumerate(space.each_draw(x)):
        results = model.simulate(drawn, rng)
        for block in blocks:
            for row in rows_of(block, Jackknife(block.cells(results), block.means), by_key):
                check = by_key[key := row.quantity.key]
                variances = _variances(row, check.random)
                check.simulated.append((row.estimate - true[key][i], *variances))


def _gap_in_words(check: _Check) -> str:
    return (
        f"The model fits badly: {check.row.quantity.key} is {check.estimate:.3f} in the model but "
        f"{round(check.row.estimate, 3) + 0.0:.3f} in the table"
    )


def _width_in_words(check: _Check) -> str:
    return (
        f"The interval of {check.row.quantity.key} is too narrow: it implies a standard error of "
        f"{np.sqrt(check.variance):.3f}, but the table's own is {np.sqrt(check.own_variance):.3f}"
    )
