"""Settle the ``mglmm`` options against the table, and say how it was understood."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...data import columns
from ...data.grouping import varies_within
from ...data.visits import Outcome, Visits
from ...errors import DataError, check_choice, listed
from .agreement import replicated
from .concordance import has_covariates
from .families import Family, Submodel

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
        outcomes.append(outcome)
    _check_bars(outcomes)
    _centre_far_slopes(outcomes)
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
    one_scale = _on_one_scale(parts, options["scales"])
    parts = _with_visits(visits, [replace(part, on_one_scale=one_scale) for part in parts])
    _check_shared_subjects(parts, visits.group)
    return parts, labels


def _on_one_scale(parts: list[Submodel], scales: str | None) -> bool:
    """Whether the outcomes measure one thing in the same units, as two methods do."""
    check_choice("scales", scales, [None, "same", "different"])
    responses = [part.outcome.formula.response for part in parts]
    alike = len({(p.family, r.base, r.shift) for p, r in zip(parts, responses, strict=True)}) == 1
    if scales == "same" and not alike:
        raise DataError(
            "scales='same' needs one family and link for all outcomes, and the same logarithm of "
            "each or of none. Make them alike, or leave scales out."
        )
    if scales is not None and len(parts) > 1:
        return scales == "same"
    return alike and len({response.column for response in responses}) == 1


def _with_visits(visits: Visits, parts: list[Submodel]) -> list[Submodel]:
    """Give each reading its visit, provided that the table can show an effect of visits."""
    if (name := visits.visit) is None:
        return parts
    outcomes, subjects = [part.outcome for part in parts], [part.subject for part in parts]
    codes, examples = visits.occasions(name, outcomes, subjects)
    if len(examples) == np.concatenate(subjects).max() + 1:
        raise DataError(
            f"No subject has more than one value of {name!r}, so a visit's effect cannot be told "
            "from the subject's. Leave visit out: the subject's effects then hold both."
        )
    if len(examples) == sum(map(len, codes)) and all(part.family.hides_effects for part in parts):
        raise DataError(
            f"No two readings of a subject have the same {name!r}, so a visit's effect cannot be "
            "told from the readings' own noise. Give readings that were taken together the same "
            "value, or leave visit out."
        )
    visits.warnings += columns.lookalikes(name, columns.labels(visits.table[name].iloc[examples]))
    return [replace(part, visit=visit) for part, visit in zip(parts, codes, strict=True)]


def _each_pair(parts: list[Submodel]) -> list[tuple[Submodel, Submodel]]:
    return [(first, second) for i, second in enumerate(parts) for first in parts[:i]]


def _check_shared_subjects(parts: list[Submodel], group: str) -> None:
    for first, second in _each_pair(parts):
        if not np.isin(first.subject, second.subject).any():
            raise DataError(
                f"No subject has readings of both {first.name!r} and {second.name!r}, so their "
                f"correlation cannot be estimated. Check the labels in column {group!r}, or fit "
                "them separately."
            )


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
        if len(y) == 1:
            raise DataError(
                f"{outcome.name!r} has only one reading, in "
                f"{columns.rows(outcome.table, np.array([True]))}. Correct its label if that is "
                "mistyped, or leave that outcome out."
            )
        raise DataError(
            f"{text} is {y[0]:g} in every reading of {outcome.name!r}. Leave that outcome out."
        )


def _check_bars(outcomes: list[Outcome]) -> None:
    several = [outcome for outcome in outcomes if len(outcome.random.terms) > 1]
    if len({outcome.uncorrelated for outcome in several}) > 1:
        raise DataError(
            f"The random terms of {listed(o.name for o in several if o.uncorrelated)} have ||, but "
            f"those of {listed(o.name for o in several if not o.uncorrelated)} have |. Use the "
            "same for every outcome that has a random slope."
        )


def _centre_far_slopes(outcomes: list[Outcome]) -> None:
    """Far from the data, the intercept's correlation with a slope is too near 1 to compute with.

    So a term such as a calendar year is measured from a round number near its mean.
    """
    origins: dict[str, float] = {}
    for outcome in outcomes:
        terms, z = outcome.random.terms, outcome.rows.random
        far = (np.ptp(z, axis=0) > 0) & (np.abs(z.mean(axis=0)) > 10 * z.std(axis=0))
        if len(terms) == 1 or not far.any():
            continue
        for term, values in zip(np.array(terms)[far], z.T[far], strict=True):
            digits = -int(np.floor(np.log10(values.std())))
            origins.setdefault(term, round(float(values.mean()), digits))
        # Neither a year and its square, nor a year with no intercept, can be mended so.
        if "Intercept" not in terms or np.linalg.cond(np.atleast_2d(np.corrcoef(z.T[far]))) > 1e4:
            term = terms[np.argmax(far)]
            raise DataError(
                f"The random term {term!r} of {outcome.name!r} is far from 0, and so nearly a "
                "multiple of another. Centre its variable in each random term, as in "
                f"I({term} - {origins[term]:.15g})."
            )
        outcome.measure_from(np.where(far, [origins.get(term, 0.0) for term in terms], 0.0))


def describe(
    visits: Visits, parts: list[Submodel], by: str | None, subjects: int
) -> tuple[list[str], list[str]]:
    """Notes and warnings."""
    notes, warnings = [f"{subjects:,} subjects, by column {visits.group!r}."], list(visits.warnings)
    unreplicated = []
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
        _describe_slopes(part, notes, warnings)
        if counts.max() <= len(outcome.random.terms) and family.hides_effects:
            unreplicated.append(outcome.name)
    if unreplicated:
        warnings.append(
            f"No subject has more readings of {listed(unreplicated, 12)} than random effects, so "
            "the data can hardly separate those from the readings' own noise. Do not report their "
            "sd and corr, or the dispersion. total_cc stands, as do any concordance, bias and "
            "limits of agreement."
        )
    apart = [
        f"{first.name!r} and {second.name!r}"
        for first, second in _each_pair(parts)
        if first.visit is not None and not np.isin(first.visit, np.asarray(second.visit)).any()
    ]
    if apart:
        warnings.append(
            f"No subject has readings of both {listed(apart, quote=False)} with one value of "
            f"{visits.visit!r}. Their total_cc, and any concordance and limits of agreement, are "
            "for one visit, and so rest on the assumption that they would share all of its effect. "
            "Check that column, or leave visit out for their agreement at different visits."
        )
    notes.append(
        "sd, corr and D are of the random effects, on the links' scales. The _cc rows are "
        "correlations of readings, on the scale of each formula's response."
    )
    if visits.visit is not None:
        relative = [part.name for part in parts if part.relative]
        but = f", but for {listed(relative, 12)} in residual sds" if relative else ""
        notes.append(
            f"A subject's readings with one value of {visits.visit!r} share an effect. sd_visit "
            f"is on the links' scales{but}. intra_cc is between visits, and total_cc within one."
        )
    if by is not None:
        shared = (
            f"The levels of {by!r} share D and the dispersions, so their agreement differs only "
            "through their means, random terms and numbers of replicates. To see whether it "
            "differs otherwise, fit each level alone."
        )
        if not any(by in formula.fixed.variables for formula in visits.formulas.values()):
            shared += f" For each level to have its own means, add {by!r} to the formulas."
        # Under the identity link not even the means count.
        (warnings if any(p.family.link == "identity" for p in parts) else notes).append(shared)
    return notes, warnings


def _describe_slopes(part: Submodel, notes: list[str], warnings: list[str]) -> None:
    """Add what is to be said of each random term that is not constant."""
    outcome, terms = part.outcome, part.outcome.random.terms
    for term, z, origin in zip(terms, outcome.rows.random.T, outcome.origins, strict=True):
        if np.ptp(z) == 0:
            continue
        mean = f"{origin + z.mean():.{7 if origin else 4}g}"
        notes.append(
            f"The overall _cc rows of {outcome.name!r} hold at {term} = {mean} only; "
            "fit.agreement(at=...) gives others."
        )
        if origin:
            centred = (
                f"{term} is far from 0, so the random intercept of {outcome.name!r}, with its "
                f"sd and corr, is that at {term} = {origin:.15g}."
            )
            if outcome.uncorrelated:
                warnings.append(
                    f"{centred} Under || the results depend on that choice. Make your own, "
                    f"as in I({term} - {origin:.15g}), or use |."
                )
            else:
                notes.append(f"{centred} Nothing else depends on that choice.")
        codes = np.unique(z, return_inverse=True)[1]
        if len(terms) > 1 and not varies_within(part.subject, codes).any():
            warnings.append(
                f"The random term {term!r} of {outcome.name!r} is constant within each "
                "subject, so the data can hardly tell its effect from the intercept's. Remove "
                "it from the brackets."
            )


def describe_methods(parts: list[Submodel], scales: str | None) -> list[str]:
    """Notes on the rows that compare methods, or on how to get them."""
    if len(parts) == 1:
        return []
    if not parts[0].on_one_scale:
        if scales is None and all(part.family.link == "identity" for part in parts):
            return [
                "If the outcomes measure one thing in the same units, scales='same' adds their "
                "concordance, bias and limits of agreement."
            ]
        return []
    note = "The outcomes are taken as methods on one scale (if not, give scales='different'). "
    note += "ccc is Lin's concordance, and bias a difference in means."
    if parts[0].family.link == "identity":
        note += (
            " 95% of differences between single readings lie from loa_lower to loa_upper, and 90% "
            "are smaller than tdi."
        )
        if shift := parts[0].outcome.formula.response.shift:
            note += f" The _ratio rows are of the readings plus {shift:g}."
    if any(has_covariates(part.rows) for part in parts):
        note += " These hold at the mean of the covariates; fit.agreement(at=...) gives others."
    return [note]
