"""What a model says of itself in words, for a report."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal


@dataclass(frozen=True)
class ResultSentence:
    """A sentence around one row of the summary. Those with a ``title`` are also shown large.

    A difference in which more is better ``compares`` a measure of a first test with a second's.
    So does a "ratio". A report begins with its comparisons.
    """

    key: str
    before: str
    after: str = "."
    unit: Literal["percent", "points", "number", "ratio"] = "percent"
    title: str | None = None
    compares: tuple[str, str, str] | None = None


@dataclass(frozen=True)
class ReportText:
    # Paragraphs of sentences, each with any plain sentence that leads into it.
    answers: Sequence[Sequence[ResultSentence | str]]
    # The model as a paper would describe it.
    methods: str
    # Works that the methods or a figure's caption may cite, by the name that they are cited under.
    references: Mapping[str, str] = field(default_factory=dict)
    # From a report's ``View``, a last paragraph of the answer, or "".
    closing: Callable[[Any], str] | None = None
    # What the methods of ``bd.empirical`` begin with, where its rows are not all proportions.
    empirical: str = ""
    # Each row's name in words, by what comes before the bracket in its key. Those of its
    # differences and ratios follow from it.
    rows: Mapping[str, str] = field(default_factory=dict)
    # As ``closing``, a paragraph that comes before all else.
    opening: Callable[[Any], str] | None = None


def present(keys: Collection[str], answers: Iterable[ResultSentence]) -> list[ResultSentence | str]:
    return [answer for answer in answers if answer.key in keys]
