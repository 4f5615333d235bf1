"""What the commands for studies share: their flags, and how a result is printed."""

import argparse
import json
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from .._files import check_page
from ..errors import DataError, check_choice
from .messages import as_messages


def add_running(parser: argparse.ArgumentParser, tables: str) -> None:
    running = parser.add_argument_group("running")
    running.add_argument("--cores", type=int, help="local cores to use (default: all)")
    running.add_argument(
        "--scheduler", metavar="ADDRESS", help="run on a Dask cluster, such as tcp://127.0.0.1:8786"
    )
    running.add_argument(
        "--checkpoint",
        type=Path,
        metavar="FILE",
        help="keep each fit here as it finishes; the same command then resumes",
    )
    output = parser.add_argument_group("results")
    output.add_argument("--json", action="store_true", help="print the results as JSON")
    output.add_argument("--table", metavar="NAME", help=f"print one table as CSV: {tables}")
    output.add_argument("--report", type=Path, metavar="OUT.html", help="write a report")
    output.add_argument("--strict", action="store_true", help="exit with 3 if there is a warning")
    output.add_argument("--quiet", action="store_true", help="show no progress")


def running(given: argparse.Namespace) -> dict[str, Any]:
    """The flags as a study's arguments."""
    named = {name: getattr(given, name) for name in ("cores", "scheduler", "checkpoint")}
    return named | {"progressbar": not given.quiet}


def check_output(given: argparse.Namespace, tables: Iterable[str], inputs: list[Any]) -> None:
    """Before the study runs, so that none of it is wasted."""
    if given.table is not None:
        check_choice("table", given.table, tables)
        if given.json:
            raise DataError("--table and --json both say what to print. Give one of them.")
    if given.report is not None:
        others = [path for path in (*inputs, given.checkpoint) if isinstance(path, Path)]
        if given.report.resolve() in [path.resolve() for path in others]:
            raise DataError(f"The report would overwrite {given.report}. Name another file.")
        check_page(given.report)


def finish(given: argparse.Namespace, study: Any, extra: str = "") -> int:
    """Print the study, write its report, and give the exit code."""
    from ..report.console import wrapped
    from ..report.export import as_csv

    remarks = [f"Warning: {warning}" for warning in study.warnings]
    if given.json:
        print(json.dumps(_as_json(study), indent=2))
    elif given.table is not None:
        text, note = as_csv(study.table(given.table))
        print(text, end="")
        remarks += filter(None, [note])
    else:
        print(study._text(warnings=False) + extra)
    sys.stdout.flush()
    for remark in remarks:
        print(wrapped(remark, "  "), file=sys.stderr)
    if given.report is not None:
        with as_messages():
            study.report(given.report)
    return 3 if given.strict and study.warnings else 0


def _as_json(study: Any) -> dict[str, Any]:
    """Each table as a list of rows, less those with a row for every replicate."""
    tables = {}
    for name, table in study.tables.items():
        if name not in ("replicates", "ranks"):
            flat = table.reset_index(drop=not any(table.index.names))
            # JSON has no infinity or NaN, and pandas writes null for both.
            tables[name] = json.loads(flat.to_json(orient="records", double_precision=15))
    words = {name: getattr(study, name) for name in ("title", "settings", "notes", "findings")}
    return words | tables | {"warnings": study.warnings}
