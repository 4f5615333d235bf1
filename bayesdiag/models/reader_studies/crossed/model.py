"""The parameters and simulator of the ``readers`` model."""

from collections.abc import Collection, Mapping
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np

from ....core.model import Effects, Form, Likelihood, Params, Quantity
from ....core.parameters import Parameter, slices, standard_deviation
from ....core.statistics import Patterns, Units
from ....core.text import Account
from ....data.readings import Readings
from ....errors import DataError
from ....numerics.compiled.kernel import Kernel
from ....numerics.correlations import correlations_of, matrix_of
from ....numerics.links import quantile_of_score
from ....numerics.quadrature.orthant import partials_of
from ....numerics.types import Array
from ....priors.prior import Prior
from ...accuracy.measures import checked_prevalence
from ..base import CLASSES, LINK_UNIT, BinarySpec, mean_by
from ..predictive import positives_by_site
from .kernel import EXCHANGEABLE, SITE_EFFECT, UNSTRUCTURED
from .likelihood import Layout
from .measures import Measures
from .pairwise import Pairs
from .structure import JOIN_NAMES, Structure
from .text import account


class ReadersSpec(BinarySpec):
    name = "readers"
    # By truth a reader has two independent effects, and one shared effect is no case of that.
    unnested = ("link", "variance_by")

    def __init__(self, readings: Readings, options: dict[str, Any]) -> None:
        super().__init__(readings, options)
        self.prevalences = checked_prevalence(options["prevalence"], options["truth"])
        self.structure = structure = Structure(readings, options)
        self.notes += structure.notes
        self.warnings += structure.warnings
        if not isinstance(options["link"], str):
            options["link"] = dict(zip(readings.reader.names, structure.link_names, strict=True))
        links = " and ".join(dict.fromkeys(structure.link_names))
        links += f" link (nu = {structure.nu:g})" if options["nu"] is not None else " link"
        self.title = f"Crossed readers: {options['formula']}, {links}, {JOIN_NAMES[structure.join]}"

        self.parameters = self._parameters()
        estimated = {p.entry for p in self.parameters}
        self.fixed = {
            name: 0.0 for name in ("rho", "sd_reader", "sd_site") if name not in estimated
        }
        if options["nu"] is not None:
            self.fixed["nu"] = structure.nu
        if structure.readers:
            names = readings.reader.names
            labels = (
                [f"{n}, {c}" for c in CLASSES for n in names] if structure.classes == 2 else names
            )
            scales = np.repeat(np.arange(structure.classes), structure.readers)
            self.effects = Effects(
                "reader_effect", labels, slices(self.parameters)["sd_reader"].start + scales
            )
        self._measures = Measures(self)

    def _parameters(self) -> list[Parameter]:
        """In the order that the kernels expect."""
        structure = self.structure
        unit = float(np.mean([LINK_UNIT[name] for name in structure.link_names]))
        classes = CLASSES if structure.classes == 2 else None
        parameters = [
            self.beta(unit, True),
            standard_deviation("sd_subject", classes, 1.5 * unit, unit),
        ]
        if structure.readers:
            parameters.append(standard_deviation("sd_reader", classes, 0.5 * unit, unit))
        if structure.join == SITE_EFFECT:
            parameters.append(standard_deviation("sd_site", None, 1.5 * unit, unit))
        elif structure.join == EXCHANGEABLE:
            parameters.append(
                Parameter(
                    "rho",
                    lower=0.0,
                    upper=1.0,
                    start=0.3,
                    prior=Prior("Uniform", {"lower": 0.0, "upper": 1.0}),
                    search=(1e-9, 0.999),
                    at_ends=(
                        "readings of one site agree no more than those of fellow sites",
                        "readers of one site almost always agree",
                    ),
                )
            )
        elif structure.join == UNSTRUCTURED:
            size = len(structure.members)
            # These laws for the partial correlations make the matrix LKJ (Lewandowski et al. 2009).
            shape = 1.5 + (size - 2 - np.triu_indices(size, 1)[0]) / 2
            singular = "the correlation matrix is singular; try copula='exchangeable'"
            parameters.append(
                Parameter(
                    "rho" if size == 2 else "rho_partial",
                    [f"{a}, {b}" for a, b in combinations(structure.members, 2)],
                    lower=0.0,
                    upper=1.0,
                    start=0.6,
                    prior=Prior(
                        "Beta", {"alpha": shape, "beta": shape}, wording="LKJ(eta=1.5) on rho"
                    ),
                    search=(0.005, 0.995),
                    shown_range=(-1.0, 1.0),
                    reported_as="rho",
                    at_ends=(singular, singular),
                )
            )
        if structure.free_nu:
            parameters.append(
                Parameter(
                    "nu",
                    lower=0.0,
                    start=6.0,
                    # Above 2, where the residual has a variance and latent correlations exist.
                    prior=Prior("TruncatedNormal", {"mu": 2.0, "sigma": 10.0, "lower": 2.0}),
                    search=(1.0, 200.0),
                    warp="inverse",
                    at_ends=(
                        "the tails are as heavy as the Cauchy's; fix nu",
                        "the probit link fits as well; use that",
                    ),
                )
            )
        return parameters

    @cached_property
    def layout(self) -> Layout:
        return Layout(self)

    @property
    def levels(self) -> int:  # type: ignore[override]
        return self.layout.levels

    def form(self) -> Form:
        return self.layout.form()

    def conditional(self, fineness: float = 1.0) -> Kernel:
        return self.layout.integrated(self.layout.whole, fineness, 0)

    def likelihood(self, level: int) -> Likelihood:
        return self.layout.likelihood(level)

    def measures(self, params: Params) -> list[Quantity]:
        return self._measures(params)

    def quantity(self, params: Params, key: str) -> Array:
        # The correlations take many times as long as all other rows.
        rows = self.parameter_rows(params)
        if all(row.key != key for row in rows):
            rows = self._measures(params, key.startswith(("corr_", "latent_corr_")))
        return next(row.values for row in rows if row.key == key)

    def information(self, name: str) -> Array:
        readings, structure = self.readings, self.structure
        owners = {
            "sd_subject": readings.subject.codes,
            "sd_reader": readings.reader.codes,
            "sd_site": readings.organ,
        }
        if name not in owners:
            return super().information(name)
        nu = self.parameters[-1].start if structure.free_nu else structure.nu
        weights = self.pooled_information(structure.links[readings.reader.codes], nu)
        group = readings.truth * (structure.classes - 1) * (name != "sd_site")
        return mean_by(weights, group, owners[name])

    def variances(self, params: Params) -> dict[str, dict[str, Array]]:
        return self._measures.variances(params)

    def account(self, keys: Collection[str]) -> Account:
        return account(self, keys)

    def patterns(self) -> Patterns | None:
        return positives_by_site(self.readings)

    def held_out(self) -> Units:
        return self.layout.held_out()

    def effort(self) -> float:
        return 1e-9 * self.layout.marginal_cost(1)

    def pairs(self) -> Pairs:
        return Pairs(self)

    def bounds_graph(self, name: str, variables: dict[str, Any]) -> tuple[Any, Any]:
        return -1.0, 1.0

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

    def simulate(self, params: Params, rng: np.random.Generator) -> Array:
        readings, structure = self.readings, self.structure
        row, group, effect, link, member = structure.cells[structure.cell].T
        eta = (readings.design.matrix @ params["beta"])[row]
        subjects = rng.standard_normal(self.units)[readings.subject.codes]
        eta = eta + np.ravel(params["sd_subject"])[group] * subjects
        if structure.readers:
            drawn = np.repeat(params["sd_reader"], structure.readers)
            eta += params.get("reader_effect", drawn * rng.standard_normal(len(drawn)))[effect]
        n_sites = len(structure.subject_of_site)
        shared, scores = rng.standard_normal(n_sites)[readings.organ], rng.standard_normal(len(eta))
        if structure.join == SITE_EFFECT:
            eta += params["sd_site"] * shared
        elif structure.join == EXCHANGEABLE:
            scores = np.sqrt(params["rho"]) * shared + np.sqrt(1 - params["rho"]) * scores
        elif structure.join == UNSTRUCTURED:
            factor = np.linalg.cholesky(self.correlation_matrix(params["rho"]))
            scores = (rng.standard_normal((n_sites, len(factor))) @ factor.T)[
                readings.organ, member
            ]
        nu = params.get("nu", structure.nu)
        for code in np.unique(structure.links):
            eta[link == code] += quantile_of_score(code, scores[link == code], nu)
        return (eta > 0).astype(np.int64)
