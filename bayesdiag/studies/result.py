"""What the results of all studies share: tables, notes, warnings, and their display."""

import html
import shutil
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from os import PathLike
from typing import Any

import pandas as pd

from ..errors import check_choice
from ..report.formatting import number


@dataclass(repr=False, eq=False)
class Study(ABC):
    title: str
    # What was found, and how the study was run.
    findings: list[str]
    notes: list[str]
    warnings: list[str]
    settings: dict[str, Any]
    tables: dict[str, pd.DataFrame]
    # The quantities that answer the user's question, which figures show first.
    _headlines: Sequence[str] = ()

    def summary(self) -> pd.DataFrame:
        """The main table."""
        return self.tables["summary"].copy()

    def table(self, name: str) -> pd.DataFrame:
        """One of ``tables``."""
        check_choice("table", name, self.tables)
        return self.tables[name].copy()

    def plot(self, kind: str | None = None) -> Any:
        """One of the report's figures, as a Matplotlib figure. The default is the first."""
        from .report import plot

        return plot(self, kind)

    def report(self, path: str | PathLike[str], *, title: str | None = None) -> None:
        """Write the findings, figures and tables to one self-contained HTML file."""
        from .report import write_report

        write_report(self, path, title)

    @abstractmethod
    def _shown(self) -> dict[str, pd.DataFrame]:
        """The tables for reading, by caption, with their numbers as text."""

    def _text(self, warnings: bool = True) -> str:
        width = max(min(shutil.get_terminal_size().columns, 100), 60)

        def paragraphs(lines: list[str]) -> str:
            return "\n".join(textwrap.fill(line, width, subsequent_indent="  ") for line in lines)

        parts = [paragraphs([self.title, *self.notes])]
        parts += [
            f"{paragraphs([name])}\n{table.to_string()}" for name, table in self._shown().items()
        ]
        parts.append(paragraphs(self.findings))
        parts.append(paragraphs([f"Warning: {warning}" for warning in self.warnings] * warnings))
        return "\n\n".join(filter(None, parts))

    def __repr__(self) -> str:
        return self._text()

    def _repr_html_(self) -> str:
        def paragraphs(lines: list[str], tag: str = "span") -> str:
            return "".join(f"<p><{tag}>{html.escape(line)}</{tag}></p>" for line in lines)

        tables = [paragraphs([name], "b") + t.to_html() for name, t in self._shown().items()]
        warnings = paragraphs([f"Warning: {warning}" for warning in self.warnings], "b")
        head = paragraphs([self.title], "b") + warnings + paragraphs(self.findings + self.notes)
        # The classes keep a notebook from reading dollar signs in labels as mathematics.
        return f"<div class='tex2jax_ignore mathjax_ignore'>{head}{''.join(tables)}</div>"


brief = partial(number, style="brief")


def with_error(values: pd.Series, errors: pd.Series) -> list[str]:
    """Each figure to the second digit of its Monte Carlo error, which follows in brackets."""
    shown = []
    for value, error in zip(values, errors, strict=True):
        if not (1e-7 < error < 1e5 and abs(value) < 1e7):
            shown.append(brief(value))
            continue
        places = max(1 - int(f"{error:.1e}".partition("e")[2]), 0)
        shown.append(f"{value:.{places}f} ({error:.{places}f})")
    return shown
