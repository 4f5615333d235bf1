"""A sheet's own sensitivities and specificities, to check its counts or to recover them."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ...errors import DataError
from ...numerics.types import Array
from .. import columns
from .identity import words
from .incomplete import no_number

# A number, perhaps with a per cent sign, and perhaps followed by its interval.
_RATE = re.compile(r"(\d{1,3}|(?=[.,]\d))(?:[.,](\d*))?\s*(%)?\s*([(\[].*)?", re.ASCII | re.DOTALL)
_ROUNDING = 1e-9


class Rates:
    """A column as proportions, NaN where it has none, and each one's number of decimals."""

    def __init__(self, cells: pd.Series) -> None:
        self.cells = cells
        read = [_RATE.fullmatch(word.strip()) for word in words(cells)]
        typed = np.array([float(f"0{m[1]}.{m[2] or 0}") if m else np.nan for m in read])
        signed = np.array([bool(m and m[3]) for m in read], dtype=bool)
        # The header is no guide: a cell that Excel shows as 90% holds 0.9.
        per_cent = signed | (typed[~signed] > 1).any()
        self.unsure = per_cent & ~signed & (typed > 0) & (typed <= 1)
        self.values = np.where(per_cent, typed / 100, typed)
        self.decimals = np.array([len(m[2] or "") if m else 0 for m in read]) + 2 * per_cent

    def unit(self, other: "Rates") -> Array:
        """The last digit's value. Numbers lose their final zeros, so 0.9 beside 0.83 is 0.90."""
        usual = np.concatenate([self.decimals, other.decimals]).max(initial=1)
        return 10.0 ** -np.clip(self.decimals, min(usual, 2), 6)

    def differ(self, hits: Array, misses: Array, other: "Rates") -> Array:
        """Mark the rows whose counts give another rate, by more than a point and any rounding."""
        tolerance = np.maximum(self.unit(other), 0.01) + _ROUNDING
        with np.errstate(all="ignore"):
            # Some sheets add a half to each cell.
            own = np.array([(hits + c) / (hits + misses + 2 * c) for c in (0, 0.5)])
        stated = np.array([self.values, np.where(self.unsure, 100, 1) * self.values])
        return (np.abs(own[:, None] - stated) > tolerance).all(axis=(0, 1))

    def counts(self, size: Array, other: "Rates") -> tuple[Array, list[str]]:
        """The nearest counts where ``size`` is not NaN, and warnings of those in doubt."""
        name, wanted = self.cells.name, size > 0
        unread = (np.isnan(self.values) & ~no_number(self.cells)) | (self.values > 1)
        if (bad := wanted & unread).any():
            raise DataError(
                f"Column {name!r} must hold proportions or per cents, but does not in "
                f"{columns.rows(self.cells, bad)} (such as {words(self.cells[bad])[0]!r}). "
                "Correct it, or give the counts."
            )
        if (bad := wanted & self.unsure).any():
            raise DataError(
                f"Column {name!r} holds per cents, but is 1 or less in "
                f"{columns.rows(self.cells, bad)}. Write every rate in one way, or with a % sign."
            )
        # A count k is possible if k / size rounds to the stated rate.
        half = self.unit(other) / 2 + _ROUNDING
        lowest = np.ceil(size * (self.values - half)).clip(0)
        highest = np.minimum(np.floor(size * (self.values + half)), size)
        hits, warnings = np.where(size == 0, 0, np.rint(size * self.values)), []
        if (several := highest > lowest).any():
            widest = np.maximum(highest - hits, hits - lowest)[several].max()
            warnings.append(
                f"The rounding of column {name!r} leaves the counts in doubt, by up to "
                f"{widest:,.0f}, in {columns.rows(self.cells, several)}. The nearest are fitted. "
                "Give the counts if the papers have them."
            )
        if (none := highest < lowest).any():
            warnings.append(
                f"No whole count gives the rate in column {name!r} in "
                f"{columns.rows(self.cells, none)}, so the rate or the number of subjects may be "
                "wrong. The nearest counts are fitted. Check them against the papers."
            )
        return hits, warnings


def contradictions(counts: Array, rates: Sequence[Rates], sizes: Sequence[pd.Series]) -> list[str]:
    """Warn where TP, FN, TN and FP, of shape (rows, 2, 2), contradict the stated rates or sizes."""

    def wrong(hits: Array, misses: Array) -> Array:
        return np.array([rates[g].differ(hits[g], misses[g], rates[1 - g]) for g in (0, 1)])

    hits, misses = counts.transpose(2, 1, 0)
    warnings = []
    if (differ := wrong(hits, misses)).any():
        g, i = np.argwhere(differ)[0]
        names = " and ".join(repr(rates[k].cells.name) for k in (0, 1) if differ[k].any())
        rows = np.asarray(differ.any(axis=0))
        swapped = not wrong(hits, misses[::-1])[:, rows].any()
        warnings.append(
            f"The counts contradict the table's own {names} in "
            f"{columns.rows(rates[g].cells, rows)}: they give {hits[g, i]:.0f}/"
            f"{hits[g, i] + misses[g, i]:.0f} = {hits[g, i] / (hits[g, i] + misses[g, i]):.2f} "
            f"where it says {words(rates[g].cells)[i]}. "
            f"{'They would agree if FN and FP changed places. ' if swapped else ''}"
            "The counts are fitted as they stand. Check them against the papers."
        )
    for g, cells in enumerate(sizes):
        stated = columns.numbers_in(words(cells))
        # A column called cases may count every subject.
        totals = np.array([hits[g] + misses[g], counts.sum(axis=(1, 2))])
        if (rows := (np.abs(totals - stated) > 0).all(axis=0)).any():
            warnings.append(
                f"{('TP + FN', 'TN + FP')[g]} differs from column {cells.name!r} in "
                f"{columns.rows(cells, rows)}. The counts are fitted as they stand. Check them "
                "against the papers."
            )
    return warnings
