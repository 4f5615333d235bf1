"""Print a fit: its results to standard output, and its notes and warnings to standard error."""

import contextlib
import json
import math
import sys
from typing import Any

from .analysis import Analysis


def print_fit(analysis: Analysis, fit: Any) -> None:
    from ..fit import result_of
    from ..report.console import as_text, wrapped

    result, findings = result_of(fit), _non_inferiority(analysis, fit)
    if analysis.json:
        text = _as_json(analysis, fit, findings)
    elif analysis.table is not None:
        text = _as_csv(analysis, fit)
    else:
        text = as_text(result, analysis.ci_prob, analysis.ci_kind, whole=True) + "\n"
        text += "".join(f"\n{wrapped(finding)}\n" for finding in findings)
    # A pager that was closed early must not cost the warnings and the files.
    with contextlib.suppress(BrokenPipeError):
        print(text, end="", flush=True)
    if analysis.json or analysis.table is not None:
        # These have no place for how the table was read, which a user must still see.
        print(*map(wrapped, result.record.notes + findings), sep="\n", file=sys.stderr)
    for warning in fit.warnings:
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


def _as_csv(analysis: Analysis, fit: Any) -> str:
    from ..report.export import as_csv

    name, ci_prob, ci_kind = analysis.table, analysis.ci_prob, analysis.ci_kind
    table = fit.summary(ci_prob, ci_kind) if name == "summary" else fit.table(name, ci_prob)
    text, note = as_csv(table.reset_index(drop=True) if table.index.dtype.kind == "i" else table)
    if note:
        print(note, file=sys.stderr)
    return text


def _as_json(analysis: Analysis, fit: Any, findings: list[str]) -> str:
    def plain(value: Any) -> Any:
        # JSON has no infinity or NaN.
        return None if isinstance(value, float) and not math.isfinite(value) else value

    summary = fit.summary(analysis.ci_prob, analysis.ci_kind).to_dict("index")
    rows = {key: {name: plain(x) for name, x in row.items()} for key, row in summary.items()}
    content = {"model": analysis.model.replace("_", "-"), "method": fit.method}
    content |= {"loglik": plain(fit.loglik), "summary": rows, "warnings": fit.warnings}
    if findings:
        content["non_inferiority"] = findings
    return json.dumps(content, indent=2) + "\n"
