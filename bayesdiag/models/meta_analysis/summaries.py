"""Tables from a fit: each study, a new study, and the coordinates of curves and regions.

Their simulations have fixed seeds, so a fit always gives the same tables.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import special

from ...core.tables import Fitted
from ...errors import DataError
from ...numerics import outlines
from ...numerics.copula.copulas import conditional_score
from ...numerics.quadrature import rules
from ...numerics.types import Array
from ..accuracy.base import RATES
from . import hsroc
from .base import MetaModel
from .descriptive import by_test, with_tests_named
from .mixed import shrinkage
from .mixed.parameters import MixedSpace

# The conditional quantiles of Nikoloulopoulos's curves.
QUANTILES = np.array([0.01, 0.5, 0.99])
_DIRECTIONS = ("sensitivity given specificity", "specificity given sensitivity")
# Quantile curves span the middle 98% of studies, and the summary curve almost all of ROC space.
_SCORES = special.ndtri(0.99) * np.linspace(-1, 1, 51)
_LOGITS = np.linspace(-7, 7, 141)
# A curve's name, its quantile, and the logits of its true and false positive rates.
Curve = tuple[str, float, Array, Array]
PREDICTION_CAPTION = "The true rates of a new study, with {level} prediction intervals"
SHRUNKEN_CAPTION = "Each study's shrunken estimates, with {level} intervals"


def resampled(draws: Array, size: int) -> Array:
    """``size`` rows of ``draws`` in a fixed random order, each about equally often."""
    return draws[np.random.default_rng(0).permutation(max(size, len(draws)))[:size] % len(draws)]


def new_studies(model: MetaModel, draws: Array, point: Array, size: int) -> Array:
    """The cell probabilities of new studies, which take the rows of ``draws`` in turn."""
    noise = rules.sobol(model.vine.size, size, stream=1).points
    logits = model.vine.logits(*model.space.parts(resampled(draws, size), point), noise)
    return model.vine.probabilities(logits)


def intervals(values: Array, ci_prob: float) -> dict[str, Array]:
    quantiles = np.quantile(values, [0.5, (1 - ci_prob) / 2, (1 + ci_prob) / 2], axis=0)
    return dict(zip(("estimate", "lower", "upper"), quantiles, strict=True))


def remark_on_predictions(table: pd.DataFrame) -> pd.DataFrame:
    """Mark the shrunken estimates that have no ``observed`` rate behind them."""
    if not (unseen := table["observed"].isna()).any():
        return table
    remark = np.where(unseen, "a prediction: the study has no such subjects", "")
    return table.assign(remark=remark)


def studies(model: MetaModel, fitted: Fitted) -> pd.DataFrame:
    """Each study's own rates, and its shrunken estimates."""
    rng, parts = np.random.default_rng(0), []
    draws = fitted.draws[np.linspace(0, len(fitted.draws) - 1, 4000).astype(int)]
    with np.errstate(invalid="ignore"):
        observed = model.rates(model.counts / model.counts.sum(axis=2, keepdims=True))
    for chosen, logits in model.shrunken_logits(draws, rng):
        for key, values in model.rates(model.vine.probabilities(logits)).items():
            columns = {"study": chosen, "measure": key, "observed": observed[key][chosen]}
            parts.append(pd.DataFrame(columns | intervals(values, fitted.ci_prob)))
    table = remark_on_predictions(pd.concat(parts).sort_values("study", kind="stable"))
    table["study"] = [model.studies.labels[i] for i in table["study"]]
    return with_tests_named(model, table.set_index(["study", "measure"]))


def prediction(model: MetaModel, fitted: Fitted) -> pd.DataFrame:
    """The true rates of a new study."""
    rows: dict[str, dict[str, Array]] = {}
    for label, point in model.design_rows().items():
        rates = model.rates(new_studies(model, fitted.draws, point, 2**16), label)
        rows |= {key: intervals(values, fitted.ci_prob) for key, values in rates.items()}
    return pd.DataFrame(rows).T


def _roc_logits(model: MetaModel, cells: Array) -> dict[str, Array]:
    """For each rule, rows of the logits of its true and false positive rates."""
    return {
        rule: np.log(np.maximum(positive, 1e-300) / np.maximum(negative, 1e-300))
        for rule, (positive, negative) in model.by_rule(cells).items()
    }


def coordinates(true: Array, false: Array, **labels: object) -> pd.DataFrame:
    rates = {"false_positive_rate": special.expit(false), "sensitivity": special.expit(true)}
    return pd.DataFrame(labels | rates)


def regions(model: MetaModel, fitted: Fitted) -> pd.DataFrame:
    """Closed outlines: for the summary point, and for a new study's true rates."""
    parts = []
    for label, point in model.design_rows().items():
        location = model.space.parts(fitted.draws, point)[0]
        new = _roc_logits(model, new_studies(model, fitted.draws, point, 2**16))
        for rule, centres in _roc_logits(model, model.vine.probabilities(location)).items():
            group = rule + label or "overall"
            ellipse = outlines.ellipse(centres, fitted.ci_prob)
            contour = outlines.contour(new[rule], fitted.ci_prob)
            parts.append(coordinates(*ellipse.T, group=group, region="confidence"))
            parts.append(coordinates(*contour.T, group=group, region="prediction"))
    return pd.concat(parts, ignore_index=True)


