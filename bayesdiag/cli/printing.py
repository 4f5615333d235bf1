"""Print a fit: its results to standard output, and its notes and warnings to standard error."""

import json
import math
import sys
from typing import Any

from .analysis import Analysis
from .groups import GroupFits
from .run import printed_table
from .selection import Selection
from .streams import print_data


def print_fit(analysis: Analysis, fit: Any, rows: Selection) -> None:
    from ..fit import result_of

    findings = _non_inferiority(analysis, fit)
    if analysis.json:
        text = _as_json(analysis, _content(analysis, fit, findings), rows)
    elif analysis.table is not None:
        text = _as_csv(printed_table(analysis, fit))
    else:
        text = _as_text(analysis, fit, findings)
    _print(analysis, text, result_of(fit).record.notes + findings, fit.warnings)


def print_groups(analysis: Analysis, groups: GroupFits) -> None:
    """Each group's fit, and last, where it stays on the screen, the groups side by side."""
    from ..fit import result_of
    from ..report.console import wrapped
    from ..report.side_by_side import overview, stacked

    fits, column, notes = groups.fits, groups.column, groups.notes
    findings = {level: _non_inferiority(analysis, fit) for level, fit in fits.items()}
    if analysis.json:
        each = {level: _content(analysis, fit, findings[level]) for level, fit in fits.items()}
        content: dict[str, Any] = {"model": analysis.model.replace("_", "-")}
        content |= {
            "method": analysis.method,
            "by": column,
            "groups": each,
            "not_fitted": groups.failures,
        }
        text = _as_json(analysis, content | {"warnings": groups.warnings}, groups.selection)
    elif analysis.table is not None:
        text = _as_csv(stacked(groups.printed_tables(), column))
    else:
        parts = [f"{column}={k}\n{_as_text(analysis, f, findings[k])}" for k, f in fits.items()]
        views = views_of(analysis, groups)
        heading = f"The groups side by side, with {next(iter(views.values())).interval}s"
        table = overview(views, column, list(groups.failures)).reset_index(allow_duplicates=True)
        # Not every console can show typographic signs.
        shown = table.to_string(index=False).translate({0x2212: "-", 0x2013: "-", 0x221E: "inf"})
        text = "\n".join([*parts, heading, shown, "", *map(wrapped, notes), ""])
    for level, fit in fits.items():
        own = [note for note in result_of(fit).record.notes if note not in groups.notes]
        notes += [f"{column}={level}: {note}" for note in own + findings[level]]
    _print(analysis, text, notes, groups.warnings)


def views_of(analysis: Analysis, groups: GroupFits) -> dict[str, Any]:
    from ..fit import result_of
    from ..report.view import View

    asked = analysis.ci_prob, analysis.ci_kind
    return {k: View(result_of(fit), *asked, thorough=False) for k, fit in groups.fits.items()}


def _print(analysis: Analysis, text: str, notes: list[str], warnings: list[str]) -> None:
    from ..report.console import wrapped

    if analysis.table is not None:
        print_data(text)
    else:
        print(text, end="", flush=True)
    if analysis.json or analysis.table is not None:
        # These have no place for how the table was read, which a user must still see.
        print(*map(wrapped, notes), sep="\n", file=sys.stderr)
    for warning in warnings:
        print(wrapped(f"Warning: {warning}", "  "), file=sys.stderr)


def _non_inferiority(analysis: Analysis, fit: Any) -> list[str]:
    if analysis.margin is None:
        return []
    from ..fit import result_of
    from ..report.non_inferiority import conclusions
    from ..report.view import View

    view = View(result_of(fit), analysis.ci_prob, analysis.ci_kind)
    # Not every console can show a typographic minus.
    return [finding.replace("−", "-") for finding in conclusions(view, analysis.margin)]


def _as_text(analysis: Analysis, fit: Any, findings: list[str]) -> str:
    from ..fit import result_of
    from ..report.console import as_text, wrapped

    text = as_text(result_of(fit), analysis.ci_prob, analysis.ci_kind, whole=True) + "\n"
    return text + "".join(f"\n{wrapped(finding)}\n" for finding in findings)


def _as_csv(table: Any) -> str:
    from ..report.export import as_csv

    text, note = as_csv(table)
    if note:
        print(note, file=sys.stderr)
    return text


def _as_json(analysis: Analysis, content: dict[str, Any], rows: Selection) -> str:
    if analysis.where:
        content |= {"where": analysis.where, "left_out": rows.left_out}
    return json.dumps(content, indent=2, default=str) + "\n"


def _content(analysis: Analysis, fit: Any, findings: list[str]) -> dict[str, Any]:
    def plain(value: Any) -> Any:
        # JSON has no infinity or NaN.
        return None if isinstance(value, float) and not math.isfinite(value) else value

    summary = fit.summary(analysis.ci_prob, analysis.ci_kind).to_dict("index")
    rows = {key: {name: plain(x) for name, x in row.items()} for key, row in summary.items()}
    content = {"model": analysis.model.replace("_", "-"), "method": fit.method}
    content |= {"loglik": plain(fit.loglik), "summary": rows, "warnings": fit.warnings}
    if findings:
        content["non_inferiority"] = findings
    return content
