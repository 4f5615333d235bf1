"""Tables and log-likelihoods that are made from a fit when they are asked for."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import linalg
from threadpoolctl import threadpool_limits

from ..core.evaluate import TOLERANCE, refine
from ..core.model import Spec
from ..core.tables import Fitted
from ..core.with_priors import Problem
from ..errors import DataError, check_choice
from ..inference.mle.estimates import Estimates
from ..inference.mle.objective import Surface
from ..inference.record import Record
from ..numerics.quadrature import rules
from ..numerics.types import Array

if TYPE_CHECKING:
    from ..fit import Fit


def offered(spec: Spec) -> list[str]:
    return [*spec.tables(), *["log_likelihood", "influence"] * bool(spec.unit_labels)]


def table(fit: "Fit", name: str, ci_prob: float, ci_kind: str | None = None) -> pd.DataFrame:
    if isinstance(name, str) and name in fit.tables:
        return fit.tables[name]
    spec = fit._record.rebuilt() if fit._record.data is not None else None
    names = dict.fromkeys(
        [*fit.tables, *(offered(spec) if spec else []), *["loo"] * (fit.method == "bayes")]
    )
    if not names:
        raise DataError(f"This fit has no table {name!r}, nor any other. Use fit.summary().")
    check_choice("table", name, names)
    if name == "loo":
        from .loo import loo

        return loo(fit)
    assert spec is not None
    offer = spec.tables().get(name)
    if offer is None or offer.needs != "data":
        check_finite(fit, spec, f"The table {name!r}")
    with threadpool_limits(1):
        if name == "influence":
            from .influence import influence

            return influence(fit, spec)
        if name == "log_likelihood":
            theta = estimate(fit, spec)
            values = spec.pointwise(theta, refine(spec, theta, TOLERANCE)[0])
            return pd.DataFrame({"loglik": values}, pd.Index(spec.unit_labels, name=spec.unit))
        assert offer is not None
        return offer.compute(_fitted(fit, spec, ci_prob, ci_kind, offer.needs == "draws"))


def asked(fit: "Fit", question: str, ci_prob: float, *arguments: Any) -> pd.DataFrame:
    """The answer of one of the model's own methods."""
    spec = fit._record.rebuilt() if fit._record.data is not None else None
    if spec is None:
        raise DataError(f"fit.{question} is for mglmm, and not for a model of your own.")
    check_finite(fit, spec, f"fit.{question}")
    with threadpool_limits(1):
        return getattr(spec, question)(_fitted(fit, spec, ci_prob), *arguments)


def check_finite(fit: "Fit", spec: Spec, what: str) -> None:
    if fit.method != "bayes" and (separated := spec.separation()):
        raise DataError(f"{what} needs finite estimates, but {separated[1]}. Use bd.sample.")


def printed(fit: "Fit", spec: Spec) -> dict[str, pd.DataFrame]:
    """The tables that the model wants shown with every fit that can give them."""
    names = [name for name, offer in spec.tables().items() if offer.caption]
    if not names or not _has_draws(fit) or (fit.method != "bayes" and spec.separation()):
        return {}
    return {name: table(fit, name, 0.95) for name in names}


def estimate(fit: "Fit", spec: Spec) -> Array:
    return spec.theta(spec.checked(fit.params))


def posterior_thetas(fit: "Fit", spec: Spec) -> Array:
    """Rows of theta, chain after chain."""
    posterior = fit._groups["posterior"]
    names = [f"{p.name}_position" if p.shown_range else p.name for p in spec.parameters]
    if all(name in posterior for name in names):
        sizes = [p.size for p in spec.parameters]
        return np.hstack(
            [posterior[n].to_numpy().reshape(-1, k) for n, k in zip(names, sizes, strict=True)]
        )
    draws = {p.entry: posterior[p.entry].to_numpy().reshape(-1, *p.shape) for p in spec.parameters}
    rows = zip(*draws.values(), strict=True)
    return np.array([spec.theta(dict(zip(draws, row, strict=True))) for row in rows])


def posterior_rows(fit: "Fit", spec: Spec) -> Array:
    """Rows of theta, then the effects that units share."""
    thetas = posterior_thetas(fit, spec)
    if spec.effects is None:
        return thetas
    z = fit._groups["posterior"][f"{spec.effects.name}_z"].to_numpy()
    return np.hstack([thetas, z.reshape(len(thetas), -1)])


def describes_priors(record: Record) -> bool:
    """Whether the record is enough to build the model again, with its priors."""
    given = [prior["prior"] for prior in record.priors.values() if not prior["default"]]
    return record.data is not None and record.unchanged and None not in given


def model_of(fit: "Fit", spec: Spec | None = None) -> Any:
    """The fit's model built again, or the same priors on another ``spec``."""
    if not describes_priors(fit._record):
        raise DataError(
            "This fit's model has additions or priors that a fit cannot hold. Give the model "
            "itself."
        )
    priors = {name: p["prior"] for name, p in fit._record.priors.items() if not p["default"]}
    return Problem(spec or fit._record.rebuilt(), priors)


def log_likelihood_group(fit: "Fit") -> Any:
    """For ArviZ: each unit's log-likelihood at each draw, with its own effects integrated out."""
    import xarray as xr

    spec, posterior = fit._record.rebuilt(), fit._groups["posterior"]
    with threadpool_limits(1):
        values = np.array([spec.pointwise(theta, 0) for theta in posterior_thetas(fit, spec)])
    coords = {"chain": posterior["chain"], "draw": posterior["draw"], spec.unit: spec.unit_labels}
    shape = [len(labels) for labels in coords.values()]
    return xr.Dataset({"result": (tuple(coords), values.reshape(shape))}, coords)


def _has_draws(fit: "Fit") -> bool:
    return not isinstance(fit._result, Estimates) or "covariance" in (fit._result.restart or {})


def _fitted(
    fit: "Fit", spec: Spec, ci_prob: float, ci_kind: str | None = None, varied: bool = True
) -> Fitted:
    """Unless ``varied``, an estimate stands in for its own draws."""
    theta, result, root = estimate(fit, spec), fit._result, None
    if isinstance(result, Estimates) and not varied:
        draws = theta[None]
    elif not _has_draws(fit):
        raise DataError("This table needs a model as its factory made it, and bd.mle or bd.sample.")
    elif isinstance(result, Estimates):
        assert result.restart is not None
        # A parameter on a bound has no variance here, and so stays on it.
        covariance = np.nan_to_num(np.array(result.restart["covariance"]))
        sd = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
        values, vectors = linalg.eigh(covariance / np.outer(sd, sd))
        root = sd[:, None] * vectors * np.sqrt(np.maximum(values, 0.0))
        noise = rules.sobol(len(theta), 2**13).points
        # Exactly white, so that the draws have the very covariance of the estimate.
        noise = noise @ linalg.inv(linalg.cholesky(np.cov(noise.T)))
        draws = np.clip(theta + noise @ root.T, *Surface(spec, spec.likelihood(0)).search)
    else:
        draws = posterior_thetas(fit, spec)
    summary = partial(fit.summary, ci_prob, ci_kind)
    return Fitted(theta, draws, fit.method == "bayes", summary, ci_prob, fit.test, root)
