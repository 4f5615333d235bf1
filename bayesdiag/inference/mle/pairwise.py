"""Pairwise likelihood, with Godambe's standard errors."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from ...core.evaluate import checked_seed, spec_of
from ...core.model import Composite, Spec
from ...errors import check_count
from ...fit import Fit
from ...numerics.optimise import newton_step, positive
from ...numerics.quadrature.effects import Evaluation
from ...numerics.transforms import constrain, constrain_slope, unconstrain
from ...numerics.types import Array
from ...runner import Runner
from ..record import Record
from .bootstrap import bootstrap_rows
from .estimates import Estimates
from .maximise import complete, params_at
from .objective import Peak, Surface
from .wald import assess

_NU_GRID = (50.0, 20.0, 10.0, 6.0, 4.0, 3.0, 2.5, 2.0, 1.5, 1.0)
_TOLERANCE = 1e-7


def pairwise(
    model: Any,
    *,
    seed: int | None = None,
    simulations: int = 1000,
    bootstrap: int = 0,
    cores: int | None = None,
    scheduler: Any = None,
    progressbar: bool = True,
) -> Fit:
    """Maximise the product of the probabilities of all pairs of readings that share an effect.

    This is the method of Jaman (2019), for ``readers``. It needs no integral over all readers,
    at some cost in efficiency. A pairwise likelihood is no likelihood, so the fit has no
    ``loglik``, AIC or BIC.

    Parameters
    ----------
    model : pymc.Model
        From ``bayesdiag.models.readers``.
    seed : int, optional
        For the simulations. The fit records it.
    simulations : int
        Simulated tables that estimate the score's variance. The standard errors have a relative
        Monte Carlo error of about one over the root of twice this.
    bootstrap : int
        Parametric-bootstrap replicates. If given, they make the default intervals.
    cores : int, optional
        Processes for the bootstrap. By default a long one uses all cores.
    scheduler : distributed.Client or str, optional
        A Dask cluster for the bootstrap, or its scheduler's address.
    progressbar : bool
        Show the bootstrap's progress.
    """
    spec, seed = spec_of(model, "bd.pairwise"), checked_seed(seed)
    check_count("simulations", simulations, 20)
    check_count("bootstrap", bootstrap, 0)
    runner, pairs, tables = Runner(cores, scheduler, progressbar), spec.pairs(), {}
    with threadpool_limits(1):
        surface, start = _surface(spec, pairs, spec.observed), None
        if "nu" in surface.keys:
            tables["nu_profile"], start = _nu_profile(surface)
        peak = surface.climb(start, tolerance=_TOLERANCE)
        scores, sensitivity = _simulated_scores(spec, pairs, surface, peak, simulations, seed)
        peak = replace(peak, curvature=sensitivity)
        found = assess(surface, peak, scores.T @ scores / simulations)
        estimates = Estimates(found.table, "bootstrap" if bootstrap or found.irregular else "wald")
        if bootstrap:
            estimates.replicates, failures = bootstrap_rows(
                spec, _surfaces, peak, found.theta, bootstrap, seed, runner
            )
            found.warnings += failures
        elif found.irregular:
            estimates.replicates = _one_step_replicates(surface, peak, scores)
        complete(estimates, found, surface)
    return Fit(
        Record.of(model, spec),
        "pairwise",
        estimates,
        params=params_at(spec, found.theta),
        warnings=found.warnings + spec.warnings,
        settings={"seed": seed, "simulations": simulations, "bootstrap": bootstrap},
        diagnostics={"pairwise_loglik": peak.value},
        tables={"covariance": found.covariance, **tables},
    )


def _slopes(pairs: Composite, theta: Array, basis: Array) -> Array:
    """The derivative of each outcome's log-probability in theta, by central differences."""
    moves = [
        pairs.log_probabilities(theta + d) - pairs.log_probabilities(theta - d)
        for d in 1e-4 * basis.T
    ]
    return np.linalg.solve(basis.T, np.array(moves) / 2e-4).T


def _surface(spec: Spec, pairs: Composite, results: Array) -> Surface:
    counts = pairs.counts(results)

    def evaluate(theta: Array) -> Evaluation:
        value = counts @ pairs.log_probabilities(theta)
        return Evaluation(float(value), counts @ _slopes(pairs, theta, surface.basis))

    surface = Surface(spec, evaluate)
    return surface


def _surfaces(spec: Spec) -> Callable[[Array], Surface]:
    return partial(_surface, spec, spec.pairs())


def _nu_profile(surface: Surface) -> tuple[pd.DataFrame, Array]:
    """The maximum at each nu, and the best of them as a start: the profile is often very flat."""
    i, peaks = surface.keys.index("nu"), []
    start, metric = surface.start, None
    for nu in _NU_GRID:
        peaks.append(surface.climb(start, metric, 1e-4, held={i: 1 / nu}))
        start, metric = peaks[-1].w, peaks[-1].curvature
    table = pd.DataFrame(
        {"pairwise_loglik": [p.value for p in peaks]}, pd.Index(_NU_GRID, name="nu")
    )
    return table.sort_index(), max(peaks, key=lambda peak: peak.value).w


def _simulated_scores(
    spec: Spec, pairs: Composite, surface: Surface, peak: Peak, simulations: int, seed: int
) -> tuple[Array, Array]:
    """Scores of tables simulated at the estimate, and the expected curvature.

    Crossed effects leave no independent replicates in the data, so the score's variance has to
    be simulated (Bellio and Varin 2005).
    """
    theta = surface.theta(peak.w)
    slopes = _slopes(pairs, theta, surface.basis) @ surface.jacobian(peak.w)
    params, rng = params_at(spec, theta), np.random.default_rng(seed)
    scores = np.array(
        [pairs.counts(spec.simulate(params, rng)) @ slopes for _ in range(simulations)]
    )
    # Each pair has a true likelihood, so its curvature is the variance of its own score.
    totals = pairs.counts(spec.observed).reshape(-1, 4).sum(axis=1).repeat(4)
    expected = totals * np.exp(pairs.log_probabilities(theta))
    return scores, slopes.T @ (expected[:, None] * slopes)


def _one_step_replicates(surface: Surface, peak: Peak, scores: Array) -> pd.DataFrame:
    """A bootstrap with one Newton step for each simulated table, kept within the bounds."""
    metric = positive(peak.curvature) + 0.02 * np.eye(len(peak.w))
    room = (surface.lower - peak.w, surface.upper - peak.w)
    moved = [
        np.clip(peak.w + newton_step(metric, s, *room), surface.lower, surface.upper)
        for s in scores
    ]
    rows = surface.quantities(np.array([surface.on_bounds(w) for w in moved]))
    found = {row.key: row.values for row in rows}
    # One step is too crude to follow a curved ridge, so rates and ratios follow their tangents.
    for row, value, slope in zip(rows, *surface.slopes(peak.w, surface.steps(peak)), strict=True):
        ends = (row.lower, row.upper)
        if not row.closed and row.lower < value < row.upper:
            change = (np.array(moved) - peak.w) @ slope / constrain_slope(value, *ends)
            found[row.key] = constrain(unconstrain(value, *ends) + change, *ends)
    return pd.DataFrame(found)
