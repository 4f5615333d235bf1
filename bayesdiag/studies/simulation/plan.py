"""Plan a simulation study: each method in each cell of the grid, and the rows that are kept."""

from dataclasses import dataclass
from typing import Any

from ...core.model import Model
from ...core.space import Quantity
from ...errors import DataError, listed, suggestion
from ..methods import Method
from ..model_config import ModelConfig
from ..targets import check_ranges, headlines_of, summary_rows
from ..task_keys import digest
from .graph_cache import signature
from .scenarios import Scenario, Simulated

# A small design may by chance give a table that cannot be fitted, but not this often in a row.
_TRIALS = 10


@dataclass(frozen=True)
class Condition:
    """One method in one cell of the grid, and the rows of its summaries that are kept."""

    cell: Scenario
    method: Method
    recipe: ModelConfig
    keys: list[str]
    # The rows that answer the user's question, and the rows behind each of Chen's risks.
    headlines: list[str]
    blocks: dict[str, list[str]]
    priors: dict[str, str]
    # Whether each table needs a graph of its own.
    compiles: bool

    def key(self, ci_prob: float) -> str:
        fitted = (self.method.engine, self.method.settings, self.recipe.identity())
        return digest(self.cell.key, *fitted, self.keys, ci_prob)


def arms_of(
    cells: list[Scenario],
    methods: list[Method],
    quantities: Any,
    targets: dict[str, float],
    seed: int,
) -> list[Condition]:
    """Build every model once, so that a mistake shows before any fit is waited for."""
    names = [quantities] if isinstance(quantities, str) else quantities
    if names is not None and not (
        isinstance(names, list | tuple) and names and all(isinstance(n, str) for n in names)
    ):
        raise DataError(f"quantities must list rows of a summary by name, not {quantities!r}.")
    arms: list[Condition] = []
    known: dict[str, str] = {}
    for cell in cells:
        for method in methods:
            recipe = method.recipe(cell.recipe)
            simulated, model = _example(cell, recipe, seed)
            definition = model.definition
            summary = summary_rows(definition)
            rows = _rows(summary, simulated, method.offered(model))
            known |= rows
            check_ranges(summary, targets)
            headlines = headlines_of(definition, summary, targets)
            parameters = {
                *definition.space.free_params(definition.space.params(definition.space.start[None]))
            }
            parameters |= {p.entry for p in definition.space.parameters}
            keys = [
                key
                for key, name in rows.items()
                if key in targets
                or (
                    key in names or name in names
                    if names
                    else key in headlines or name in parameters
                )
            ]
            if not keys:
                continue
            words = model.prior_lines() if method.engine == "bayes" else {}
            blocks = _blocks(
                definition, {key: rows[key] for key in rows if key in simulated.truth}, keys
            )
            graph = signature(model) if method.engine == "bayes" else None
            compiles = bool(graph) and graph != signature(_example(cell, recipe, seed + 1)[1])
            headlines = [key for key in headlines if key in keys]
            arms.append(Condition(cell, method, recipe, keys, headlines, blocks, words, compiles))
    for name in [*(names or []), *targets]:
        if name not in known and (name in targets or name not in known.values()):
            raise DataError(
                f"No fit has a row {name!r}.{suggestion(name, known)} The rows are "
                f"{listed(known, 30)}."
            )
    if idle := [m.name for m in methods if not any(arm.method is m for arm in arms)]:
        raise DataError(
            f"The fit {idle[0]!r} gives none of the quantities. Leave it out, or add one."
        )
    return arms


def _example(cell: Scenario, recipe: ModelConfig, seed: int) -> tuple[Simulated, Any]:
    errors = []
    for replicate in range(_TRIALS):
        try:
            simulated = cell.simulated(seed, replicate)
            return simulated, recipe.build(simulated.table)
        except DataError as error:
            errors.append(error)
    raise DataError(f"In the design with {cell}: {errors[0]}")


def _rows(
    summary: list[Quantity], simulated: Simulated, offered: list[str] | None
) -> dict[str, str]:
    """The key and name of each row that the method gives, less effects that have no fixed truth."""
    return {
        row.key: row.name
        for row in summary
        if (not row.conditional or row.key in simulated.truth) and row.key in (offered or [row.key])
    }


def _blocks(model: Model, rows: dict[str, str], keys: list[str]) -> dict[str, list[str]]:
    """Chen's risks are of a vector of parameters as a whole, and of a matrix entry by entry."""
    matrix = model.space.covariance
    entries = [
        p.entry for p in model.space.parameters if not matrix or p.name not in matrix.parameters
    ]
    blocks = {entry: [key for key, name in rows.items() if name == entry] for entry in entries}
    blocks |= {key: [key] for key, name in rows.items() if matrix and name == matrix.name}
    return {name: own for name, own in blocks.items() if own and set(own) <= set(keys)}
