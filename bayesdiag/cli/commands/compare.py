"""``bayesdiag compare``"""

import argparse
import json
from pathlib import Path
from typing import Any

from ..._files import check_writable
from ...errors import DataError

_EXAMPLES = """examples:
  bayesdiag fit meta studies.csv --save normal.nc
  bayesdiag fit meta studies.csv --margins beta --save beta.nc
  bayesdiag compare normal.nc beta.nc"""
_READING = {
    "elpd": "Best first, by PSIS-LOO. An elpd_diff within two se_diff is no evidence.",
    "aic": "Best first, by AIC. A p_value tests a fit against a smaller one that it contains.",
}


def add(commands: Any) -> None:
    parser = commands.add_parser(
        "compare", help="rank saved fits of the same data", epilog=_EXAMPLES
    )
    parser.add_argument("files", type=Path, nargs="+", metavar="FIT.nc", help="two or more fits")
    parser.add_argument("--json", action="store_true", help="print the table as JSON")
    parser.add_argument(
        "--output", type=Path, metavar="FILE", help="also save it as .csv, .xlsx, .md or .tex"
    )
    parser.add_argument("--strict", action="store_true", help="exit with 3 if there is a warning")
    parser.add_argument("--quiet", action="store_true", help="show no progress")
    parser.set_defaults(perform=perform)


def perform(given: argparse.Namespace) -> int:
    if len({path.resolve() for path in given.files}) < max(len(given.files), 2):
        raise DataError("Name two or more different fits, as in: bayesdiag compare a.nc b.nc.")
    from ...api.fits import compare, load
    from ...report import export
    from ...report.console import formatted
    from ..messages import as_messages

    if given.output is not None:
        export.writer_for(given.output)
        check_writable(given.output.resolve())
    distinct = len({path.stem for path in given.files}) == len(given.files)
    fits = {path.stem if distinct else str(path): load(path) for path in given.files}
    with as_messages() as warnings:
        table = compare(fits, progressbar=not given.quiet)
        if given.json:
            rows = json.loads(table.to_json(orient="index", double_precision=15))
            print(
                json.dumps(
                    {"comparison": rows, "warnings": [str(w.message) for w in warnings]}, indent=2
                )
            )
        else:
            print(
                _READING["elpd" if "elpd" in table else "aic"],
                formatted(table).to_string(),
                sep="\n\n",
            )
        if given.output is not None:
            export.write_tables(table, given.output)
    return 3 if given.strict and warnings else 0
