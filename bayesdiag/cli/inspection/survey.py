"""A table's columns, the parts that they are found to play, and what the user has said of them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ...data import columns, names
from ...data.columns import Labels
from ...data.grouping import distinct, varies_within
from ...data.names import matching
from ...errors import DataError, listed
from ...numerics.types import Array
from ..conditions import find_column


@dataclass
class Suggestion:
    """A model with its flags, as ``commands.flags`` takes them.

    ``purpose`` is what it answers, as in "To compare the tests", and ``reason`` why it suits the
    table. The reason, assumptions and problems are shown only for the first suggestion, so a later
    one states its condition in its purpose.
    """

    model: str
    options: dict[str, Any]
    purpose: str
    reason: str = ""
    assumed: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)


class Survey:
    """``answers`` has the values of each flag that says something of the table.

    ``roles`` has the columns of each part, ``kind`` says what the table is, and ``split`` whether
    it is one group of ``--by``.
    """

    def __init__(
        self,
        data: pd.DataFrame,
        reference: pd.DataFrame | None,
        answers: dict[str, list[str]],
        split: bool,
    ) -> None:
        self.data, self.reference, self.split, self.shape = data, reference, split, data.shape
        self.kind = ""
        self.roles: dict[str, list[str]] = {}
        self.assumed: list[str] = []
        self.problems: list[str] = []
        self._answers, self._heeded = answers, set[str]()
        self._labels: dict[str, Labels] = {}
        self._renamed: dict[str, str] = {}

    def replace(self, data: pd.DataFrame, renamed: dict[str, str] | None = None) -> None:
        """Go on with the table as the models arrange it, such as a wide one made long."""
        self.data, self._labels, self._renamed = data, {}, renamed or {}

    def told(self, flag: str) -> list[str]:
        self._heeded.add(flag)
        return self._answers.get(flag, [])

    def was_told(self, flag: str) -> bool:
        return flag in self._answers

    def passed_on(self, *flags: str) -> dict[str, list[str]]:
        """The answers that are flags of the model too."""
        return {flag: self.told(flag) for flag in flags if self.was_told(flag)}

    def unheeded(self) -> list[str]:
        return [
            f"--{flag} plays no part for a table of this kind. Leave it out, or check the above."
            for flag in self._answers
            if flag not in self._heeded
        ]

    def told_columns(self, flag: str) -> list[str]:
        """Several may be given with commas between them, unless that is one column's name."""
        header, words = list(self.data.columns), []
        for text in self.told(flag):
            words += [text] if names.find(text, header) else text.split(",")
        words = [word.strip() for word in words if word.lower() != "none"]
        words = [self._renamed.get(str(names.find(word, self._renamed)), word) for word in words]
        return list(dict.fromkeys(str(find_column(self.data, w, f"--{flag}").name) for w in words))

    def take_told(self, *roles: str) -> None:
        """These come before any guess, which must not take their columns."""
        for role in filter(self.was_told, roles):
            chosen = self.told_columns(role)
            if len(chosen) > 1 and role not in ("result", "covariate"):
                raise DataError(f"--{role} names {listed(chosen)}. Give it one column.")
            if twice := [name for name in chosen if name not in self.spare]:
                raise DataError(f"Column {twice[0]!r} is given two parts. Give each its own.")
            self.roles[role] = chosen

    @property
    def spare(self) -> list[str]:
        taken = {name for each in self.roles.values() for name in each}
        return [name for name in self.data.columns if name not in taken]

    def find(
        self, role: str, *patterns: str, accept: Callable[[str], bool] = lambda _: True
    ) -> str | None:
        """The column that the user named, or else one that the first pattern with a match names."""
        if role not in self.roles:
            for pattern in patterns:
                matches = [name for name in matching(self.spare, pattern) if accept(name)]
                # A patient's number and name, say, tell the same rows apart.
                if not all(self.same_groups(matches[0], other) for other in matches[1:]):
                    raise DataError(
                        f"The columns {listed(matches)} could each be the {role}. Say which with "
                        f"--{role}."
                    )
                if matches:
                    self.roles[role] = matches[:1]
                    break
        return next(iter(self.roles.get(role, [])), None)

    def labels(self, name: str) -> Labels:
        if name not in self._labels:
            self._labels[name] = columns.factorize(self.data[name])
        return self._labels[name]

    def values(self, name: str) -> list[str]:
        """The different values, less those that mean missing."""
        return [v for v in self.labels(name).names if not columns.means_missing(v)]

    def key(self, *parts: str | None) -> Array:
        """A code for each combination of those of the columns that exist."""
        codes = [self.labels(name).codes for name in parts if name is not None]
        return distinct(np.zeros(len(self.data), np.int64), *codes)[0]

    def varies(self, name: str, key: Array) -> bool:
        """Whether a column has two values, blanks apart, in the rows of some key."""
        codes = self.labels(name).codes
        return bool((codes >= 0).any() and varies_within(key[codes >= 0], codes[codes >= 0]).any())

    def same_groups(self, first: str, second: str) -> bool:
        return not self.varies(first, self.key(second)) and not self.varies(second, self.key(first))

    def is_numeric(self, name: str) -> bool:
        """Whether most cells are numbers. A model refuses the others, by their rows."""
        labels = self.labels(name)
        numeric = np.array([bool(columns.NUMBER.fullmatch(v.strip())) for v in labels.names])
        cells = labels.codes[columns.present(self.data[name])]
        return bool(len(cells) and numeric[cells].mean() > 0.8)

    def is_binary(self, name: str) -> bool:
        """Whether it is coded in a way that shows which value is positive, as 0/1 or yes/no."""
        try:
            coded, _ = columns.binary(self.data[name], None, None, "")
        except DataError:
            return False
        return bool((coded >= 0).any())

    def assume(self, sentence: str, otherwise: str) -> None:
        self.assumed.append(f"{sentence} If not, give {otherwise}.")
