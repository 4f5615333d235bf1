"""A fit's headlines beside those of other models of the same table, by the same engine."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ....core.entry import ModelEntry
from ....core.model import Model
from ....core.tables import Fitted
from ....core.with_priors import ModelWithPriors
from ....errors import DataError
from ....fit_warnings import Kind
from ....inference.mcmc.nuts import Settings
from ....inference.mcmc.sample import sample_posterior
from ....inference.mle.maximise import maximum_likelihood
from ....inference.result import Result
from ....report.formatting import percent
from ....report.view import View
from ....runner import Runner

COLUMNS = ["estimate", "lower", "upper"]
THIS_FIT = "this fit"
# Shorter than a fit's own run: two decimals are enough here.
_NUTS = Settings(1000, 400, 4, None, 0.95, False)
_REMARKS = {
    Kind.NOT_CONVERGED: "not converged",
    Kind.NOT_IDENTIFIED: "rests on default priors",
    Kind.SEVERAL_MAXIMA: "has a rival maximum",
    Kind.LACK_OF_FIT: "fits poorly",
}


def alternative_rows(
    entry: ModelEntry, model: Model, priors: Mapping[str, Any], fitted: Fitted, keys: Sequence[str]
) -> pd.DataFrame:
    """Another model's rows, and a ``remark`` on any doubt. It takes those priors that it can."""
    names = [p.name for p in model.space.parameters] if fitted.posterior else []
    kept = {name: prior for name, prior in priors.items() if name in names}
    if unknown := [name for name, prior in kept.items() if prior is None]:
        raise DataError(f"A fit cannot hold your prior for {unknown[0]!r}, so fit each model.")
    given, result = ModelWithPriors(entry, model, kept), None
    if fitted.posterior:
        result = sample_posterior(given, _NUTS, 0)
    elif model.identification.refusal() is None:
        result = maximum_likelihood(given, None, 0, None, Runner(1, None, False), keys)
    if result is None:
        return pd.DataFrame(np.nan, list(keys), COLUMNS).assign(remark="not identified")
    return result.summary(fitted.ci_prob).loc[list(keys), COLUMNS].assign(remark=_remark(result))


def _remark(result: Result) -> str:
    remarks = [words for kind, words in _REMARKS.items() if result.warns_of(kind)]
    if result.method == "bayes":
        divergent = result.diagnostics["divergences"] / (_NUTS.chains * _NUTS.draws)
        if result.summary()["r_hat"].max() > 1.05 or divergent > 0.01:
            remarks.append("mixed poorly")
    return "; ".join(remarks)


def own_rows(fitted: Fitted, keys: Sequence[str]) -> pd.DataFrame:
    return fitted.summary.loc[list(keys), COLUMNS].assign(remark=THIS_FIT)


def side_by_side(parts: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Indexed by measure, and within each by model."""
    table = pd.concat(parts, names=["model", "measure"]).swaplevel()
    return table.loc[list(next(iter(parts.values())).index)]


def furthest_move(view: View) -> str:
    """For a report's answer: the rate that another kind of dependence changes most."""
    if (table := view.optional("dependence")) is None:
        return ""
    others = table.loc[table["remark"] != THIS_FIT, "estimate"].dropna()
    own = view.summary.loc[others.index.get_level_values(0), "estimate"].to_numpy()
    if not (moves := (others - own).abs().dropna()).size:
        return (
            "No other kind of dependence between the tests can be estimated from these data, so "
            "the answer rests on this one. A posterior can show how much that matters."
        )
    key, model = moves.idxmax()
    return (
        f"The answer rests on how the tests are taken to err together. Of the other models in the "
        f"table of dependence, “{model}” changes it most: {key} goes from "
        f"{percent(view.row(key)[0])} to {percent(others[key, model])}."
    )
