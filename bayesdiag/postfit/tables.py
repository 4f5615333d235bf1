"""Tables that are made from a fit: with it if they are printed, and otherwise on request."""

from functools import partial

import numpy as np
import pandas as pd
from scipy import linalg

from .._turns import computing
from ..core.entry import ModelEntry
from ..core.likelihood import TOLERANCE
from ..core.model import Model
from ..core.space import ParameterSpace
from ..core.tables import Fitted, Table
from ..errors import DataError, check_choice
from ..inference.draws import check_finite, estimated_theta, posterior_rows
from ..inference.mle.estimates import Estimates
from ..inference.result import Result
from ..numerics.quadrature import rules
from ..numerics.types import Array
from .influence import influence
from .loo import loo


def model_tables(entry: ModelEntry | None, model: Model, method: str = "") -> dict[str, Table]:
    tables = entry.tables(model) if entry and entry.tables else {}
    return {name: t for name, t in tables.items() if t.empirical or method != "empirical"}


def table_names(entry: ModelEntry | None, model: Model, method: str = "") -> list[str]:
    """The tables that every fit of a factory's model by that method offers."""
    by_unit = ["log_likelihood", "influence"] if model.unit_labels and method != "empirical" else []
    return [*model_tables(entry, model, method), *by_unit]


def compute_table(
    result: Result, name: str, ci_prob: float, ci_kind: str | None = None
) -> pd.DataFrame:
    if isinstance(name, str) and name in result.tables:
        return result.tables[name]
    record, names = result.record, list(result.tables)
    if record.from_factory:
        names += table_names(record.entry, record.model, result.method)
        if name not in names and name in ("loo", *table_names(record.entry, record.model)):
            result.require_model(f"The table {name!r}")
    if result.method == "bayes":
        names.append("loo")
    if not names:
        raise DataError(f"This fit has no table {name!r}, nor any other. Use fit.summary().")
    check_choice("table", name, dict.fromkeys(names))
    if name == "loo":
        return loo(result)
    model = record.model
    table = model_tables(record.entry, model).get(name)
    if table is None or table.needs != "summary":
        check_finite(result, f"The table {name!r}")
    with computing():
        if table is not None:
            return table.compute(model, as_fitted(result, ci_prob, ci_kind, table.needs))
        if name == "influence":
            return influence(result)
        theta = estimated_theta(result)
        level = model.likelihood.refine(theta, TOLERANCE)[0]
        values = model.likelihood.pointwise_loglik(theta, level)
        return pd.DataFrame({"loglik": values}, pd.Index(model.unit_labels, name=model.unit))


def add_printed_tables(result: Result) -> None:
    """Add those that the model wants shown with every fit that can give them."""
    if not result.record.from_factory:
        return
    model, captions = result.record.model, {}
    has_normal_draws = _covariance(result) is not None and not model.identification.separation()
    for name, table in model_tables(result.record.entry, model, result.method).items():
        if table.printed and (
            table.needs == "summary" or result.method == "bayes" or has_normal_draws
        ):
            result.tables[name] = compute_table(result, name, 0.95)
            captions[name] = table.caption or name
    result.captions = captions | result.captions


def _covariance(result: Result) -> Array | None:
    """That of an estimate of theta, where the fit has it."""
    restart = result.inference.restart if isinstance(result.inference, Estimates) else None
    return restart.covariance if restart else None


def as_fitted(
    result: Result, ci_prob: float, ci_kind: str | None = None, needs: str = "draws"
) -> Fitted:
    """The fit as a model's table reads it, with no more worked out than that ``needs``."""
    posterior, root, shared = result.method == "bayes", None, None
    theta = np.zeros(0) if needs == "summary" else estimated_theta(result)
    if posterior and needs != "summary":
        draws, shared = np.hsplit(posterior_rows(result), [len(theta)])
    elif needs != "draws":
        draws = theta[None]
    elif (covariance := _covariance(result)) is not None:
        draws, root = _normal_draws(result.record.model.space, theta, covariance)
    else:
        raise DataError("This table needs a model as its factory made it, and bd.mle or bd.sample.")
    summary = partial(result.summary, ci_prob, ci_kind)
    priors = result.record.given_priors
    return Fitted(theta, draws, posterior, summary, ci_prob, result.test, root, shared, priors)


def _normal_draws(space: ParameterSpace, theta: Array, covariance: Array) -> tuple[Array, Array]:
    """Quasi-random rows of N(theta, covariance) within the search bounds, and a root of that.

    The noise is made exactly white, so that the draws have the very covariance of the estimate.
    A parameter on a bound has no variance here, and so stays on it.
    """
    covariance = np.nan_to_num(covariance)
    sd = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    values, vectors = linalg.eigh(covariance / np.outer(sd, sd))
    root = sd[:, None] * vectors * np.sqrt(np.maximum(values, 0.0))
    noise = rules.sobol(len(theta), 2**13).points
    noise = noise @ linalg.inv(linalg.cholesky(np.cov(noise.T)))
    return np.clip(theta + noise @ root.T, *space.search_bounds), root
