"""Plan a simulation study: each method in each scenario, and the rows that are kept."""

from dataclasses import dataclass
from itertools import product
from typing import Any

from ...core.space import ParameterSpace, Quantity
from ...errors import DataError, listed, suggestion
from ..methods import Method
from ..model_config import ModelConfig, structure_of
from ..targets import check_ranges, headlines_of, summary_rows
from ..task_keys import digest
from .graph_cache import signature
from .scenarios import Scenario, Simulated

# A small design may by chance give a table that cannot be fitted, but not this often in a row.
_TRIALS = 10


@dataclass(frozen=True)
class Condition:
    """One method in one scenario.

    Attributes
    ----------
    config
        The model that is fitted.
    keys, headlines
        The rows of its summaries that are kept, and those that answer the user's question.
    blocks
        The rows behind each of Chen's risks.
    priors
        In words, for the first table.
    compiles
        Whether each table needs a graph to be compiled.
    structure
        What the fitted model's options were resolved to, for the first table.
    warning
        If the method could fit only a simpler model, or estimates another value than the model's.
    """

    scenario: Scenario
    method: Method
    config: ModelConfig
    keys: list[str]
    headlines: list[str]
    blocks: dict[str, list[str]]
    priors: dict[str, str]
    compiles: bool
    structure: dict[str, Any]
    warning: str = ""

    def key(self, ci_prob: float) -> str:
        fitted = (self.method.engine, self.method.settings, self.config.identity())
        return digest(self.scenario.key, *fitted, self.keys, ci_prob)


def plan_conditions(
    scenarios: list[Scenario], methods: list[Method], quantities: Any, targets: dict, seed: int
) -> list[Condition]:
    """Build every model once, so that a mistake shows before any fit is waited for."""
    names = [quantities] if isinstance(quantities, str) else quantities
    is_list = isinstance(names, list | tuple) and all(isinstance(name, str) for name in names)
    if names is not None and not (is_list and names):
        raise DataError(f"quantities must list rows of a summary by name, not {quantities!r}.")
    conditions: list[Condition] = []
    known: dict[str, str] = {}
    for scenario, method in product(scenarios, methods):
        config, bayes = method.fitted_config(scenario.config), method.engine == "bayes"
        simulated, model = _example(scenario, config, seed)
        warning, other = "", model.definition.likelihood.pairwise_instead()
        if method.engine == "pairwise" and other:
            config, warning = config.updated(other[0]), f"In the fit {method.name!r}: {other[1]}"
            simulated, model = _example(scenario, config, seed)
        space, summary = model.definition.space, summary_rows(model.definition)
        rows = _rows(summary, simulated, method.available_rows(model))
        known |= rows
        check_ranges(summary, targets)
        headlines = headlines_of(model.definition, summary, targets)
        free_params = space.free_params(space.params(space.start[None]))
        wanted_keys = {*targets, *(names or headlines)}
        wanted_names = names or {*free_params, *(p.entry for p in space.parameters)}
        keys = [key for key, name in rows.items() if key in wanted_keys or name in wanted_names]
        if not keys:
            continue
        priors = model.prior_lines() if bayes else {}
        blocks = _blocks(space, {key: rows[key] for key in rows if key in simulated.truth}, keys)
        graph = signature(model) if bayes else None
        compiles = bool(graph) and graph != signature(_example(scenario, config, seed + 1)[1])
        headlines = [key for key in headlines if key in keys]
        warning = warning or _other_truth(simulated, method, [*targets, *headlines, *keys], keys)
        rest = blocks, priors, compiles, structure_of(model), warning
        conditions.append(Condition(scenario, method, config, keys, headlines, *rest))
    for name in [*(names or []), *targets]:
        if name not in known and (name in targets or name not in known.values()):
            hint = f"{suggestion(name, known)} The rows are {listed(known, 30)}."
            raise DataError(f"No fit has a row {name!r}.{hint}")
    if unused := [m.name for m in methods if not any(c.method is m for c in conditions)]:
        problem = f"The fit {unused[0]!r} gives none of the quantities."
        raise DataError(f"{problem} Leave it out, or add one.")
    return conditions


def _other_truth(simulated: Simulated, method: Method, first: list[str], keys: list[str]) -> str:
    """Of the rows that are kept, the first whose true value is visibly not the model's."""
    own, model = simulated.truth_for(method.engine), simulated.truth
    for key in first:
        if key in keys and key in model and abs(own[key] - model[key]) > 0.001:
            return (
                f"The fit {method.name!r} estimates the table's own statistic, whose true value is "
                f"not the model's: {key} is {own[key]:.3f} against {model[key]:.3f}. Its truth, "
                "bias and coverage are of that statistic. To plan for the model's value, use bayes."
            )
    return ""


def _example(scenario: Scenario, config: ModelConfig, seed: int) -> tuple[Simulated, Any]:
    errors = []
    for replicate in range(_TRIALS):
        try:
            simulated = scenario.simulate(seed, replicate)
            return simulated, config.build(simulated.table)
        except DataError as error:
            errors.append(error)
    raise DataError(f"In the design with {scenario}: {errors[0]}")


def _rows(summary: list[Quantity], simulated: Simulated, available: Any) -> dict[str, str]:
    """The key and name of each row that the method gives, less effects that have no fixed truth."""
    rows = [row for row in summary if not row.conditional or row.key in simulated.truth]
    return {row.key: row.name for row in rows if not available or row.key in available}


def _blocks(space: ParameterSpace, rows: dict[str, str], keys: list[str]) -> dict[str, list[str]]:
    """Chen's risks are of a vector of parameters as a whole, and of a matrix entry by entry."""
    matrix = space.covariance
    entries = [p.entry for p in space.parameters if not space.in_covariance(p.name)]
    blocks = {entry: [key for key, name in rows.items() if name == entry] for entry in entries}
    blocks |= {key: [key] for key, name in rows.items() if matrix and name == matrix.name}
    return {name: block for name, block in blocks.items() if block and set(block) <= set(keys)}
