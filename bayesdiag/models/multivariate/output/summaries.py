"""What a fit says of subjects, of new rows, and of agreement at chosen visits."""

import numbers
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ....core.space import Quantity
from ....core.tables import Fitted, Table
from ....data import columns
from ....errors import DataError, check_choice, check_probability, listed
from ....inference.draws import check_finite
from ....inference.result import Result
from ....numerics.transforms import constrain, constrain_slope, unconstrain
from ....numerics.types import Array
from ....postfit.tables import as_fitted
from .. import agreement, concordance
from ..model import MultivariateModel
from ..moments import mean_of
from ..observed.tables import observed_tables
from . import trajectories

_MAX_VISITS = 12
# Draws of an effect behind each predicted interval.
_SIMULATIONS = 8000
_ESTIMATES = ["estimate", "se", "lower", "upper"]


def multivariate_tables(model: MultivariateModel) -> dict[str, Table]:
    tables = {
        "subject_effects": Table(subject_effects),
        "readings": Table(trajectories.readings, needs="summary"),
        "trajectories": Table(trajectories.trajectories),
    }
    if model.methods:
        tables["paired_readings"] = Table(lambda model, _: model.paired_readings(), needs="summary")
    if model.space.free.any():
        tables["correlations"] = Table(correlations, needs="summary")
    if len(model.parts) > 1 and all(map(agreement.replicated, model.parts)):
        tables["agreement_by_replicates"] = Table(by_replicates)
    return tables | observed_tables(model)


def of_fit(result: Result, what: str, ci_prob: float) -> tuple[MultivariateModel, Fitted]:
    """The model and the fit, for a method of ``Fit`` that only this model has."""
    check_probability("ci_prob", ci_prob)
    if not result.record.from_factory:
        raise DataError(f"{what} is for mglmm, and not for a model of your own.")
    if not isinstance(model := result.record.model, MultivariateModel):
        raise DataError(f"{what} is for mglmm. For {result.record.name}, see fit.summary().")
    check_finite(result, what)
    return model, as_fitted(result, ci_prob)


def _given_draws(model: MultivariateModel, fitted: Fitted) -> tuple[Array, Array, Array]:
    """Theta and some draws of it, and the subjects' mean effects and their covariance at each."""
    likelihood, d = model.kernel_likelihood, model.space.d
    affordable = min(2e9 / likelihood.cost(1), 5e7 / (model.n_units * d**2))
    count = min(int(np.clip(affordable, 100, 500)), len(fitted.draws))
    chosen = np.random.default_rng(0).choice(len(fitted.draws), count, replace=False)
    thetas = np.vstack([fitted.theta, fitted.draws[chosen]])
    # The estimate's own moments are shown as they are, so they get a finer rule.
    moments = map(likelihood.conditional, thetas, [max(likelihood.n_levels - 2, 1)] + [1] * count)
    means, covariances = zip(*((each.mean, each.covariance) for each in moments), strict=True)
    return thetas, np.array(means), np.array(covariances)


def subject_effects(model: MultivariateModel, fitted: Fitted) -> pd.DataFrame:
    _, means, covariances = _given_draws(model, fitted)
    estimate = means[1:].mean(axis=0) if fitted.posterior else means[0]
    within = np.diagonal(covariances[1:], axis1=2, axis2=3).mean(axis=0)
    se = np.sqrt(within + means[1:].var(axis=0))
    half = special.ndtri((1 + fitted.ci_prob) / 2) * se
    values = np.stack([estimate, se, estimate - half, estimate + half], axis=-1).reshape(-1, 4)
    labels, names = [model.subjects, model.space.labels], [model.visits.group, "effect"]
    return pd.DataFrame(values, pd.MultiIndex.from_product(labels, names=names), _ESTIMATES)


def _checked_rows(rows: Any) -> pd.DataFrame:
    if isinstance(rows, dict):
        lengths = {name: len(values) for name, values in rows.items() if np.ndim(values)}
        if len(set(lengths.values())) > 1:
            raise DataError(
                f"The columns differ in length: {lengths}. Give each one value, or as many."
            )
        rows = pd.DataFrame(rows, None if lengths else [0])
    if not isinstance(rows, pd.DataFrame) or not len(rows):
        raise DataError(
            "Give the rows as a DataFrame, or as a dictionary such as {'years': [0, 5]}."
        )
    return rows


