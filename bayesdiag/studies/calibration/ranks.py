"""One task of a calibration: simulate at a draw of the prior, and rank it in the posterior."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...core.factory import Portable
from ...core.model import Model
from ...inference.mcmc import diagnostics
from ...inference.mcmc.log_density import LogDensity
from ...inference.mcmc.nuts import Settings, run_posterior
from ...numerics.types import Array
from ..failures import guarded
from ..methods import has_mixed
from ..model_config import ModelConfig
from ..simulation.graph_cache import GraphCache

# A rank is the number of 99 evenly spaced draws that lie below the true value.
LEVELS = 100


@dataclass
class Ranks:
    """The job. A task is a replicate's number, with its true theta and any readers' effects."""

    true: Portable
    fitted: ModelConfig
    settings: Settings
    seed: int
    _graphs: GraphCache = field(default_factory=GraphCache)

    def __call__(self, task: tuple[int, Array]) -> dict[str, Any]:
        return guarded(self._rank, *task)

    def _rank(self, replicate: int, x: Array) -> dict[str, Any]:
        rng, true = np.random.default_rng([self.seed, replicate]), self.true.model
        params = next(true.space.each_draw(x[None]))
        model = self.fitted.build(true.with_results(true.simulate(params, rng)))
        self._graphs.lend(model)
        density = LogDensity(model)
        run = run_posterior(density, self.settings, int(rng.integers(2**31)))[0]
        theta, variables = density.decode(run.draws)
        effects = model.definition.space.effects
        z = [variables[f"{name}_z"] for name in effects.labels] if effects else []
        x_draws = np.hstack([theta, *z])
        chosen = np.linspace(0, len(theta) - 1, LEVELS - 1).astype(int)
        ranks = {}
        for key, (value, draws) in _pairs(true, x, model.definition, x_draws[chosen]).items():
            if not np.isnan([value, *draws]).any():
                # Ties are broken at random, which keeps the ranks of a rounded value uniform.
                ranks[key] = int((draws < value).sum() + rng.integers((draws == value).sum() + 1))
        named = np.array([model.definition.identification.relabelled(row) for row in theta])
        by_chain = named.T.reshape(theta.shape[1], self.settings.chains, -1)
        r_hat = diagnostics.convergence(list(map(str, range(len(by_chain)))), by_chain)["r_hat"]
        divergences = int(run.statistics["diverging"].sum())
        return {"ranks": ranks, "converged": has_mixed(r_hat, divergences, len(theta))}


def _pairs(true: Model, x: Array, fitted: Model, draws: Array) -> dict[str, tuple[float, Array]]:
    """The true value and the draws of every quantity that both models have."""
    alike = [p.keys for p in true.space.parameters] == [p.keys for p in fitted.space.parameters]
    truth, drawn = true.space.params(x[None]), fitted.space.params(draws)
    if alike:
        # An open sign must be settled for the truth and the draws as one.
        both = {name: np.concatenate([truth[name], drawn[name]]) for name in truth}
        both = true.identification.fix_signs(both)
        truth, drawn = {n: v[:1] for n, v in both.items()}, {n: v[1:] for n, v in both.items()}
    values = {row.key: row.values[0] for row in true.quantities(truth)}
    pairs = {r.key: (values[r.key], r.values) for r in fitted.quantities(drawn) if r.key in values}
    if alike:
        # Draws that ignore the data pass every other check (Modrák et al. 2025).
        loglik = fitted.likelihood.conditional_loglik().rows(np.vstack([x, draws]))[0]
        pairs["log_likelihood"] = (loglik[0], loglik[1:])
    return pairs
