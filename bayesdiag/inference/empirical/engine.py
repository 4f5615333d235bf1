"""The design-based analysis as an engine."""

from typing import Any

from ...core.model import Model
from ...errors import DataError
from ...fit_warnings import Kind, with_kind
from ..record import Record
from ..result import Result
from .analyse import analyse
from .orh import Random


def empirical_result(given: Any, model: Model, random: Random, settings: dict[str, str]) -> Result:
    """The model says how its table is read, and which rows it has. Nothing of it is fitted."""
    if (tabulation := model.tabulation()) is None:
        has_table = given.entry.tables and "empirical" in given.entry.tables(model)
        table = (
            " The fit's table 'empirical' then has the sample's own estimates." if has_table else ""
        )
        raise DataError(
            f"The empirical analysis is for a table of readings, and not for {given.entry.name}. "
            f"Use bd.sample or bd.mle.{table}"
        )
    analysis = analyse(tabulation, model.observed, random)
    record = Record.of(given, model)
    record.title, record.notes = tabulation.title, tabulation.notes
    record.parameters, record.priors = {}, {}
    result = Result(
        record,
        "empirical",
        analysis.estimates,
        params={},
        warnings=analysis.warnings + with_kind(Kind.DATA, tabulation.warnings),
        settings=settings,
        diagnostics={
            "converged": True,
            "several_readers": tabulation.several_readers,
            "random_readers": analysis.random.readers,
            "random_subjects": analysis.random.subjects,
        },
    )
    if len(analysis.f_tests):
        result.tables["f_test"] = analysis.f_tests
        result.captions["f_test"] = "Tests that all levels of a factor are equal"
    return result
