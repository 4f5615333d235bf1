"""What the posteriors at rising numbers of clones say about each quantity (Lele et al. 2010).

Between an earlier stage with K0 clones and the last with K::

    rate      log(var_K0 / var_K) / log(K / K0)
    shift     |mean_K - mean_K0| / sd_K
    distance  |mean_K - nearest bound| / sd_K

The rate is 1 for an estimable quantity, and 0 for one that is not. The distance stays below 1.8
when the maximum is on the bound, and otherwise grows as the root of K.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, special

from ...core.space import Quantity
from ...numerics.types import Array
from ..mcmc import diagnostics
from ..mle.estimates import BOUNDARY, ESTIMABLE, NOT_ESTIMABLE, UNDECIDED, rows_table
from ..mle.objective import Objective
from ..mle.wald import WaldSummary

# Thresholds for the rate, and for the distance.
_FALLS, _FLAT = 0.7, 0.3
_ON_BOUND, _CLEAR_OF_BOUND = 2.0, 3.0
MAX_CLONED_R_HAT, MIN_CLONED_ESS = 1.05, 200


class Stage:
    """The posterior given ``clones`` copies of the data.

    ``theta`` has shape (draws, size). ``values`` has a column of draws for each quantity, and
    ``bounds`` the lowest and highest values that each can reach.
    """

    def __init__(self, clones: int, theta: Array, rows: list[Quantity], statistics: Any) -> None:
        self.clones, self.theta = clones, theta
        self.values = pd.DataFrame({row.key: row.values for row in rows})
        ends = {r.key: [r.lower, r.upper] if r.closed else [-np.inf, np.inf] for r in rows}
        self.bounds = pd.DataFrame(ends)
        self.by_chain = self.values.to_numpy().T.reshape(len(rows), statistics.sizes["chain"], -1)
        self.convergence = diagnostics.convergence(list(self.values), self.by_chain)
        self.diagnostics = diagnostics.sampler_diagnostics(statistics)


def normality(draws: Array) -> tuple[float, float]:
    """Omega and r-squared, both near 0 for normal draws.

    They compare squared Mahalanobis distances with chi-squared quantiles: the mean squared
    difference, and one minus the squared correlation.
    """
    standard = (draws - draws.mean(axis=0)) / draws.std(axis=0).clip(1e-300)
    left, sizes, _ = linalg.svd(standard, full_matrices=False)
    left = left[:, sizes > 1e-9 * sizes[0]]
    if not left.size:
        return np.nan, np.nan
    observed = np.sort((left**2).sum(axis=1)) * (len(draws) - 1)
    expected = special.chdtri(left.shape[1], 1 - (np.arange(len(draws)) + 0.5) / len(draws))
    return np.mean((observed - expected) ** 2), 1 - np.corrcoef(observed, expected)[0, 1] ** 2


class Evidence:
    """The stages so far, and a verdict on each quantity.

    ``keys`` are the parameters that vary. ``confirmed`` is the dimension of a ridge that the
    likelihood itself has shown.
    """

    def __init__(self, stages: list[Stage], objective: Objective) -> None:
        keys, ranges = objective.keys, objective.ranges
        self.stages, self.last, self.objective = stages, stages[-1], objective
        self.keys = [key for key in objective.parameter_keys if self.last.values[key].var() > 0]
        # Nearer stages differ by little more than their Monte Carlo error.
        earlier = [stage for stage in stages if 4 * stage.clones <= self.last.clones]
        self.before = earlier[-1] if earlier else stages[0]
        self.ratio = self.last.clones / self.before.clones
        values = self.last.values
        self.rate = self._rate(self.before, self.last)
        self.shift = (values.mean() - self.before.values.mean()).abs() / values.std()

        to_ends = np.abs(self.last.theta.mean(axis=0) - ranges) / self.last.theta.std(axis=0)
        self.nearest_end = 2 * to_ends.argmin(axis=0) - 1
        of_parameters = pd.Series(to_ends.min(axis=0), keys).reindex(values.columns)
        distance = of_parameters.fillna(
            (values.mean() - self.last.bounds).abs().min() / values.std()
        )
        verdicts = pd.Series(UNDECIDED, values.columns, dtype=object)
        verdicts[(self.rate > _FALLS) & ~(distance < _CLEAR_OF_BOUND)] = ESTIMABLE
        # A prior that the data are still pulling against can hold a variance up, too.
        verdicts[(self.rate < _FLAT) & (self.shift < 0.5)] = NOT_ESTIMABLE
        verdicts[(self.rate >= _FLAT) & (distance < _ON_BOUND)] = BOUNDARY
        if (verdicts[self.keys] == BOUNDARY).any():
            # A function of a parameter that is pressed against its bound shrinks faster than 1/K.
            verdicts[self.rate > 1.6] = BOUNDARY
        else:
            # With no parameter on a bound, a measure near its own is merely skewed.
            verdicts[(self.rate > _FALLS) & of_parameters.isna()] = ESTIMABLE
            verdicts[verdicts == BOUNDARY] = UNDECIDED
        verdicts[values.min() == values.max()] = ESTIMABLE
        verdicts[~np.isfinite(values).all()] = NOT_ESTIMABLE
        self.verdicts = verdicts
        self.confirmed = 0

    def lags(self) -> bool:
        """Whether some parameter's variance falls more slowly than it should."""
        return bool((self.rate[self.keys] < _FALLS).any())

    def confirm(self, dimension: int, on_ridge: list[str]) -> None:
        """Take the likelihood's own word on a ridge: a curved one is slow to show in draws."""
        self.verdicts[self.verdicts.index.intersection(on_ridge)] = NOT_ESTIMABLE
        self.confirmed = dimension if on_ridge else 0

    @staticmethod
    def _rate(before: Stage, after: Stage) -> pd.Series:
        with np.errstate(divide="ignore", invalid="ignore"):
            fall = np.log(before.values.var() / after.values.var())
        ratio = after.clones / before.clones
        return fall / (np.log(ratio) if ratio >= 2 else np.nan)

    def flat_twice(self) -> bool:
        """Whether what is not estimable now also failed to shrink in the step before."""
        earlier = [stage for stage in self.stages if stage.clones < self.before.clones]
        lost = self.verdicts.index[self.verdicts == NOT_ESTIMABLE].intersection(self.keys)
        return bool(earlier) and bool((self._rate(earlier[-1], self.before)[lost] < _FLAT).any())

    def reasons_for_more_clones(self) -> list[str]:
        verdicts, reasons = self.verdicts[self.keys], []
        if self.ratio < 2:
            return ["there is no smaller K to compare with"]
        if (verdicts == UNDECIDED).any():
            reasons.append("some parameters are still undecided")
        regular = verdicts.index[verdicts == ESTIMABLE]
        if len(regular) < len(verdicts):
            return reasons
        # The prior's bias falls as 1/K, so the last step shows how much of it is left.
        bias = self.shift[regular] / (self.ratio - 1) / np.sqrt(self.last.clones)
        noise = 3 / np.sqrt(self.last.convergence.loc[regular, "ess_bulk"])
        if (bias > 0.04).any():
            reasons.append(f"the prior still moves an estimate by {bias.max():.2f} standard errors")
        if (self.rate[regular] < 0.9 - noise).any():
            reasons.append("the standard errors have not settled")
        if normality(self.last.values[regular].to_numpy())[1] > 0.02:
            reasons.append("the cloned posterior is not yet normal")
        return reasons

    def wald_summary(self, rows: list[Quantity]) -> WaldSummary:
        """The last stage's estimates and standard errors, with their Monte Carlo errors."""
        from arviz_stats.base import array_stats

        last, root = self.last, np.sqrt(self.last.clones)
        with np.errstate(invalid="ignore", divide="ignore"):
            mean, sd = last.values.mean().to_numpy(), last.values.std().to_numpy()
            table = rows_table(rows, mean, root * sd)
            table["mcse"] = array_stats.mcse(last.by_chain, method="mean")
            table["mcse_se"] = root * array_stats.mcse(last.by_chain, method="sd")
        table["verdict"] = self.verdicts.tolist()
        lost, on_bound = table["verdict"] == NOT_ESTIMABLE, table["verdict"] == BOUNDARY
        table.loc[lost, ["estimate", "mcse"]] = np.nan
        table.loc[lost | on_bound, ["se", "mcse_se"]] = np.nan
        covariance = last.clones * last.values[self.keys].cov()
        unsure = table.index[table["se"].isna()].intersection(self.keys)
        covariance.loc[unsure, :] = covariance.loc[:, unsure] = np.nan
        moments = last.theta.mean(axis=0), last.clones * np.atleast_2d(np.cov(last.theta.T))
        return WaldSummary(self.objective, table, *moments, covariance, irregular=on_bound.any())

    def tables(self) -> dict[str, pd.DataFrame]:
        """By K: the checks, each variance over its first value, and the estimates."""
        rows, estimates = [], {}
        for stage in self.stages:
            draws, sd = stage.values[self.keys].to_numpy(), stage.values.std()
            eigenvalue = linalg.eigvalsh(np.atleast_2d(np.cov(draws.T)))[-1]
            sampler = stage.convergence["r_hat"].max(), stage.diagnostics["divergences"]
            expected = self.stages[0].clones / stage.clones
            rows.append((eigenvalue, expected, *normality(draws), *sampler))
            columns = {"estimate": stage.values.mean(), "se": np.sqrt(stage.clones) * sd}
            estimates[stage.clones] = pd.DataFrame(columns)
        clones = [stage.clones for stage in self.stages]
        names = ["largest_eigenvalue", "expected", "omega", "r_squared", "r_hat", "divergences"]
        checks = pd.DataFrame(rows, pd.Index(clones, name="K"), names)
        checks.insert(1, "scaled", checks.iloc[:, 0] / checks.iloc[0, 0])
        variances = pd.DataFrame([stage.values.var() for stage in self.stages], checks.index)
        tables = {"cloning": checks, "scaled_variances": variances / variances.iloc[0]}
        return tables | {"estimates_by_clones": pd.concat(estimates, names=["K", "quantity"])}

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
            _format_sum(_leading(ridge * sd).round(2), lost): (np.nan, np.nan, NOT_ESTIMABLE)
            for ridge in ridges.T
        }
        along = (now - now.mean(axis=0)) / sd @ ridges
        for exact in _echelon(sums[:, shrinks].T) if sums_too else []:
            exact = _leading(exact / sd)
            if _bends(now @ exact, along):
                continue
            # The fewest decimals that keep the sum off the ridge.
            options = (exact.round(digits) for digits in range(12))
            weights = next(w for w in options if (now @ w).var() < 1.02 * (now @ exact).var())
            se = (now @ weights).std() * np.sqrt(self.last.clones)
            rows[_format_sum(weights, lost)] = ((now @ weights).mean(), se, ESTIMABLE)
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


def _format_sum(weights: Array, names: list[str]) -> str:
    terms = []
    for weight, name in zip(weights, names, strict=True):
        if weight != 0:
            size = "" if abs(weight) == 1 else f"{abs(weight):.10g} "
            terms.append(f"{'-' if weight < 0 else '+'} {size}{name}")
    return " ".join(terms).removeprefix("+ ")
