"""What the posteriors at rising numbers of clones say about each quantity (Lele et al. 2010)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, special

from ...core.space import Quantity
from ...numerics.types import Array
from ..mcmc import diagnostics
from ..mle.estimates import BOUNDARY, ESTIMABLE, NOT_ESTIMABLE, UNDECIDED
from ..mle.objective import Objective

# A variance falls as K to the power of minus this rate: 1 if estimable, and 0 if not.
_FALLS, _FLAT = 0.7, 0.3
# Posterior sds between the mean and a bound. This stays below 1.8 when the maximum is on the
# bound, and otherwise grows as the root of K.
_ON_BOUND, _CLEAR_OF_BOUND = 2.0, 3.0
MOST_R_HAT = 1.05


@dataclass(frozen=True)
class Stage:
    """The posterior given ``clones`` copies of the data."""

    clones: int
    theta: Array
    # A column of draws for each quantity.
    values: pd.DataFrame
    # The lowest and highest values that each can reach.
    bounds: pd.DataFrame
    convergence: pd.DataFrame
    figures: dict[str, Any]

    @classmethod
    def of(cls, clones: int, theta: Array, rows: list[Quantity], statistics: Any) -> "Stage":
        values = pd.DataFrame({row.key: row.values for row in rows})
        ends = {
            row.key: [row.lower, row.upper] if row.closed else [-np.inf, np.inf] for row in rows
        }
        by_chain = values.to_numpy().T.reshape(len(rows), statistics.sizes["chain"], -1)
        table = diagnostics.convergence(list(values), by_chain)
        figures = diagnostics.sampler_figures(statistics)
        return cls(clones, theta, values, pd.DataFrame(ends), table, figures)


def normality(draws: Array) -> tuple[float, float]:
    """Omega and r-squared, both near 0 for normal draws.

    They compare squared Mahalanobis distances with chi-squared quantiles: the mean squared
    difference, and one minus the squared correlation.
    """
    left, sizes, _ = linalg.svd(
        (draws - draws.mean(axis=0)) / draws.std(axis=0).clip(1e-300), False
    )
    left = left[:, sizes > 1e-9 * sizes[0]]
    if not left.size:
        return np.nan, np.nan
    observed = np.sort((left**2).sum(axis=1)) * (len(draws) - 1)
    expected = special.chdtri(left.shape[1], 1 - (np.arange(len(draws)) + 0.5) / len(draws))
    return np.mean((observed - expected) ** 2), 1 - np.corrcoef(observed, expected)[0, 1] ** 2


class Evidence:
    """The stages so far, and a verdict on each quantity."""

    def __init__(self, stages: list[Stage], objective: Objective) -> None:
        keys, ranges = objective.keys, objective.ranges
        self.stages, self.last = stages, stages[-1]
        self.keys = [key for key in objective.parameter_keys if self.last.values[key].var() > 0]
        # Nearer stages differ by little more than their Monte Carlo error.
        earlier = [stage for stage in stages if 4 * stage.clones <= self.last.clones]
        self.before = earlier[-1] if earlier else stages[0]
        self.ratio = self.last.clones / self.before.clones
        values = self.last.values
        self.rate = self._rate(self.before, self.last)
        self.shift = (values.mean() - self.before.values.mean()).abs() / values.std()

        room = np.abs(self.last.theta.mean(axis=0) - ranges) / self.last.theta.std(axis=0)
        self.end = pd.Series(2 * room.argmin(axis=0) - 1, keys)
        own = pd.Series(room.min(axis=0), keys).reindex(values.columns)
        self.room = own.fillna((values.mean() - self.last.bounds).abs().min() / values.std())
        verdicts = pd.Series(UNDECIDED, values.columns, dtype=object)
        verdicts[(self.rate > _FALLS) & ~(self.room < _CLEAR_OF_BOUND)] = ESTIMABLE
        # A prior that the data are still pulling against can hold a variance up, too.
        verdicts[(self.rate < _FLAT) & (self.shift < 0.5)] = NOT_ESTIMABLE
        verdicts[(self.rate >= _FLAT) & (self.room < _ON_BOUND)] = BOUNDARY
        if (verdicts[self.keys] == BOUNDARY).any():
            # A function of a parameter that is pressed against its bound shrinks faster than 1/K.
            verdicts[self.rate > 1.6] = BOUNDARY
        else:
            # With no parameter on a bound, a measure near its own is merely skewed.
            verdicts[(self.rate > _FALLS) & own.isna()] = ESTIMABLE
            verdicts[verdicts == BOUNDARY] = UNDECIDED
        verdicts[values.min() == values.max()] = ESTIMABLE
        verdicts[~np.isfinite(values).all()] = NOT_ESTIMABLE
        self.verdicts = verdicts
        # The dimension of a ridge that the likelihood itself has shown.
        self.confirmed = 0

    def lags(self) -> bool:
        """Whether some parameter's variance falls more slowly than it should."""
        return bool((self.rate[self.keys] < _FALLS).any())

    def confirm(self, dimension: int, on_ridge: list[str]) -> None:
        """Take the likelihood's own word on a ridge: a curved one is slow to show in draws."""
        self.verdicts[self.verdicts.index.intersection(on_ridge)] = NOT_ESTIMABLE
        self.confirmed = dimension * bool(on_ridge)

    @staticmethod
    def _rate(before: Stage, after: Stage) -> pd.Series:
        with np.errstate(divide="ignore", invalid="ignore"):
            fall = np.log(before.values.var() / after.values.var())
        return (
            fall / np.log(after.clones / before.clones)
            if after.clones >= 2 * before.clones
            else fall * np.nan
        )

    def flat_twice(self) -> bool:
        """Whether what is not estimable now also failed to shrink in the step before."""
        earlier = [stage for stage in self.stages if stage.clones < self.before.clones]
        lost = self.verdicts.index[self.verdicts == NOT_ESTIMABLE].intersection(self.keys)
        return bool(earlier) and bool((self._rate(earlier[-1], self.before)[lost] < _FLAT).any())

    def doubts(self) -> list[str]:
        """Why more clones are needed, if they are."""
        verdicts, reasons = self.verdicts[self.keys], []
        if self.ratio < 2:
            return ["there is no smaller K to compare with"]
        if (verdicts == UNDECIDED).any():
            reasons.append("some parameters are still undecided")
        regular = verdicts.index[verdicts == ESTIMABLE]
        if len(regular) < len(verdicts):
            return reasons
        # The prior's pull falls as 1/K, so the last step shows how much of it is left.
        left = self.shift[regular] / (self.ratio - 1) / np.sqrt(self.last.clones)
        noise = 3 / np.sqrt(self.last.convergence.loc[regular, "ess_bulk"])
        if (left > 0.04).any():
            reasons.append(f"the prior still moves an estimate by {left.max():.2f} standard errors")
        if (self.rate[regular] < 0.9 - noise).any():
            reasons.append("the standard errors have not settled")
        if normality(self.last.values[regular].to_numpy())[1] > 0.02:
            reasons.append("the cloned posterior is not yet normal")
        return reasons

    def by_clones(self) -> pd.DataFrame:
        rows = []
        for stage in self.stages:
            draws = stage.values[self.keys].to_numpy()
            omega, r_squared = normality(draws)
            rows.append(
                {
                    "largest_eigenvalue": linalg.eigvalsh(np.atleast_2d(np.cov(draws.T)))[-1],
                    "expected": self.stages[0].clones / stage.clones,
                    "omega": omega,
                    "r_squared": r_squared,
                    "r_hat": stage.convergence["r_hat"].max(),
                    "divergences": stage.figures["divergences"],
                }
            )
        table = pd.DataFrame(rows, pd.Index([stage.clones for stage in self.stages], name="K"))
        table.insert(1, "scaled", table["largest_eigenvalue"] / table["largest_eigenvalue"].iloc[0])
        return table

    def scaled_variances(self) -> pd.DataFrame:
        """Each quantity's variance over its value at the first K."""
        variances = [stage.values.var() for stage in self.stages]
        table = pd.DataFrame(variances, pd.Index([s.clones for s in self.stages], name="K"))
        return table / table.iloc[0]

    def estimates(self) -> pd.DataFrame:
        """Each quantity's estimate and standard error at each K."""
        parts = {
            s.clones: pd.DataFrame(
                {"estimate": s.values.mean(), "se": np.sqrt(s.clones) * s.values.std()}
            )
            for s in self.stages
        }
        return pd.concat(parts, names=["K", "quantity"])

    def combinations(self, sums_too: bool) -> pd.DataFrame:
        """Among parameters that are not estimable: the ridges, and linear sums that are."""
        lost = [key for key in self.keys if self.verdicts[key] in (NOT_ESTIMABLE, UNDECIDED)]
        now, then = (stage.values[lost].to_numpy() for stage in (self.last, self.before))
        sd = now.std(axis=0)
        covariance, earlier = (np.atleast_2d(np.cov((draws / sd).T)) for draws in (now, then))
        shares, sums = linalg.eigh(covariance, earlier + 1e-12 * np.eye(len(lost)))
        shrinks = shares < self.ratio**-_FALLS
        sizes, directions = linalg.eigh(covariance)
        # A curved ridge also spreads a little in other directions, so name the main ones only.
        main = self.confirmed or min(max((~shrinks).sum(), 1), (sizes > 0.2 * sizes[-1]).sum())
        ridges = directions[:, ::-1][:, :main]
        rows = {
            _written(_leading(ridge * sd).round(2), lost): (np.nan, np.nan, NOT_ESTIMABLE)
            for ridge in ridges.T
        }
        along = (now - now.mean(axis=0)) / sd @ ridges
        for exact in _echelon(sums[:, shrinks & sums_too].T):
            exact = _leading(exact / sd)
            if _bends(now @ exact, along):
                continue
            # The fewest decimals that keep the sum off the ridge.
            options = (exact.round(digits) for digits in range(12))
            weights = next(w for w in options if (now @ w).var() < 1.02 * (now @ exact).var())
            se = (now @ weights).std() * np.sqrt(self.last.clones)
            rows[_written(weights, lost)] = ((now @ weights).mean(), se, ESTIMABLE)
        return pd.DataFrame.from_dict(rows, orient="index", columns=["estimate", "se", "verdict"])


def _bends(values: Array, along: Array) -> bool:
    """Whether a sum is only tangent to a curved ridge, and so changes along it after all."""
    terms = np.column_stack([np.ones(len(along)), along, along**2])
    fitted = terms @ np.linalg.lstsq(terms, values, rcond=None)[0]
    return bool(fitted.var() > 0.05 * values.var())


def _echelon(sums: Array) -> Array:
    """A basis in which each sum has a parameter that the others lack."""
    if not len(sums):
        return sums
    pivots = linalg.qr(sums, pivoting=True)[2][: len(sums)]
    return np.linalg.solve(sums[:, pivots], sums)


def _leading(weights: Array) -> Array:
    """Scaled so that the first weight of any size is 1."""
    return weights / weights[np.argmax(np.abs(weights) > 0.3 * np.abs(weights).max())]


def _written(weights: Array, names: list[str]) -> str:
    terms = [
        f"{'-' if w < 0 else '+'} {f'{abs(w):.10g} ' * bool(abs(w) != 1)}{name}"
        for w, name in zip(weights, names, strict=True)
        if w != 0
    ]
    return " ".join(terms).removeprefix("+ ")