def predict(model: MultivariateModel, fitted: Fitted, data: Any) -> pd.DataFrame:
    data = model.visits.matched(_checked_rows(data))
    subject = np.full(len(data), -1)
    if model.visits.group in data:
        ids = columns.factorize(data[model.visits.group])
        places = {label: i for i, label in enumerate(model.subjects)}
        subject = np.array([places.get(name, -1) for name in ids.names] + [-1])[ids.codes]
    owners, rng = model.visits.owners(data), np.random.default_rng(0)
    present = [part for part in model.parts if owners[part.name].any()]
    terms = {part.name: part.outcome.on(data[owners[part.name]]) for part in present}
    thetas, means, covariances = _given_draws(model, fitted)
    params, records = model.space.params(thetas), {}
    draw = 1 + np.arange(_SIMULATIONS) % (len(thetas) - 1)
    scores = rng.permutation(special.ndtri((np.arange(_SIMULATIONS) + 0.5) / _SIMULATIONS))
    tails = [(1 - fitted.ci_prob) / 2, (1 + fitted.ci_prob) / 2]
    for o, part in enumerate(model.parts):
        name, b, family = part.name, part.effects, part.family
        phi = part.dispersion(params["dispersion"])[draw]
        visit_sd = part.visit_sd(params)
        for k, i in enumerate(np.flatnonzero(owners[name])):
            rows, known = terms[name], subject[i] >= 0
            z, eta = rows.random[k], params["beta"][:, part.beta] @ rows.fixed[k] + rows.offset[k]
            if known:
                eta = eta + means[:, subject[i], b] @ z
            variance = (covariances[:, subject[i]] if known else params["D"])[:, b, b] @ z @ z
            expected = rows.trials[k] * mean_of(family.link, eta, variance + visit_sd**2)
            drawn = eta[draw] + np.sqrt(np.maximum(variance[draw], 0.0)) * scores
            mu = rows.trials[k] * family.mean(drawn)
            if part.visit is not None:
                # A row is a new visit, over whose effect the subject's expected value is averaged.
                mu = rows.trials[k] * mean_of(family.link, drawn, visit_sd[draw] ** 2)
                drawn = drawn + visit_sd[draw] * rng.standard_normal(_SIMULATIONS)
            y = family.draw(drawn, phi, rows.trials[k], rng)
            records[i, o] = [
                expected[1:].mean() if fitted.posterior else expected[0],
                mu.std(),
                *np.quantile(mu, tails),
                *np.quantile(y, tails, method="inverted_cdf"),
                "seen" if known else "new",
                part.outcome.formula.response.text,
            ]
    keys = sorted(records)
    labels = [(data.index[i], model.parts[o].name) for i, o in keys]
    index = pd.MultiIndex.from_tuples(labels, names=["row", "outcome"])
    names = [*_ESTIMATES, "reading_lower", "reading_upper", "subject", "scale"]
    return pd.DataFrame([records[key] for key in keys], index, names)


def agreement_table(
    model: MultivariateModel, fitted: Fitted, at: Any, replicates: Any, ci_kind: str | None
) -> pd.DataFrame:
    kinds = ["eti"] if fitted.posterior else ["fisher", "delta"]
    check_choice("ci_kind for agreement:", ci_kind or kinds[0], kinds)
    if replicates is not None and (
        at is not None or not isinstance(replicates, numbers.Real) or not float(replicates) >= 1
    ):
        raise DataError(
            "replicates must be a number from 1 up, and goes without at=, whose rows are the "
            "replicates."
        )
    lone = [part.name for part in model.parts if not agreement.replicated(part)]
    if replicates is not None and lone:
        raise DataError(
            f"The table has no replicates of {listed(lone)}, so it cannot show what more would "
            "give. Leave replicates out."
        )
    if at is not None:
        at = model.visits.matched(_checked_rows(at))
        if len(at) > _MAX_VISITS:
            raise DataError(f"at= takes up to {_MAX_VISITS} visits of one subject, not {len(at)}.")
        terms = [part.outcome.on(at) for part in model.parts]

    def rows_at(thetas: Array) -> list[Quantity]:
        params = model.space.params(thetas)
        if at is None:
            count = None if replicates is None else float(replicates)
            return model.overall_agreement(params, count)
        rows = agreement.conditional(model.parts, terms, [str(i) for i in at.index], params)
        if model.methods:
            readings = map(partial(agreement.readings_at, params=params), model.parts, terms)
            for label, *row in zip(at.index, *readings, strict=True):
                suffix = [f"row {label}"] if len(at) > 1 else []
                rows += concordance.comparison(model.parts, row, params, suffix)
        return rows

    scales = ", ".join(dict.fromkeys(part.outcome.formula.response.text for part in model.parts))
    scale, kind = f"readings ({scales})", ci_kind or kinds[0]
    if at is None and replicates is None and ci_kind is None:
        rows = rows_at(fitted.theta[None])
        table = fitted.summary.loc[[row.key for row in rows]]
        if "interval" in table:
            kind = table["interval"].where(table["interval"] != "wald", _wald_kinds(rows))
        return table[_ESTIMATES].assign(interval=kind, scale=scale)
    table = _estimated(fitted, rows_at, kind)
    if (table["interval"] == "none").any():
        warnings.warn(
            "The maximum is on a boundary or a ridge, where these intervals do not hold. "
            "Use bd.sample for them.",
            stacklevel=3,
        )
    return table.assign(scale=scale)


