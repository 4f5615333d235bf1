"""The scale of each parameter, its default prior, and a quick fit that the rest starts from."""

from dataclasses import replace
from itertools import combinations

import numpy as np
from scipy import linalg, special

from ...core.parameters import RESIDUAL_SD, Parameter, coefficients, start_of
from ...numerics import optimise
from ...numerics.types import Array
from ...priors.prior import Prior
from .likelihood.layout import Layout, Part

_SINGULAR = "D is singular, so the data support fewer random effects than the model has"


def link_unit(part: Part) -> float:
    """An ordinary change in the linear predictor."""
    if part.family.link == "identity":
        return float(np.std(part.outcome.y - part.outcome.rows.offset)) or 1.0
    return RESIDUAL_SD.get(part.family.link, 1.0)


def effect_units(parts: list[Part]) -> Array:
    """For each random effect, the sd at which it moves its predictor by an ordinary amount."""
    sizes = [np.sqrt(np.mean(part.outcome.rows.random**2, axis=0)) for part in parts]
    return np.concatenate([link_unit(part) / size for part, size in zip(parts, sizes, strict=True)])


def _coefficients(parts: list[Part]) -> Parameter:
    blocks, centres, labels = [], [], []
    for part in parts:
        y, rows, design = part.outcome.y, part.outcome.rows, part.outcome.fixed
        level = 0.0 if part.family.bounded else float(np.mean(y))
        if part.family.link == "log":
            level = np.log(max(level, 0.01 * np.abs(y).mean(), 0.5 / len(y) * part.family.counts))
        level -= rows.offset.mean()
        centres.append(
            np.linalg.lstsq(design.matrix, np.full(len(design.matrix), level), rcond=None)[0]
        )
        block = coefficients("beta", design.terms, design.matrix, 1.0, centres[-1])
        blocks.append(link_unit(part) * block.scale)
        labels += [f"{part.outcome.name}: {term}" for term in design.terms]
    unit, centre = linalg.block_diag(*blocks), np.concatenate(centres)
    wording = "normal about a constant predictor, with an sd of 2.5 units of each outcome"
    prior = Prior("MvNormal", {"mu": centre, "cov": 2.5**2 * unit @ unit.T}, wording=wording)
    return Parameter("beta", labels, start=centre, prior=prior, scale=unit, role="location")


def _dispersion(parts: list[Part]) -> Parameter:
    typical = {
        "normal": lambda y: 0.5 * np.std(y),
        "inverse_gaussian": lambda y: 5 * np.mean(y),
    }
    start = np.array([typical.get(p.family.name, lambda _: 5.0)(p.outcome.y) for p in parts])
    counts = np.array([part.family.counts for part in parts])
    sigma = np.array([1.5 if part.family.name == "normal" else 2.5 for part in parts])
    # A negative binomial becomes Poisson as delta outgrows the mean.
    most = np.where(counts, [1e4 * max(1, p.outcome.y.mean()) for p in parts], 1e6 * start)
    return Parameter(
        "dispersion",
        [part.outcome.name for part in parts],
        lower=0.0,
        start=start,
        prior=Prior("LogNormal", {"mu": np.log(start), "sigma": sigma}),
        search_bounds=(1e-4 * start, most),
        search_transform=np.where(counts, "inverse", "linear"),
        null_on_bound=counts.tolist(),
        role="shape",
        bound_reasons=(
            "the random effects or a few extreme readings account for nearly all the variation",
            "the readings vary no more than the rest of the model explains (for counts, use "
            "poisson)",
        ),
    )


