"""Pairwise likelihood, with Godambe's standard errors.

Each kind of pair has four outcomes. With n their counts and p their probabilities, flattened to
shape (outcomes,), N the number of pairs of that kind, and S = d log p / dw, (outcomes, size)::

    objective    n' log p(theta)
    score        u = n' S
    sensitivity  H = S' diag(N p) S
    variability  J = the mean of u' u over tables simulated at the estimate
    cov(w)       H^-1 J H^-1
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..._turns import computing
from ...core.factory import rebuild
from ...core.likelihood import PairwiseLikelihood
from ...core.model import Model
from ...core.parameters import Parameter
from ...core.with_priors import ModelWithPriors
from ...errors import DataError, listed
from ...fit_warnings import Kind
from ...numerics.optimise import newton_step, positive_definite
from ...numerics.quadrature.effects import Evaluation
from ...numerics.transforms import constrain, constrain_slope, unconstrain
from ...numerics.types import Array
from ...runner import Runner
from ..result import Result
from .assemble import assemble_result, estimated_params
from .bootstrap import bootstrap_rows
from .estimates import Estimates
from .objective import Objective, Optimum
from .wald import WaldSummary, wald_summary


def pairwise_likelihood(
    given: Any, seed: int, simulations: int, bootstrap: int, runner: Runner
) -> Result:
    given = within_reach(given)
    model, pairs, tables, captions = given.definition, pairs_of(given), {}, {}
    with computing():
        objective, start = _objective(model, pairs, model.observed), None
        for p in model.space.parameters:
            if p.grid:
                tables[f"{p.entry}_profile"], start = _grid_profile(objective, p)
                captions[f"{p.entry}_profile"] = f"Profile in {p.entry}"
        optimum = objective.maximise(start, tolerance=1e-7)
        scores, sensitivity = _scores(model, pairs, objective, optimum.w, simulations, seed)
        optimum = replace(optimum, curvature=sensitivity)
        wald = wald_summary(objective, optimum, scores.T @ scores / simulations)
        _mark_near_bounds(wald)
        replicates = None
        if bootstrap:
            replicates = bootstrap_rows(given, _objectives, wald, optimum, bootstrap, seed, runner)
        elif wald.irregular:
            replicates = _one_step_replicates(objective, optimum, scores)
        kind = "wald" if replicates is None else "bootstrap"
        estimates = Estimates(wald.table, kind, replicates=replicates)
        settings = {"seed": seed, "simulations": simulations, "bootstrap": bootstrap}
        diagnostics = {"pairwise_loglik": optimum.value, "converged": bool(optimum.converged)}
        fields = {"settings": settings, "diagnostics": diagnostics, "captions": captions}
        return assemble_result(given, "pairwise", wald, estimates, tables=tables, **fields)


def within_reach(given: ModelWithPriors) -> ModelWithPriors:
    """The model itself, or else the nearest that has a pairwise likelihood, with a warning."""
    model = given.definition
    if (instead := model.likelihood.pairwise_instead()) is None:
        return given
    simpler = rebuild(given.entry, model.data, model.options | instead[0])
    simpler.warnings.insert(0, instead[1])
    names = [p.name for p in model.space.parameters if p.entry not in simpler.space.slices]
    priors = {n: p for n, p in (given.priors_argument or {}).items() if n not in names}
    return ModelWithPriors(given.entry, simpler, priors)


def pairs_of(given: ModelWithPriors) -> PairwiseLikelihood:
    if (pairs := given.definition.likelihood.pairwise()) is None:
        raise DataError(f"Pairwise likelihood is not offered for {given.entry.name}. Use bd.mle.")
    return pairs


def _slopes(pairs: PairwiseLikelihood, theta: Array, basis: Array) -> Array:
    """The derivative of each outcome's log-probability in theta, by central differences."""
    log_p = pairs.log_probabilities
    moves = [log_p(theta + d) - log_p(theta - d) for d in 1e-4 * basis.T]
    return np.linalg.solve(basis.T, np.array(moves) / 2e-4).T


