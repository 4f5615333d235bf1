"""The parameters of the ``readers`` model."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from itertools import combinations
from typing import Any, Self

import numpy as np

from ....core.parameters import Parameter, standard_deviation
from ....core.space import Effects, ParameterSpace, Params
from ....errors import DataError
from ....numerics.correlations import correlations_of, matrix_of, partials_of
from ....numerics.types import Array
from ....priors.prior import Prior
from ..identification import ReadingsIdentification
from ..strata import CLASSES
from .interactions import LOADING, RATIO
from .kernel import EXCHANGEABLE, SITE_EFFECT, UNSTRUCTURED
from .structure import Structure

# Maximum likelihood covers under 90% with three readers, and not with five: docs/validation.md.
MLE_READERS = 5
_correlation = partial(Parameter, lower=0.0, upper=1.0, role="correlation")
_EXCHANGEABLE_RHO = _correlation(
    "rho",
    start=0.3,
    prior=Prior("Uniform", {"lower": 0.0, "upper": 1.0}),
    search_bounds=(1e-9, 0.999),
    bound_reasons=(
        "readings of one site agree no more than those of fellow sites",
        "readers of one site almost always agree",
    ),
)
_NU = Parameter(
    "nu",
    lower=0.0,
    start=6.0,
    role="shape",
    grid=(50.0, 20.0, 10.0, 6.0, 4.0, 3.0, 2.5, 2.0, 1.5, 1.0),
    # Above 2, where the residual has a variance and latent correlations exist.
    prior=Prior("TruncatedNormal", {"mu": 2.0, "sigma": 10.0, "lower": 2.0}),
    search_bounds=(1.0, 200.0),
    search_transform="inverse",
    bound_reasons=(
        "the tails are as heavy as the Cauchy's; fix nu",
        "the probit link fits as well; use that",
    ),
)
_MULTIPLIERS = {
    RATIO: Parameter(
        RATIO,
        lower=0.0,
        start=1.0,
        role="shape",
        prior=Prior("LogNormal", {"mu": 0.0, "sigma": 0.6}),
        # Beyond this the residual hardly counts among the diseased, and their scale is lost.
        search_bounds=(1e-3, 6.0),
        search_transform="variance",
        bound_reasons=(
            "the diseased differ no more than chance makes them",
            "the non-diseased differ no more than chance makes them",
        ),
    ),
    LOADING: Parameter(
        LOADING,
        lower=0.0,
        start=1.0,
        role="shape",
        prior=Prior("HalfNormal", {"sigma": 1.5}),
        search_bounds=(0.0, 10.0),
        bound_reasons=(
            "the algorithm does not fail on the subjects on which the readers do",
            "the algorithm follows the readers' consensus almost exactly",
        ),
    ),
}


class CrossedSpace(ParameterSpace):
    """Theta holds an unstructured copula's correlations as partial ones, moved to (0, 1).

    The parameters that interactions add come last. Params may leave them out, and they then have
    the values in ``neutral``, which give the model of Jaman (2019).

    ``spreads`` has the shape (classes, terms, 3), for the kernels' classes, and the subject's
    effect and then its interactions. It holds the places in theta of three factors, or -1 for none.
    """

    def __init__(
        self, structure: Structure, beta: Parameter, scale: float, readers: list[str]
    ) -> None:
        """``scale`` is the residual's standard deviation, roughly, which default priors follow."""
        super().__init__(_parameters(structure, beta, scale))
        self.structure = structure
        estimated = {p.entry for p in self.parameters}
        self.fixed = {k: 0.0 for k in ("rho", "sd_reader", "sd_site") if k not in estimated}
        if "t" in structure.link_names and not structure.free_nu:
            self.fixed["nu"] = structure.nu
        self.fixed |= dict.fromkeys(structure.added.left_out, 0.0)
        self.neutral = {name: float(name in _MULTIPLIERS) for name in structure.added.names}
        self.spreads = self._spreads()
        if structure.readers:
            self.effects = self._reader_effects(readers)

    def _position(self, name: str, truth: Any) -> Any:
        """That of a standard deviation, which may differ by truth."""
        return self.slices[name].start + truth * (self[name].size - 1)

    def _spreads(self) -> Array:
        names = ["sd_subject", *(each.name for each in self.structure.added.own)]
        spreads = np.full((self.structure.kinds.max() + 1, len(names), 3), -1)
        for kind, places in enumerate(spreads):
            places[:, 0] = [self._position(name, kind % 2) for name in names]
            if kind % 2 and RATIO in self.slices:
                places[:, 1] = self.slices[RATIO].start
            if kind >= 2:
                places[:, 2] = self.slices[LOADING].start
        return spreads

    def spreads_at(self, theta: Array) -> Array:
        """The standard deviation of each term in each class: shape (classes, terms)."""
        return np.append(theta, 1.0)[self.spreads].prod(axis=2)

    def _reader_effects(self, readers: list[str]) -> Effects:
        structure, labels = self.structure, {"reader_effect": readers}
        if structure.classes == 2:
            labels["reader_effect"] = [
                f"{name}, {status}" for status in CLASSES for name in readers
            ]
        scales = [self._position("sd_reader", np.arange(structure.classes).repeat(len(readers)))]
        for each, places in zip(structure.added.shared, structure.places, strict=True):
            level, reader = np.indices(places.shape).reshape(2, -1)
            named = [
                f"{readers[k]}, {each.level.names[j]}" for j, k in zip(level, reader, strict=True)
            ]
            labels["reader_interaction"] = labels.get("reader_interaction", []) + named
            scales.append(self._position(each.name, 2 * level // len(each.level)))
        return Effects(labels, np.concatenate(scales), "readers")

    def derived_graph(self, variables: dict[str, Any]) -> dict[str, Any]:
        import pytensor.tensor as pt

        if "rho_partial" not in variables:
            return {}
        return {"rho": correlations_of(variables["rho_partial"], len(self.structure.members), pt)}

    def params(self, x: Array) -> Params:
        params = super().params(x)
        if self.structure.join == UNSTRUCTURED:
            params["rho"] = correlations_of(2 * params["rho"] - 1, len(self.structure.members), np)
        return params

    def checked(self, given: Mapping[str, Any]) -> Params:
        size = len(self.structure.members)
        if self.structure.join == UNSTRUCTURED and isinstance(given, Mapping):
            rho = np.asarray(given.get("rho"))
            if rho.shape == (size, size) and (rho == rho.T).all():
                given = {**given, "rho": rho[np.triu_indices(size, 1)]}
        return super().checked({**self.neutral, **given} if isinstance(given, Mapping) else given)

    def theta(self, params: Params) -> Array:
        if "nu" in params and params["nu"] <= 0:
            raise DataError("params['nu'] must be above 0.")
        if self.structure.join == EXCHANGEABLE and params["rho"] >= 1:
            raise DataError("params['rho'] must be below 1.")
        if self.structure.join != UNSTRUCTURED:
            return super().theta(params)
        try:
            partials = partials_of(self.correlation_matrix(params["rho"]))
        except np.linalg.LinAlgError:
            raise DataError(
                f"params['rho'] = {params['rho'].tolist()} is not a positive-definite correlation "
                "matrix. Bring its entries closer to 0."
            ) from None
        return super().theta(params | {"rho": (partials + 1) / 2})

    def correlation_matrix(self, rho: Array) -> Array:
        return matrix_of(rho, len(self.structure.members))


class CrossedIdentification(ReadingsIdentification):
    space: CrossedSpace

    def unidentified(self, theta: Array) -> dict[str, str]:
        if (theta[self.space.spreads[..., 0]] > 0).any():
            return {}
        multipliers = self.space.structure.added.multipliers
        return dict.fromkeys(multipliers, "the subjects' effects that it multiplies are all 0")

    def cautions(self, theta: Array) -> list[str]:
        structure = self.space.structure
        cautions: list[str] = []
        if not structure.added.names:
            return cautions
        spreads = self.space.spreads_at(theta)
        if (spreads[:, 1:] ** 2).sum(axis=1).max() > (5 * self.space["sd_subject"].scale) ** 2:
            cautions.append(
                "A subject's repeated readings so seldom differ that the interactions have taken "
                "the residual's place. Maximum likelihood is unreliable there, and its intervals "
                "may be far too narrow. Use bd.sample or bd.empirical."
            )
        if structure.added.shared and structure.readers < MLE_READERS:
            cautions.append(
                f"With {structure.readers} readers, maximum likelihood puts their variation too "
                "low, and its 95% intervals may cover less than 90% of the time. Use bd.sample or "
                "bd.empirical."
            )
        return cautions

    def options_for_null(self, smaller: Self) -> dict[str, Any]:
        null = smaller.space.structure
        if null.added.switched_off:
            return {}
        lacking = [
            each.name
            for each in self.space.structure.added.effects
            if each.factor not in (None, *smaller.readings.design.levels)
            and each.name not in null.added.names
            and (null.readers or each.owner != "reader")
        ]
        return {"interactions": null.added.names + lacking} if lacking else {}


def _parameters(structure: Structure, beta: Parameter, scale: float) -> list[Parameter]:
    """In the order that the kernels expect."""
    classes = CLASSES if structure.classes == 2 else None
    parameters = [beta, standard_deviation("sd_subject", classes, 1.5 * scale, scale)]
    if structure.readers:
        parameters.append(standard_deviation("sd_reader", classes, 0.5 * scale, scale))
    if structure.join == SITE_EFFECT:
        parameters.append(standard_deviation("sd_site", None, 1.5 * scale, scale))
    elif structure.join == EXCHANGEABLE:
        parameters.append(_EXCHANGEABLE_RHO)
    elif structure.join == UNSTRUCTURED:
        parameters.append(_partial_correlations(structure.members))
    if structure.free_nu:
        parameters.append(_NU)
    for each in structure.added.effects:
        labels = CLASSES if each.by_truth else classes
        sd = standard_deviation(each.name, labels, each.prior_scale * scale, scale)
        if each.owner == "reader" and each.factor is not None:
            # This sets the width of a difference. Where readings seldom vary by chance it is many
            # residual sds, and with few readers a light tail would overrule the data.
            sd = replace(sd, prior=Prior("HalfCauchy", {"beta": each.prior_scale * scale}))
        parameters.append(sd)
    return parameters + [_MULTIPLIERS[name] for name in structure.added.multipliers]


def _partial_correlations(members: list[str]) -> Parameter:
    """An unstructured copula's, with the priors that make its matrix LKJ(1.5).

    For members i < j, counted from 0, the partial correlation r given members 0 to i - 1 has
    (r + 1) / 2 ~ Beta(a, a), with a = 1.5 + (size - 2 - i) / 2 (Lewandowski et al. 2009).
    """
    size = len(members)
    shape = 1.5 + (size - 2 - np.triu_indices(size, 1)[0]) / 2
    singular = "the correlation matrix is singular; try copula='exchangeable'"
    return _correlation(
        "rho" if size == 2 else "rho_partial",
        [f"{a}, {b}" for a, b in combinations(members, 2)],
        start=0.6,
        prior=Prior("Beta", {"alpha": shape, "beta": shape}, wording="LKJ(eta=1.5) on rho"),
        search_bounds=(0.005, 0.995),
        reported_range=(-1.0, 1.0),
        reported_as="rho",
        bound_reasons=(singular, singular),
    )
