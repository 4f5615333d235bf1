"""One task of a simulation study: simulate a table, fit it, and keep the few numbers that count."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..failures import guarded
from ..task_keys import digest
from .graph_cache import GraphCache
from .plan import Condition

COLUMNS = ("truth", "estimate", "se", "lower", "upper", "on_boundary")


@dataclass
class Replicates:
    """The job. A task is a condition's position and a replicate's number.

    Kernels are compiled once in a process, and only the table changes. Methods take turns on one
    table, so the latest table and its models are kept.
    """

    conditions: list[Condition]
    seed: int
    ci_prob: float
    _latest: dict[Any, Any] = field(default_factory=dict)
    _graphs: GraphCache = field(default_factory=GraphCache)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_latest": {}}

    def __call__(self, task: tuple[int, int]) -> dict[str, Any]:
        return guarded(self._fit, self.conditions[task[0]], task[1])

    def _fit(self, condition: Condition, replicate: int) -> dict[str, Any]:
        scenario, method = condition.scenario, condition.method
        table_key, model_key = (scenario.key, replicate), digest(condition.config.identity())
        if table_key not in self._latest:
            self._latest = {table_key: scenario.simulate(self.seed, replicate)}
        simulated = self._latest[table_key]
        if model_key not in self._latest:
            self._latest[model_key] = condition.config.build(simulated.table)
        model = self._latest[model_key]
        if method.engine == "bayes":
            self._graphs.lend(model)
        seed = int(scenario.stream(self.seed, replicate, 1).integers(2**31))
        fit = method.apply(model, condition.keys, self.ci_prob, seed)
        truth = simulated.truth_for(method.engine)
        rows = fit.rows.assign(truth=fit.rows.index.map(truth).astype(float))
        rows = rows.reindex(index=condition.keys, columns=list(COLUMNS)).astype(float)
        losses, effects, definition = {}, simulated.effects, model.definition
        if effects and fit.thetas is not None and not definition.identification.separation():
            for name, predicted in model.entry.design.predicted(definition, fit.thetas).items():
                if name in effects:
                    losses[name] = float(np.sum((predicted - effects[name]) ** 2))
        return {"rows": rows.to_numpy().tolist(), "converged": fit.converged, "losses": losses}
