"""Compare the margins, copulas and orders of a meta-analysis by maximum likelihood."""

import warnings
from collections.abc import Sequence
from functools import partial
from itertools import permutations, product
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ...core.factory import Portable
from ...core.likelihood import TOLERANCE
from ...core.with_priors import definition_of
from ...errors import DataError
from ...inference.mle.maximise import working_optimum
from ...numerics.types import Array
from ...runner import Runner
from ..accuracy.base import RATES
from .base import MetaModel
from .mixed.model import MixedModel
from .vine import CELLS, UNSTRUCTURED

_OPTIONS: tuple[str, ...] = ("margins", "copula", "order")
_FAMILIES = ("normal", "frank", "clayton0/90", "clayton0/270", "clayton180/90", "clayton180/270")
_EFFECTS = ("within_study", "variance_by", "structure")
_SIMPLIFIED = (
    "Only normal margins with the normal copula can have this model's effects. So that like is "
    "compared with like, every fit here has within_study='independent', no variance_by, and "
    "structure='full'."
)


def copula_search(
    model: Any,
    *,
    margins: Sequence[str] = ("normal", "beta"),
    copulas: Sequence[Any] = _FAMILIES,
    orders: bool | Sequence[Sequence[str]] = False,
    cores: int | None = None,
    scheduler: Any = None,
    progressbar: bool = True,
) -> pd.DataFrame:
    """Fit a meta-analysis with other margins and copulas, and rank the fits by likelihood.

    Each is tested against ``model`` by the test of Vuong (1989), with studies as its units. The
    test needs many studies, and makes no allowance for the number of models that were tried.

    Parameters
    ----------
    model : pymc.Model
        From ``bayesdiag.models.meta`` or ``meta_two_tests``. Its other options are kept, but for
        effects that only the normal model can have: then all fits go without, with a warning.
    margins : list of str
        The margins to try.
    copulas : list
        The copulas to try, each as the factory takes it. The default is the six families that
        allow both signs of tau.
    orders : bool or list of lists
        For two tests: True for all 360 orders (a chain and its reverse count once), or the orders
        to try. By default, only the model's own.
    cores : int, optional
        Processes for the search. By default a long one uses all cores.
    scheduler : distributed.Client or str, optional
        A Dask cluster for the search, or its scheduler's address.
    progressbar : bool
        Show progress.

    Returns
    -------
    pandas.DataFrame
        A row for each model, best first: the options that build it, ``loglik``, ``aic``,
        ``vuong_z`` (positive if it beats ``model``), the two-sided ``p_value``, the headline
        estimates, and a ``remark``.

    References
    ----------
    Vuong (1989). Econometrica 57:307.

    Examples
    --------
    >>> model = bd.models.meta(pd.read_csv("models/thrombosis.csv"))
    >>> ranking = bd.copula_search(
    ...     model, margins=["normal"], copulas=["frank"], cores=1, progressbar=False
    ... )
    >>> sorted(ranking["copula"])
    ['frank', 'normal']
    """
    given = definition_of(model, "bd.copula_search")
    if not isinstance(given, MetaModel):
        raise DataError(f"bd.copula_search needs a meta-analysis, not a {model.entry.name} model.")
    # Building every candidate first lets a mistake show before any fit is waited for.
    changes, simplified = {}, isinstance(given, MixedModel)
    if simplified:
        changes[str(given.vine)] = own = ("normal", "normal", None)
        given = given.varied(*own)
        warnings.warn(_SIMPLIFIED, stacklevel=2)
    models = {str(given.vine): given}
    orders, margins = _orders(given, orders), _listed("margins", margins)
    for order, margin, copula in product(orders, margins, _listed("copulas", copulas)):
        unstructured = isinstance(copula, str) and copula == UNSTRUCTURED
        if not (unstructured and margin == "beta"):
            change = (margin, copula, None if unstructured else order)
            other = given.varied(*change)
            if models.setdefault(str(other.vine), other) is other:
                changes[str(other.vine)] = change
    runner, tasks = Runner(cores, scheduler, progressbar), {n: changes.get(n) for n in models}
    maxima = runner.map(partial(_maximum, Portable(model)), tasks, "Search")
    rows, reference = [], maxima[str(given.vine)][0]
    for name, other in models.items():
        pointwise, estimates, remarks = maxima[name]
        loglik, added = pointwise.sum(), other.space.size - given.space.size
        z = _vuong(pointwise - reference, added)
        if other is given:
            remarks.insert(0, "the given margins and copula" if simplified else "the given model")
        elif other.vine.gaussian and given.vine.gaussian and added:
            z = np.nan
            remarks.insert(0, "nested, so Vuong's test does not apply")
        row = {k: other.options[k] for k in _OPTIONS if k in other.options}
        row |= {k: other.options[k] for k in _EFFECTS if simplified}
        row |= {"loglik": loglik, "aic": 2 * other.space.size - 2 * loglik}
        row |= {"vuong_z": z, "p_value": 2 * special.ndtr(-abs(z))}
        rows.append(row | estimates | {"remark": "; ".join(remarks)})
    table = pd.DataFrame(rows)
    return table.sort_values("loglik", ascending=False, kind="stable", ignore_index=True)


def _listed(name: str, given: Any) -> list[Any]:
    entries = [given] if isinstance(given, str) else given
    if not isinstance(entries, list | tuple) or not entries:
        raise DataError(f"{name} must be a list with at least one entry, not {given!r}.")
    return list(entries)


def _orders(model: MetaModel, orders: Any) -> list[Any]:
    if orders is False:
        return [model.options.get("order")]
    if model.vine.one_test:
        raise DataError("One test has two variables, and so no order. Leave out orders.")
    if orders is True:
        return [o for o in permutations(CELLS) if CELLS.index(o[0]) < CELLS.index(o[-1])]
    return _listed("orders", orders)


def _maximum(given: Portable, change: Any) -> tuple[Array, dict[str, float], list[str]]:
    """Each study's log-likelihood at the maximum, the headline estimates, and any doubts."""
    model = given.model
    assert isinstance(model, MetaModel)
    model = model.varied(*change) if change else model
    level, objective, optimum = working_optimum(model)
    theta = objective.on_bounds(optimum.w)
    keys = dict.fromkeys([*(RATES if model.vine.one_test else ()), *model.headlines])
    estimates = {key: float(objective.values(theta, key)[0, 0]) for key in keys}
    bounded = objective.ends(optimum.w).any() or objective.corners(optimum.w).any()
    remarks = ["on a boundary"] if bounded else []
    if not optimum.converged:
        remarks.append("did not converge")
    level = model.likelihood.refine(theta, TOLERANCE, level)[0]
    return model.likelihood.pointwise_loglik(theta, level), estimates, remarks


def _vuong(differences: Array, added: int) -> float:
    """z = (sum d - added) / (sd(d) sqrt(n)), for the differences d in n studies' log-likelihoods.

    ``added`` is Akaike's correction for added parameters. Two fits that coincide have no test.
    """
    sd = differences.std(ddof=1)
    return (differences.sum() - added) / (sd * np.sqrt(len(differences))) if sd > 1e-3 else np.nan