def parameters_of(parts: list[Part], layout: Layout) -> list[Parameter]:
    """In the order that the kernels expect, each starting at the pilot fit."""
    names = [f"{p.outcome.name}: {term}" for p in parts for term in p.outcome.random.terms]
    units, pairs = effect_units(parts), list(combinations(names, 2))
    # The joint prior on D comes on top of these.
    flat = [Prior("Uniform", {"lower": 0.0, "upper": upper}) for upper in (np.inf, 1.0)]
    found = [
        _coefficients(parts),
        Parameter(
            "sd",
            names,
            lower=0.0,
            start=0.5 * units,
            prior=flat[0],
            role="scale",
            search_bounds=(1e-4 * units, 30 * units),
            search_transform="variance",
            scale=np.diag(units),
            bound_reasons=(
                "the data show no more of this variation than chance gives",
                "a subject's readings almost always agree",
            ),
            null_on_bound=[True] * len(names),
        ),
    ]
    if pairs:
        found.append(
            Parameter(
                "corr_partial",
                [f"{a}, {b}" for a, b in pairs],
                lower=0.0,
                upper=1.0,
                start=np.full(len(pairs), 0.5),
                prior=flat[1],
                role="correlation",
                search_bounds=(5e-7, 1 - 5e-7),
                # D is linear in the last partial correlation, and holds square roots of the others.
                search_transform=np.array(["angle"] * (len(pairs) - 1) + ["linear"]),
                reported_range=(-1.0, 1.0),
                reported_as="corr",
                bound_reasons=(_SINGULAR, _SINGULAR),
            )
        )
    if dispersed := [part for part in parts if part.phi >= 0]:
        found.append(_dispersion(dispersed))
    theta = _pilot(found, layout)
    starts = np.split(theta, np.cumsum([p.size for p in found])[:-1])
    found = [replace(p, start=start) for p, start in zip(found, starts, strict=True)]
    if dispersed:
        means = [part.outcome.y.mean() if part.family.counts else np.inf for part in dispersed]
        found[-1] = replace(
            found[-1], scale=np.diag(np.minimum(found[-1].start, np.add(means, 0.01)))
        )
    return found


def glm(parameters: list[Parameter], layout: Layout) -> Array:
    """The coefficients with no random effects. A slight ridge keeps them finite."""
    beta, theta = parameters[0], start_of(parameters)
    assert beta.prior is not None
    centre = beta.prior.arguments["mu"]
    theta[beta.size : beta.size + layout.d] = 0.0

    def objective(w: Array) -> tuple[float, Array]:
        value, gradient, _ = layout.evaluate(
            np.append(centre + beta.scale @ w, theta[beta.size :]), None
        )
        return value - 0.005 * float(w @ w), gradient[: beta.size] @ beta.scale - 0.01 * w

    far = np.full(beta.size, np.inf)
    return (
        centre
        + beta.scale
        @ optimise.maximise(objective, np.zeros(beta.size), -far, far, tolerance=1e-7).x
    )


def _pilot(parameters: list[Parameter], layout: Layout) -> Array:
    """A rough maximum, which a weak penalty keeps off every boundary and ridge."""
    p, unit = layout.p, parameters[0].scale
    start = np.concatenate([glm(parameters, layout), *(q.start for q in parameters[1:])])
    position = np.concatenate([np.full(q.size, q.reported_range is not None) for q in parameters])[
        p:
    ]

    def theta_of(w: Array) -> Array:
        rest = np.where(position, special.expit(w[p:]), start[p:] * np.exp(w[p:]))
        return np.append(start[:p] + unit @ w[:p], rest)

    def objective(w: Array) -> tuple[float, Array]:
        theta = theta_of(w)
        value, gradient, _ = layout.evaluate(theta, 0)
        rest = gradient[p:] * theta[p:] * (1 - position * theta[p:])
        return value - float(w @ w) / 8, np.append(gradient[:p] @ unit, rest) - w / 4

    far = np.append(np.full(p, np.inf), np.full(len(start) - p, 8.0))
    slack = 0.0 if layout.exact else 0.002 * layout.subjects
    found = optimise.maximise(
        objective, np.zeros(len(start)), -far, far, tolerance=1e-3, slack=slack
    )
    return theta_of(found.x)


def information(parts: list[Part], parameters: list[Parameter], layout: Layout) -> Array:
    """A, the mean of Z'WZ over subjects: at the GLM's coefficients and the pilot's dispersions.

    The GLM's own dispersions would absorb the random effects, and make the prior far too wide.
    """
    beta, blocks = glm(parameters, layout), []
    for part in parts:
        rows, phi = part.outcome.rows, float(part.dispersion(parameters[-1].start))
        weights = part.family.information(
            rows.fixed @ beta[part.beta] + rows.offset, phi, rows.trials
        )
        blocks.append(rows.random.T @ (weights[:, None] * rows.random) / layout.subjects)
    return linalg.block_diag(*blocks)
