"""How to lay out the table of a study that has not been run."""

import numbers
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ..data import columns
from ..errors import DataError, check_choice, check_count
from ..numerics.types import Array

Options = dict[str, Any]


class StudyDesign:
    """A *design* says how many subjects, readers or studies there are, and what is known of them.

    Results in the tables are placeholders, which the model's simulator replaces. This base class
    serves a model that can be simulated only on a table that is given.
    """

    # Each entry of a design, with its default. The first counts the independent units.
    defaults: ClassVar[dict[str, Any]] = {"covariates": []}
    # The least value of each entry that is a count.
    min_counts: ClassVar[dict[str, int]] = {}

    def table(self, design: Options, options: Options, rng: np.random.Generator) -> pd.DataFrame:
        """For a checked design, and every option of the factory."""
        raise DataError("This factory cannot lay out a table. Give a model in place of its name.")

    def resizable(self, model: Any) -> dict[str, str | None]:
        """The counts that can change in a given table, and their columns (None for its rows)."""
        return {}

    def options(self, design: Options, options: Options) -> Options:
        """The factory's options, with any that the design implies."""
        return options

    def effects(
        self, model: Any, params: dict[str, Array], rng: np.random.Generator
    ) -> dict[str, Array]:
        """The subjects' effects that ``model.simulate`` would draw, where fits predict them."""
        return {}

    def predicted(self, model: Any, thetas: Array) -> dict[str, Array]:
        """The mean of those effects given the data, averaged over rows of theta."""
        return {}

    def checked(self, given: Mapping[str, Any]) -> Options:
        for name in given:
            check_choice("entry of design", name, self.defaults)
        design = self.defaults | dict(given)
        for name, minimum in self.min_counts.items():
            check_count(name, design[name], minimum)
        if not are_names(design.get("covariates", []), 0):
            raise DataError(
                "covariates must be a list of names, such as ['age'], not "
                f"{design['covariates']!r}."
            )
        for name in {"within", "between"} & set(design):
            factors = design[name]
            if not isinstance(factors, Mapping) or not all(map(are_names, factors.values())):
                raise DataError(
                    f"{name} must give each factor two or more different levels, as in "
                    f"{{'modality': ['CT', 'MRI']}}, not {factors!r}."
                )
        return design

    def resized(self, model: Any, design: Options, rng: np.random.Generator) -> pd.DataFrame:
        """A given table with more or fewer units, each a copy of one of its own."""
        table = model.data
        for name, column in self.resizable(model).items():
            if name in design:
                table = resized_table(table, column, design[name], rng)
        return table


def are_names(given: Any, minimum: int = 2) -> bool:
    plain = isinstance(given, list | tuple) and all(
        isinstance(item, str | numbers.Real) for item in given
    )
    return plain and len(set(given)) == len(given) >= minimum


def resized_table(
    table: pd.DataFrame, column: str | None, size: int, rng: np.random.Generator
) -> pd.DataFrame:
    """With ``size`` units, which ``column`` numbers anew. Where it is None, each row is one."""
    codes = np.arange(len(table)) if column is None else columns.factorize(table[column]).codes
    rows = [each for key, each in table.groupby(codes).indices.items() if key >= 0]
    # Whole copies first, so that the mix of units stays as near the table's as it can.
    copies, rest = divmod(size, len(rows))
    chosen = rows * copies + [rows[i] for i in np.sort(rng.choice(len(rows), rest, replace=False))]
    resized = table.iloc[np.concatenate(chosen)].reset_index(drop=True)
    if column is not None and size != len(rows):
        resized[column] = np.repeat(np.arange(1, size + 1), [len(each) for each in chosen])
    return resized


def check_share(name: str, value: Any, closed: bool = False) -> None:
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not real or not (0 <= value <= 1 if closed else 0 < value < 1):
        raise DataError(f"{name} must be a number between 0 and 1, not {value!r}.")


def crossed(*factors: tuple[Any, Any]) -> pd.DataFrame:
    """Every combination of some columns' levels. A column that is named None is left out."""
    names, levels = zip(*(factor for factor in factors if factor[0] is not None), strict=True)
    check_apart(names)
    return pd.MultiIndex.from_product(levels, names=names).to_frame(index=False)


def describe_units(
    table: pd.DataFrame, design: Options, unit: Array, varying: Array, rng: np.random.Generator
) -> None:
    """Add the factors, balanced between units, and a standard normal draw for each ``varying``."""
    check_apart([*table.columns, *design["between"], *design["covariates"]])
    step = 1
    for name, levels in design["between"].items():
        table[name] = pd.Series(list(levels)).to_numpy()[unit // step % len(levels)]
        step *= len(levels)
    for name in design["covariates"]:
        table[name] = rng.standard_normal(varying.max() + 1)[varying]


def check_apart(names: Any) -> None:
    if twice := [name for name in names if list(names).count(name) > 1]:
        raise DataError(f"The design has two columns called {twice[0]!r}. Rename one.")
