"""The scale of each parameter, its default prior, and a quick fit that the rest starts from."""

from dataclasses import replace
from itertools import combinations, compress

import numpy as np
from scipy import linalg, special

from ...core.parameters import RESIDUAL_SD, Parameter, coefficients, start_of
from ...numerics import optimise
from ...numerics.types import Array
from ...priors.prior import Prior
from .families import Submodel, blocks_of, correlated
from .likelihood.multivariate import MultivariateLikelihood

_SINGULAR = "D is singular, so the data support fewer random effects than the model has"
_NO_VARIATION = "the data show no more of this variation than chance gives"
_NO_NOISE = "the random effects or a few extreme readings account for nearly all the variation"
_NO_EXCESS = "the readings vary no more than the rest of the model explains"


def link_unit(part: Submodel) -> float:
    """An ordinary change in the linear predictor."""
    if part.family.link == "identity":
        return float(np.std(part.outcome.y - part.rows.offset)) or 1.0
    return RESIDUAL_SD.get(part.family.link, 1.0)


def effect_units(parts: list[Submodel]) -> Array:
    """For each random effect, the sd at which it moves its predictor by an ordinary amount."""
    sizes = [np.sqrt(np.mean(part.rows.random**2, axis=0)) for part in parts]
    return np.concatenate([link_unit(part) / size for part, size in zip(parts, sizes, strict=True)])


def _coefficients(parts: list[Submodel]) -> Parameter:
    blocks, centres, labels = [], [], []
    for part in parts:
        y, rows, design = part.outcome.y, part.rows, part.outcome.fixed
        level = 0.0 if part.family.bounded else float(np.mean(y))
        if part.family.link == "log":
            floor = 0.5 / len(y) if part.family.counts else 0.0
            level = np.log(max(level, 0.01 * np.abs(y).mean(), floor))
        constant = np.full(len(design.matrix), level - rows.offset.mean())
        centres.append(np.linalg.lstsq(design.matrix, constant, rcond=None)[0])
        block = coefficients("beta", design.terms, design.matrix, 1.0, centres[-1])
        blocks.append(link_unit(part) * block.scale)
        labels += [f"{part.name}: {term}" for term in design.terms]
    unit, centre = linalg.block_diag(*blocks), np.concatenate(centres)
    wording = "normal about a constant predictor, with an sd of 2.5 units of each outcome"
    prior = Prior("MvNormal", {"mu": centre, "cov": 2.5**2 * unit @ unit.T}, wording=wording)
    return Parameter("beta", labels, start=centre, prior=prior, scale=unit, role="location")


def _dispersion(parts: list[Submodel]) -> Parameter:
    typical = {"normal": lambda y: 0.5 * np.std(y), "inverse_gaussian": lambda y: 5 * np.mean(y)}
    start = np.array([typical.get(p.family.name, lambda _: 5.0)(p.outcome.y) for p in parts])
    counts = np.array([part.family.counts for part in parts])
    sigma = np.array([1.5 if part.family.name == "normal" else 2.5 for part in parts])
    # A negative binomial becomes Poisson as delta outgrows the mean.
    upper = np.where(counts, [1e4 * max(1, p.outcome.y.mean()) for p in parts], 1e6 * start)
    return Parameter(
        "dispersion",
        [part.name for part in parts],
        lower=0.0,
        start=start,
        prior=Prior("LogNormal", {"mu": np.log(start), "sigma": sigma}),
        search_bounds=(1e-4 * start, upper),
        search_transform=np.where(counts, "inverse", "linear"),
        null_on_bound=counts.tolist(),
        role="shape",
        bound_reasons=(_NO_NOISE, f"{_NO_EXCESS} (for counts, use poisson)"),
    )


def _sds(names: list[str], units: Array) -> Parameter:
    """The joint prior on D comes on top of this flat one, and of the correlations'."""
    return Parameter(
        "sd",
        names,
        lower=0.0,
        start=0.5 * units,
        prior=Prior("Uniform", {"lower": 0.0, "upper": np.inf}),
        role="scale",
        search_bounds=(1e-4 * units, 30 * units),
        search_transform="variance",
        scale=np.diag(units),
        bound_reasons=(_NO_VARIATION, "a subject's readings almost always agree"),
        null_on_bound=[True] * len(names),
    )


def _sd_visit(parts: list[Submodel]) -> Parameter:
    """Its prior has heavy tails, as visits can differ by many times a device's own noise."""
    unit = float(np.mean([1.0 if part.relative else link_unit(part) for part in parts]))
    return Parameter(
        "sd_visit",
        lower=0.0,
        start=0.3 * unit,
        prior=Prior("HalfStudentT", {"nu": 3.0, "sigma": unit}),
        role="scale",
        search_bounds=(1e-4 * unit, (300 if all(p.relative for p in parts) else 30) * unit),
        search_transform="variance",
        scale=unit,
        bound_reasons=(_NO_VARIATION, "the readings of one visit almost always agree"),
    )


def _partial_correlations(pairs: list[str]) -> Parameter:
    """D is linear in the last partial correlation, and holds square roots of the others."""
    return Parameter(
        "corr_partial",
        pairs,
        lower=0.0,
        upper=1.0,
        start=np.full(len(pairs), 0.5),
        prior=Prior("Uniform", {"lower": 0.0, "upper": 1.0}),
        role="correlation",
        search_bounds=(5e-7, 1 - 5e-7),
        search_transform=np.array(["angle"] * (len(pairs) - 1) + ["linear"]),
        reported_range=(-1.0, 1.0),
        reported_as="corr",
        bound_reasons=(_SINGULAR, _SINGULAR),
    )


