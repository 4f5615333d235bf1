"""How well the readers agree with each other: the model's kappa, Fleiss' and Cohen's.

With P the share of pairs of readings of one site that agree, and P_e the share expected by chance::

    kappa = (P - P_e) / (1 - P_e)
    Cohen, for two readers whose rates of positives are p and r:  P_e = p r + (1 - p) (1 - r)
    Fleiss, for the rate p of all readers:                        P_e = p^2 + (1 - p)^2

Cohen's uses the sites that both readers read. Fleiss' uses those with two or more readings, and
gives each the same weight. So both are functions of sums over subjects, and leaving a subject out
for the jackknife is a subtraction.
"""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import special

from ...core.space import row_key
from ...core.tables import Fitted, Table
from ...data.grouping import distinct
from ...data.unmodelled import modality_columns
from ...numerics.types import Array
from .base import ReadingsModel

# With more readers than this, Cohen's kappas are given as their mean alone.
_LISTED_READERS = 5
_COLUMNS = ["estimate", "se", "lower", "upper", "subjects", "pairs"]
_CAPTION = (
    "Agreement between readers, with {level} intervals. Those of Fleiss' and Cohen's kappas are "
    "jackknifed by subject, and hold for these readers only"
)


def kappa_tables(model: ReadingsModel) -> dict[str, Table]:
    """The table ``kappa``, if two readers ever read the same site on the same occasion."""
    readings, human = model.readings, ~model.readings.standalone
    site = distinct(readings.organ, _groups(model)[0])[0]
    if len(readings.panel) < 2 or np.bincount(site[human]).max() < 2:
        return {}
    return {"kappa": Table(kappa, _CAPTION, "summary", empirical=True)}


def kappa(model: ReadingsModel, fitted: Fitted) -> pd.DataFrame:
    """``subjects`` and ``pairs`` count the subjects and the pairs of readers behind each row."""
    readings, rows = model.readings, {}
    if "kappa" in fitted.summary.index:
        rows["model-based"] = [*fitted.summary.loc["kappa", _COLUMNS[:4]], model.n_units, np.nan]
    group, labels = _groups(model)
    for g, label in enumerate(labels):
        chosen = (group == g) & ~readings.standalone
        site, example = distinct(readings.organ[chosen])
        readers, reader = np.unique(readings.panel.codes[chosen], return_inverse=True)
        results = np.full((len(example), len(readers)), np.nan, order="F")
        results[site, reader] = model.observed[chosen]
        repeated = np.isfinite(results).sum(axis=1) > 1
        if not repeated.any():
            continue
        subject = distinct(readings.subject.codes[chosen][example][repeated])[0]
        names = [readings.panel.names[k] for k in readers]
        for kind, who, values, used, pairs in _kappas(results[repeated], subject, names):
            key = row_key(kind, ", ".join(filter(None, [label, who])))
            estimate, left_out = values[0], values[1:][used]
            rows[key] = [*_jackknife(estimate, left_out, fitted.ci_prob), len(left_out), pairs]
    table = pd.DataFrame.from_dict(rows, "index", columns=_COLUMNS).rename_axis("kappa")
    return table.astype({"subjects": "Int64", "pairs": "Int64"})


def _groups(model: ReadingsModel) -> tuple[Array, list[str]]:
    """Each reading's modality, pathology and occasion as one code, and the codes' labels."""
    readings, human = model.readings, ~model.readings.standalone
    modalities = modality_columns(model.data[readings.present])
    factors = [(f"{name}=", levels) for name, levels in modalities.items()]
    factors.append((f"{readings.roles.get('pathology')}=", readings.pathology))
    factors.append(("", readings.occasion))
    group, labels = np.zeros(len(readings), dtype=np.int64), [""]
    for prefix, levels in factors:
        finer, example = distinct(group, levels.codes)
        if len(np.unique(finer[human])) > len(np.unique(group[human])):
            names = [(labels[group[i]], prefix + levels.names[levels.codes[i]]) for i in example]
            group, labels = finer, [", ".join(filter(None, each)) for each in names]
    return group, labels


def _kappas(
    results: Array, subject: Array, readers: list[str]
) -> Iterator[tuple[str, str, Array, Array, int]]:
    """From results of shape (sites, readers), which are NaN where unread.

    Each kappa has its kind, its readers, its values as ``_kappa`` gives them, a mask of the
    subjects that it uses, and its number of pairs of readers.
    """
    read, size = np.isfinite(results), subject.max() + 1
    n, positives = read.sum(axis=1), np.nansum(results, axis=1)
    agreeing = 1 - 2 * positives * (n - positives) / (n * (n - 1))
    fleiss = _kappa(subject, size, agreeing, positives / n, positives / n)
    pairs = [(k, m) for k, m in combinations(range(len(readers)), 2) if read[:, k] @ read[:, m]]
    yield "Fleiss", "", fleiss, np.ones(size, dtype=bool), len(pairs)

    total, defined, anywhere = np.zeros(size + 1), np.zeros(size + 1), np.zeros(size, dtype=bool)
    for k, m in pairs:
        both = read[:, k] & read[:, m]
        a, b = results[both, k], results[both, m]
        cohen = _kappa(subject[both], size, a == b, a, b)
        used = np.bincount(subject[both], minlength=size) > 0
        if len(readers) <= _LISTED_READERS:
            yield "Cohen", f"{readers[k]} and {readers[m]}", cohen, used, 1
        # Two readers who only ever give one result have no kappa, and are not in the mean.
        if np.isfinite(cohen[0]):
            total += np.nan_to_num(cohen)
            defined += np.isfinite(cohen)
            anywhere |= used
    if len(readers) > 2:
        with np.errstate(invalid="ignore"):
            mean = total / defined
        yield "Cohen", "mean", mean, anywhere, int(defined[0])


def _kappa(subject: Array, size: int, agreeing: Array, first: Array, second: Array) -> Array:
    """Kappa of all sites, then without each subject in turn: shape (1 + size,)."""
    by_site = (np.ones(len(subject)), agreeing, first, second)
    sums = np.array([np.bincount(subject + 1, each, size + 1) for each in by_site])
    left = sums.sum(axis=1, keepdims=True) - sums
    with np.errstate(invalid="ignore", divide="ignore"):
        observed, p, r = left[1:] / left[0]
        chance = p * r + (1 - p) * (1 - r)
        return np.where(chance < 1 - 1e-12, (observed - chance) / (1 - chance), np.nan)


def _jackknife(estimate: float, left_out: Array, prob: float) -> list[float]:
    """The estimate, its error, and limits on Fisher's scale, which keeps them within -1 and 1::

    se^2 = (K - 1) / K sum (left_out - their mean)^2,   for K subjects
    limits = tanh(atanh(kappa) -+ t se / (1 - kappa^2)),   for Student's t on K - 1 df
    """
    subjects = len(left_out)
    se = np.sqrt((subjects - 1) * np.var(left_out)) if subjects > 1 else np.nan
    # Where no subject moves kappa, as in perfect agreement, the jackknife sees no error at all.
    if not (se > 1e-9 and abs(estimate) < 1):
        return [estimate, np.nan, np.nan, np.nan]
    half = special.stdtrit(subjects - 1, (1 + prob) / 2) * se / (1 - estimate**2)
    return [estimate, se, *np.tanh(np.arctanh(estimate) + np.array([-half, half]))]
