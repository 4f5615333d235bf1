"""The grid of designs and true values, and the tables that are simulated from each cell of it."""

import copy
import itertools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ...core.design import StudyDesign
from ...core.factory import Portable
from ...core.model import Model
from ...core.space import Params
from ...errors import DataError, check_choice, check_count, listed
from ...numerics.types import Array
from ..model_config import ModelConfig, mapping
from ..task_keys import digest


@dataclass(frozen=True)
class Simulated:
    table: pd.DataFrame
    # The true value of each row of a summary, and of any effects that fits predict.
    truth: dict[str, float]
    effects: dict[str, Array]


@dataclass(frozen=True)
class Scenario:
    """One design, with one true model. ``pilot`` is a given model, whose table is the design."""

    labels: dict[str, Any]
    recipe: ModelConfig
    design: dict[str, Any]
    params: dict[str, Any]
    pilot: Portable | None

    @property
    def study_design(self) -> StudyDesign:
        return self.recipe.entry.design

    @cached_property
    def key(self) -> str:
        """Seeds the cell, so that its data do not depend on the rest of the grid."""
        table = self.pilot.model.data if self.pilot else None
        usual = {} if self.pilot else self.study_design.defaults
        design = {name: value for name, value in self.design.items() if value != usual.get(name)}
        return digest(replace(self.recipe, priors={}).identity(), design, self.params, table)

    def __str__(self) -> str:
        return ", ".join(f"{name} {value}" for name, value in self.labels.items())

    def stream(self, seed: int, replicate: int, purpose: int = 0) -> np.random.Generator:
        return np.random.default_rng([seed, int(self.key, 16), replicate, purpose])

    def laid_out(self, rng: np.random.Generator) -> pd.DataFrame:
        """The design as a table, whose results are yet to be simulated."""
        if self.pilot is not None:
            return self.study_design.resized(self.pilot.model, self.design, rng)
        return self.study_design.table(self.design, self.recipe.options, rng)

    def simulated(self, seed: int, replicate: int) -> Simulated:
        rng = self.stream(seed, replicate)
        if self.pilot is not None and not self.design:
            model = self.pilot.model
        else:
            model = replace(self.recipe, priors={}).build(self.laid_out(rng)).definition
        params = model.space.checked(self.params)
        truth = true_values(model, params)
        effects = self.study_design.effects(model, params, copy.deepcopy(rng))
        return Simulated(model.with_results(model.simulate(params, rng)), truth, effects)


def true_values(model: Model, params: Params) -> dict[str, float]:
    whole = model.space.params(model.space.theta(params)[None]) | {
        n: v[None] for n, v in params.items()
    }
    return {
        row.key: float(row.values[0])
        for row in model.quantities(model.identification.fix_signs(whole))
    }


def cells_of(
    what: str, model: Any, params: Any, design: Any, options: Any, scenarios: Any
) -> list[Scenario]:
    """Each scenario, crossed with every list of numbers in its design."""
    if isinstance(model, str):
        recipe, pilot = ModelConfig.named(model), None
    else:
        recipe, pilot = ModelConfig.of(model, what), Portable(model)
    recipe, cells = recipe.varied(options), []
    for name, given in (mapping("scenarios", scenarios) or {None: {}}).items():
        own = mapping(f"The scenario {name!r}", given)
        for key in own:
            check_choice(f"entry of the scenario {name!r}:", key, ["params", "design", "options"])
        varied = recipe.varied(own.get("options"))
        table = pilot
        if pilot is not None and (options or own.get("options")):
            table = Portable(replace(varied, priors={}).build(pilot.model.data))
        values = mapping("params", params) | mapping("params", own.get("params"))
        for point in _grid(mapping("design", design) | mapping("design", own.get("design"))):
            labels = {} if name is None else {"scenario": str(name)}
            cells.append(_checked(Scenario(labels, varied, point, values, table)))
    return _labelled(cells)


def _grid(design: dict[str, Any]) -> list[dict[str, Any]]:
    axes = []
    for name, value in design.items():
        varies = name != "covariates" and isinstance(value, list | tuple | range | np.ndarray)
        values = [
            v.item() if isinstance(v, np.generic) else v for v in (value if varies else [value])
        ]
        plain = not any(isinstance(each, Mapping | list | tuple | np.ndarray) for each in values)
        if varies and not (values and plain and len(set(values)) == len(values)):
            raise DataError(
                f"In the design, {name} must be one value or a list of different numbers, not "
                f"{value!r}. Vary anything else by scenarios."
            )
        axes.append(values)
    return [dict(zip(design, point, strict=True)) for point in itertools.product(*axes)]


def _checked(cell: Scenario) -> Scenario:
    study_design = cell.study_design
    if cell.pilot is None:
        design = study_design.checked(cell.design)
        options = study_design.options(design, cell.recipe.options)
        return replace(cell, design=design, recipe=replace(cell.recipe, options=options))
    counts = study_design.resizable(cell.pilot.model)
    for name, value in cell.design.items():
        if name not in counts:
            raise DataError(
                f"A model's own table gives the design, of which only {listed(counts)} can change, "
                f"and not {name!r}. For a new design, name the factory: {cell.recipe.name!r}."
            )
        check_count(name, value, study_design.min_counts[name])
    return cell


def _labelled(cells: list[Scenario]) -> list[Scenario]:
    """By scenario, by the number of units, and by whatever else varies within a scenario."""
    first = cells[0]
    names: list[str] = []
    for name in first.study_design.defaults:
        seen = {(cell.labels.get("scenario"), str(cell.design.get(name))) for cell in cells}
        if not names or len(seen) > len({scenario for scenario, _ in seen}):
            names.append(name)
    labelled = []
    for cell in cells:
        given = {names[0]: cell.pilot.model.n_units} if cell.pilot else {}
        labels = {name: cell.design.get(name, given.get(name, "as given")) for name in names}
        labels = {n: str(dict(v)) if isinstance(v, Mapping) else v for n, v in labels.items()}
        labelled.append(replace(cell, labels=cell.labels | labels))
    return labelled
