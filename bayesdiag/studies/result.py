"""What the results of all studies share: tables, notes, warnings, and their display."""

import html
import shutil
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from os import PathLike
from typing import Any

import pandas as pd

from ..errors import DataError, check_choice
from ..report.formatting import number


@dataclass(repr=False, eq=False)
class Study(ABC):
    """What the results of all studies share.

    ``findings`` say what was found, and ``notes`` how the study was run. ``_headlines`` are the
    quantities that answer the user's question, which figures show first. Of a study that a command
    ran, ``_repeat`` has a file's name and content, and the command that runs the study again.
    """

    title: str
    findings: list[str]
    notes: list[str]
    warnings: list[str]
    settings: dict[str, Any]
    tables: dict[str, pd.DataFrame]
    _headlines: Sequence[str] = ()
    _repeat: tuple[str, dict[str, Any], list[str]] | None = field(default=None, kw_only=True)

    def summary(self) -> pd.DataFrame:
        """The main table.

        Returns
        -------
        pandas.DataFrame
            A copy of ``tables["summary"]``.

        Examples
        --------
        >>> truth = {"beta": [-1, 2], "rho": 0}
        >>> study = bd.simulation_study(
        ...     "paired", truth, fits="crude", replicates=5, seed=1, cores=1, progressbar=False
        ... )
        >>> list(study.summary().index.names)
        ['subjects', 'fit', 'quantity']
        """
        return self.tables["summary"].copy()

    def table(self, name: str) -> pd.DataFrame:
        """One of ``tables``.

        Parameters
        ----------
        name : str
            A key of ``tables``.

        Returns
        -------
        pandas.DataFrame
            A copy.

        Examples
        --------
        >>> truth = {"beta": [-1, 2], "rho": 0}
        >>> study = bd.simulation_study(
        ...     "paired", truth, fits="crude", replicates=5, seed=1, cores=1, progressbar=False
        ... )
        >>> len(study.table("failures"))
        0
        """
        check_choice("table", name, self.tables)
        return self.tables[name].copy()

    def plot(self, kind: str | None = None) -> Any:
        """One of the report's figures, as a Matplotlib figure. The default is the first.

        Parameters
        ----------
        kind : str, optional
            For a simulation, "performance", "width" or "power". For prior sensitivity,
            "intervals", "shifts", "power_scaling" or "powers". For a calibration, "ranks".

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> truth = {"beta": [-1, 2], "rho": 0}
        >>> study = bd.simulation_study(
        ...     "paired", truth, fits="crude", replicates=5, seed=1, cores=1, progressbar=False
        ... )
        >>> study.plot("performance").axes[0].get_xlabel()
        'Coverage'
        """
        figures = self._layout().figures(self, self._headlines)
        if not figures:
            raise DataError("This study has nothing to draw. See its warnings.")
        kind = kind or next(iter(figures))
        check_choice("figure", kind, figures)
        return figures[kind][0]()

    def report(self, path: str | PathLike[str], *, title: str | None = None) -> None:
        """Write the findings, figures and tables to one self-contained page, or for Word.

        Parameters
        ----------
        path : str or path
            The file to write, ending in .html or .docx.
        title : str, optional
            The page's heading. The default is the kind of study.

        Examples
        --------
        >>> truth = {"beta": [-1, 2], "rho": 0}
        >>> study = bd.simulation_study(
        ...     "paired", truth, fits="crude", replicates=5, seed=1, cores=1, progressbar=False
        ... )
        >>> study.report(tmp_path / "study.html")
        """
        from ..report.analysis_file import command_blocks
        from ..report.formats import check_report
        from ..report.formats.blocks import Block, Bullets, Notice, Picture, Section
        from ..report.formats.write import write_page
        from ..report.style import offscreen

        check_report(path)
        layout = self._layout()
        with offscreen():
            figures = layout.figures(self, self._headlines).items()
            pictures: list[Block] = [Picture(draw(), text, name) for name, (draw, text) in figures]
        findings: list[Block] = [Bullets(self.findings)] if self.findings else []
        if self.warnings:
            findings.append(Notice("caution", "Warnings", self.warnings))
        sections = [
            Section("Findings", findings),
            Section("Figures", pictures),
            Section("Tables", layout.tables(self, self._headlines)),
            Section("Method", [Bullets([*self.notes, *layout.METHOD])]),
            Section("To repeat it", command_blocks(*self._repeat) if self._repeat else []),
        ]
        name, _, details = self.title.partition(". ")
        write_page(path, title or name, sections, self.title if title else details)

    @abstractmethod
    def _layout(self) -> Any:
        """The module with ``figures(study, headlines)``, ``tables(...)`` and ``METHOD``.

        It is imported on demand, because it loads Matplotlib.
        """

    @abstractmethod
    def _text_tables(self) -> dict[str, pd.DataFrame]:
        """The tables for reading, by caption, with their numbers as text."""

    def __repr__(self) -> str:
        width = max(min(shutil.get_terminal_size().columns, 100), 60)

        def paragraphs(lines: list[str]) -> str:
            return "\n".join(textwrap.fill(line, width, subsequent_indent="  ") for line in lines)

        head = paragraphs([self.title, *self.notes])
        tables = [f"{paragraphs([c])}\n{t.to_string()}" for c, t in self._text_tables().items()]
        warnings = paragraphs([f"Warning: {warning}" for warning in self.warnings])
        return "\n\n".join(filter(None, [head, *tables, paragraphs(self.findings), warnings]))

    def _repr_html_(self) -> str:
        def paragraphs(lines: list[str], tag: str = "span") -> str:
            return "".join(f"<p><{tag}>{html.escape(line)}</{tag}></p>" for line in lines)

        tables = [paragraphs([c], "b") + t.to_html() for c, t in self._text_tables().items()]
        warnings = paragraphs([f"Warning: {warning}" for warning in self.warnings], "b")
        head = paragraphs([self.title], "b") + warnings + paragraphs(self.findings + self.notes)
        # The classes keep a notebook from reading dollar signs in labels as mathematics.
        return f"<div class='tex2jax_ignore mathjax_ignore'>{head}{''.join(tables)}</div>"


brief = partial(number, style="brief")


def with_error(values: pd.Series, errors: pd.Series) -> list[str]:
    """Each value to the second digit of its Monte Carlo error, which follows in brackets."""
    shown = []
    for value, error in zip(values, errors, strict=True):
        if 1e-7 < error < 1e5 and abs(value) < 1e7:
            places = max(1 - int(f"{error:.1e}".partition("e")[2]), 0)
            shown.append(f"{value:.{places}f} ({error:.{places}f})")
        else:
            shown.append(brief(value))
    return shown
