"""``bayesdiag fit``"""

import argparse
import sys
from pathlib import Path
from typing import Any

from ..analysis import Analysis
from ..arguments import add_models, add_shared, analysis_of, usage_examples
from ..groups import GroupFits, run_groups
from ..messages import deferred_messages
from ..printing import print_fit, print_groups, views_of
from ..run import run


def add(commands: Any) -> None:
    parser = commands.add_parser("fit", epilog=usage_examples())
    for of_model in add_models(parser):
        add_shared(of_model)
    parser.set_defaults(perform=perform)


def perform(given: argparse.Namespace) -> int:
    analysis = analysis_of(given)
    if analysis.by is not None:
        return _perform_by(analysis, analysis.by)
    fit, rows = run(analysis)
    # Files come first, since the output may be cut short.
    with deferred_messages() as messages:
        if analysis.save is not None:
            with messages.attempt():
                fit.save(analysis.save)
        if analysis.report is not None:
            intervals = {"ci_prob": analysis.ci_prob, "ci_kind": analysis.ci_kind}
            with messages.attempt():
                fit.report(analysis.report, **intervals, margin=analysis.margin)
        print_fit(analysis, fit, rows)
    return 3 if analysis.strict and fit.warnings else 0


def _perform_by(analysis: Analysis, by: str) -> int:
    groups = run_groups(analysis, by)
    with deferred_messages() as messages:
        for level in groups.files:
            with messages.attempt():
                _save_group(groups, level)
        if analysis.report is not None:
            with messages.attempt():
                _report_groups(analysis, groups, analysis.report)
        print_groups(analysis, groups)
    return 3 if analysis.strict and groups.warnings else 0


def _save_group(groups: GroupFits, level: str) -> None:
    path = groups.files[level]
    if level in groups.fits:
        groups.fits[level].save(path)
        print(f"Saved {groups.column}={level} as {path}.", file=sys.stderr)
    elif path.exists():
        print(f"{path} is from an earlier run, and is left as it was.", file=sys.stderr)


def _report_groups(analysis: Analysis, groups: GroupFits, path: Path) -> None:
    from ...report.side_by_side import write_groups

    about = groups.column, list(groups.failures), groups.notes, groups.split_warnings
    write_groups(path, views_of(analysis, groups), *about, analysis.margin)
