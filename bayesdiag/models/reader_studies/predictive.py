"""Statistics that show whether a model of binary readings has their dependence right."""

from itertools import pairwise

import numpy as np

from ...core.statistics import Patterns, Statistics, group_means, spread
from ...data.grouping import distinct
from ...data.readings import Readings
from ...numerics.types import Array

_MAX_BINS = 8


def _share_discordant(y: Array, groups: Array) -> float:
    """The share of groups with several readings whose readings differ."""
    sizes, positives = np.bincount(groups), np.bincount(groups, y)
    return float(np.mean(((positives > 0) & (positives < sizes))[sizes > 1]))


def statistics(readings: Readings) -> Statistics:
    subject, reader = readings.subject.codes, readings.reader.codes
    fellows = distinct(subject, reader, readings.pathology.codes, readings.occasion.codes)[0]
    groups = {
        "Share of subjects whose sites are read differently by one reader": fellows,
        "Share of sites whose readings disagree": readings.organ,
    }
    groups = {name: codes for name, codes in groups.items() if np.bincount(codes).max() > 1}
    rates = {"positive rate": np.ones(len(readings), dtype=bool)}
    if readings.truth_name is not None:
        rates = {"sensitivity": readings.truth == 1, "specificity": readings.truth == 0}
    repeated = np.bincount(subject).max() > 1

    def compute(y: Array) -> dict[str, float]:
        hit = y if readings.truth_name is None else y == readings.truth
        values = {f"Crude {name}": float(hit[among].mean()) for name, among in rates.items()}
        values |= {name: _share_discordant(y, codes) for name, codes in groups.items()}
        if repeated:
            shares, word = group_means(hit, subject), "right" if len(rates) > 1 else "positive"
            values[f"Share of subjects with every reading {word}"] = float(np.mean(shares == 1))
            values[f"Share of subjects with no reading {word}"] = float(np.mean(shares == 0))
        if len(readings.reader) > 1:
            for name, among in rates.items():
                by_reader = group_means(hit[among], reader[among])
                values[f"SD of the readers' crude {name}"] = spread(by_reader)
        return values

    return compute


def positives_by_site(readings: Readings) -> Patterns | None:
    """How many sites have each number of positive readings; or subjects, if none is read twice."""
    by_site = np.bincount(readings.organ).max() > 1
    groups, example = distinct(readings.organ if by_site else readings.subject.codes)
    size, unit = int(np.bincount(groups).max()), "site" if by_site else "subject"
    if size == 1:
        return None
    names, kind = [f"Positive readings of a {unit}"], np.zeros(len(example), dtype=np.int64)
    if readings.truth_name is not None:
        names = [f"Positive readings of a {what} {unit}" for what in ("non-diseased", "diseased")]
        kind = (np.bincount(groups, readings.truth) > 0).astype(np.int64)
    # No positives and all positives each have a bin to themselves: dependence shows most there.
    inner = np.linspace(1, size, min(size, _MAX_BINS - 1)).round()
    edges = np.concatenate([[0], inner, [size + 1]]).astype(int)
    labels = [str(a) if b == a + 1 else f"{a}–{b - 1}" for a, b in pairwise(edges)]

    def compute(y: Array) -> dict[tuple[str, str], float]:
        positives, counts = np.bincount(groups, y), {}
        for k in np.unique(kind)[::-1]:
            for label, n in zip(labels, np.histogram(positives[kind == k], edges)[0], strict=True):
                counts[names[k], label] = float(n)
        return counts

    return compute
