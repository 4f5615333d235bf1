"""Compare the margins, copulas and orders of a meta-analysis by maximum likelihood."""

from collections.abc import Sequence
from functools import partial
from itertools import permutations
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
from .base import MetaModel
from .vine import CELLS, UNSTRUCTURED

_FAMILIES = ("normal", "frank", "clayton0/90", "clayton0/270", "clayton180/90", "clayton180/270")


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
        From ``bayesdiag.models.meta`` or ``meta_two_tests``. Its other options are kept.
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
    """
    given = definition_of(model, "bd.copula_search")
    if not isinstance(given, MetaModel):
        raise DataError(f"bd.copula_search needs a meta-analysis, not a {model.entry.name} model.")
    # Building every candidate first lets a mistake show before any fit is waited for.
    models, changes = {str(given.vine): given}, {}
    for order in _orders(given, orders):
        for margin in _listed("margins", margins):
            for copula in _listed("copulas", copulas):
                whole = isinstance(copula, str) and copula == UNSTRUCTURED
                if not (whole and margin == "beta"):
                    change = (margin, copula, None if whole else order)
                    other = given.varied(*change)
                    if models.setdefault(str(other.vine), other) is other:
                        changes[str(other.vine)] = change
    found = Runner(cores, scheduler, progressbar).map(
        partial(_maximum, Portable(model)), {name: changes.get(name) for name in models}, "Search"
    )
    rows, reference = [], found[str(given.vine)][0]
    for name, definition in models.items():
        pointwise, estimates, remarks = found[name]
        z = _vuong(pointwise - reference, definition.space.size - given.space.size)
        if definition is given:
            remarks.insert(0, "the given model")
        elif (
            definition.vine.gaussian
            and given.vine.gaussian
            and definition.space.size != given.space.size
        ):
            z = np.nan
            remarks.insert(0, "nested, so Vuong's test does not apply")
        loglik = pointwise.sum()
        options = {
            k: definition.options[k]
            for k in ("margins", "copula", "order")
            if k in definition.options
        }
        figures = {"loglik": loglik, "aic": 2 * definition.space.size - 2 * loglik, "vuong_z": z}
        figures["p_value"] = 2 * special.ndtr(-abs(z))
        rows.append(options | figures | estimates | {"remark": "; ".join(remarks)})
    return pd.DataFrame(rows).sort_values(
        "loglik", ascending=False, kind="stable", ignore_index=True
    )


def _listed(name: str, given: Any) -> list[Any]:
    found = [given] if isinstance(given, str) else given
    if not isinstance(found, list | tuple) or not found:
        raise DataError(f"{name} must be a list with at least one entry, not {given!r}.")
    return list(found)


def _orders(model: MetaModel, orders: Any) -> list[Any]:
    if orders is False:
        return [model.options.get("order")]
    if model.vine.side == 1:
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
    estimates = {key: float(objective.values(theta, key)[0, 0]) for key in model.headlines}
    bounded = bool(objective.ends(optimum.w).any() or objective.corners(optimum.w).any())
    remarks = ["on a boundary"] * bounded + ["did not converge"] * (not optimum.converged)
    return (
        model.likelihood.pointwise_loglik(
            theta, model.likelihood.refine(theta, TOLERANCE, level)[0]
        ),
        estimates,
        remarks,
    )


def _vuong(differences: Array, added: int) -> float:
    """With Akaike's correction for added parameters. Two fits that coincide have no test."""
    sd = differences.std(ddof=1)
    return (differences.sum() - added) / (sd * np.sqrt(len(differences))) if sd > 1e-3 else np.nan
