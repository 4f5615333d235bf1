"""``bayesdiag report``"""

import argparse
import sys
from pathlib import Path
from typing import Any

from ..._files import check_writable
from ..._turns import computing
from ...errors import DataError, check_margin
from ...report.formats import FIGURE_FORMATS, check_report
from ..messages import deferred_messages

_EXAMPLES = """examples:
  bayesdiag report fit.nc                          writes fit.html
  bayesdiag report fit.nc --figures figures --format pdf --tables tables.xlsx
  bayesdiag report fit.nc --output report.docx --figures figures --format tiff"""


def add(commands: Any) -> None:
    parser = commands.add_parser("report", epilog=_EXAMPLES)
    option = parser.add_argument
    option("file", type=Path, help="a fit that --save wrote")
    where = "the report, as .html or .docx (default: a page beside the fit)"
    option("--output", type=Path, metavar="OUT.html", help=where)
    option("--title", help="the report's heading")
    option("--figures", type=Path, metavar="FOLDER", help="also save each figure there")
    option("--format", choices=FIGURE_FORMATS, help="of those figures (default: svg)")
    formats = "as .xlsx, .docx, .md or .tex, or the summary as .csv"
    option("--tables", type=Path, metavar="FILE", help=f"also save the tables, {formats}")
    option("--ci-prob", type=float, default=0.95, help="the intervals' probability (default: 0.95)")
    option("--ci-kind", help="as for bayesdiag fit: eti, hdi, wald, profile, bootstrap or score")
    option("--margin", type=float, help="a margin of non-inferiority, such as 0.05")
    option("--thorough", action="store_true", help="also make the figures that take long")
    option("--strict", action="store_true", help="exit with 3 if the fit has a warning")
    parser.set_defaults(perform=perform)


def perform(given: argparse.Namespace) -> int:
    if given.format and given.figures is None:
        raise DataError("--format is for the files of --figures. Give that a folder too.")
    if given.margin is not None:
        check_margin(given.margin)

    from ...report import document, export
    from ...report.formats.write import write_figure
    from ...report.gallery import gallery
    from ...report.view import View
    from ...storage.netcdf import read_fit

    result, output = read_fit(given.file), given.output or given.file.with_suffix(".html")
    check_report(output)
    if given.tables is not None:
        export.writer_for(given.tables)
        check_writable(given.tables.resolve())
        if given.tables.resolve() == output.resolve():
            raise DataError(f"The report and the tables would both be {output}. Name two files.")
    with deferred_messages() as messages, computing():
        view = View(result, given.ci_prob, given.ci_kind, given.thorough)
        figures, written = gallery(view), []
        with messages.attempt():
            document.write_view(view, figures, output, given.title, given.margin)
            written.append(output)
        if given.figures is not None:
            with messages.attempt():
                given.figures.mkdir(parents=True, exist_ok=True)
                for name, drawn in figures.drawn.items():
                    write_figure(drawn.figure, given.figures / f"{name}.{given.format or 'svg'}")
                written.append(given.figures)
        if given.tables is not None:
            with messages.attempt():
                export.write_tables_of(view, given.tables)
                written.append(given.tables)
        print(*written, sep="\n")
        for line in [*figures.missing, *(f"Warning: {each}" for each in result.warnings)]:
            print(line, file=sys.stderr)
    return 3 if given.strict and result.warnings else 0