def _objective(model: Model, pairs: PairwiseLikelihood, results: Array) -> Objective:
    counts = pairs.counts(results)

    def evaluate(theta: Array) -> Evaluation:
        value = counts @ pairs.log_probabilities(theta)
        return Evaluation(float(value), counts @ _slopes(pairs, theta, objective.basis))

    objective = Objective(model, evaluate)
    return objective


def _objectives(model: Model) -> Callable[[Array], Objective]:
    pairs = model.likelihood.pairwise()
    assert pairs is not None
    return partial(_objective, model, pairs)


def _grid_profile(objective: Objective, p: Parameter) -> tuple[pd.DataFrame, Array]:
    """The maximum at each value on the parameter's grid, and the best of them as a start."""
    i, optima = objective.keys.index(p.entry), []
    start, metric = objective.start, None
    for value in p.grid:
        theta = np.where(np.arange(len(start)) == i, value, objective.model.space.start)
        optima.append(objective.maximise(start, metric, 1e-4, held={i: objective.w(theta)[i]}))
        start, metric = optima[-1].w, optima[-1].curvature
    values = {"pairwise_loglik": [optimum.value for optimum in optima]}
    table = pd.DataFrame(values, pd.Index(p.grid, name=p.entry))
    return table.sort_index(), max(optima, key=lambda optimum: optimum.value).w


def _scores(
    model: Model, pairs: PairwiseLikelihood, objective: Objective, w: Array, n: int, seed: int
) -> tuple[Array, Array]:
    """The scores u of n tables simulated at w, shape (n, size), and the sensitivity H.

    Crossed effects leave no independent replicates in the data, so the score's variance has to
    be simulated (Bellio and Varin 2005). Each pair has a true likelihood, so its curvature is the
    variance of its own score.
    """
    theta = objective.theta(w)
    slopes = _slopes(pairs, theta, objective.basis) @ objective.jacobian(w)
    params, rng = estimated_params(model, theta), np.random.default_rng(seed)
    scores = np.array([pairs.counts(model.simulate(params, rng)) @ slopes for _ in range(n)])
    totals = pairs.counts(model.observed).reshape(-1, 4).sum(axis=1).repeat(4)
    expected = totals * np.exp(pairs.log_probabilities(theta))
    return scores, slopes.T @ (expected[:, None] * slopes)


def _mark_near_bounds(wald: WaldSummary) -> None:
    """Treat an estimate that is within one standard error of a bound as one on it.

    A standard deviation's Wald limits are estimate * exp(-+ 1.96 se / estimate), which then span
    over fifty-fold. Further from the bound they cover more often than the bootstrap's do.
    """
    table = wald.table[wald.table.index.isin(wald.objective.keys)]
    distance = np.minimum(table["estimate"] - table["min"], table["max"] - table["estimate"])
    if len(near := table.index[distance < table["se"]]):
        wald.irregular = True
        wald.warnings.add(
            Kind.BOUNDARY,
            f"The estimate of {listed(near)} is within one standard error of a bound, where Wald "
            "intervals do not hold. The bootstrap intervals that are given may be too short on the "
            "side away from the bound. Check them with bd.mle or bd.sample.",
        )


def _one_step_replicates(objective: Objective, optimum: Optimum, scores: Array) -> pd.DataFrame:
    """A bootstrap with one Newton step for each simulated table, kept within the bounds.

    One step is too crude to follow a curved ridge, so rates and ratios follow their tangents.
    """
    metric = positive_definite(optimum.curvature) + 0.02 * np.eye(len(optimum.w))
    w, box = optimum.w, np.array([objective.lower, objective.upper])
    moved = np.clip([w + newton_step(metric, score, *(box - w)) for score in scores], *box)
    rows = objective.quantities(np.array([objective.on_bounds(point) for point in moved]))
    columns = {row.key: row.values for row in rows}
    values, slopes = objective.slopes(w, objective.steps(optimum))
    for row, value, slope in zip(rows, values, slopes, strict=True):
        ends = (row.lower, row.upper)
        if not row.closed and row.lower < value < row.upper:
            change = (moved - w) @ slope / constrain_slope(value, *ends)
            columns[row.key] = constrain(unconstrain(value, *ends) + change, *ends)
    return pd.DataFrame(columns)
