"""Read a condition on a table's rows, and decide it. It has columns and values, never code.

::

    condition   all {"or" all}
    all         part {"and" part}
    part        "not" part, or "(" condition ")", or column test
    test        sign value, or ["not"] "in" "(" value {"," value} ")", or "is" ["not"] "blank"
    column      a name, or any text in backticks
    value       a number, a word, or text in quotes

A comparison with a blank cell is undecided, as in SQL. With 0 for false, 1/2 for undecided and
1 for true, Kleene's logic is: and = min, or = max, not = 1 - x.
"""

import operator
import re
from collections.abc import Callable
from typing import NamedTuple, NoReturn

import numpy as np
import pandas as pd

from ..data import columns, names
from ..errors import DataError, listed, suggestion
from ..numerics.types import Array

UNDECIDED = 0.5
_MAX_LENGTH, _MAX_DEPTH = 20_000, 30
# Word processors curl quotes.
_TOKEN = re.compile(
    r"""`(?P<column>[^`]+)`
    | (?P<text>'[^']*'|"[^"]*"|\u2018[^\u2019]*\u2019|“[^”]*”)
    | (?P<sign>[=!<>]=|<>|&&|\|\||[=<>≤≥≠&|!()\[\],])
    | (?P<word>[\w.+-]+)
    | (?P<other>\S)""",
    re.VERBOSE,
)
_SPELLINGS = {"=": "==", "<>": "!=", "≠": "!=", "≤": "<=", "≥": ">=", "[": "(", "]": ")"}
_SPELLINGS |= {"&": "and", "&&": "and", "|": "or", "||": "or", "!": "not"}
_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_DATE = r"\d{4}-\d\d-\d\d( 00:00:00)?"


class Decision(NamedTuple):
    """Each row's truth; for each column that was read, its undecided rows; and any warnings."""

    truth: Array
    undecided: dict[object, Array]
    warnings: list[str]


class _Token(NamedTuple):
    kind: str
    typed: str

    @property
    def value(self) -> str:
        return self.typed[1:-1] if self.kind in ("text", "column") else self.typed


def decide(condition: str, data: pd.DataFrame) -> Decision:
    reader = _Reader(condition, data)
    truth = reader.any_of(0)
    if reader.tokens:
        reader.expected("'and' or 'or'")
    return Decision(truth, reader.undecided, list(dict.fromkeys(reader.warnings)))


def find_column(data: pd.DataFrame, name: str, role: str, advice: str = "") -> pd.Series:
    """The column that is meant, whatever its letter case and spacing."""
    meant = names.find(name, list(data.columns))
    return columns.column(data, name if meant is None else meant, role, advice)


def column_to_choose_by(data: pd.DataFrame, name: str, role: str) -> pd.Series:
    """For ``where`` and ``by``, which see the file's columns and none that a model derives."""
    advice = ""
    if re.fullmatch(r"test\d*|reader|site", names.plain(name)):
        advice = (
            f"Rows are chosen before a wide table is made long. If each {name} has columns of its "
            "own, keep only the columns that you want, or give each its own rows."
        )
    return find_column(data, name, role, advice)


