"""What a report is made of, whatever its file: plain text, figures and tables."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

import pandas as pd

from ..formatting import cells


class Paragraph(NamedTuple):
    """One that is ``quoted`` is set apart, to be copied."""

    text: str
    quoted: bool = False


class Heading(NamedTuple):
    text: str


class Bullets(NamedTuple):
    items: Sequence[str]


class Listing(NamedTuple):
    """The lines of a file, to be copied."""

    text: str


class Notice(NamedTuple):
    tone: Literal["good", "caution", "bad"]
    title: str
    items: Sequence[str] = ()


class Card(NamedTuple):
    """A headline result. A comparison has a ``finding``, which says how to read it."""

    name: str
    value: str
    interval: str
    finding: str = ""


class Cards(NamedTuple):
    items: Sequence[Card]


class Picture(NamedTuple):
    """``name`` is the file's name when a reader saves it."""

    # Matplotlib's, which an export of tables need not import.
    figure: Any
    caption: str
    name: str = "figure"


class Folded(NamedTuple):
    """Figures that few readers need, which a page hides until they are asked for."""

    title: str
    pictures: Sequence[Picture]


class Cell(NamedTuple):
    """A cell that names its row in words has the row's ``key`` too."""

    text: str
    key: str = ""


class Grid(NamedTuple):
    """``words`` has the name in words of each key that may label a row."""

    table: pd.DataFrame
    caption: str
    words: Mapping[str, str] | None = None

    def as_text(self) -> tuple[list[str], list[list[Cell]], list[bool], int]:
        """As ``formatting.cells``, with the rows' names."""
        headings, texts, numeric, labels = cells(self.table)
        words, rows = self.words or {}, [list(map(Cell, row)) for row in texts]
        for j in range(labels):
            # A study may chance to be called "rho", but most of a column will not.
            if 2 * sum(row[j] in words for row in texts) <= len(texts):
                continue
            # Beside "Sensitivity", the key "sensitivity" would say nothing more.
            if all(words.get(row[j], row[j]).lower() == row[j].lower() for row in texts):
                continue
            seen = set()
            for row in rows:
                if (key := row[j].text) in words:
                    # A key that recurs, as for each study, is given once.
                    row[j] = Cell(words[key], "" if key in seen else key)
                    seen.add(key)
        return headings, rows, numeric, labels


Block = Paragraph | Heading | Bullets | Listing | Notice | Cards | Picture | Folded | Grid


class Section(NamedTuple):
    title: str
    blocks: list[Block]
