"""Settle the ``mglmm`` options against the table, and say how it was understood."""

from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from ...data import columns
from ...data.grouping import varies_within
from ...data.visits import Outcome, Visits
from ...errors import DataError
from ...fit_warnings import Kind, Warnings
from ...numerics.types import Array
from .agreement import replicated
from .families import Family, Submodel, by_outcome

# D then has 78 free entries, and the integral over a subject's effects is coarse.
MAX_EFFECTS = 12


def parts_of(visits: Visits, options: dict[str, Any]) -> tuple[list[Submodel], list[str]]:
    """Each outcome with its family and parameters, and the subjects' labels."""
    names = visits.by_outcome("families", options["families"], None, every=True)
    links = visits.by_outcome("links", options["links"], None)
    positives = visits.by_outcome("positive", options["positive"], None)
    families = [Family.named(name, link) for name, link in zip(names, links, strict=True)]
    owners, outcomes = visits.owners(visits.table), []
    for name, family, positive in zip(visits.formulas, families, positives, strict=True):
        formula, binary = visits.formulas[name], family.name == "bernoulli"
        if (family.name == "binomial") != (formula.trials is not None):
            raise DataError(
                f"For {name!r}, the binomial family and a formula like 'hits | trials(n) ~ ...' go "
                "together. Give both, or use bernoulli for single results."
            )
        outcome = Outcome(name, formula, visits.table, owners[name], binary, positive)
        _check_readings(outcome, family)
        _check_slopes(outcome)
        outcomes.append(outcome)
    labels, subjects = visits.subjects(outcomes)
    parts, p, d, phi = [], 0, 0, 0
    for outcome, family, subject in zip(outcomes, families, subjects, strict=True):
        beta = slice(p, p := p + len(outcome.fixed.terms))
        effects = slice(d, d := d + len(outcome.random.terms))
        places = (beta, effects, phi if family.dispersion else -1)
        parts.append(Submodel(outcome, outcome.name, outcome.rows, family, subject, *places))
        phi += bool(family.dispersion)
    if d > MAX_EFFECTS:
        raise DataError(
            f"The formulas have {d} random effects in all, but the limit is {MAX_EFFECTS}. "
            "Remove some slopes or outcomes."
        )
    return parts, labels


def _check_readings(outcome: Outcome, family: Family) -> None:
    text, y = outcome.formula.response.text, outcome.y
    bad, needed = family.impossible(y, outcome.rows.trials)
    if bad.any():
        raise DataError(
            f"The {family.name} family needs {needed}, but {text} is not such in "
            f"{columns.rows(outcome.table, bad)} (first, {y[bad][0]:g}). Correct it, or choose "
            "another family."
        )
    extreme = not y.any() or (family.bounded and (y == outcome.rows.trials).all())
    if extreme or (np.ptp(y) == 0 and not (family.bounded or family.counts)):
        raise DataError(
            f"{text} is {y[0]:g} in every reading of {outcome.name!r}. Leave that outcome out."
        )


def _check_slopes(outcome: Outcome) -> None:
    """Far from the data, the intercept's correlation with a slope is too near 1 to compute with."""
    z = outcome.rows.random
    far = (np.ptp(z, axis=0) > 0) & (np.abs(z.mean(axis=0)) > 10 * z.std(axis=0))
    if z.shape[1] > 1 and far.any():
        term, mean = outcome.random.terms[np.argmax(far)], z[:, np.argmax(far)].mean()
        raise DataError(
            f"The random term {term!r} of {outcome.name!r} is far from 0, where the random "
            f"intercept is measured. Centre it, as in I({term} - {mean:.4g}); the model is the "
            "same."
        )


