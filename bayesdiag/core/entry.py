"""One record for each factory: all that the registry, reports, studies and commands know of it."""

import inspect
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from .design import StudyDesign
from .tables import Table
from .text import ReportText


@dataclass(frozen=True)
class ModelEntry:
    """A factory, and what its folder gives to the rest of the package.

    The command line reads every entry to print its help. So an entry's own file imports Numba and
    Matplotlib only inside the functions that it lists here.

    Attributes
    ----------
    name
        As in analysis files and saved fits.
    factory
        Its signature and docstring give its flags.
    design
        How a simulation lays out a new table.
    tables
        From the ``Model`` to its tables for ``Fit.table``, by name, in a report's order.
    figures
        From a report's ``View`` to a ``PlannedFigure`` for each figure that leads the report.
    text
        From the ``Model`` and the keys of a fit's summary to the answer and the method in words.
    examples
        For the command's help: what follows ``bayesdiag fit NAME``.
    former_defaults
        For each option whose default has changed the model, the value that gives the model as it
        was before the option. A saved fit or checkpoint that does not record the option means that.
    """

    name: str
    factory: Callable[..., Any]
    design: StudyDesign = field(default_factory=StudyDesign)
    tables: Callable[[Any], dict[str, Table]] | None = None
    figures: Callable[[Any], Iterable[Any]] | None = None
    text: Callable[[Any, Collection[str]], ReportText] | None = None
    examples: Sequence[str] = ()
    former_defaults: Mapping[str, Any] = field(default_factory=dict)

    @property
    def options(self) -> dict[str, inspect.Parameter]:
        """The factory's arguments other than tables and priors."""
        arguments = inspect.signature(self.factory).parameters
        return {n: p for n, p in arguments.items() if n not in ("data", "reference", "priors")}

    @property
    def default_options(self) -> dict[str, Any]:
        return {name: option.default for name, option in self.options.items()}
