"""``mglmm`` in PyMC: the definition from which ``form="graph"`` derives everything.

Subject i has d independent standard normal effects z_i. With D = L L', where L is diag(sd) times
the Cholesky factor of the correlations, reading t of outcome a follows its family (Chen 2013)::

    b_i = L z_i,    link_a(mu_ait) = x_ait' beta_a + w_ait' b_ai + offset_ait

With an effect of visits, each of a subject's visits has a standard normal v, and its readings gain
sd_visit v, times the dispersion for an outcome whose loading is relative.
"""

import re
from functools import partial
from typing import Any

import numpy as np

from ...core.graph.definition import Graph, Observations, RandomEffect
from ...numerics.correlations import factor_of
from ...numerics.types import Array
from .agreement import Stratum
from .families import Submodel, correlated, count_visits


def outcome(
    params: Any,
    effects: Any,
    data: Any,
    family: str,
    link: str,
    d: int,
    free: tuple[bool, ...],
    relative: bool,
    fixed: tuple[int, int],
    random: tuple[int, int],
    dispersion: int,
) -> Any:
    """One outcome's readings. The last three are its places in beta, in b and in dispersion."""
    b = effects["subject"] @ _factor(params, d, free)[slice(*random)].T
    eta = data["x"] @ params["beta"][slice(*fixed)] + (data["w"] * b).sum(axis=1) + data["offset"]
    phi = params["dispersion"][dispersion] if dispersion >= 0 else None
    if "visit" in effects:
        eta += effects["visit"] * params["sd_visit"] * (phi if relative else 1.0)
    return _distribution(family, link, eta, phi, data["trials"])


def _factor(params: Any, d: int, free: tuple[bool, ...]) -> Any:
    """L, of shape (d, d). ``free`` marks the partial correlations that are not held at 0."""
    import pytensor.tensor as pt

    if not any(free):
        return params["sd"][:, None] * np.eye(d)
    partials = params["corr_partial"]
    if not all(free):
        partials = partials @ np.eye(len(free))[list(free)]
    return params["sd"][:, None] * factor_of(partials, d, pt)[0]


def _distribution(family: str, link: str, eta: Any, phi: Any, trials: Any) -> Any:
    """The family with the mean mu = link^-1(eta) and the dispersion phi."""
    import pymc as pm
    import pytensor.tensor as pt

    if family in ("bernoulli", "binomial"):
        if link == "probit":
            # As a logit, Phi(eta) keeps its digits in both tails.
            eta = pm.logcdf(pm.Normal.dist(), eta) - pm.logcdf(pm.Normal.dist(), -eta)
        if family == "bernoulli":
            return pm.Bernoulli.dist(logit_p=eta)
        return pm.Binomial.dist(trials, logit_p=eta)
    mu = eta if link == "identity" else pt.exp(eta)
    match family:
        case "normal":
            return pm.Normal.dist(mu, sigma=phi)
        case "poisson":
            return pm.Poisson.dist(mu)
        case "negative_binomial":
            # p = phi / (phi + mu), in a form whose complement is exact for a tiny mean.
            return pm.NegativeBinomial.dist(n=phi, p=pt.sigmoid(pt.log(phi) - eta))
        case "gamma":
            return pm.Gamma.dist(alpha=phi, beta=phi / mu)
        case "exponential":
            return pm.Exponential.dist(scale=mu)
        case _:
            return pm.Wald.dist(mu, lam=phi)


def _names(parts: list[Submodel]) -> list[str]:
    """Such as "log_bili_observed". Outcomes that this would confuse are numbered instead."""
    words = [re.sub(r"[^A-Za-z0-9]+", "_", part.name).strip("_") for part in parts]
    if not all(words) or len(set(words)) < len(words):
        words = [f"outcome_{i + 1}" for i in range(len(parts))]
    return [f"{word}_observed" for word in words]


def _measures(
    strata: list[Stratum], methods: list[Stratum], free: tuple[bool, ...], params: dict[str, Any]
) -> dict[str, Any]:
    from .graph_agreement import comparison, overall

    factor = _factor(params, strata[-1].part.effects.stop, free)
    matrix = factor @ factor.T
    rows = overall(strata, params, matrix) | comparison(methods, params, matrix)
    # A netCDF name cannot hold a slash.
    return {key.replace("/", "_"): value for key, value in rows.items()}


def graph_of(
    strata: list[Stratum],
    methods: list[Stratum],
    readings: list[Array],
    subjects: list[str],
    effects: list[str],
) -> Graph:
    """``strata`` has all the readings of each outcome, and ``effects`` the labels of b.

    ``methods`` has the outcomes at common covariates if they are on one scale, and is else empty.
    """
    parts, observations = [stratum.part for stratum in strata], []
    free = tuple(correlated(parts).tolist())
    for name, part, y in zip(_names(parts), parts, readings, strict=True):
        rows, family = part.rows, part.family
        data = {"x": rows.fixed, "w": rows.random, "offset": rows.offset}
        data = {key: values.astype(float) for key, values in data.items()}
        data["trials"] = rows.trials.astype(np.int64)
        structure = {
            "family": family.name,
            "link": family.link,
            "d": len(effects),
            "free": free,
            "relative": part.relative,
            "fixed": (part.beta.start, part.beta.stop),
            "random": (part.effects.start, part.effects.stop),
            "dispersion": part.phi,
        }
        y = y.astype(np.int64 if family.bounded or family.counts else float)
        observations.append(
            Observations(name, outcome, y, part.subject, data, structure, part.visit)
        )
    scale = partial(_factor, d=len(effects), free=free)
    random, visits = [RandomEffect("subject", tuple(effects), scale=scale)], []
    if parts[0].visit is not None:
        random.append(RandomEffect("visit", nested=True))
        visits = [str(number) for number in range(count_visits(parts))]
    return Graph(subjects, observations, random, partial(_measures, strata, methods, free), visits)