def parameters_of(likelihood: MultivariateLikelihood) -> list[Parameter]:
    """In the order that the kernels expect, each starting at the initial fit."""
    parts = likelihood.parts
    names = [f"{part.name}: {term}" for part in parts for term in part.outcome.random.terms]
    parameters = [_coefficients(parts), _sds(names, effect_units(parts))]
    if pairs := [f"{a}, {b}" for a, b in compress(combinations(names, 2), correlated(parts))]:
        parameters.append(_partial_correlations(pairs))
    if dispersed := [part for part in parts if part.phi >= 0]:
        parameters.append(_dispersion(dispersed))
    if parts[0].visit is not None:
        parameters.append(_sd_visit(parts))
    theta = _penalised_fit(parameters, likelihood)
    starts = np.split(theta, np.cumsum([p.size for p in parameters])[:-1])
    named = {
        p.name: replace(p, start=start.reshape(p.shape))
        for p, start in zip(parameters, starts, strict=True)
    }
    if dispersed:
        means = [part.outcome.y.mean() if part.family.counts else np.inf for part in dispersed]
        scale = np.diag(np.minimum(named["dispersion"].start, np.add(means, 0.01)))
        named["dispersion"] = replace(named["dispersion"], scale=scale)
    if not correlated(parts).all():
        for name, prior in _priors_of_blocks(list(named.values()), likelihood).items():
            if name in named:
                named[name] = replace(named[name], prior=prior)
    return list(named.values())


def _priors_of_blocks(
    parameters: list[Parameter], likelihood: MultivariateLikelihood
) -> dict[str, Prior]:
    """For a D with zeros: uniform shrinkage for each sd, and each block's correlations uniform.

    In a block of k effects, the partial correlations of effect r (from 0) with the later ones then
    have the positions Beta(a, a), for a = (k - r) / 2 (Lewandowski et al. 2009).
    """
    blocks = blocks_of(likelihood.parts)
    remaining = np.array([np.sum(blocks[i:] == block) for i, block in enumerate(blocks)])
    shapes = remaining[np.triu_indices(len(blocks), 1)[0]][correlated(likelihood.parts)] / 2
    return {
        "sd": Prior("UniformShrinkage", {"A": np.diag(information(parameters, likelihood))}),
        "corr_partial": Prior("Beta", {"alpha": shapes, "beta": shapes}),
    }


def glm(parameters: list[Parameter], likelihood: MultivariateLikelihood) -> Array:
    """The coefficients with no random effects. A slight ridge keeps them finite.

    With beta = centre + scale @ w, this maximises log L(beta, D = 0) - 0.005 w'w.
    """
    beta = parameters[0]
    theta = start_of([replace(p, start=0.0) if p.role == "scale" else p for p in parameters])
    assert beta.prior is not None
    centre = beta.prior.arguments["mu"]

    def objective(w: Array) -> tuple[float, Array]:
        at = np.append(centre + beta.scale @ w, theta[beta.size :])
        value, gradient, _ = likelihood.evaluate(at, None)
        return value - 0.005 * float(w @ w), gradient[: beta.size] @ beta.scale - 0.01 * w

    far = np.full(beta.size, np.inf)
    optimum = optimise.maximise(objective, np.zeros(beta.size), -far, far, tolerance=1e-7)
    return centre + beta.scale @ optimum.x


def _penalised_fit(parameters: list[Parameter], likelihood: MultivariateLikelihood) -> Array:
    """A rough maximum, which a weak penalty keeps off every boundary and ridge.

    It maximises log L(theta(w)) - w'w / 8 by the coarsest rule, where w = 0 is the start::

        beta = glm + scale @ w      sd, dispersion = start exp(w)      position = expit(w)

    A position is a partial correlation moved to (0, 1).
    """
    p, unit = likelihood.p, parameters[0].scale
    start = np.append(glm(parameters, likelihood), start_of(parameters[1:]))
    position = np.concatenate([np.full(q.size, q.role == "correlation") for q in parameters[1:]])

    def theta_of(w: Array) -> Array:
        rest = np.where(position, special.expit(w[p:]), start[p:] * np.exp(w[p:]))
        return np.append(start[:p] + unit @ w[:p], rest)

    def objective(w: Array) -> tuple[float, Array]:
        theta = theta_of(w)
        value, gradient, _ = likelihood.evaluate(theta, 0)
        rest = gradient[p:] * theta[p:] * (1 - position * theta[p:])
        return value - float(w @ w) / 8, np.append(gradient[:p] @ unit, rest) - w / 4

    far = np.append(np.full(p, np.inf), np.full(len(start) - p, 8.0))
    noise = 0.0 if likelihood.exact else 0.002 * likelihood.n_subjects
    w = optimise.maximise(objective, np.zeros(len(start)), -far, far, tolerance=1e-3, noise=noise).x
    return theta_of(w)


def information(parameters: list[Parameter], likelihood: MultivariateLikelihood) -> Array:
    """A = sum_i Z_i' W_i Z_i / N, of shape (d, d), for the uniform shrinkage prior (Chen 2013).

    W holds the GLM weights, at the GLM's coefficients and the initial fit's dispersions. The GLM's
    dispersions would absorb the random effects, and make the prior far too wide.
    """
    beta, blocks = glm(parameters, likelihood), []
    starts = {"dispersion": np.zeros(0)} | {p.name: p.start for p in parameters}
    for part in likelihood.parts:
        rows, phi = part.rows, float(part.dispersion(starts["dispersion"]))
        eta = rows.fixed @ beta[part.beta] + rows.offset
        weights = part.family.information(eta, phi, rows.trials)
        # A visit's effect is further noise on the predictor.
        weights = weights / (1 + weights * part.visit_sd(starts) ** 2)
        blocks.append(rows.random.T @ (weights[:, None] * rows.random) / likelihood.n_subjects)
    return linalg.block_diag(*blocks)
