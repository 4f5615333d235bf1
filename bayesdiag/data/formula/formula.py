"""Formulas: columns and a few listed functions, never code.

Formulaic evaluates terms as Python, so every name is vetted here, and each column reaches it
under a plain alias. That also frees column names from Python's rules.
"""

import re
import warnings
from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ...errors import DataError, check_choice, listed, suggestion
from ...numerics.types import Array
from .. import columns, limits
from ..grouping import distinct
from .expansion import check_size

FUNCTIONS = (
    *("C", "I", "Sum", "Treatment", "abs", "bs", "center", "cr"),
    *("exp", "log", "log10", "log2", "poly", "scale", "sqrt"),
)
_TOKEN = re.compile(
    r"""\s*(?:`(?P<quoted>[^`]+)`
    | (?P<literal>(?:"[^"\\\n]*"|'[^'\\\n]*')(?!["'])|(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?(?![\w.]))
    | (?P<name>[^\W\d][\w.]*)
    | (?P<sign>[-+*/:^(),<>=!~\[\]])
    | (?P<other>\S))""",
    re.VERBOSE,
)


@dataclass(frozen=True)
class Formula:
    source: str
    response: str
    # The right side, with column i written as _ci_.
    terms: str
    variables: list[str]
    categorical: set[str]
    # Quoted text that holds signs, written as _s0_ and so on, so that no parser can mistake it.
    texts: dict[str, str] = field(default_factory=dict)

    @property
    def context(self) -> dict[str, object]:
        return {"sqrt": np.sqrt, "abs": np.abs, **self.texts}

    def named(self, text: str) -> str:
        """Put the columns' names back into a term."""
        known = {f"_c{i}_": name for i, name in enumerate(self.variables)}
        known |= {alias: repr(words) for alias, words in self.texts.items()}
        return re.sub(r"\b_[cs]\d+_", lambda found: known.get(found[0], found[0]), text)


def _columns_in(source: object) -> list[re.Match[str]]:
    if not isinstance(source, str):
        return []
    check_length(source)
    return [
        found
        for found in _TOKEN.finditer(source)
        if found["quoted"]
        or (found["name"] and not re.match(r"\s*(\(|=(?!=))", source[found.end() :]))
    ]


def check_length(source: str) -> None:
    if len(source) > limits.FORMULA_LENGTH:
        raise DataError(
            f"The formula has {len(source):,} characters, but the limit is "
            f"{limits.FORMULA_LENGTH:,}. Shorten it."
        )


def mentioned(source: object) -> list[str]:
    """The names that a formula uses as columns, in order. Nothing is checked."""
    return [found["quoted"] or found["name"] for found in _columns_in(source)]


def has_response(source: object) -> bool:
    found = _columns_in(source)
    return (
        bool(found) and found[0].start() == 0 and str(source)[found[0].end() :].lstrip()[:1] == "~"
    )


def with_truth(source: str, truth: object) -> str:
    """Let the word truth stand for the column that the option names."""
    if truth is None:
        return "result ~ 1" if source == "result ~ truth" else source
    for found in reversed(_columns_in(source)):
        if found["name"] == "truth" and isinstance(truth, str):
            name = truth if truth.isidentifier() else f"`{truth}`"
            source = source[: found.start("name")] + name + source[found.end() :]
    return source