def describe(
    visits: Visits, parts: list[Submodel], by: str | None, subjects: int
) -> tuple[list[str], list[str]]:
    """Notes and warnings."""
    notes, warnings = [f"{subjects:,} subjects, by column {visits.group!r}."], list(visits.warnings)
    for part in parts:
        outcome, family, counts = part.outcome, part.family, np.bincount(part.subject)
        meaning = f" Its dispersion is {family.dispersion}." if family.dispersion else ""
        notes.append(
            f"Outcome {outcome.name!r}: {outcome.formula.source}; {family.name}, {family.link} "
            f"link; {len(outcome.y):,} readings of {(counts > 0).sum():,} subjects.{meaning}"
        )
        notes += [note for note in outcome.notes if note not in notes]
        for name, factor in outcome.fixed.factors().items():
            warnings += [w for w in columns.lookalikes(name, factor) if w not in warnings]
        if not replicated(part):
            notes.append(
                f"{outcome.name!r} has no replicates, so its agreement with itself is not reported."
            )
        effects = len(outcome.random.terms)
        for term, z in zip(outcome.random.terms, outcome.rows.random.T, strict=True):
            if np.ptp(z) == 0:
                continue
            notes.append(
                f"The overall _cc rows of {outcome.name!r} hold at {term} = {z.mean():.4g} only; "
                "fit.agreement(at=...) gives others."
            )
            codes = np.unique(z, return_inverse=True)[1]
            if effects > 1 and not varies_within(part.subject, codes).any():
                warnings.append(
                    f"The random term {term!r} of {outcome.name!r} is constant within each "
                    "subject, so the data can hardly tell its effect from the intercept's. Remove "
                    "it from the brackets."
                )
        if counts.max() <= effects and (family.dispersion or family.name == "bernoulli"):
            warnings.append(
                f"No subject has more readings of {outcome.name!r} than random effects "
                f"({effects}), so the data can hardly separate those from the readings' own noise. "
                "Do not report their sd and corr, or the dispersion. total_cc stands."
            )
    for i, first in enumerate(parts):
        for second in parts[:i]:
            if not np.isin(first.subject, second.subject).any():
                raise DataError(
                    f"No subject has readings of both {second.name!r} and "
                    f"{first.name!r}, so their correlation cannot be estimated. Check the "
                    f"labels in column {visits.group!r}, or fit them separately."
                )
    notes.append(
        "sd, corr and D are of the random effects, on the links' scales. The _cc rows are "
        "correlations of readings, on the scale of each formula's response."
    )
    if by is not None:
        shared = (
            f"The levels of {by!r} share D and the dispersions, so their agreement differs only "
            "through their means, random terms and numbers of replicates. To see whether it "
            "differs otherwise, fit each level alone."
        )
        # Under the identity link not even the means count.
        (warnings if any(p.family.link == "identity" for p in parts) else notes).append(shared)
    return notes, warnings


def shared_noise(
    visits: Visits, parts: list[Submodel], eta: Array, dispersions: Array
) -> list[str]:
    """Warn where two outcomes' residuals at one visit are correlated, which the model denies."""
    residuals, warnings = [], Warnings()
    for part, predictor in zip(parts, by_outcome(parts, eta), strict=True):
        mu, trials = part.family.mean(predictor), part.rows.trials
        variance = part.family.variance([mu, mu**2, mu**3], part.dispersion(dispersions), trials)
        pearson = pd.Series((part.outcome.y / trials - mu) / np.sqrt(variance + 1e-300)).clip(-4, 4)
        by_subject = pearson.groupby(part.subject)
        # A long table names no visits, so a subject's readings are paired in their order.
        visit = part.outcome.where if visits.observer is None else by_subject.cumcount()
        residuals.append((pearson - by_subject.transform("mean")).set_axis([part.subject, visit]))
    for (a, first), (b, second) in combinations(zip(parts, residuals, strict=True), 2):
        x, y = first.align(second, join="inner")
        products, size = (x * y).groupby(level=0).sum(), np.sqrt((x @ x) * (y @ y))
        if abs(products.sum()) > max(0.2 * size, 4 * np.linalg.norm(products)):
            warnings.add(
                Kind.LACK_OF_FIT,
                f"Within subjects, readings of {a.name!r} and {b.name!r} at one "
                f"visit have a correlation of {products.sum() / size:.2f} that the model does not "
                "allow for. It leaves total_cc too near 0 for readings taken together, and can "
                "inflate corr. Add what the visits share to the formulas, or report this limit.",
            )
    return warnings
