"""One record for each factory: all that the registry, reports, studies and commands know of it."""

import inspect
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from .design import StudyDesign
from .tables import Table
from .text import ReportText


@dataclass(frozen=True)
class ModelEntry:
    """Its functions take the factory's ``Model``, but ``figures`` takes a report's ``View``.

    The command line reads every entry to print its help. So an entry's own file imports Numba and
    Matplotlib only inside these functions.
    """

    # As in analysis files and saved fits. The factory's signature and docstring give its flags.
    name: str
    factory: Callable[..., Any]
    # How a simulation lays out a new table.
    design: StudyDesign = field(default_factory=StudyDesign)
    # For ``Fit.table``, by name, in a report's order.
    tables: Callable[[Any], dict[str, Table]] | None = None
    # A ``report.figures.PlannedFigure`` for each figure that leads a report.
    figures: Callable[[Any], Iterable[Any]] | None = None
    # The answer and the method in words, given the keys of the fit's summary.
    text: Callable[[Any, Collection[str]], ReportText] | None = None
    # For the command's help: what follows ``bayesdiag fit NAME``.
    examples: Sequence[str] = ()

    @property
    def options(self) -> dict[str, inspect.Parameter]:
        """The factory's arguments other than tables and priors."""
        arguments = inspect.signature(self.factory).parameters
        return {n: p for n, p in arguments.items() if n not in ("data", "reference", "priors")}

    @property
    def default_options(self) -> dict[str, Any]:
        return {name: option.default for name, option in self.options.items()}