def parse(source: str, names: Collection[object], one_sided: bool = False) -> Formula:
    """Check a formula against a table's column names. A one-sided one starts with ~."""
    example = "~ setting + year" if one_sided else "result ~ truth"
    if not isinstance(source, str):
        raise DataError(f"The formula must be text such as {example!r}, not {source!r}.")
    check_length(source)
    tokens = [(str(m.lastgroup), m[str(m.lastgroup)], m.end()) for m in _TOKEN.finditer(source)]
    tokens = [("name", "", 0)] * one_sided + tokens
    words = [word for _, word, _ in tokens]
    if one_sided and (len(tokens) < 3 or words[1] != "~" or words.count("~") > 1):
        raise DataError(f"The formula {source!r} must be ~, then the terms, as in {example!r}.")
    if len(tokens) < 3 or words[1] != "~" or words.count("~") > 1:
        raise DataError(
            f"The formula {source!r} must be the result's column, then ~, then the terms, as in "
            "'result ~ truth'. Put backticks around a name with spaces or signs: `Age (years)`. "
            "To cut ratings, use threshold=."
        )
    variables: list[str] = []
    texts: dict[str, str] = {}
    categorical, terms = set(), ""
    for i, (kind, word, end) in enumerate(tokens[2:], 2):
        rest = source[end:].lstrip()
        if kind == "other":
            hint = " The model adds its own random effects." if word == "|" else ""
            raise DataError(
                f"The formula {source!r} cannot hold {word!r}.{hint} Use columns, numbers, "
                f"+ - * : / and the functions {', '.join(FUNCTIONS)}."
            )
        if kind == "name" and rest.startswith("("):
            if word not in FUNCTIONS:
                raise DataError(
                    f"The formula calls {word!r}, but may call only {', '.join(FUNCTIONS)}. "
                    f"{'For a factor, write C(x). ' * word.endswith('factor')}"
                    "Compute anything else as a column. If this is part of a column's name, "
                    "put backticks around the name: `Age (years)`."
                )
        elif kind == "name" and word not in names and _is_keyword(word, rest):
            pass
        elif kind in ("name", "quoted"):
            if word not in names:
                raise DataError(
                    f"The formula uses {word!r}, but the table's columns are "
                    f"{listed(names, 20)}.{suggestion(word, names)} "
                    "Put backticks around a name with spaces or signs."
                )
            if rest.startswith("^") or (
                rest.startswith("**") and terms.count("(") == terms.count(")")
            ):
                raise DataError(f"For a power of {word!r} in a formula, write I({word} ** 2).")
            if word not in variables:
                variables.append(word)
            if words[i - 2 : i] == ["C", "("] and rest[:1] in ",)":
                categorical.add(word)
            word = f"_c{variables.index(word)}_"
        elif kind == "literal" and word[0] in "'\"" and not re.fullmatch(r"[\w .]*", word[1:-1]):
            alias = f"_s{len(texts)}_"
            texts[alias], word = word[1:-1], alias
        # Keep signs such as ** and >= whole, and keep words apart.
        terms += word if kind == "sign" or not terms[-1:].strip("(") else f" {word}"
    if words[0] in variables:
        raise DataError(f"The formula has {words[0]!r} on both sides. Remove it from the right.")
    return Formula(source, words[0], terms, variables, categorical, texts)


def _is_keyword(word: str, rest: str) -> bool:
    return word in ("True", "False") or (word.isalpha() and bool(re.match("=(?!=)", rest)))


