"""Set a model's headlines beside the table's own, and warn where the model cannot explain the gap.

A sound model may differ from the table: it adjusts for covariates, and it borrows strength, which
narrows its intervals. So a row that looks wrong is only a suspect. Tables are then simulated from
the fitted model, and the warning is given if the real table is out of place among them.
"""

from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ...core.model import Model
from ...core.statistics import Block
from ...errors import DataError
from ...fit_warnings import Kind, Warnings, with_kind
from ...numerics.types import Array
from .orh import Jackknife, Random
from .rows import DIFFERENCE, RATIO, Row, rows_of

# Less than this is not worth a warning: a gap between rates, and a ratio of standard errors.
MIN_GAP, MIN_RATIO = 0.03, 1.5
# No model gains this much by borrowing strength, whatever its own simulations say.
PLAIN_RATIO = 4.0
# The chance of a false alarm that each of the three families of checks may spend: the gaps of the
# headlines, their widths, and the gaps of single readers.
ALPHA = 0.01
# How many standard errors short of a claimed difference the table must fall.
_UNSEEN_ERRORS = 1.8
_TABLES = 100


def like_the_model(model: Model) -> Random:
    """Readers are a sample only if the model takes them to be."""
    return Random(readers=model.space.effects is not None, subjects=True)


def second_opinion(
    model: Model, summary: pd.DataFrame, params: dict[str, Any], simulator: Callable[[], Model]
) -> Warnings:
    """``simulator`` builds the like model that simulates tables, if any row is a suspect."""
    warnings, tabulation = Warnings(), model.tabulation()
    try:
        params = model.space.checked(params)
        theta = model.space.theta(params)
    except DataError:
        # Nothing can be simulated from an infinite estimate, of which the engine has warned.
        return warnings
    if tabulation is None:
        return with_kind(Kind.SECOND_OPINION, model.doubts(summary["estimate"], params))
    # The standard error that the printed interval implies.
    se = ((summary["upper"] - summary["lower"]) / 3.92).fillna(summary["se"]).dropna()
    fitted = summary[["estimate", "lower", "upper"]].assign(se=se).loc[se.index].to_dict("index")
    checks, claims = [], []
    for block in tabulation.blocks:
        jackknife = Jackknife(block.cells(model.observed), block.means)
        rows = [
            row for row in rows_of(block, jackknife, fitted) if row.parts and row.shape != RATIO
        ]
        own = [
            _Check(block, row, like_the_model(model), **fitted[row.quantity.key]) for row in rows
        ]
        checks += own
        for name in dict.fromkeys(row.quantity.name for row in rows if row.shape == DIFFERENCE):
            if claimed := [c for c in own if c.row.quantity.name == name and c.excludes_zero]:
                claims.append(_Claim(claimed, jackknife))
    claims = [claim for claim in claims if claim.is_unseen()]
    suspects = [check for check in checks if check.is_apart() or check.is_narrow()]
    if not suspects and not claims:
        return warnings

    _simulate(simulator(), theta, suspects + [check for claim in claims for check in claim.checks])
    families = Counter(check.row.quantity.conditional for check in checks)
    apart = [claim.checks[0] for claim in claims if claim.is_unseen()]
    narrow = []
    for check in suspects:
        alpha = ALPHA / families[check.row.quantity.conditional]
        if check.is_apart() and check.p_of_gap() < alpha and check not in apart:
            apart.append(check)
        if check.is_narrow(PLAIN_RATIO) or (check.is_narrow() and check.p_of_variance() < alpha):
            narrow.append(check)
    for failed, words in ((apart, _gap_in_words), (narrow, _width_in_words)):
        if failed:
            first = min(failed, key=_Check.importance)
            more = f" (and {len(failed) - 1} more like it)" if len(failed) > 1 else ""
            warnings.add(
                Kind.SECOND_OPINION,
                f"{words(first)}{more}. Do not report it as it is: see fit.table('empirical'), or "
                f"use bd.empirical. {first.block.remedy}",
            )
    return warnings