def curves(model: MetaModel, fitted: Fitted) -> pd.DataFrame:
    """Summary and quantile curves at the estimates."""
    theta, parts, exact = fitted.theta[None], [], model.adjacent_rates()
    if not model.space.parts(theta, model.design_rows()[""])[1].any():
        raise DataError(
            "The studies do not vary at these estimates, so there is a summary point and no curve. "
            "Use the table 'regions', or bd.sample."
        )
    observed = model.by_rule(model.counts / np.maximum(model.counts.sum(axis=2, keepdims=True), 1))
    for label, point in model.design_rows().items():
        seen, new = model.counts[:, 1].any(axis=1) & model.members(label), None
        for rule, (positive, _) in observed.items():
            if exact is not None and rule == exact[0]:
                lines = _exact_curves(model, theta, point, list(exact[1:]))
            else:
                new = new or _roc_logits(model, new_studies(model, theta, point, 2**17))
                lines = _simulated_curves(new[rule])
            span = positive[seen, 1].min(initial=1), positive[seen, 1].max(initial=0)
            for curve, quantile, true, false in lines:
                names = {"group": rule + label or "overall", "curve": curve, "quantile": quantile}
                part = coordinates(true, false, **names).sort_values("false_positive_rate")
                part = part if curve == "summary" else part.sort_index()
                parts.append(part.assign(within_data=part["false_positive_rate"].between(*span)))
    return pd.concat(parts, ignore_index=True)


def _exact_curves(model: MetaModel, theta: Array, point: Array, pair: list[int]) -> Iterator[Curve]:
    """For two rates that are themselves a pair of neighbours on the vine."""
    vine, (location, spread, tau) = model.vine, model.space.parts(theta, point)
    location, spread, places = location[:, pair], spread[:, pair], np.argsort(vine.order)[pair]
    # The second variable is one test's specificity, but two tests' joint false positive rate.
    sign = np.array([1, -1 if vine.one_test else 1])
    wider, other = hsroc.line(vine, location * sign * [1, -1], spread, _LOGITS)
    true, specificity = (other[0], _LOGITS) if wider[0] else (_LOGITS, other[0])
    yield "summary", np.nan, true, -specificity
    link = places.min()
    copula, tau = vine.copulas[link], tau[:, link]
    for response, direction in enumerate(_DIRECTIONS):
        for quantile in QUANTILES:
            # Quantiles are those of sensitivity or specificity, whichever way the variable runs.
            e = special.ndtri(quantile) * (-sign[1] if response else 1)
            z = [_SCORES[None]] * 2
            z[response] = conditional_score(copula, tau, z[0], e, places[response] == link)
            true, second = (vine.quantiles(location[:, j], spread[:, j], z[j])[0] for j in (0, 1))
            yield direction, quantile, true, sign[1] * second


def _simulated_curves(logits: Array) -> Iterator[Curve]:
    centre, sd = logits.mean(axis=0), logits.std(axis=0)
    if sd.max() < 1e-9:
        return
    line = centre + np.outer(_LOGITS - centre[np.argmax(sd)], sd / sd.max())
    yield "summary", np.nan, line[:, 0], line[:, 1]
    true, false = logits.T
    given, lines = outlines.conditional_quantiles(false, true, _SCORES, QUANTILES)
    for quantile, values in zip(QUANTILES, lines, strict=True):
        yield _DIRECTIONS[0], quantile, values, given
    given, lines = outlines.conditional_quantiles(true, -false, _SCORES, QUANTILES)
    for quantile, values in zip(QUANTILES, lines, strict=True):
        yield _DIRECTIONS[1], quantile, given, -values


def weights(model: MetaModel, fitted: Fitted) -> pd.DataFrame:
    """Each study's percentage of the information behind a summary rate (Burke et al. 2018).

    The model is taken as linear in the two logits, at each study's shrunken rates p_i. With group
    sizes n_i, covariates x_i, and S the logits' 2 × 2 covariance between studies::

        W_i = diag(n_i p_i (1 - p_i))                  within
        I_i = kron((I + W_i S)^-1 W_i, x_i x_i')       information
        v   = (sum_i I_i)^-1 c                         influence

    where c picks one summary logit out of the coefficients. Study i's share is v' I_i v.
    """
    theta, point, matrix = fitted.theta[None], model.design_rows()[""], model.studies.matrix
    if isinstance(model.space, MixedSpace):
        return _weights_of_clusters(model, model.space, fitted.theta, point)
    between = _roc_logits(model, new_studies(model, theta, point, 2**13))
    logits = model.kernel_likelihood.by_study.logits(
        np.tile(theta, (200, 1)), np.random.default_rng(0)
    )
    shrunken = _roc_logits(model, model.vine.probabilities(logits))
    parts = {}
    for test in model.tests:
        rate = special.expit(shrunken[test].mean(axis=0))
        within = (model.counts.sum(axis=2) * rate * (1 - rate))[:, :, None] * np.eye(2)
        precision = np.linalg.solve(np.eye(2) + within @ np.cov(between[test].T), within)
        information = np.array(list(map(np.kron, precision, map(np.outer, matrix, matrix))))
        influence = np.linalg.solve(information.sum(axis=0), np.kron(np.eye(2), point).T)
        shares = np.einsum("ar,sab,br->rs", influence, information, influence)
        percentages = 100 * shares / shares.sum(axis=1, keepdims=True)
        parts[test] = dict(zip(RATES, percentages, strict=True))
    return by_test(model, parts, only_numbers=True)


def _weights_of_clusters(
    model: MetaModel, space: MixedSpace, theta: Array, point: Array
) -> pd.DataFrame:
    rates = np.empty((len(model.counts), 2))
    for rows, logits in model.shrunken_logits(np.tile(theta, (200, 1)), np.random.default_rng(0)):
        rates[rows] = special.expit(logits.mean(axis=0))
    shares = shrinkage.weights(space, model.counts.sum(axis=2) * rates * (1 - rates), theta, point)
    columns = {RATES[j]: 100 * shares[j] / shares[j].sum() for j in space.rates}
    return by_test(model, {"": columns}, only_numbers=True)
