"""``bayesdiag compare``"""

import argparse
import json
from pathlib import Path
from typing import Any

from ..._files import check_writable
from ...errors import DataError
from ..messages import deferred_messages

_EXAMPLES = """examples:
  bayesdiag fit meta studies.csv --save normal.nc
  bayesdiag fit meta studies.csv --margins beta --save beta.nc
  bayesdiag compare normal.nc beta.nc"""
_GUIDES = {
    "elpd": "Best first, by PSIS-LOO. An elpd_diff within two se_diff is no evidence.",
    "aic": "Best first, by AIC. A p_value tests a fit against a smaller one that it contains.",
}


def add(commands: Any) -> None:
    parser = commands.add_parser("compare", epilog=_EXAMPLES)
    option = parser.add_argument
    option("files", type=Path, nargs="+", metavar="FIT.nc", help="two or more fits")
    option("--json", action="store_true", help="print the table as JSON")
    formats = ".csv, .xlsx, .docx, .md or .tex"
    option("--output", type=Path, metavar="FILE", help=f"also save it as {formats}")
    option("--strict", action="store_true", help="exit with 3 if there is a warning")
    option("--quiet", action="store_true", help="show no progress")
    parser.set_defaults(perform=perform)


def perform(given: argparse.Namespace) -> int:
    if len({path.resolve() for path in given.files}) < max(len(given.files), 2):
        raise DataError("Name two or more different fits, as in: bayesdiag compare a.nc b.nc.")
    from ...api.fits import compare, load
    from ...report import export
    from ...report.console import formatted

    if given.output is not None:
        export.writer_for(given.output)
        check_writable(given.output.resolve())
    distinct = len({path.stem for path in given.files}) == len(given.files)
    fits = {path.stem if distinct else str(path): load(path) for path in given.files}
    with deferred_messages() as messages:
        table = compare(fits, progressbar=not given.quiet)
        warnings = [str(warning.message) for warning in messages.caught]
        if given.output is not None:
            with messages.attempt():
                export.write_tables(table, given.output)
        if given.json:
            rows = json.loads(table.to_json(orient="index", double_precision=15))
            print(json.dumps({"comparison": rows, "warnings": warnings}, indent=2))
        else:
            guide = _GUIDES["elpd" if "elpd" in table else "aic"]
            print(guide, formatted(table).to_string(), sep="\n\n")
    return 3 if given.strict and messages.caught else 0