class Design:
    """A formula's terms on a table. Reading ``r`` has the row ``matrix[row[r]]``."""

    def __init__(self, formula: Formula, data: pd.DataFrame) -> None:
        self.formula = formula
        self.values = {
            name: columns.covariate(
                columns.column(data, name, "the formula"), name in formula.categorical
            )
            for name in formula.variables
        }
        self.levels = {name: columns.factorize(values) for name, values in self.values.items()}
        self._check_levels(len(data))
        matrix = _matrix(formula, self._aliased(self.values, len(data)))
        everything = np.asarray(matrix, dtype=float)
        self._model = matrix.model_spec
        self.terms = [formula.named(name) for name in matrix.columns]
        if not self.terms:
            raise DataError(f"The formula {formula.source!r} has no terms. Use at least '~ 1'.")
        _finite(everything, self.terms, data)
        codes = [found.codes for found in self.levels.values()] or [np.zeros(len(data), int)]
        row, example = distinct(*codes)
        self.matrix, merged = np.unique(everything[example], axis=0, return_inverse=True)
        self.row = merged.ravel()[row]
        self._check_rank()

    def at(self, sources: dict[str, Array], size: int) -> Array:
        """The terms for new rows, which take each variable from the reading that is given."""
        frame = self._aliased({n: v.iloc[sources[n]] for n, v in self.values.items()}, size)
        with np.errstate(all="ignore"):
            matrix = self._model.get_model_matrix(frame, context=self.formula.context)
        return np.asarray(matrix, dtype=float)

    def on(self, data: pd.DataFrame) -> Array:
        """The terms on another table, whose categories must all have been seen."""
        values = {}
        for name, seen in self.values.items():
            cells = columns.column(data, name, "the formula")
            if not isinstance(seen.dtype, pd.CategoricalDtype):
                values[name] = _numbers(cells)
                continue
            found = columns.labels(cells)
            for label in found.names:
                check_choice(f"value of {name!r}:", label, seen.dtype.categories)
            values[name] = pd.Series(np.array(found.names, object)[found.codes], dtype=seen.dtype)
        try:
            with np.errstate(all="ignore"):
                frame = self._aliased(values, len(data))
                matrix = self._model.get_model_matrix(frame, context=self.formula.context)
        except Exception as error:
            raise _failure(self.formula, error) from None
        return _finite(np.asarray(matrix, dtype=float), self.terms, data)

    def factors(self) -> dict[str, columns.Labels]:
        """The variables that have levels: categories, and numbers with two values."""
        return {
            name: found
            for name, found in self.levels.items()
            if len(found) == 2 or isinstance(self.values[name].dtype, pd.CategoricalDtype)
        }

    def _aliased(self, values: dict[str, pd.Series], size: int) -> pd.DataFrame:
        aliased = {f"_c{i}_": values[name].array for i, name in enumerate(self.formula.variables)}
        return pd.DataFrame(aliased, index=range(size))

    def _check_levels(self, size: int) -> None:
        for name, found in self.factors().items():
            if len(found) == 1:
                raise DataError(
                    f"Column {name!r} is {found.names[0]!r} in every row, so its effect cannot "
                    "be estimated. Remove it from the formula."
                )
            if len(found) > min(200, max(2, size // 2)):
                raise DataError(
                    f"Column {name!r} has {len(found)} categories in {size} rows: too many terms "
                    "to estimate. Group them, make it numeric, or remove it from the formula."
                )

    def _check_rank(self) -> None:
        scaled = self.matrix / np.maximum(np.linalg.norm(self.matrix, axis=0), 1e-300)
        new = np.zeros(len(self.terms))
        diagonal = np.abs(np.diag(np.linalg.qr(scaled, mode="r")))
        new[: len(diagonal)] = diagonal
        if (new < 1e-7).any():
            raise DataError(
                f"The term {self.terms[int(np.argmax(new < 1e-7))]!r} is constant, has no "
                "readings, or follows from the terms before it, so it cannot be estimated. "
                "Remove it from the formula, or merge sparse categories."
            )


def evaluated(formula: Formula, data: pd.DataFrame) -> Array:
    """A formula of one numeric term, such as an offset."""
    cells = (columns.column(data, name, "the formula") for name in formula.variables)
    aliased = {f"_c{i}_": _numbers(each).array for i, each in enumerate(cells)}
    matrix = _matrix(formula, pd.DataFrame(aliased, index=range(len(data))))
    return _finite(np.asarray(matrix, dtype=float), [formula.named(matrix.columns[0])], data)[:, 0]


def _numbers(cells: pd.Series) -> pd.Series:
    values = columns.measurements(cells)
    columns.refuse_blanks(cells, np.isnan(values))
    return pd.Series(values)


def _matrix(formula: Formula, frame: pd.DataFrame) -> pd.DataFrame:
    import formulaic

    levels = frame.nunique().to_dict()
    widths = {name: max(1, levels[name] - 1) for name in frame.select_dtypes("category")}
    check_size(formula.source, formula.terms, widths, levels)
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("error", formulaic.errors.DataMismatchWarning)
            matrix = formulaic.model_matrix(
                formula.terms, frame, context=formula.context, na_action="ignore"
            )
            # A term may come out as text.
            np.asarray(matrix[:1], dtype=float)
            return matrix
    except Exception as error:
        raise _failure(formula, error) from None


def _failure(formula: Formula, error: Exception) -> DataError:
    reason = formula.named(str(error).splitlines()[0] if str(error) else "")
    return DataError(
        f"Cannot evaluate the formula {formula.source!r}: {reason} Correct the formula."
    )


def _finite(matrix: Array, terms: list[str], data: pd.DataFrame) -> Array:
    if not np.isfinite(matrix).all():
        term = int(np.argmin(np.isfinite(matrix).all(axis=0)))
        raise DataError(
            f"The term {terms[term]!r} is not a finite number in "
            f"{columns.rows(data, ~np.isfinite(matrix[:, term]))}. Correct the values, or change "
            "the term."
        )
    return matrix
