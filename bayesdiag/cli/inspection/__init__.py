"""What a table seems to be, and the command that suits it.

``reviews``, ``readings`` and ``measurements`` each have ``RULES``: functions that yield a
``Suggestion`` for each model that suits the table. The first suggestion is the advice, and the rest
answer other questions. To add a model, write its rule and give it a place in that order.

A rule only chooses. The table is checked by the model's own factory, from the very words that are
printed. Whatever cannot be settled is a ``DataError``, whose message asks for it.
"""

import argparse
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from ...data.names import NOTES
from ...errors import DataError
from ..analysis import READING, Analysis
from ..run import read_tables
from ..selection import Selection
from . import measurements, readings, reviews
from .checking import Checker
from .commands import flags
from .layout import Layout
from .survey import Suggestion, Survey

_READING = ("encoding", *READING, "reference", "reference_sheet", "where", "by")


@dataclass
class Inspection:
    """``commands`` has each suggestion with its words. With none, ``question`` says why."""

    file: str
    survey: Survey
    notes: list[str] = field(default_factory=list)
    commands: list[tuple[Suggestion, list[str]]] = field(default_factory=list)
    question: str = ""


def inspect_file(given: argparse.Namespace) -> Inspection:
    reading = {name: getattr(given, name) for name in READING if getattr(given, name) is not None}
    # Any model that takes a reference standard would do.
    source = Analysis("readers", given.file, encoding=given.encoding, reading=reading)
    source.reference, source.reference_sheet = given.reference, given.reference_sheet
    tables = read_tables(source)
    checker = Checker(tables)
    rows = checker.rows(given.where, given.by)
    survey = _survey(given, rows, tables)
    inspection = Inspection(str(given.file), survey, [*tables["data"].attrs.get(NOTES, [])])
    # A name that starts with a hyphen would be taken for a flag.
    file = f"./{given.file}" if inspection.file.startswith("-") else inspection.file
    as_read = flags({name: getattr(given, name) for name in _READING})
    try:
        for suggestion in _suggestions(survey):
            words = ["fit", suggestion.model.replace("_", "-"), file, *as_read]
            words += flags(suggestion.options)
            if not inspection.commands:
                # If the table has a slip, another model must not take the right one's place.
                inspection.notes, warnings = checker.check(words)
                survey.assumed += suggestion.assumed
                survey.problems += [*suggestion.problems, *warnings]
                inspection.commands.append((suggestion, words))
            elif all(words != other for _, other in inspection.commands):
                with suppress(DataError):
                    checker.check(words)
                    inspection.commands.append((suggestion, words))
    except DataError as error:
        if not inspection.commands:
            inspection.notes += rows.notes
            inspection.question = str(error)
    if inspection.commands:
        survey.problems += survey.unheeded()
    return inspection


def _survey(given: argparse.Namespace, rows: Selection, tables: dict[str, Any]) -> Survey:
    answers = {
        name.removeprefix("option_"): values
        for name, values in vars(given).items()
        if name.startswith("option_") and values
    }
    return Survey(rows.table(), tables.get("reference"), answers, bool(given.by))


def _suggestions(survey: Survey) -> Iterator[Suggestion]:
    if reviews.is_review(survey):
        review = reviews.Review(survey)
        return (each for rule in reviews.RULES for each in rule(review))
    layout = Layout(survey)
    if layout.measured:
        return (each for rule in measurements.RULES for each in rule(layout))
    study = readings.ReaderStudy(layout)
    return (each for rule in readings.RULES for each in rule(study))