def _wald_kinds(rows: list[Quantity]) -> list[str]:
    return ["fisher" if (row.lower, row.upper) == (-1, 1) else "wald" for row in rows]


def _estimated(
    fitted: Fitted, rows_at: Callable[[Array], list[Quantity]], kind: str
) -> pd.DataFrame:
    """Functions of theta, with intervals. Fisher's z is the logit over a correlation's range."""
    kinds: str | list[str] = kind
    if fitted.posterior:
        rows = rows_at(fitted.draws)
        values = np.array([row.values for row in rows]).reshape(len(rows), len(fitted.draws))
        estimate, se = np.median(values, axis=1), values.std(axis=1, ddof=1)
        limits = np.quantile(values, [(1 - fitted.ci_prob) / 2, (1 + fitted.ci_prob) / 2], axis=1)
    else:
        assert fitted.root is not None
        moves = 1e-4 * fitted.root.T
        rows = rows_at(np.vstack([fitted.theta, fitted.theta + moves]))
        values = np.array([row.values for row in rows]).reshape(len(rows), len(moves) + 1)
        estimate, se = values[:, 0], np.linalg.norm(values[:, 1:] - values[:, :1], axis=1) / 1e-4
        half = special.ndtri((1 + fitted.ci_prob) / 2) * np.outer([-1, 1], se)
        limits = estimate + half
        if kind != "delta":
            ends = np.array([row.lower for row in rows]), np.array([row.upper for row in rows])
            centre, slope = unconstrain(estimate, *ends), constrain_slope(estimate, *ends)
            limits = np.array([constrain(centre + side / slope, *ends) for side in half])
            kinds = _wald_kinds(rows)
        if not fitted.summary["verdict"].isin(["estimable", "undecided"]).all():
            se, limits, kinds = se * np.nan, limits * np.nan, "none"
    table = np.column_stack([estimate, se, *limits])
    return pd.DataFrame(table, [row.key for row in rows], _ESTIMATES).assign(interval=kinds)


def by_replicates(model: MultivariateModel, fitted: Fitted) -> pd.DataFrame:
    """The inter coefficients if each subject had this many readings of each outcome."""
    largest = max(10, 2 * np.ceil(max(stratum.replicates for stratum in model.strata[""])))
    counts = np.unique(np.geomspace(1, largest, 14).round())

    def rows_at(thetas: Array) -> list[Quantity]:
        rows = agreement.overall(model.strata[""], model.space.params(thetas), "", counts[:, None])
        return [replace(r, values=v) for r in rows if "inter" in r.name for v in r.values]

    table = _estimated(fitted, rows_at, "eti" if fitted.posterior else "fisher")
    table["replicates"] = np.resize(counts, len(table)).astype(int)
    return table.rename_axis("coefficient").set_index("replicates", append=True)


def correlations(model: MultivariateModel, fitted: Fitted) -> pd.DataFrame:
    """The summary's correlations between random effects, by the two effects' names."""
    labels = model.space.labels
    pairs = [(labels[a], labels[b]) for a, b in zip(*model.space.pairs, strict=True)]
    table = fitted.summary.loc[model.space["corr_partial"].keys, ["estimate", "lower", "upper"]]
    return table.set_axis(pd.MultiIndex.from_tuples(pairs, names=["first", "second"]))
