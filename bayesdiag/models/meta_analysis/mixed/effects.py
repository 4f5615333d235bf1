"""Which random effects a review has, from ``within_study``, ``variance_by`` and ``structure``."""

from typing import Any

import numpy as np

from ....data import columns
from ....data.grouping import varies_within
from ....data.study_counts import GROUPS, Studies
from ....errors import DataError, check_choice, listed
from ....numerics.types import Array
from ...accuracy.base import RATES

WITHIN_STUDY = ("auto", "anova", "shared", "unstructured", "independent")
# The rates that vary between studies, under each structure.
STRUCTURES = {
    "full": (0, 1),
    "uncorrelated": (0, 1),
    "fixed_sensitivity": (1,),
    "fixed_specificity": (0,),
    "fixed": (),
}
_MAX_UNSTRUCTURED = 3


class Effects:
    """Row r of study i, at level k of ``variance_by``, has for rate j::

        logit p_rj = x_r' mu_j + u_ij + e_rj
        u_i  ~ N_2(0, Sigma)               sds ``sigma``, and Kendall's ``tau``
        e_rj ~ N(0, sigma_within_j^2)

    anova          all of this (Nyaga et al. 2018)
    shared         e = 0
    independent    e = 0, and each row has its own u
    unstructured   e = 0, and u_i has a pair for each level, with any covariance

    Attributes
    ----------
    rates, varying
        The rates that the table has, and those of them that have effects: 0 is sensitivity.
    cluster, level
        For each row, which u it has, and its level of the column ``by``.
    by_level
        The parameter that each of the ``levels`` has its own of, if any: "sigma" (with "tau"), or
        "sigma_within" where a study has several levels.
    """

    def __init__(self, studies: Studies, within: str, variance_by: Any, structure: str) -> None:
        check_choice("within_study", within, WITHIN_STUDY)
        check_choice("structure", structure, STRUCTURES)
        self.structure, rows = structure, len(studies.labels)
        self.rates = [j for j, group in enumerate(GROUPS) if group in studies.groups]
        self.varying = [j for j in self.rates if j in STRUCTURES[structure]]
        if within == "auto":
            within = "anova" if studies.recurring else "independent"
        # Where no study has two rows, or nothing varies, there is nothing to share.
        self.within = within if len(studies.study) < rows and self.varying else "independent"
        self.linked = self.within != "independent"
        self.correlated = structure == "full" and len(self.varying) == 2
        self.cluster = studies.study.codes if self.linked else np.arange(rows)
        self.by, self.by_level = variance_by, ""
        self.level, self.levels = np.zeros(rows, np.int64), [""]
        if self.within == "unstructured" and variance_by is None:
            self.by = _sole_factor(studies)
        if self.by is not None:
            self._read_levels(studies)
        if self.within == "unstructured":
            self._check_unstructured()

    @property
    def is_bivariate(self) -> bool:
        """Whether this is the model that every margin and copula has."""
        return self.correlated and not self.linked and self.by is None

    def labels(self, parameter: str) -> list[str]:
        """Of a standard deviation's elements: level by level, and within a level rate by rate."""
        levels = self.levels if self.by_level == parameter else [""]
        return [", ".join(filter(None, [RATES[j], at])) for at in levels for j in self.varying]

    def level_for(self, parameter: str) -> Array:
        """Each row's level, or 0 throughout if all levels share this standard deviation."""
        return self.level if self.by_level == parameter else np.zeros_like(self.level)

    def __str__(self) -> str:
        words = [f"{self.within} effects within studies"] if self.linked else []
        if self.by is not None and self.within != "unstructured":
            words.append(f"variance by {self.by}")
        if self.structure != "full":
            words.append(self.structure.replace("_", " "))
        if len(self.rates) == 1:
            words.append(f"{RATES[self.rates[0]]} alone")
        return ", ".join(words)

    def _read_levels(self, studies: Studies) -> None:
        if not self.varying:
            raise DataError(
                f"Under structure={self.structure!r} these studies have no variance to differ by "
                f"{self.by!r}. Leave out variance_by, or choose another structure."
            )
        levels = studies.design.levels.get(self.by) if isinstance(self.by, str) else None
        if levels is None:
            cells = columns.column(studies.table, self.by, "variance_by=")
            levels = columns.labels(cells[studies.present])
        self.level, self.levels = levels.codes, [f"{self.by}={name}" for name in levels.names]
        sizes = [studies.people(levels.codes == k)[0] for k in range(len(levels))]
        if len(levels) == 1:
            raise DataError(
                f"Column {self.by!r} is {levels.names[0]!r} in every row, so no variance can "
                "differ by it. Leave out variance_by."
            )
        if lone := [name for name, size in zip(levels.names, sizes, strict=True) if size < 2]:
            raise DataError(
                f"A variance for each level of {self.by!r} needs two or more studies at each, but "
                f"only one has {listed(lone)}. Merge levels, or let them share their variances."
            )
        crossed = varies_within(self.cluster, self.level).any()
        if crossed and self.within == "shared":
            raise DataError(
                f"Under within_study='shared' a study's rows have one effect, whose variance "
                f"cannot differ by {self.by!r}. Use within_study='anova' or 'unstructured'."
            )
        self.by_level = "sigma_within" if crossed and self.within == "anova" else "sigma"
        if not crossed and self.within == "unstructured":
            raise DataError(
                f"Under within_study='unstructured', variance_by names the tests, but no study has "
                f"two levels of {self.by!r}. Name the tests' column, or use within_study='anova'."
            )

    def _check_unstructured(self) -> None:
        if self.structure != "full":
            raise DataError(
                f"within_study='unstructured' frees every variance and correlation, and so has no "
                f"structure={self.structure!r}. Leave that out, or use within_study='anova'."
            )
        if len(self.levels) > _MAX_UNSTRUCTURED:
            raise DataError(
                f"within_study='unstructured' takes up to {_MAX_UNSTRUCTURED} tests, but column "
                f"{self.by!r} has {len(self.levels)}. Use within_study='anova'."
            )


def _sole_factor(studies: Studies) -> str:
    if len(studies.recurring) != 1:
        seen = listed(studies.recurring) if studies.recurring else "no factor of the formula"
        raise DataError(
            f"within_study='unstructured' needs one column of tests, but studies recur across "
            f"{seen}. Name that column with variance_by=, or use within_study='anova'."
        )
    return studies.recurring[0]
