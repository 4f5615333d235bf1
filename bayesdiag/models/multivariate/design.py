"""Planned tables of visits, and the subjects' effects behind them."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ...core.design import Options, StudyDesign, check_apart, crossed, describe_units
from ...core.space import Params
from ...data.formula.parser import parse_mixed
from ...errors import DataError
from ...numerics.types import Array


class _AnyName(list[str]):
    """For reading a formula before its table exists."""

    def __contains__(self, name: object) -> bool:
        return True


class MultivariateDesign(StudyDesign):
    """A row for each visit, which the column ``visit`` counts from 0. Covariates vary by visit."""

    _sizes: ClassVar = {"subjects": 100, "visits": 5, "trials": 10}
    defaults: ClassVar = {**_sizes, "between": {}, "covariates": []}
    min_counts: ClassVar = {"subjects": 3, "visits": 1, "trials": 1}

    def options(self, design: Options, options: Options) -> Options:
        if long := [name for name in ("observer", "positive") if options[name] is not None]:
            raise DataError(
                f"A planned table has a column of numbers for each outcome. Leave out {long[0]}."
            )
        if not options["outcomes"] or not isinstance(options["outcomes"], str | Mapping):
            raise DataError(
                "options must give the outcomes, as in {'outcomes': 'y ~ visit + (1 | subject)'}."
            )
        return options

    def table(self, design: Options, options: Options, rng: np.random.Generator) -> pd.DataFrame:
        outcomes, families = options["outcomes"], options["families"]
        texts = {"": outcomes} if isinstance(outcomes, str) else outcomes
        formulas = {name: parse_mixed(text, _AnyName()) for name, text in texts.items()}
        group, subjects = next(iter(formulas.values())).group, range(1, design["subjects"] + 1)
        table = crossed((group, subjects), ("visit", range(design["visits"])))
        describe_units(table, design, table[group].to_numpy() - 1, np.arange(len(table)), rng)
        check_apart([*table, *{formula.response.column for formula in formulas.values()}])
        for name, formula in formulas.items():
            family = families
            if isinstance(families, Mapping):
                family = families.get(name or formula.response.column)
            bounded = formula.trials is not None or str(family).lower() in ("bernoulli", "binary")
            table[formula.response.column] = rng.permutation(len(table)) % 2 + (0 if bounded else 2)
            if formula.trials is not None:
                table[formula.trials] = design["trials"]
        return table

    def resizable(self, model: Any) -> dict[str, str | None]:
        return {"subjects": model.visits.group}

    def effects(self, model: Any, params: Params, rng: np.random.Generator) -> dict[str, Array]:
        return _by_label(model, model.drawn_effects(params, rng))

    def predicted(self, model: Any, thetas: Array) -> dict[str, Array]:
        means = [model.kernel_likelihood.conditional(theta, 1).mean for theta in thetas]
        return _by_label(model, np.mean(means, axis=0))


def _by_label(model: Any, effects: Array) -> dict[str, Array]:
    return {f"subject_effects[{name}]": effects[:, j] for j, name in enumerate(model.space.labels)}
