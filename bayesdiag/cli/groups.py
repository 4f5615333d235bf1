"""Run an analysis in each group of rows, and name each group's file."""

import re
import sys
import unicodedata
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ..errors import DataError
from ..inference.provenance import checked_seed
from .analysis import Analysis
from .run import (
    build,
    check_outputs,
    check_settings,
    compiling,
    fit_model,
    printed_table,
    read_tables,
)
from .selection import Selection


@dataclass
class GroupFits:
    """By each value of ``column``: its ``Fit``, or why it has none, and the file to save it in.

    ``shared`` are the warnings about the choice of rows, which each fit repeats. ``tables`` are
    those that ``--table`` names, and ``no_table`` says why a group has none.
    """

    column: str
    selection: Selection
    shared: list[str]
    files: dict[str, Path]
    fits: dict[str, Any] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)
    tables: dict[str, Any] = field(default_factory=dict)
    no_table: list[str] = field(default_factory=list)

    def printed_tables(self) -> dict[str, Any]:
        if not self.tables:
            raise DataError(self.no_table[0])
        return self.tables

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
        failed = [f"{self.column}={k} is not fitted. {why}" for k, why in self.failures.items()]
        return [*self.shared, *self.no_table, *failed]

    @property
    def warnings(self) -> list[str]:
        own = ((level, w) for level, fit in self.fits.items() for w in fit.warnings)
        named = [f"{self.column}={level}: {w}" for level, w in own if w not in self.shared]
        return self.split_warnings + named


def run_groups(analysis: Analysis, by: str) -> GroupFits:
    """Each fit is what a condition on its value would give, with the same seed."""
    check_settings(analysis)
    if analysis.method != "empirical":
        seed = checked_seed(analysis.settings.get("seed"))
        analysis = replace(analysis, settings=analysis.settings | {"seed": seed})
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
    if analysis.table is None:
        return done
    # A group that cannot give the table adds a warning, and does not cost the others theirs.
    for level, fit in done.fits.items():
        try:
            done.tables[level] = printed_table(analysis, fit)
        except DataError as error:
            done.no_table.append(f"{column}={level} has no table {analysis.table!r}. {error}")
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