class _Reader:
    """Recursive descent, with a method for each line of the grammar."""

    def __init__(self, condition: str, data: pd.DataFrame) -> None:
        if len(condition) > _MAX_LENGTH:
            raise DataError(f"A condition has at most {_MAX_LENGTH:,} characters. Shorten it.")
        self.condition, self.data = condition, data
        self.tokens = [_Token(str(m.lastgroup), m[0]) for m in _TOKEN.finditer(condition)][::-1]
        self.undecided: dict[object, Array] = {}
        self.warnings: list[str] = []

    def expected(self, what: str) -> NoReturn:
        place = f"where it has {self.tokens[-1].typed!r}" if self.tokens else "at its end"
        raise DataError(
            f"Cannot read the condition {self.condition!r}: it needs {what} {place}. Write it like "
            "\"test == 'CT' and year >= 2010\", with text in quotes, and a column's name in "
            "`backticks` if it has spaces or signs."
        )

    def take(self, *wanted: str) -> str | None:
        """The next sign or keyword, if it is one of these."""
        typed = self.tokens[-1].typed.lower() if self.tokens else ""
        if (meant := _SPELLINGS.get(typed, typed)) not in wanted:
            return None
        self.tokens.pop()
        return meant

    def require(self, wanted: str) -> None:
        if not self.take(wanted):
            self.expected(repr(wanted))

    def any_of(self, depth: int) -> Array:
        truth = self.all_of(depth)
        while self.take("or"):
            truth = np.maximum(truth, self.all_of(depth))
        return truth

    def all_of(self, depth: int) -> Array:
        truth = self.part(depth)
        while self.take("and"):
            truth = np.minimum(truth, self.part(depth))
        return truth

    def part(self, depth: int) -> Array:
        if depth > _MAX_DEPTH:
            raise DataError("The condition nests its parts too deeply. Simplify it.")
        if self.take("not"):
            return 1 - self.part(depth + 1)
        if self.take("("):
            truth = self.any_of(depth + 1)
            self.require(")")
            return truth
        if not self.tokens or self.tokens[-1].kind in ("sign", "other"):
            self.expected("a column")
        name = self.tokens.pop().value
        test = self.test()
        values = column_to_choose_by(self.data, name, "where")
        levels = columns.factorize(values)
        truth = test(values, levels.names)[levels.codes]
        before = self.undecided.get(values.name, False)
        self.undecided[values.name] = before | (truth == UNDECIDED)
        return truth

    def test(self) -> Callable[[pd.Series, list[str]], Array]:
        """From a column and its distinct cells to the truth for each, and last for a blank."""
        if sign := self.take(*_ORDERS):
            limit = self.value()
            return lambda values, cells: _ordered(values, cells, sign, limit.value)
        if self.take("is"):
            negated, wanted = bool(self.take("not")), [_Token("text", "''")]
            self.require("blank")
        elif equality := self.take("==", "!="):
            negated, wanted = equality == "!=", [self.value()]
        else:
            negated = bool(self.take("not"))
            if not self.take("in"):
                self.expected("one of ==, !=, <, <=, >, >=, in and is")
            self.require("(")
            wanted = [self.value()]
            while self.take(","):
                wanted.append(self.value())
            self.require(")")

        def among(values: pd.Series, cells: list[str]) -> Array:
            matches = np.zeros(len(cells), bool)
            for token in (token for token in wanted if token.value):
                matches |= self.equal(values, cells, token)
            blank = UNDECIDED if all(token.value for token in wanted) else float(not negated)
            return np.append(matches != negated, blank)

        return among

    def value(self) -> _Token:
        if not self.tokens or self.tokens[-1].kind not in ("text", "word"):
            self.expected("a number, or text in quotes,")
        return self.tokens.pop()

    def equal(self, values: pd.Series, cells: list[str], token: _Token) -> Array:
        """A value that no cell holds is a slip, which with != would keep every row."""
        value, numeric = token.value, pd.api.types.is_numeric_dtype(values.dtype)
        matches = np.array(
            [value in (cell, cell.removesuffix(" 00:00:00")) for cell in cells], bool
        )
        is_number = columns.NUMBER.fullmatch(value) and (numeric or token.kind == "word")
        # Labels such as 1.1 and 1.10 are told apart where one is named as it is typed.
        if is_number and not matches.any():
            matches = _numbers(values, cells) == float(value)
        if not matches.any():
            raise DataError(
                f"The condition names {value!r}, which column {values.name!r} does not hold. It "
                f"holds {listed(cells, 12) or 'only blanks'}.{suggestion(value, cells)} Correct "
                f"the condition. To ask for empty cells, write: {values.name} is blank."
            )
        chosen = cells[int(np.argmax(matches))]
        if not numeric:
            for other in np.array(cells, object)[~matches]:
                pair = columns.Labels(np.arange(2), [chosen, other])
                self.warnings += columns.lookalikes(values.name, pair)
        return matches


def _numbers(values: pd.Series, cells: list[str]) -> Array:
    read = columns.numbers_in(cells)
    if values.dtype == np.float32:
        # Stata's 0.1 must equal the user's, and not be 0.10000000149.
        return np.array([float(str(np.float32(x))) for x in read])
    return read


def _days(cells: list[str]) -> Array:
    """Dates as numbers such as 20201231, which have their order."""
    read = [cell[:10].replace("-", "") if re.fullmatch(_DATE, cell) else "nan" for cell in cells]
    return np.array(read, float)


def _ordered(values: pd.Series, cells: list[str], sign: str, limit: str) -> Array:
    if re.fullmatch(_DATE, limit):
        kind, read, at = "dates like 2020-12-31", _days(cells), _days([limit])[0]
    elif columns.NUMBER.fullmatch(limit):
        kind, read, at = "numbers", _numbers(values, cells), float(limit)
    else:
        raise DataError(
            f"In the condition, {sign} needs a number or a date like 2020-12-31, not {limit!r}. "
            "For text, use ==, != or in."
        )
    if np.isnan(read).all():
        raise DataError(
            f"The condition has {sign} {limit}, but column {values.name!r} holds no {kind}: it "
            f"holds {listed(cells) or 'only blanks'}. Use ==, != or in."
        )
    return np.append(np.where(np.isnan(read), UNDECIDED, _ORDERS[sign](read, at)), UNDECIDED)
