"""Each subject's likelihood, and the patterns of results in pairs of sites."""

from typing import TYPE_CHECKING

import numpy as np

from ....core.statistics import Patterns, Units
from ....data.grouping import distinct
from ....numerics.types import Array

if TYPE_CHECKING:
    from .model import PairedSpec

_SAME = ("both −", "one +", "one +", "both +")
_MIXED = ("both −", "healthy +", "diseased +", "both +")


def patterns(spec: "PairedSpec") -> Patterns:
    pairs, truth = spec.matched, spec.readings.truth
    first, second, status = (x[pairs.whole] for x in (pairs.first, pairs.second, pairs.status))
    diseased = np.where(truth[first] >= truth[second], first, second)
    other = first + second - diseased
    groups = ["Neither site diseased", "One site diseased", "Both sites diseased"]
    groups = ["Pairs of sites"] if spec.readings.truth_name is None else groups

    def compute(y: Array) -> dict[tuple[str, str], float]:
        counts = np.bincount(4 * status + 2 * y[diseased] + y[other], minlength=12).reshape(3, 4)
        found: dict[tuple[str, str], float] = {}
        for k in np.unique(status)[::-1]:
            for name, count in zip(_MIXED if k == 1 else _SAME, counts[k], strict=True):
                found[groups[k], name] = found.get((groups[k], name), 0.0) + count
        return found

    return compute


def held_out(spec: "PairedSpec") -> Units:
    (table, sets), groups = spec.patterns_of_subjects, np.arange(len(spec.matched.labels))
    matrix = spec.readings.design.matrix

    def one(k: int, x: Array, level: int) -> Array:
        own = table[sets.items[sets.starts[k] : sets.starts[k + 1]]]
        rows = own[:, :2].flatten()
        codes, example = distinct(rows)
        own[:, :2] = np.where(rows < 0, -1, codes + 1).reshape(-1, 2)
        # Bounds taken from a row of zeros are the widest, whatever this subject's covariates.
        design = np.vstack([0 * matrix[0], matrix[rows[example]]])
        limits = np.column_stack([0 * groups, 0 * groups, groups])
        subject = ([0, len(own)], np.arange(len(own)), [1.0])
        return spec.kernel_of(0, 1.0 + 0.3 * level, design, own, limits, *subject).rows(x)[0]

    def log_likelihood(x: Array, level: int) -> Array:
        if len(groups):
            rho = spec.params(x)["rho"].reshape(len(x), -1)
            x = np.hstack([x[:, : -len(groups)], rho if spec.latent else (rho + 1) / 2])
        return np.column_stack([one(k, x, level) for k in range(len(sets))])

    subject = spec.readings.subject
    return Units(subject.names, subject.codes, sets.of_owner, log_likelihood)
