"""The grid of designs and true values, and the tables simulated from each scenario in it."""

import copy
import itertools
from collections.abc import Callable, Mapping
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
    """A table, with the true value of each row of a summary and of any predicted effects."""

    table: pd.DataFrame
    truth: dict[str, float]
    effects: dict[str, Array]
    _tabulated: Callable[[], dict[str, float]]

    @cached_property
    def _empirical_truth(self) -> dict[str, float]:
        return self.truth | self._tabulated()

    def truth_for(self, engine: str) -> dict[str, float]:
        """A table's own estimate may be of something other than the model's row of that name."""
        return self._empirical_truth if engine == "empirical" else self.truth


@dataclass(frozen=True)
class Scenario:
    """One design, with one true model. ``pilot`` is a given model, whose table is the design."""

    labels: dict[str, Any]
    config: ModelConfig
    design: dict[str, Any]
    params: dict[str, Any]
    pilot: Portable | None

    @property
    def study_design(self) -> StudyDesign:
        return self.config.entry.design

    @cached_property
    def key(self) -> str:
        """Seeds the scenario, so that its data do not depend on the rest of the grid."""
        table = self.pilot.model.data if self.pilot else None
        defaults = {} if self.pilot else self.study_design.defaults
        design = {name: value for name, value in self.design.items() if value != defaults.get(name)}
        return digest(replace(self.config, priors={}).identity(), design, self.params, table)

    def __str__(self) -> str:
        return ", ".join(f"{name} {value}" for name, value in self.labels.items())

    def stream(self, seed: int, replicate: int, purpose: int = 0) -> np.random.Generator:
        return np.random.default_rng([seed, int(self.key, 16), replicate, purpose])

    def lay_out(self, rng: np.random.Generator) -> pd.DataFrame:
        """The design as a table, whose results are yet to be simulated."""
        if self.pilot is not None:
            return self.study_design.resized(self.pilot.model, self.design, rng)
        return self.study_design.table(self.design, self.config.options, rng)

    def simulate(self, seed: int, replicate: int) -> Simulated:
        rng = self.stream(seed, replicate)
        if self.pilot is not None and not self.design:
            model = self.pilot.model
        else:
            model = replace(self.config, priors={}).build(self.lay_out(rng)).definition
        params = model.space.checked(self.params)
        truth = true_values(model, params)
        effects = self.study_design.effects(model, params, copy.deepcopy(rng))
        table = model.with_results(model.simulate(params, rng))
        return Simulated(table, truth, effects, lambda: model.tabulated_truth(_draw(model, params)))


def _draw(model: Model, params: Params) -> Params:
    draw = model.space.params(model.space.theta(params)[None])
    draw |= {name: value[None] for name, value in params.items()}
    return model.identification.fix_signs(draw)


def true_values(model: Model, params: Params) -> dict[str, float]:
    return {row.key: float(row.values[0]) for row in model.quantities(_draw(model, params))}


def config_of(model: Any, what: str) -> ModelConfig:
    """From a factory's name, or a model of one."""
    return ModelConfig.named(model) if isinstance(model, str) else ModelConfig.of(model, what)


def scenario_grid(
    what: str, model: Any, params: Any, design: Any, options: Any, scenarios: Any
) -> list[Scenario]:
    """Each scenario, crossed with every list of numbers in its design."""
    config = config_of(model, what)
    pilot = None if isinstance(model, str) else Portable(model)
    config, grid = config.updated(options), []
    for name, given in (mapping("scenarios", scenarios) or {None: {}}).items():
        changes = mapping(f"The scenario {name!r}", given)
        for key in changes:
            check_choice(f"entry of the scenario {name!r}:", key, ["params", "design", "options"])
        varied = config.updated(changes.get("options"))
        varied_pilot = pilot
        if pilot is not None and (options or changes.get("options")):
            varied_pilot = Portable(replace(varied, priors={}).build(pilot.model.data))
        values = mapping("params", params) | mapping("params", changes.get("params"))
        for point in _cross(mapping("design", design) | mapping("design", changes.get("design"))):
            labels = {} if name is None else {"scenario": str(name)}
            grid.append(_check_design(Scenario(labels, varied, point, values, varied_pilot)))
    return _label(grid)


def _cross(design: dict[str, Any]) -> list[dict[str, Any]]:
    axes = []
    for name, value in design.items():
        varies = name != "covariates" and isinstance(value, list | tuple | range | np.ndarray)
        # A list of names is one value: the levels of a factor.
        varies = varies and not (len(value) and all(isinstance(each, str) for each in value))
        values = list(value) if varies else [value]
        values = [v.item() if isinstance(v, np.generic) else v for v in values]
        plain = not any(isinstance(each, Mapping | list | tuple | np.ndarray) for each in values)
        if varies and not (values and plain and len(set(values)) == len(values)):
            raise DataError(
                f"In the design, {name} must be one value or a list of different numbers, not "
                f"{value!r}. Vary anything else by scenarios."
            )
        axes.append(values)
    return [dict(zip(design, point, strict=True)) for point in itertools.product(*axes)]


def _check_design(scenario: Scenario) -> Scenario:
    study_design, config = scenario.study_design, scenario.config
    if scenario.pilot is None:
        design = study_design.checked(scenario.design)
        options = study_design.options(design, config.options)
        return replace(scenario, design=design, config=replace(config, options=options))
    counts = study_design.resizable(scenario.pilot.model)
    for name, value in scenario.design.items():
        if name not in counts:
            raise DataError(
                f"A model's own table gives the design, of which only {listed(counts)} can change, "
                f"and not {name!r}. For a new design, name the factory: {config.name!r}."
            )
        check_count(name, value, study_design.min_counts[name])
    return scenario


def _label(grid: list[Scenario]) -> list[Scenario]:
    """By scenario, by the number of units, and by whatever else varies within a scenario."""
    names: list[str] = []
    for name in grid[0].study_design.defaults:
        seen = {(each.labels.get("scenario"), str(each.design.get(name))) for each in grid}
        if not names or len(seen) > len({label for label, _ in seen}):
            names.append(name)
    labelled = []
    for scenario in grid:
        given = {names[0]: scenario.pilot.model.n_units} if scenario.pilot else {}
        labels = {name: scenario.design.get(name, given.get(name, "as given")) for name in names}
        labels = {n: str(dict(v)) if isinstance(v, Mapping) else v for n, v in labels.items()}
        labelled.append(replace(scenario, labels=scenario.labels | labels))
    return labelled
