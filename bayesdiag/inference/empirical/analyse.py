"""The design-based analysis of a table, with its tests of whole factors and its warnings."""

from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from ...core.statistics import Tabulation
from ...errors import DataError, listed
from ...fit_warnings import Kind, Warnings
from ...numerics.types import Array
from ..mle.estimates import BOUNDARY, NOT_ESTIMABLE
from .estimates import NO_VARIATION, EmpiricalEstimates
from .orh import Jackknife, Random
from .rows import RATIO, Row, rows_of

# The jackknife's own error is ignored, which takes about this many subjects.
FEW_SUBJECTS = 10
# An interval's width, as a share of that for fixed readers. On Roe and Metz's (1997) tables, 95%
# intervals cover about 85% of the time between these two shares, and 67% below the second.
_NARROWER, _MUCH_NARROWER = 0.9, 2 / 3


@dataclass(frozen=True)
class Analysis:
    estimates: EmpiricalEstimates
    f_tests: pd.DataFrame
    warnings: Warnings
    random: Random
    # The rows for which the interval with fixed readers should be reported.
    too_narrow: list[str]


class _Agreement(NamedTuple):
    """The rows in which readers are all equal, and those in which they are so close that the
    interval alone is significant, or is much too narrow."""

    equal: list[str]
    significant: list[str]
    narrow: list[str]


def analyse(tabulation: Tabulation, observed: Array, random: Random) -> Analysis:
    if not tabulation.several_readers:
        if not random.subjects:
            raise DataError(
                "With fixed subjects only readers vary, and this model has no two readers. Leave "
                "the subjects random."
            )
        random = Random(readers=False, subjects=True)
    rows = []
    tests: dict[str, tuple[float, ...] | None] = {}
    for block in tabulation.blocks:
        jackknife = Jackknife(block.cells(observed), block.means)
        rows += rows_of(block, jackknife)
        tests |= {name: jackknife.f_test(levels, random) for name, levels in block.tests.items()}
    estimates = EmpiricalEstimates.of(rows, random)
    made = {name: test for name, test in tests.items() if test is not None}
    f_tests = pd.DataFrame(made.values(), list(made), ["F", "df1", "df2", "p_value"])
    summary = estimates.summary(0.95, "wald")
    agreement = _close_agreement(rows, summary) if random.readers else _Agreement([], [], [])
    warnings = _warnings(rows, summary, random)
    warnings += _agreement_warnings(agreement)
    if untested := [name for name in tests if name not in made]:
        warnings.add(
            Kind.NOT_ESTIMABLE,
            f"There is no F test of {listed(untested, 4)}. It needs an estimate at every level, "
            "results that vary and, with over two levels, the same readers at each. Use the "
            "differences.",
        )
    return Analysis(estimates, f_tests, warnings, random, agreement.significant + agreement.narrow)


def _warnings(rows: list[Row], summary: pd.DataFrame, random: Random) -> Warnings:
    warnings = Warnings()

    def add(kind: Kind, keys: list[str], text: str) -> None:
        if keys:
            warnings.add(kind, text.replace("{}", listed(keys, 4)))

    def having(verdict: str, among: list[Row]) -> list[str]:
        keys = [row.quantity.key for row in among]
        return [key for key in keys if summary.at[key, "verdict"] == verdict]

    linear = [row for row in rows if row.shape != RATIO]
    # One reader's perfect score is common, and its verdict says enough.
    main = [row for row in linear if not row.quantity.conditional]
    unit = "subjects" if random.subjects else "the readers"
    add(
        Kind.NOT_ESTIMABLE,
        having(NOT_ESTIMABLE, linear),
        "Not estimable: {}. A rate needs a reader with at least two subjects of that kind. Leave "
        "these out of your report. bd.sample can only predict them from other readings.",
    )
    add(
        Kind.BOUNDARY,
        having(BOUNDARY, main),
        "On a bound, with no standard error: {}. The interval is Wilson's, counting only "
        f"{unit} as independent. Ratios of such a rate have no interval, and its differences take "
        "no error from it. Report the interval, and check differences with bd.sample.",
    )
    add(
        Kind.BOUNDARY,
        having(NO_VARIATION, main),
        f"No variation between {unit}, and so no standard error: {{}}. The interval allows for a "
        "share of others that would differ, and is cautious. Report it, or use bd.sample.",
    )
    if not random.subjects:
        return warnings
    few = [row.quantity.key for row in main if 0 < row.subjects < FEW_SUBJECTS]
    add(
        Kind.DATA,
        few,
        f"Fewer than {FEW_SUBJECTS} subjects lie behind {{}}, so the jackknife's intervals may be "
        "too narrow. Prefer bd.sample.",
    )
    return warnings


def _close_agreement(rows: list[Row], summary: pd.DataFrame) -> _Agreement:
    """Where readers' results hardly differ. ``summary`` has Wald intervals for random readers.

    Those are narrower than for fixed readers if the readers' variance is estimated below 0. With
    few readers that is common, and the intervals' coverage over all tables allows for it. So a
    warning needs one that is much narrower, or a difference whose conclusion changes.
    """
    fixed = EmpiricalEstimates.of(rows, Random(readers=False, subjects=True)).summary(0.95, "wald")
    widths = (summary["upper"] - summary["lower"]) / (fixed["upper"] - fixed["lower"])
    only_random_rejects = (summary["p_value"] < 0.05) & (fixed["p_value"] >= 0.05)
    equal, significant, narrow = [], [], []
    # Rates and differences are named before the ratios that follow from them.
    for row in sorted(rows, key=lambda row: row.shape == RATIO):
        key, parts = row.quantity.key, row.parts
        if row.quantity.conditional or not (parts and parts.df and parts.jackknife):
            continue
        if parts.between == 0 and row.shape != RATIO:
            equal.append(key)
        elif only_random_rejects[key] and widths[key] < _NARROWER:
            significant.append(key)
        elif widths[key] < _MUCH_NARROWER:
            narrow.append(key)
    return _Agreement(equal, significant, narrow)


def _agreement_warnings(agreement: _Agreement) -> Warnings:
    equal, significant, narrow = agreement
    warnings = Warnings()
    if equal:
        warnings.add(
            Kind.BOUNDARY,
            f"Every reader has the same {listed(equal, 4)}, so the interval is that for fixed "
            "readers, and df is infinite. Other readers may yet differ: compare with bd.sample.",
        )
    for keys, consequence in (
        (significant, "excludes 0 although that for fixed readers does not"),
        (narrow, "is under two thirds as wide as that for fixed readers"),
    ):
        if keys:
            warnings.add(
                Kind.BOUNDARY,
                f"Readers agree more closely than chance in {listed(keys, 4)}, so the interval "
                f"{consequence}. Report the wider one, which readers='fixed' gives.",
            )
    return warnings
