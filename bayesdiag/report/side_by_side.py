"""Fits of several groups of one table, as one report: side by side, and then each in full."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any, Literal

import numpy as np
import pandas as pd

from .._turns import computing
from ..inference.checks import failed_checks
from . import style
from .analysis_file import repeat_section
from .console import method_name
from .document import sections_of, warnings_of
from .figures import Drawn
from .figures.forest_layout import Column, ForestLayout, Plot, Words, ranges
from .formats.blocks import Block, Bullets, Folded, Grid, Heading, Notice, Picture, Section
from .formats.write import write_page
from .formatting import DECIMALS, flattened, number, share, with_limits
from .gallery import gallery
from .view import View

Views = Mapping[str, View]
_MAX_HEADLINES = 12


def stacked(tables: Mapping[str, pd.DataFrame], column: str) -> pd.DataFrame:
    """The groups' tables as one, whose first column names the group."""
    whole = pd.concat(tables, names=[column])
    whole.attrs = {
        DECIMALS: {k: v for t in tables.values() for k, v in t.attrs.get(DECIMALS, {}).items()}
    }
    unnamed = all(flattened(table)[1] == 0 for table in tables.values())
    return whole.droplevel(1) if unnamed else whole


def _headlines(views: Views) -> list[str]:
    keys = []
    for view in views.values():
        of_model = [key for key in view.record.headlines if key in view.summary.index]
        keys += view.headlines or of_model or view.main_rows(4)
    return list(dict.fromkeys(keys))[:_MAX_HEADLINES]


def _limits(view: View, key: str) -> tuple[float, float, float]:
    return view.row(key) if key in view.summary.index else (np.nan, np.nan, np.nan)


def _cell(view: View, key: str) -> str:
    if key not in view.summary.index:
        return ""
    return with_limits(view.row(key), lambda x: share(x, 3) if 0.01 < x <= 1 else number(x))


def _checks(view: View, in_report: bool) -> str:
    if failed_checks(view.result):
        return "FAILED"
    count = len(warnings_of(view) if in_report else view.result.warnings)
    return f"{count} warning{'s' if count > 1 else ''}" if count else "passed"


def overview(
    views: Views, column: str, unfitted: Sequence[str], in_report: bool = False
) -> pd.DataFrame:
    """A line for each group: its size, its headline results, and its checks."""
    keys, rows = _headlines(views), {}
    for level, view in views.items():
        size, unit = view.record.n_units, view.record.model.unit
        rows[level] = [f"{size:,}", *(_cell(view, key) for key in keys), _checks(view, in_report)]
    rows |= {level: [""] * (1 + len(keys)) + ["not fitted"] for level in unfitted}
    units = f"{unit[:-1]}ies" if unit.endswith("y") else f"{unit}s"
    table = pd.DataFrame.from_dict(rows, orient="index", columns=[units, *keys, "checks"])
    return table.rename_axis(column)


@style.styled
def _forest(views: Views, column: str, keys: Sequence[str]) -> Drawn:
    values = np.array([[_limits(view, key) for view in views.values()] for key in keys])
    names = [f"{k} (failed its checks)" if failed_checks(v.result) else k for k, v in views.items()]
    columns: list[Column] = [Words(column, names, "left", 30)]
    for key, limits in zip(keys, values, strict=True):
        columns += [
            Words(_row_words(views).get(key, key), [with_limits(row) for row in limits]),
            Plot(""),
        ]
    with style.offscreen():
        layout = ForestLayout(columns, None)
    for plot, limits in zip(layout.plots, values, strict=True):
        ranges(plot, layout.y, np.where(np.isfinite(limits), limits, np.nan))
    interval = next(iter(views.values())).interval
    return Drawn(layout.figure, f"Each group's own fit, with {interval}s.")


def _comparison(views: Views, column: str, unfitted: Sequence[str]) -> list[Block]:
    first, keys = next(iter(views.values())), _headlines(views)
    caption = f"The main results of each group, with {first.interval}s."
    table = overview(views, column, unfitted, True).rename(columns=_row_words(views))
    blocks: list[Block] = [Grid(table, caption)]
    for i in range(0, len(keys), 2):
        blocks.append(Picture(*_forest(views, column, keys[i : i + 2]), f"groups-{i // 2 + 1}"))
    leading = {n: t.caption for v in views.values() for n, t in v.model_tables.items()}
    # A model lists its most telling table first.
    for name, template in list(leading.items())[:1]:
        tables: dict[str, Any] = {k: v.optional(name) for k, v in views.items()}
        if template and (tables := {k: t for k, t in tables.items() if t is not None}):
            caption = template.replace("{level}", first.level)
            blocks.append(Grid(stacked(tables, column), f"{caption}.", _row_words(views)))
    return blocks


def _of_group(block: Any, group: int) -> Any:
    """Each group's figures are saved under names of their own."""
    if isinstance(block, Folded):
        return Folded(block.title, [_of_group(picture, group) for picture in block.pictures])
    if isinstance(block, Picture):
        return block._replace(name=f"{block.name}-group-{group}")
    return block


def _row_words(views: Views) -> dict[str, str]:
    return {key: words for view in views.values() for key, words in view.row_words.items()}


def write_groups(
    path: str | PathLike[str],
    views: Views,
    column: str,
    unfitted: Sequence[str],
    notes: Sequence[str],
    warnings: Sequence[str],
    margin: float | None = None,
) -> None:
    """``notes`` and ``warnings`` are about the choice of rows, and the groups with no fit."""
    first, details, cautions = next(iter(views.values())), [], list(warnings)
    tone: Literal["caution", "bad"] = "caution"
    with computing():
        for i, (level, view) in enumerate(views.items(), 1):
            banner, sections = sections_of(view, gallery(view), margin)
            blocks: list[Block] = [banner] if banner else []
            for section in (section for section in sections if section.blocks):
                blocks += [Heading(section.title), *section.blocks]
            details.append(Section(f"{column}={level}", [_of_group(b, i) for b in blocks]))
            if banner:
                cautions.append(f"{column}={level}: {banner.title}")
                tone = "bad" if banner.tone == "bad" else tone
        side_by_side = [*_comparison(views, column, unfitted), Bullets(notes)]
    keys = list(dict.fromkeys(key for view in views.values() for key in view.summary.index))
    every = pd.DataFrame({k: [_cell(v, key) for key in keys] for k, v in views.items()}, keys)
    caption = f"Every parameter and measure by {column}, with {first.interval}s."
    sections = [Section("The groups side by side", side_by_side)]
    sections.append(Section("Every result side by side", [Grid(every, caption, _row_words(views))]))
    notice = Notice(tone, "Not every group is free of doubt.", cautions) if cautions else None
    title = f"{first.record.title.partition(': ')[0]}, by {column}"
    details.append(repeat_section(first, margin, every_group=True))
    write_page(path, title, sections + details, method_name(first.result), notice)
