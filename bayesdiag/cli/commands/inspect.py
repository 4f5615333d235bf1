"""``bayesdiag inspect``"""

import argparse
from pathlib import Path
from typing import Any

from ..arguments import add_reading

_DESCRIPTION = """\
Say what a table seems to be, what was assumed, its problems, and the command to run.
Nothing is fitted, and no file is written."""
_EXAMPLES = """\
examples:
  bayesdiag inspect studies.xlsx
  bayesdiag inspect readings.xlsx --sheet Readings --truth Biopsy --diseased malignant
  bayesdiag inspect visits.csv --result bili --result albumin"""
# What a user can say of a table: each flag's value, and its help.
_COLUMNS = {
    "subject": "names the patients",
    "reader": "names the readers",
    "site": "names a patient's eyes, lesions or other sites",
    "modality": "names the tests, modalities or devices",
    "pathology": "names the findings, if each has its own truth",
    "visit": "names the visits or replicates",
    "truth": "holds the reference standard",
    "count": "gives the number of patients with each row's results",
    "population": "names groups that differ in prevalence",
    "study": "names the studies of a review",
    "cutoff": "gives each row's threshold in a review",
}
_REPEATED = {
    "result": ("COLUMN", "holds the results or measurements; repeat it for several"),
    "covariate": ("COLUMN", "is to be allowed for; repeat it for several"),
    "columns": ("COUNT=COLUMN", "holds a count of a review, as in TP=hits; repeat it for each"),
}
_CODINGS = {
    "positive": ("VALUE", "a result that is positive; repeat it for several"),
    "diseased": ("VALUE", "a value of the truth that means disease; repeat it for several"),
    "threshold": ("NUMBER", "the lowest rating that is positive"),
    "categories": ("A,B,C", "the ratings in order, from the least suspicious"),
    "standalone": ("LABEL", "the reader that is an algorithm, or none"),
    "families": ("FAMILY", "the measurements' distribution, or COLUMN=FAMILY for each"),
    "scales": ("WORD", "same, if columns measure one thing in the same units; or different"),
}


def add(commands: Any) -> None:
    parser = commands.add_parser("inspect", description=_DESCRIPTION, epilog=_EXAMPLES)
    parser.add_argument("file", type=Path, help="a table, in any format that fit reads")
    groups = {
        "the column that (or none)": {name: ("COLUMN", text) for name, text in _COLUMNS.items()},
        "a column that": _REPEATED,
        "what the values mean": _CODINGS,
    }
    for title, flags in groups.items():
        option = parser.add_argument_group(title).add_argument
        for name, (value, text) in flags.items():
            option(f"--{name}", dest=f"option_{name}", action="append", metavar=value, help=text)
    add_reading(parser)
    parser.set_defaults(perform=perform)


def perform(given: argparse.Namespace) -> int:
    from ..inspection import inspect_file
    from ..inspection.printing import as_text

    inspection = inspect_file(given)
    print(as_text(inspection))
    return 0 if inspection.commands else 2
