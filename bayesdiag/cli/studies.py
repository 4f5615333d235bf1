"""What the commands for studies share: their flags, and how a result is printed."""

import argparse
import json
import sys
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..errors import DataError, check_choice
from ..report.formats import check_report
from .messages import deferred_messages
from .selection import Selection
from .streams import print_data


def add_running(parser: argparse.ArgumentParser, tables: str) -> None:
    running = parser.add_argument_group("running")
    running.add_argument("--cores", type=int, help="local cores to use (default: all)")
    scheduler = "run on a Dask cluster, such as tcp://127.0.0.1:8786"
    running.add_argument("--scheduler", metavar="ADDRESS", help=scheduler)
    checkpoint = "keep each fit here as it finishes; the same command then resumes"
    running.add_argument("--checkpoint", type=Path, metavar="FILE", help=checkpoint)
    output = parser.add_argument_group("results")
    output.add_argument("--json", action="store_true", help="print the results as JSON")
    output.add_argument("--table", metavar="NAME", help=f"print one table as CSV: {tables}")
    output.add_argument(
        "--report", type=Path, metavar="OUT.html", help="write a report; .docx for Word"
    )
    output.add_argument("--strict", action="store_true", help="exit with 3 if there is a warning")
    output.add_argument("--quiet", action="store_true", help="show no progress")


def running(args: argparse.Namespace) -> dict[str, Any]:
    """The flags as a study's arguments."""
    named = {name: getattr(args, name) for name in ("cores", "scheduler", "checkpoint")}
    return named | {"progressbar": not args.quiet}


def check_output(args: argparse.Namespace, tables: Iterable[str], inputs: list[Any]) -> None:
    """Before the study runs, so that none of it is wasted."""
    if args.table is not None:
        check_choice("table", args.table, tables)
        if args.json:
            raise DataError("--table and --json both say what to print. Give one of them.")
    if args.report is not None:
        others = [path for path in (*inputs, args.checkpoint) if isinstance(path, Path)]
        if args.report.resolve() in [path.resolve() for path in others]:
            raise DataError(f"The report would overwrite {args.report}. Name another file.")
        check_report(args.report)


def with_rows(study: Any, rows: Selection | None) -> Any:
    """The study, which now says what rows of its table it used."""
    if rows is not None:
        study.notes[1:1] = rows.notes
        study.warnings[:0] = rows.warnings
    return study


def finish(args: argparse.Namespace, study: Any, extra: str = "") -> int:
    """Write the study's report; print it, with its warnings on stderr; return the exit code."""
    with deferred_messages() as messages:
        if args.report is not None:
            with messages.attempt():
                study.report(args.report)
        _print(args, study, extra)
    return 3 if args.strict and study.warnings else 0


def _print(args: argparse.Namespace, study: Any, extra: str) -> None:
    from ..report.console import wrapped
    from ..report.export import as_csv

    remarks = [f"Warning: {warning}" for warning in study.warnings]
    if args.json:
        print(json.dumps(_as_json(study), indent=2))
    elif args.table is not None:
        text, note = as_csv(study.table(args.table))
        print_data(text)
        remarks = [*study.notes, *remarks, *filter(None, [note])]
    else:
        print(repr(replace(study, warnings=[])) + extra)
    sys.stdout.flush()
    for remark in remarks:
        print(wrapped(remark, "  "), file=sys.stderr)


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
