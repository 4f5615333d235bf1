"""Run an analysis in each group of rows, and name each group's file."""

import re
import sys
import unicodedata
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..errors import DataError
from .analysis import Analysis
from .run import build, check_outputs, check_settings, compiling, fit_model, read_tables
from .selection import Selection


@dataclass
class GroupFits:
    """By each value of ``column``: its ``Fit``, or why it has none, and the file to save it in.

    ``shared`` are the warnings about the choice of rows, which each fit repeats.
    """

    column: str
    selection: Selection
    shared: list[str]
    files: dict[str, Path]
    fits: dict[str, Any] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)

    @property
    def notes(self) -> list[str]:
        return [
            *self.selection.notes,
            f"Each value of {self.column!r} is fitted alone, so the groups share no parameter. "
            "Setting them side by side is no test of a difference, least of all where they share "
            f"studies, subjects or readers. For that, fit one model with {self.column!r} in its "
            "formula.",
        ]

    @property
    def split_warnings(self) -> list[str]:
        """Those that belong to no one fit."""
        failed = self.failures.items()
        return [*self.shared, *(f"{self.column}={k} is not fitted. {why}" for k, why in failed)]

    @property
    def warnings(self) -> list[str]:
        own = ((level, w) for level, fit in self.fits.items() for w in fit.warnings)
        named = [f"{self.column}={level}: {w}" for level, w in own if w not in self.shared]
        return self.split_warnings + named


def run_groups(analysis: Analysis, by: str) -> GroupFits:
    """Each fit is what a condition on its value would give, with the same seed."""
    check_settings(analysis)
    tables = read_tables(analysis)
    selection = Selection.of(tables["data"], analysis.where)
    column, groups, warnings = selection.split(by)
    files = _files(analysis.save, list(groups)) if analysis.save else {}
    check_outputs(analysis, list(files.values()))
    done = GroupFits(column, selection, selection.warnings + warnings, files)
    with compiling(analysis):
        for i, (level, rows) in enumerate(groups.items(), 1):
            if not analysis.quiet:
                print(f"Fitting {column}={level} ({i} of {len(groups)}).", file=sys.stderr)
            try:
                done.fits[level] = fit_model(analysis, build(analysis, tables, rows), rows)
            except DataError as error:
                done.failures[level] = str(error)
    if not done.fits:
        level, reason = next(iter(done.failures.items()))
        raise DataError(f"No group of {column!r} can be fitted. For {level!r}: {reason}")
    return done


def _files(save: Path, levels: list[str]) -> dict[str, Path]:
    """fit.nc becomes fit-CT.nc. No label can name another folder, or another group's file."""
    files: dict[str, Path] = {}
    taken: set[str] = set()
    for level in levels:
        label = unicodedata.normalize("NFKC", level)
        word = name = re.sub(r"[^\w.+-]+", "_", label)[:40].strip("_.") or "group"
        number = 1
        # Windows and macOS ignore letter case.
        while name.casefold() in taken:
            number += 1
            name = f"{word}-{number}"
        taken.add(name.casefold())
        files[level] = save.parent / f"{save.stem}-{name}{save.suffix}"
    return files
