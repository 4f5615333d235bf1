"""The rows of the design at which results are given: the mean, each level, and those of ``at``."""

from collections.abc import Mapping
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csgraph

from ....data import columns
from ....data.grouping import distinct, varies_within
from ....data.study_counts import Studies
from ....errors import DataError, check_choice, listed
from ....numerics.types import Array

# With more headline points, a sentence, a curve or a panel for each is too many to read.
MAX_LEADS = 4


class Family(NamedTuple):
    """A factor's levels at one setting of ``at``, which is the ``end`` of each level's label."""

    factor: str
    end: str
    labels: dict[str, str]


class Points:
    """A *label* is what stands in the brackets of a summary's row, such as "test=CT".

    Attributes
    ----------
    factor
        The factor whose levels lead the results: one across which studies recur, else the first.
    rows, members
        By label, a row of the design and the table's rows that it stands for. "" is the mean.
    families
        The sets of points that are contrasted.
    leading
        The families of ``factor``: one for each setting of ``at``, or else its only one.
    leads, compared
        The labels of the headlines, and by level those of them that are ranked.
    at
        The argument, checked, with a list of values for each variable.
    """

    def __init__(self, studies: Studies, at: Any) -> None:
        self.studies, self.design, factors = studies, studies.design, studies.design.factors()
        self.factor = next(iter([*studies.recurring, *factors]), "")
        self.at = self._checked(at)
        everyone = np.ones(len(studies.labels), bool)
        self.rows, self.members = {"": studies.matrix.mean(axis=0)}, {"": everyone}
        self.families = [self._family(name, {}) for name in factors]
        settings = [dict(zip(self.at, each, strict=True)) for each in product(*self.at.values())]
        self.leading: list[Family] = []
        if self.factor:
            self.leading = [self._family(self.factor, setting) for setting in settings]
            if self.at:
                self.families += self.leading
            self.leads = [label for *_, labels in self.leading for label in labels.values()]
        else:
            self.leads = [self._add(_words(each), {}, each, everyone) for each in settings if each]
        self.leads = self.leads or [""]
        self.compared: dict[str, str] = self.leading[0].labels if self.factor else {}

    def _family(self, name: str, setting: dict[str, Any]) -> Family:
        factor, levels, labels = self.design.levels[name], self.design.levels, {}
        end, everyone = f", {_words(setting)}" if setting else "", np.arange(len(factor.codes))
        # Setting a factor also sets whatever it determines.
        varies = {n: varies_within(factor.codes, v.codes).any() for n, v in levels.items()}
        for code, row in enumerate(distinct(factor.codes)[1]):
            sources = {n: np.where(v, everyone, row) for n, v in varies.items()}
            label = f"{name}={factor.names[code]}{end}"
            labels[factor.names[code]] = self._add(label, sources, setting, factor.codes == code)
        return Family(name, end, labels)

    def _add(
        self, label: str, sources: dict[str, Array], setting: dict[str, Any], members: Array
    ) -> str:
        """The mean row of the design, with every study given these values."""
        if label not in self.rows:
            if setting:
                values = self.design.values.items()
                table = {n: v.iloc[sources[n]].array if sources else v.array for n, v in values}
                matrix = self.design.on(pd.DataFrame(table).assign(**setting))
            else:
                matrix = self.design.at(sources, len(members))
            self.rows[label], self.members[label] = matrix.mean(axis=0), members
        return label

    def _checked(self, at: Any) -> dict[str, list[Any]]:
        if not isinstance(at, Mapping | None):
            raise DataError(
                f"at must give values by covariate, as in {{'threshold': [10, 20]}}, not {at!r}."
            )
        checked = {}
        for name, given in (at or {}).items():
            if not self.design.values:
                raise DataError(f"at= sets {name!r}, but the formula has no covariate. Add it.")
            check_choice("covariate in at=:", name, self.design.values)
            if name == self.factor:
                raise DataError(f"Each level of {name!r} has its own results. Leave it out of at=.")
            values = np.ravel(np.array(given, object)).tolist()
            if self.design.values[name].dtype == "category":
                values = [columns.text(value) for value in values]
            else:
                values = _numbers(name, given.split(",") if isinstance(given, str) else values)
            if not values:
                raise DataError(f"at= gives {name!r} no value. Give one, or leave it out.")
            checked[name] = list(dict.fromkeys(values))
        return checked

    def notes(self, overall: bool = True) -> list[str]:
        """``overall`` says whether the model has results at the mean of every term."""
        if not self.design.levels or (not overall and self.factor and len(self.design.values) < 2):
            return []
        note = "Results keep any term that they do not name at its mean."
        if overall:
            note = (
                "Overall results are for a study at the mean of each term, and those for a level "
                "keep the other terms at their means."
            )
        numeric = [name for name in self.design.values if name not in self.design.factors()]
        means = zip(self.design.terms, self.rows[""], strict=True)
        if shown := [f"{t} = {x:.4g}" for t, x in means if any(name in t for name in numeric)]:
            note += f" The means are {listed(shown, 12, quote=False)}; at= chooses other values."
        return [note]

    def warnings(self, linked: bool) -> list[str]:
        warnings = []
        for name, factor in self.design.factors().items():
            sizes = [self.studies.people(factor.codes == k)[0] for k in range(len(factor))]
            if lone := [level for level, size in zip(factor.names, sizes, strict=True) if size < 2]:
                rest = "each rest" if len(lone) > 1 else "rests"
                warnings.append(
                    f"In column {name!r}, {listed(lone)} {rest} on one study. Such a summary is "
                    "that study's own result, with the other levels' spread. Report it as one "
                    "study, or merge levels."
                )
        for name, values in self.at.items():
            if (seen := self.design.values[name]).dtype != "category" and (
                far := [f"{x:g}" for x in values if not seen.min() <= x <= seen.max()]
            ):
                warnings.append(
                    f"The studies have {name} from {seen.min():g} to {seen.max():g}, so results at "
                    f"{listed(far, quote=False)} rest on the formula alone. Choose at= within that."
                )
        if not linked:
            return warnings
        for name in self.studies.recurring:
            count, part = csgraph.connected_components(self.together(name), directed=False)
            if count > 1:
                levels = np.array(self.design.levels[name].names)
                parts = "; ".join(listed(levels[part == k].tolist(), 12) for k in range(count))
                warnings.append(
                    f"The network of {name!r} is disconnected: no study joins its {count} parts "
                    f"({parts}). A comparison between parts is one between different studies, and "
                    "may reflect their patients and not the tests. Rely on those within a part."
                )
        return warnings

    def has_level(self, name: str, rows: Array | slice = slice(None)) -> Array:
        """Whether each study has each level of a factor, among some rows: (studies, levels)."""
        factor, study = self.design.levels[name], self.studies.study
        has = np.zeros((len(study), len(factor)), np.int64)
        has[study.codes[rows], factor.codes[rows]] = 1
        return has

    def together(self, name: str, rows: Array | slice = slice(None)) -> Array:
        """The number of studies with each two levels, and on the diagonal with each one."""
        has = self.has_level(name, rows)
        return has.T @ has


def _words(setting: dict[str, Any]) -> str:
    return ", ".join(f"{name}={columns.text(value)}" for name, value in setting.items())


def _numbers(name: str, values: list[Any]) -> list[float]:
    numbers = pd.to_numeric(pd.Series(values, dtype=object), errors="coerce").astype(float)
    if not np.isfinite(numbers).all():
        raise DataError(f"Column {name!r} is numeric, so at= must give it numbers, not {values!r}.")
    return numbers.tolist()
