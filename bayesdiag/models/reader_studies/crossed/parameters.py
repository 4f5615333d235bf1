"""The parameters of the ``readers`` model."""

from collections.abc import Mapping
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np

from ....core.parameters import Parameter, standard_deviation
from ....core.space import Effects, ParameterSpace, Params
from ....errors import DataError
from ....numerics.correlations import correlations_of, matrix_of, partials_of
from ....numerics.types import Array
from ....priors.prior import Prior
from ..strata import CLASSES
from .kernel import EXCHANGEABLE, SITE_EFFECT, UNSTRUCTURED
from .structure import Structure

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


class CrossedSpace(ParameterSpace):
    """Theta holds an unstructured copula's correlations as partial ones, moved to (0, 1)."""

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
        if structure.readers:
            if structure.classes == 2:
                readers = [f"{name}, {status}" for status in CLASSES for name in readers]
            first = self.slices["sd_reader"].start
            scales = first + np.repeat(np.arange(structure.classes), structure.readers)
            self.effects = Effects("reader_effect", readers, scales, "readers")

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
        return super().checked(given)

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
    return [*parameters, _NU] if structure.free_nu else parameters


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
