"""Put a command through all that ``bayesdiag fit`` does before it fits."""

from functools import cache
from typing import Any

from ...models.registry import ENTRIES
from ..analysis import Analysis
from ..arguments import add_models, add_shared, analysis_of
from ..messages import Parser
from ..run import build
from ..selection import Selection


@cache
def fit_parser() -> Parser:
    """Of the words that follow ``bayesdiag fit``."""
    parser = Parser(prog="bayesdiag fit")
    for of_model in add_models(parser):
        add_shared(of_model)
    return parser


class Checker:
    def __init__(self, tables: dict[str, Any]) -> None:
        self.tables = tables

    def rows(self, where: list[str], by: list[str]) -> Selection:
        """The rows that meet the conditions. Of several groups, the largest stands for all."""
        rows = Selection.of(self.tables["data"], where)
        if not by:
            return rows
        _, groups, warnings = rows.split(by[0])
        largest = max(groups.values(), key=lambda group: group.kept.sum())
        note = f"Of the {len(groups)} groups, only the largest was checked. {largest.notes[-1]}"
        return Selection(rows.whole, largest.kept, [*rows.notes, note], rows.warnings + warnings)

    def check(self, words: list[str]) -> tuple[list[str], list[str]]:
        """How the model reads the table, and its warnings. A ``DataError`` is its refusal."""
        analysis = analysis_of(fit_parser().parse_args(words[1:]))
        rows = self.rows(analysis.where, [analysis.by] if analysis.by else [])
        if analysis.model == "mglmm":
            notes, warnings = _check_mglmm(analysis, rows)
        else:
            model = build(analysis, self.tables, rows).definition
            # The notes of the table's reader, without those that explain a fit's rows.
            parts = (getattr(model, name, None) for name in ("studies", "readings", "study"))
            own = next((part.notes for part in parts if part is not None), model.notes)
            notes = [note for note in model.notes if note in own]
            warnings = model.warnings
        return [*notes[:1], *rows.notes, *notes[1:]], [*warnings, *rows.warnings]


def _check_mglmm(analysis: Analysis, rows: Selection) -> tuple[list[str], list[str]]:
    """The factory's checks, without the first fit for which it would compile."""
    from ...data.visits import Visits
    from ...models.multivariate.structure import describe, parts_of

    options = ENTRIES["mglmm"].default_options | analysis.options
    visits = Visits(rows.table(), options["outcomes"], options["observer"], None, options["visit"])
    parts, subjects = parts_of(visits, options)
    notes, warnings = describe(visits, parts, None, len(subjects))
    of_outcomes = [note for part in parts for note in part.outcome.notes]
    return [notes[0], *of_outcomes, *visits.notes], warnings
