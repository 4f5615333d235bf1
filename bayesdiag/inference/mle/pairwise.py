"""Pairwise likelihood, with Godambe's standard errors."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from ...core.likelihood import PairwiseLikelihood
from ...core.model import Model
from ...core.parameters import Parameter
from ...core.with_priors import ModelWithPriors
from ...errors import DataError
from ...numerics.optimise import newton_step, positive
from ...numerics.quadrature.effects import Evaluation
from ...numerics.transforms import constrain, constrain_slope, unconstrain
from ...numerics.types import Array
from ...runner import Runner
from ..record import Record
from ..result import Result
from .bootstrap import bootstrap_rows
from .estimates import Estimates
from .maximise import complete, estimated_params
from .objective import Objective, Optimum
from .wald import assess

_TOLERANCE = 1e-7


def pairwise_likelihood(
    model: Any, seed: int, simulations: int, bootstrap: int, runner: Runner
) -> Result:
    definition, pairs, tables, captions = model.definition, pairs_of(model), {}, {}
    with threadpool_limits(1):
        objective, start = _objective(definition, pairs, definition.observed), None
        for p in definition.space.parameters:
            if p.grid:
                tables[f"{p.entry}_profile"], start = _grid_profile(objective, p)
                captions[f"{p.entry}_profile"] = f"Profile in {p.entry}"
        optimum = objective.maximise(start, tolerance=_TOLERANCE)
        scores, sensitivity = _simulated_scores(
            definition, pairs, objective, optimum, simulations, seed
        )
        optimum = replace(optimum, curvature=sensitivity)
        found = assess(objective, optimum, scores.T @ scores / simulations)
        estimates = Estimates(found.table, "bootstrap" if bootstrap or found.irregular else "wald")
        if bootstrap:
            estimates.replicates, failures = bootstrap_rows(
                model, _objectives, optimum, found.theta, bootstrap, seed, runner
            )
            found.warnings += failures
        elif found.irregular:
            estimates.replicates = _one_step_replicates(objective, optimum, scores)
        complete(estimates, found, objective)
    return Result(
        Record.of(model, definition),
        "pairwise",
        estimates,
        params=estimated_params(definition, found.theta),
        warnings=found.warnings + definition.warnings,
        settings={"seed": seed, "simulations": simulations, "bootstrap": bootstrap},
        diagnostics={"pairwise_loglik": optimum.value, "converged": bool(optimum.converged)},
        tables={"covariance": found.covariance, **tables},
        captions=captions,
    ).checked_against(definition)


def pairs_of(model: ModelWithPriors) -> PairwiseLikelihood:
    if (pairs := model.definition.likelihood.pairwise()) is None:
        raise DataError(f"Pairwise likelihood is not offered for {model.entry.name}. Use bd.mle.")
    return pairs


def _slopes(pairs: PairwiseLikelihood, theta: Array, basis: Array) -> Array:
    """The derivative of each outcome's log-probability in theta, by central differences."""
    moves = [
        pairs.log_probabilities(theta + d) - pairs.log_probabilities(theta - d)
        for d in 1e-4 * basis.T
    ]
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
        held = objective.w(
            np.where(np.arange(len(start)) == i, value, objective.source.space.start)
        )
        optima.append(objective.maximise(start, metric, 1e-4, held={i: held[i]}))
        start, metric = optima[-1].w, optima[-1].curvature
    values = {"pairwise_loglik": [optimum.value for optimum in optima]}
    table = pd.DataFrame(values, pd.Index(p.grid, name=p.entry))
    return table.sort_index(), max(optima, key=lambda optimum: optimum.value).w


def _simulated_scores(
    model: Model,
    pairs: PairwiseLikelihood,
    objective: Objective,
    optimum: Optimum,
    simulations: int,
    seed: int,
) -> tuple[Array, Array]:
    """Scores of tables simulated at the estimate, and the expected curvature.

    Crossed effects leave no independent replicates in the data, so the score's variance has to
    be simulated (Bellio and Varin 2005).
    """
    theta = objective.theta(optimum.w)
    slopes = _slopes(pairs, theta, objective.basis) @ objective.jacobian(optimum.w)
    params, rng = estimated_params(model, theta), np.random.default_rng(seed)
    scores = np.array(
        [pairs.counts(model.simulate(params, rng)) @ slopes for _ in range(simulations)]
    )
    # Each pair has a true likelihood, so its curvature is the variance of its own score.
    totals = pairs.counts(model.observed).reshape(-1, 4).sum(axis=1).repeat(4)
    expected = totals * np.exp(pairs.log_probabilities(theta))
    return scores, slopes.T @ (expected[:, None] * slopes)


def _one_step_replicates(objective: Objective, optimum: Optimum, scores: Array) -> pd.DataFrame:
    """A bootstrap with one Newton step for each simulated table, kept within the bounds."""
    metric = positive(optimum.curvature) + 0.02 * np.eye(len(optimum.w))
    room = (objective.lower - optimum.w, objective.upper - optimum.w)
    moved = [
        np.clip(optimum.w + newton_step(metric, s, *room), objective.lower, objective.upper)
        for s in scores
    ]
    rows = objective.quantities(np.array([objective.on_bounds(w) for w in moved]))
    found = {row.key: row.values for row in rows}
    # One step is too crude to follow a curved ridge, so rates and ratios follow their tangents.
    for row, value, slope in zip(
        rows, *objective.slopes(optimum.w, objective.steps(optimum)), strict=True
    ):
        ends = (row.lower, row.upper)
        if not row.closed and row.lower < value < row.upper:
            change = (np.array(moved) - optimum.w) @ slope / constrain_slope(value, *ends)
            found[row.key] = constrain(unconstrain(value, *ends) + change, *ends)
    return pd.DataFrame(found)
