"""Check whether readings taken at one visit vary together in a way that the model denies."""

import re
from collections.abc import Iterator
from itertools import combinations

import numpy as np

from ....data import columns, names
from ....data.visits import Visits
from ....fit_warnings import Kind, Warnings
from ....numerics.types import Array
from ..families import Submodel, by_outcome, taken_together
from .coefficients import within_subjects

_NAMED_AS_VISIT = re.compile(r"(visit|repl?|replicate|repeat|occasion|session|time|day)\w*")


def shared_noise(
    visits: Visits, parts: list[Submodel], eta: Array, dispersions: Array
) -> list[str]:
    """Warn where two outcomes' residuals at one visit are correlated, and the model's cannot be.

    ``eta`` has no effect of visits. Readings are paired by a column, and never by their order.
    """
    residuals = [
        _residuals(part, predictor, dispersions)
        for part, predictor in zip(parts, by_outcome(parts, eta), strict=True)
    ]
    warnings = Warnings()
    for name, codes in _pairings(visits, parts):
        for a, b in combinations(range(len(parts)), 2):
            rho = _correlation(parts[a], codes[a], codes[b], residuals[a], residuals[b])
            # An effect of visits raises all outcomes together.
            if rho < 0 or (rho > 0 and visits.visit is None):
                warnings.add(Kind.LACK_OF_FIT, _wording(parts[a], parts[b], rho, name))
        if warnings:
            break
    return warnings


def _residuals(part: Submodel, eta: Array, dispersions: Array) -> Array:
    """Pearson's."""
    mu, trials = part.family.mean(eta), part.rows.trials
    variance = part.family.variance([mu, mu**2, mu**3], part.dispersion(dispersions), trials)
    return np.clip((part.outcome.y / trials - mu) / np.sqrt(variance + 1e-300), -4, 4)


def _pairings(visits: Visits, parts: list[Submodel]) -> Iterator[tuple[str | None, list[Array]]]:
    """Columns that may say which readings were taken together, with each reading's visit."""
    if (occasions := taken_together(visits, parts)) is None:
        yield from _candidates(visits, parts)
    elif visits.visit is not None:
        yield visits.visit, occasions
    else:
        # A wide table's rows are visits, whether or not a column names them.
        yield next((name for name, _ in _candidates(visits, parts)), None), occasions


def _candidates(visits: Visits, parts: list[Submodel]) -> Iterator[tuple[str, list[Array]]]:
    """Columns that divide subjects' readings into groups which the outcomes mostly share."""
    table, outcomes = visits.table, [part.outcome for part in parts]
    taken = {visits.group, visits.observer, *(o.formula.response.column for o in outcomes)}
    single = table.columns[~table.columns.duplicated(keep=False)]
    used = np.unique(np.concatenate([outcome.where for outcome in outcomes]))
    subjects = [part.subject for part in parts]
    for name in sorted((name for name in single if name not in taken), key=_unlike_a_visit):
        # In a wide table any measurement would do, so only the name can tell.
        if visits.observer is None and _unlike_a_visit(name):
            return
        if (columns.factorize(table[name].iloc[used]).codes < 0).any():
            continue
        codes, examples = visits.occasions(name, outcomes, subjects)
        shared = sum(np.bincount(each, minlength=len(examples)) > 0 for each in codes) > 1
        if len(examples) > np.concatenate(subjects).max() + 1 and np.mean(shared) >= 0.3:
            yield name, codes


def _unlike_a_visit(name: str) -> bool:
    return not (_NAMED_AS_VISIT.fullmatch(names.plain(name)) or names.means(name, "site"))


def _correlation(part: Submodel, visit: Array, other: Array, x: Array, y: Array) -> float:
    """Between two outcomes' residuals at one visit, or 0 if it is small or may be chance.

    Fisher's z judges chance, but takes all subjects to be as noisy as each other. So the subjects'
    own sums of products, which are independent, must also lean one way.
    """
    subject, x, y = within_subjects(part.subject, visit, other, x[:, None], y[:, None])
    products, size = np.bincount(subject, (x * y)[:, 0]), np.linalg.norm(x) * np.linalg.norm(y)
    df = len(subject) - len(np.unique(subject))
    if df < 3 or abs(products.sum()) <= max(0.2 * size, 2.5 * np.linalg.norm(products), 1e-9):
        return 0.0
    rho = float(products.sum() / size)
    return rho if abs(rho) > np.tanh(4 / np.sqrt(df - 2)) else 0.0


def _wording(first: Submodel, second: Submodel, rho: float, name: str | None) -> str:
    if rho < 0:
        advice = (
            "An effect of visits cannot give a negative one, unless one outcome's coding is "
            "reversed. Add what the visits share to the formulas, or report this limit."
        )
    elif name is None:
        advice = "Add a column that numbers each subject's visits, and name it with visit=."
    else:
        advice = f"If readings with one value of {name!r} were taken together, give visit={name!r}."
    return (
        f"Within subjects, readings of {first.name!r} and {second.name!r} at one visit have a "
        f"correlation of {rho:.2f} that the model does not allow for. So total_cc, and any "
        f"concordance and limits of agreement, do not hold for readings taken together. {advice}"
    )
