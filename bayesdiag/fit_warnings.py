"""A fit's warnings. Each is a sentence for the user, with a kind for programs to read."""

from collections.abc import Iterable
from enum import StrEnum, auto
from typing import Any, Self


class Kind(StrEnum):
    """Saved fits hold these values, so none may be renamed. docs/warnings.md explains them."""

    DATA = auto()
    EDITED = auto()
    LACK_OF_FIT = auto()
    PRIOR = auto()
    R_HAT = auto()
    ESS = auto()
    DIVERGENCES = auto()
    ENERGY = auto()
    TREE_DEPTH = auto()
    PROPOSAL = auto()
    NOT_CONVERGED = auto()
    BOUNDARY = auto()
    SEPARATION = auto()
    NOT_ESTIMABLE = auto()
    SEVERAL_MAXIMA = auto()
    INTEGRATION = auto()
    PROFILE = auto()
    BOOTSTRAP = auto()
    CLONES = auto()
    SECOND_OPINION = auto()
    COVERAGE = auto()
    RECURRING_STUDIES = auto()
    NOT_IDENTIFIED = auto()
    DEPENDENCE = auto()


class FitWarning(str):
    """A string that knows its kind."""

    kind: Kind

    def __new__(cls, text: str, kind: Kind) -> Self:
        warning = super().__new__(cls, text)
        warning.kind = kind
        return warning

    def __reduce__(self) -> tuple[Any, ...]:
        return FitWarning, (str(self), self.kind)


class Warnings(list[str]):
    """Warnings as they are gathered."""

    def add(self, kind: Kind, text: str) -> None:
        self.append(FitWarning(text, kind))


def with_kind(kind: Kind, texts: Iterable[str]) -> Warnings:
    """Give a kind to those that have none."""
    return Warnings(t if isinstance(t, FitWarning) else FitWarning(t, kind) for t in texts)


def kind_of(warning: str) -> Kind:
    """A plain string, from a model's author or a user, is a doubt about the table or its design."""
    return warning.kind if isinstance(warning, FitWarning) else Kind.DATA
