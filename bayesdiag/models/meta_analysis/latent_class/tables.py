"""The tables of a review with imperfect references."""

from functools import partial

import numpy as np
import pandas as pd

from ....core.entry import ModelEntry
from ....core.factory import rebuild
from ....core.tables import Fitted, Table
from ....errors import DataError
from ....numerics.types import Array
from ...accuracy.base import RATES
from ...accuracy.latent.alternatives import COLUMNS, alternative_rows, own_rows, side_by_side
from ...accuracy.latent.pairs import phi
from .. import ONE_TEST_ENTRY
from ..summaries import PREDICTION_CAPTION, coordinates, intervals
from .graph import EFFECTS, cells, study_rates
from .model import ReviewLatentModel
from .own_rates import study_effects
from .parameters import REFERENCE_RATES

_THETAS, _DRAWS = 400, 2000


def review_tables(entry: ModelEntry) -> dict[str, Table]:
    beside = "Corrected, and as if the reference were perfect"
    of_models = "The answer under each kind of dependence, with {level} intervals"
    of_studies = "Each study's own corrected rates and prevalence, with {level} intervals"
    of_pairs = (
        "The correlation of the test's and the reference's results in each study: observed, and "
        "expected with its {level} range"
    )
    return {
        "uncorrected": Table(uncorrected, beside, "summary", printed=True),
        "dependence": Table(partial(dependence, entry), of_models, "summary"),
        "prediction": Table(prediction, PREDICTION_CAPTION),
        "studies": Table(studies, of_studies),
        "residuals": Table(residuals, of_pairs),
        "curves": Table(curves, needs="estimate"),
    }


def uncorrected(model: ReviewLatentModel, fitted: Fitted) -> pd.DataFrame:
    """The bivariate model of ``meta``, with its default priors."""
    options = {name: model.options[name] for name in ("study", "incomplete", "columns")}
    usual = rebuild(ONE_TEST_ENTRY, model.data, options)
    rows = alternative_rows(ONE_TEST_ENTRY, usual, {}, fitted, RATES)
    table = side_by_side({"corrected": own_rows(fitted, RATES), "uncorrected": rows})
    return table if rows["remark"].any() else table[COLUMNS]


def dependence(entry: ModelEntry, model: ReviewLatentModel, fitted: Fitted) -> pd.DataFrame:
    """A posterior is also shown under priors for the references that are worth half as much."""
    keys, own, parts = model.headlines, model.options["dependence"], {}
    for kind in ("none", "covariance"):
        if kind == own:
            parts[kind] = own_rows(fitted, keys)
        else:
            options = model.options | {"dependence": kind}
            other = ReviewLatentModel(model.studies, model.references, options)
            parts[kind] = alternative_rows(entry, other, fitted.priors, fitted, keys)
    weaker = {}
    for name in REFERENCE_RATES:
        if (prior := fitted.priors.get(name)) and prior["distribution"] == "Beta":
            weaker[name] = prior | {n: np.divide(prior[n], 2) for n in ("alpha", "beta")}
    if weaker and fitted.posterior:
        priors = {**fitted.priors, **weaker}
        parts[f"{own}, weaker priors"] = alternative_rows(entry, model, priors, fitted, keys)
    return side_by_side(parts)


def _intervals(values: Array, ci_prob: float, index: pd.Index | list[str]) -> pd.DataFrame:
    return pd.DataFrame(intervals(values, ci_prob), index)


def prediction(model: ReviewLatentModel, fitted: Fitted) -> pd.DataFrame:
    params = model.space.params(np.resize(fitted.draws, (2**16, model.space.size)))
    z = np.random.default_rng(0).standard_normal((2**16, 3))
    rates = study_rates({name: values.T for name, values in params.items()}, z)
    return _intervals(np.transpose([rate for rate, _ in rates[:2]]), fitted.ci_prob, list(RATES))


def _study_draws(model: ReviewLatentModel, fitted: Fitted) -> tuple[Array, Array]:
    """Draws of the studies' rates, (draws, studies, 3), and of their cells' probabilities.

    For an estimate, they take the parameters as known.
    """
    thetas = fitted.theta[None]
    if fitted.posterior:
        thetas = fitted.draws[:: max(len(fitted.draws) // _THETAS, 1)]
    rng, reference, rates, p = np.random.default_rng(0), model.references.codes, [], []
    for params in model.space.each_draw(thetas):
        z = study_effects(params, model.counts, reference, -(-_DRAWS // len(thetas)), rng)
        rates.append(np.stack([rate for rate, _ in study_rates(params, z)], axis=2))
        p.append(cells(params, z, reference))
    return np.concatenate(rates), np.concatenate(p)


def studies(model: ReviewLatentModel, fitted: Fitted) -> pd.DataFrame:
    rates = _study_draws(model, fitted)[0]
    index = pd.MultiIndex.from_product([model.unit_labels, EFFECTS], names=["study", "measure"])
    table = _intervals(rates.reshape(len(rates), -1), fitted.ci_prob, index)
    tp, fn, tn, fp = model.counts.T
    with np.errstate(invalid="ignore"):
        apparent = [tp / (tp + fn), tn / (tn + fp), (tp + fn) / model.counts.sum(axis=1)]
    table.insert(0, "uncorrected", np.transpose(apparent).ravel())
    return table


def residuals(model: ReviewLatentModel, fitted: Fitted) -> pd.DataFrame:
    """The range is that of new subjects of the same study."""
    p, square = _study_draws(model, fitted)[1], [[2, 1], [3, 0]]
    p /= p.sum(axis=2, keepdims=True)
    again = np.random.default_rng(0).multinomial(model.counts.sum(axis=1), p)
    index = pd.Index(model.unit_labels, name="study")
    table = _intervals(np.nan_to_num(phi(1.0 * again[..., square])), fitted.ci_prob, index)
    table.insert(0, "observed", phi(1.0 * model.counts[:, square]))
    return table.rename(columns={"estimate": "expected"})


def curves(model: ReviewLatentModel, fitted: Fitted) -> pd.DataFrame:
    """The HSROC line at the estimates, across the middle 95% of the studies' thresholds."""
    params = next(model.space.each_draw(fitted.theta[None]))
    if not params["sigma"].all():
        raise DataError("A rate does not vary between studies at these estimates: no curve exists.")
    logits = params["mu"] + np.outer(np.linspace(-1.96, 1.96, 61), params["sigma"] * [1, -1])
    return coordinates(logits[:, 0], -logits[:, 1], group="overall", curve="summary")
