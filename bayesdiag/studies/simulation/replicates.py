"""One task of a simulation study: simulate a table, fit it, and keep the few numbers that count."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...errors import DataError
from ..task_keys import digest
from .graph_cache import Graphs
from .plan import Condition

COLUMNS = ("truth", "estimate", "se", "lower", "upper", "on_boundary")


def guarded(work: Callable[[], dict[str, Any]]) -> dict[str, Any]:
    """A failure as a result, unless it is the machine's and a later try could succeed."""
    try:
        # Whether a warning is an error must not depend on the process.
        with warnings.catch_warnings(action="ignore"):
            return work()
    except (MemoryError, OSError, ImportError):
        raise
    except Exception as error:
        kind = "" if isinstance(error, DataError) else f"{type(error).__name__}: "
        return {"failure": f"{kind}{error}"}


@dataclass
class Replicates:
    """The job. Kernels are compiled once in a process, and only the table changes."""

    arms: list[Condition]
    seed: int
    ci_prob: float
    # Methods take turns on one table, so the latest table and its models are kept.
    _latest: dict[Any, Any] = field(default_factory=dict)
    _graphs: Graphs = field(default_factory=Graphs)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_latest": {}}

    def __call__(self, task: tuple[int, int]) -> dict[str, Any]:
        return guarded(lambda: self._fitted(self.arms[task[0]], task[1]))

    def _fitted(self, arm: Condition, replicate: int) -> dict[str, Any]:
        table, recipe = (arm.cell.key, replicate), digest(arm.recipe.identity())
        if table not in self._latest:
            self._latest = {table: arm.cell.simulated(self.seed, replicate)}
        simulated = self._latest[table]
        if recipe not in self._latest:
            self._latest[recipe] = arm.recipe.build(simulated.table)
        model, seed = self._latest[recipe], arm.cell.stream(self.seed, replicate, 1).integers(2**31)
        if arm.method.engine == "bayes":
            self._graphs.lend(model)
        answer = arm.method.apply(model, arm.keys, self.ci_prob, int(seed))
        rows = answer.rows.assign(truth=answer.rows.index.map(simulated.truth).astype(float))
        rows = rows.reindex(index=arm.keys, columns=list(COLUMNS)).astype(float)
        losses = {}
        if (
            simulated.effects
            and answer.thetas is not None
            and not model.definition.identification.separation()
        ):
            for name, found in model.entry.design.predicted(
                model.definition, answer.thetas
            ).items():
                if name in simulated.effects:
                    losses[name] = float(np.sum((found - simulated.effects[name]) ** 2))
        return {"rows": rows.to_numpy().tolist(), "converged": answer.converged, "losses": losses}