class _Check:
    """One row: the table's ``row``, and the model's ``estimate`` with its ``variance``.

    ``simulated`` has a line for each simulated table: its estimate less the model's true value, and
    its variances with fixed readers and with readers like the model's.
    """

    def __init__(self, block: Block, row: Row, random: Random, **fitted: float) -> None:
        self.block, self.row, self.random = block, row, random
        self.estimate, self.variance = fitted["estimate"], fitted["se"] ** 2
        self.excludes_zero = fitted["lower"] > 0 or fitted["upper"] < 0
        self.fixed_variance, self.own_variance = _variances(row, random)
        self.simulated: list[tuple[float, float, float]] = []

    def importance(self) -> tuple[bool, bool, float]:
        """First all readers' rows, of those the differences, and of those the widest gap."""
        return self.row.quantity.conditional, self.row.shape != DIFFERENCE, -abs(self.gap())

    def gap(self) -> float:
        """The table's estimate less the model's, and less what covariates are known to explain."""
        explained = np.mean(self.simulated, axis=0)[0] if self.simulated else 0.0
        return self.row.estimate - self.estimate - explained

    def is_apart(self) -> bool:
        return abs(self.gap()) > max(MIN_GAP, 1.5 * np.sqrt(self.fixed_variance))

    def is_narrow(self, ratio: float = MIN_RATIO) -> bool:
        # A single reader's row is meant to be narrower, as it learns from the other readers.
        if self.row.quantity.conditional:
            return False
        return self.own_variance > ratio**2 * self.variance

    def p_of_gap(self) -> float:
        """Of the same readings, the gap has the table's variance less the model's.

        That difference (Hausman's) is unstable, so at least half of the larger is kept.
        """
        expected_variance = np.mean(self.simulated, axis=0)[1]
        larger = max(self.fixed_variance, expected_variance, self.variance)
        variance = max(larger - self.variance, larger / 2)
        return 2 * special.ndtr(-abs(self.gap()) / np.sqrt(variance))

    def p_of_variance(self) -> float:
        """For the table's variance, by a gamma distribution with the simulated ones' moments."""
        variances = np.array(self.simulated)[:, 2]
        mean, spread = variances.mean(), variances.var(ddof=1)
        if not spread > 0:
            return 1.0
        return special.gammaincc(mean**2 / spread, self.own_variance * mean / spread)


class _Claim:
    """The differences in one rate, between one factor's levels, whose intervals exclude 0.

    A model can make these out of the other rate, as when a reader's false positives raise their
    sensitivity. Each gap alone may be within chance, so they are averaged in the claimed direction.
    """

    def __init__(self, checks: list[_Check], jackknife: Jackknife) -> None:
        self.checks = checks
        self.signs = np.sign([check.estimate for check in checks]) / len(checks)
        self.claimed = float(self.signs @ [check.estimate for check in checks])
        weights = self.signs @ np.array([check.row.weights for check in checks])
        fitted = float(np.mean([check.variance for check in checks]))
        own = jackknife.parts(weights).jackknife if weights.any() else 0.0
        self.se = np.sqrt(max(own, fitted))

    def is_unseen(self) -> bool:
        """Whether the table lacks over three quarters of the claim, and by more than chance."""
        lacking = -float(self.signs @ [check.gap() for check in self.checks])
        return lacking > max(MIN_GAP, 0.75 * self.claimed, _UNSEEN_ERRORS * self.se)


def _variances(row: Row, random: Random) -> tuple[float, float]:
    assert row.parts is not None
    return row.parts.jackknife, row.parts.variance(random)[0]


def _simulate(model: Model, theta: Array, checks: list[_Check]) -> None:
    """Tables of new subjects and readers at the estimates. A fixed seed keeps a fit repeatable."""
    space, rng = model.space, np.random.default_rng(0)
    # Effects in opposite pairs cancel most of the noise in the mean.
    z: Array = rng.standard_normal((_TABLES // 2, space.n_effects))
    x = np.hstack([np.tile(theta, (_TABLES, 1)), np.vstack([z, -z])])
    true = {row.key: row.values for row in model.measures(space.params(x))}
    by_key = {check.row.quantity.key: check for check in checks}
    tabulation = model.tabulation()
    assert tabulation is not None
    blocks = [
        block
        for block in tabulation.blocks
        if rows_of(block, Jackknife(block.cells(model.observed), block.means), by_key)
    ]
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
