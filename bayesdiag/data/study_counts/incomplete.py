"""Find the cells that a study did not report."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from ...numerics.types import Array
from .. import columns
from .identity import words

REMEDY = 'To set aside what a study did not report, give incomplete="skip".'
_UNREPORTED = {"", "nr", "n/r", "n.r.", "n/a", "not reported", "not stated", "not available"}
# Among labels these may be a category, as NA is for North America.
_NO_NUMBER = _UNREPORTED | columns.MISSING | {"n.a.", "ns", "nd", "ne", "-", "--", "–", "—", "?"}
_NO_NUMBER |= {"unclear", "unknown", "missing", "not given", "not applicable", "not estimable"}


def _among(values: pd.Series, marks: Collection[str]) -> Array:
    return np.array([word.strip().casefold() in marks for word in words(values)], dtype=bool)


def no_number(values: pd.Series) -> Array:
    """Which cells of a column of numbers are blank, or say that there is no number."""
    return _among(values, _NO_NUMBER)


def covariate(values: pd.Series, categorical: bool) -> tuple[pd.Series, Array]:
    """A covariate, as numbers if only marks such as NR made it text, and where it is missing."""
    missing = no_number(values)
    given = [word.strip() for word in words(values[~missing])]
    if not given or not all(map(columns.NUMBER.fullmatch, given)):
        return values, _among(values, _UNREPORTED)
    if not categorical and values.dtype != "category" and (missing & values.notna()).any():
        numbers = np.full(len(values), np.nan)
        numbers[~missing] = np.array(given, dtype=float)
        values = pd.Series(numbers, values.index, name=values.name)
    return values, missing
