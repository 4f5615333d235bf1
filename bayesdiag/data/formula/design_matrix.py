"""The design matrix of a formula on a table, which formulaic builds."""

import warnings

import numpy as np
import pandas as pd

from ..._turns import in_turn
from ...errors import DataError, check_choice
from ...numerics.types import Array
from .. import columns
from ..grouping import distinct
from .parser import Formula
from .size import check_size

_NUMPY_FUNCTIONS = {"sqrt": np.sqrt, "abs": np.abs}


class Design:
    """A formula's terms on a table.

    ``matrix`` has the shape (distinct rows, terms), and reading ``r`` has the row
    ``matrix[row[r]]``. ``values`` and ``levels`` hold each variable as it was read and as coded.
    """

    def __init__(self, formula: Formula, data: pd.DataFrame) -> None:
        self.formula = formula
        self.values: dict[str, pd.Series] = {}
        for name in formula.variables:
            cells = columns.column(data, name, "the formula")
            self.values[name] = columns.covariate(cells, name in formula.categorical)
        self.levels = {name: columns.factorize(values) for name, values in self.values.items()}
        self._check_levels(len(data))
        matrix = _build_matrix(formula, self.values, len(data))
        all_rows = np.asarray(matrix, dtype=float)
        self._model_spec = matrix.model_spec
        self.terms = [formula.restore_names(name) for name in matrix.columns]
        if not self.terms:
            raise DataError(f"The formula {formula.source!r} has no terms. Use at least '~ 1'.")
        _check_finite(all_rows, self.terms, data)
        codes = [factor.codes for factor in self.levels.values()] or [np.zeros(len(data), int)]
        row, example = distinct(*codes)
        self.matrix, merged = np.unique(all_rows[example], axis=0, return_inverse=True)
        self.row = merged.ravel()[row]
        self._check_rank()

    def at(self, sources: dict[str, Array], size: int) -> Array:
        """The terms for new rows, which take each variable from the reading that is given."""
        return self._evaluate({n: v.iloc[sources[n]] for n, v in self.values.items()}, size)

    def for_rows(self, terms: Array, rows: Array) -> Array:
        """The terms from ``at`` in the columns of ``matrix``, for the readings ``rows``."""
        return terms

    def on(self, data: pd.DataFrame) -> Array:
        """The terms on another table, whose categories must all have been seen."""
        values = {}
        for name, seen in self.values.items():
            cells = columns.column(data, name, "the formula")
            if not isinstance(seen.dtype, pd.CategoricalDtype):
                values[name] = _numbers(cells)
                continue
            labels = columns.labels(cells)
            for label in labels.names:
                check_choice(f"value of {name!r}:", label, seen.dtype.categories)
            values[name] = pd.Series(np.array(labels.names, object)[labels.codes], dtype=seen.dtype)
        try:
            matrix = self._evaluate(values, len(data))
        except Exception as error:
            raise _failure(self.formula, error) from None
        return _check_finite(matrix, self.terms, data)

    def factors(self) -> dict[str, columns.Labels]:
        """The variables that have levels: categories, and numbers with two values."""
        categorical = [name for name, values in self.values.items() if values.dtype == "category"]
        return {n: f for n, f in self.levels.items() if n in categorical or len(f) == 2}

    def _evaluate(self, values: dict[str, pd.Series], size: int) -> Array:
        context = _NUMPY_FUNCTIONS | self.formula.strings
        with np.errstate(all="ignore"):
            matrix = self._model_spec.get_model_matrix(_aliased(values, size), context=context)
        return np.asarray(matrix, dtype=float)

    def _check_levels(self, size: int) -> None:
        for name, factor in self.factors().items():
            if len(factor) == 1:
                raise DataError(
                    f"Column {name!r} is {factor.names[0]!r} in every row, so its effect cannot "
                    "be estimated. Remove it from the formula."
                )
            if len(factor) > min(200, max(2, size // 2)):
                raise DataError(
                    f"Column {name!r} has {len(factor)} categories in {size} rows: too many terms "
                    "to estimate. Group them, make it numeric, or remove it from the formula."
                )

    def _check_rank(self) -> None:
        """With columns of length 1, |R_jj| of their QR is column j's distance from those before."""
        scaled = self.matrix / np.maximum(np.linalg.norm(self.matrix, axis=0), 1e-300)
        distance = np.abs(np.diag(np.linalg.qr(scaled, mode="r")))
        dependent = np.pad(distance, (0, len(self.terms) - len(distance))) < 1e-7
        if dependent.any():
            problem = (
                f"The term {self.terms[int(np.argmax(dependent))]!r} is constant, has no "
                "readings, or follows from the terms before it, so it cannot be estimated. "
                "Remove it from the formula, or merge sparse categories."
            )
            # A slip in one cell makes such a category.
            slips = [w for pair in self.factors().items() for w in columns.lookalikes(*pair)]
            raise DataError(" ".join([problem, *slips]))


def evaluate_offset(formula: Formula, data: pd.DataFrame) -> Array:
    """The values of a formula of one numeric term."""
    values = {n: _numbers(columns.column(data, n, "the formula")) for n in formula.variables}
    matrix = _build_matrix(formula, values, len(data))
    term = formula.restore_names(matrix.columns[0])
    return _check_finite(np.asarray(matrix, dtype=float), [term], data)[:, 0]


def _numbers(cells: pd.Series) -> pd.Series:
    values = columns.measurements(cells)
    columns.refuse_blanks(cells, np.isnan(values))
    return pd.Series(values)


def _aliased(values: dict[str, pd.Series], size: int) -> pd.DataFrame:
    """``values`` is in the order of the formula's variables."""
    return pd.DataFrame({f"_c{i}_": v.array for i, v in enumerate(values.values())}, range(size))


def _build_matrix(formula: Formula, values: dict[str, pd.Series], size: int) -> pd.DataFrame:
    import formulaic

    terms, frame = formula.terms, _aliased(values, size)
    context = _NUMPY_FUNCTIONS | formula.strings
    check_size(formula, frame)
    try:
        # The filters of warnings are the process's, and offsets are also evaluated after a fit.
        with in_turn(), np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("error", formulaic.errors.DataMismatchWarning)
            matrix = formulaic.model_matrix(terms, frame, context=context, na_action="ignore")
            # A term may come out as text.
            np.asarray(matrix[:1], dtype=float)
            return matrix
    except Exception as error:
        raise _failure(formula, error) from None


def _failure(formula: Formula, error: Exception) -> DataError:
    return formula.failure(formula.restore_names(str(error).splitlines()[0] if str(error) else ""))


def _check_finite(matrix: Array, terms: list[str], data: pd.DataFrame) -> Array:
    if (bad := ~np.isfinite(matrix)).any():
        j = int(np.argmax(bad.any(axis=0)))
        raise DataError(
            f"The term {terms[j]!r} is not a finite number in {columns.rows(data, bad[:, j])}. "
            "Correct the values, or change the term."
        )
    return matrix
