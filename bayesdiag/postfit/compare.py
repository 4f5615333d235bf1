"""Rank several fits of the same data."""

import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..data.columns import text
from ..errors import DataError, listed
from ..inference.checks import failed_checks
from ..inference.result import Result
from .loo import ELPD_TOLERANCE, loo, loo_units
from .lr_test import check_same_outcome, likelihood_ratio_test

_NO_TEST = {"against": "", "statistic": np.nan, "df": np.nan, "p_value": np.nan, "method": ""}


def rank_fits(fits: Mapping[str, Result], progressbar: bool) -> pd.DataFrame:
    for fit in fits.values():
        fit.require_model("bd.compare")
    posteriors = [name for name, fit in fits.items() if fit.method == "bayes"]
    if 0 < len(posteriors) < len(fits):
        raise DataError(
            f"Posteriors ({listed(posteriors)}) cannot be compared with maximum likelihood fits. "
            "Use one engine for all."
        )
    if lacking := [name for name, fit in fits.items() if not posteriors and fit.loglik is None]:
        raise DataError(f"There is no log-likelihood in {listed(lacking)}. Fit with bd.mle.")
    (first, base), *others = fits.items()
    for name, fit in others:
        check_same_outcome(base.record, fit.record)
        if reason := _difference(base, fit):
            raise DataError(
                f"{first!r} and {name!r} are fits of different data: {reason}. Fit both to the "
                "same rows, coded and transformed alike."
            )
    table = _by_loo(fits, progressbar) if posteriors else _by_aic(fits)
    for name, fit in fits.items():
        if failed := failed_checks(fit):
            warnings.warn(
                f"{name!r} failed its diagnostics ({listed(failed, quote=False)}), so its place is "
                "in doubt. See its warnings.",
                stacklevel=3,
            )
    return table.rename_axis("model")


def _difference(a: Result, b: Result) -> str | None:
    """How two fits' data differ, in words, if they do."""
    ours, theirs = a.record.observed, b.record.observed
    if len(ours) != len(theirs):
        return f"one has {len(ours):,} observed values and the other {len(theirs):,}"
    if a.record.data is None or b.record.data is None:
        if a.method == "bayes" and (a.record.data is None) != (b.record.data is None):
            return "one is of your own model, whose units are not known"
        return None if np.array_equal(ours, theirs) else "their observed values differ"
    first, second = (_by_unit(fit) for fit in (a, b))
    if not np.allclose(np.sort(ours), np.sort(theirs), rtol=1e-12, atol=0):
        return "their observed values differ"
    if not first["unit"].equals(second["unit"]):
        return "their subjects or studies differ"
    if not np.allclose(first["value"], second["value"], rtol=1e-12, atol=0):
        return "the values belong to different subjects or studies"
    if not first["kind"].equals(second["kind"]):
        return "one takes as a count what the other takes as a measurement"
    # A covariate may be rescaled, so only columns that hold the same values must line up.
    shared = [name for name in a.record.data.columns if name in b.record.data.columns]
    cells = [fit.record.data[shared].astype(object).map(text) for fit in (a, b)]  # type: ignore[index]
    alike = [name for name in shared if sorted(cells[0][name]) == sorted(cells[1][name])]
    rows = [sorted(each[alike].itertuples(index=False, name=None)) for each in cells]
    return None if rows[0] == rows[1] else f"their rows differ in {listed(alike)}"


def _by_unit(fit: Result) -> pd.DataFrame:
    model, units = fit.record.model, loo_units(fit.record)
    columns = {"unit": np.array(units.labels, object)[units.owner], "value": model.observed}
    table = pd.DataFrame(columns | {"kind": units.kind})
    return table.sort_values(["unit", "value", "kind"], ignore_index=True)


def _by_loo(fits: Mapping[str, Result], progressbar: bool) -> pd.DataFrame:
    """Each sum over n units, of elpd or of its difference from the best, has se = sqrt(n) sd."""
    each = {name: loo(fit, progressbar) for name, fit in fits.items()}
    best, rows = max(each.values(), key=lambda table: table["elpd"].sum())["elpd"], {}
    for name, table in each.items():
        difference, root = table["elpd"] - best, np.sqrt(len(table))
        rows[name] = {
            "elpd": table["elpd"].sum(),
            "se": root * table["elpd"].std(),
            "p_loo": table["p_loo"].sum(),
            "elpd_diff": difference.sum(),
            "se_diff": root * difference.std(),
            "max_pareto_k": table["pareto_k"].max(),
            "unreliable": int((~table["reliable"]).sum()),
        }
        if rows[name]["unreliable"]:
            warnings.warn(
                f"For {name!r}, Pareto k is too high for {table.index.name} "
                f"{listed(table.index[~table['reliable']], 4)}, so its elpd is probably too high. "
                "Do not rest a choice on a small difference; compare by AIC too.",
                stacklevel=4,
            )
        if (error := table.attrs["loglik_error"]) > ELPD_TOLERANCE:
            warning = f"The integrals leave the elpd of {name!r} uncertain by about {error:.2g}."
            warnings.warn(warning, stacklevel=4)
    return pd.DataFrame.from_dict(rows, orient="index").sort_values("elpd", ascending=False)


def _by_aic(fits: Mapping[str, Result]) -> pd.DataFrame:
    """Each fit is also tested against the largest of the others that it contains."""
    rows = {}
    for name, fit in fits.items():
        row = {"parameters": fit.record.size, "loglik": fit.loglik, "aic": fit.aic, "bic": fit.bic}
        rows[name] = row | _NO_TEST
        smaller = [other for other in fits if _within(fits[other], fit)]
        for other in sorted(smaller, key=lambda n: (-fits[n].record.size, fits[n].aic)):
            try:
                rows[name] |= {"against": other, **likelihood_ratio_test(fits[other], fit)}
                break
            except DataError:
                continue
    table = pd.DataFrame.from_dict(rows, orient="index").sort_values("aic")
    table.insert(3, "aic_diff", table["aic"] - table["aic"].min())
    return table


def _within(small: Result, large: Result) -> bool:
    """Whether the larger has every term of the smaller. ``lr_test`` checks the rest."""
    from_factories = small.record.from_factory and large.record.from_factory
    if not from_factories or small.record.size >= large.record.size:
        return False
    ours, theirs = small.record.model.space, large.record.model.space
    names = {name for p in theirs.parameters for name in (p.entry, *p.keys)}
    same_fixed = all(theirs.fixed.get(name, value) == value for name, value in ours.fixed.items())
    return same_fixed and all(key in names for p in ours.parameters for key in p.keys)
