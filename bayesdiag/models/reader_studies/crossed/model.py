"""The ``readers`` model (Jaman 2019), and its simulator.

Reader k calls site j of subject i positive when::

    x'beta + sd_subject z_i + sd_reader z_k + sd_site z_ij + e_ijk > 0

Each z is standard normal, and e has the distribution of the reader's link. A model has either the
site effect z_ij, or a Gaussian copula with correlation rho for the e of one site, or neither.
"""

from functools import cached_property
from typing import Any

import numpy as np

from ....core.graph.definition import Graph
from ....core.identification import Identification
from ....core.parameters import RESIDUAL_SD
from ....core.space import Params, Quantity
from ....core.statistics import Patterns
from ....data.readings import Readings
from ....numerics.links import quantile_of_score
from ....numerics.types import Array
from ..base import ReadingsModel, mean_by
from ..identification import ReadingsIdentification
from ..predictive import positives_by_site
from .graph import graph_of
from .kernel import EXCHANGEABLE, SITE_EFFECT, UNSTRUCTURED
from .likelihood import CrossedLikelihood
from .measures import Measures
from .parameters import CrossedSpace
from .structure import JOIN_NAMES, Structure


class CrossedModel(ReadingsModel):
    space: CrossedSpace

    def __init__(self, readings: Readings, options: dict[str, Any]) -> None:
        super().__init__(readings, options)
        self.structure = structure = Structure(readings, options)
        self.notes += structure.notes
        self.warnings += structure.warnings
        if not isinstance(options["link"], str):
            options["link"] = dict(zip(readings.reader.names, structure.link_names, strict=True))
        links = " and ".join(dict.fromkeys(structure.link_names))
        links += f" link (nu = {structure.nu:g})" if options["nu"] is not None else " link"
        self.title = f"Crossed readers: {options['formula']}, {links}, {JOIN_NAMES[structure.join]}"

        scale = float(np.mean([RESIDUAL_SD[name] for name in structure.link_names]))
        self.space = CrossedSpace(structure, self.beta(scale, True), scale, readings.reader.names)
        self._measures = Measures(readings, self.space, options["reader"], self.prevalences)

    def graph(self) -> Graph:
        return graph_of(self.readings, self.observed, self.structure, self._measures.strata.overall)

    @cached_property
    def kernel_likelihood(self) -> CrossedLikelihood:
        return CrossedLikelihood(self.readings, self.observed, self.space)

    @cached_property
    def identification(self) -> Identification:
        # By truth a reader has two independent effects, and one shared effect is no case of that.
        return ReadingsIdentification(self, ["link", "variance_by"])

    def measures(self, params: Params) -> list[Quantity]:
        return self._measures.compute(params)

    def quantity(self, params: Params, key: str) -> Array:
        # The correlations take many times as long as all other rows.
        rows = self.space.rows(params)
        if all(row.key != key for row in rows):
            rows = self._measures.compute(params, key.startswith(("corr_", "latent_corr_")))
        return next(row.values for row in rows if row.key == key)

    def information(self, name: str) -> Array | None:
        readings, structure = self.readings, self.structure
        owners = {"sd_subject": readings.subject.codes, "sd_reader": readings.reader.codes}
        owners["sd_site"] = readings.organ
        if name not in owners:
            return None
        nu = self.space["nu"].start if structure.free_nu else structure.nu
        weights = self.pooled_information(structure.links[readings.reader.codes], nu)
        group = np.zeros_like(readings.truth) if name == "sd_site" else structure.group
        return mean_by(weights, group, owners[name])

    def variances(self, params: Params) -> dict[str, dict[str, Array]]:
        return self._measures.variances(params)

    def patterns(self) -> Patterns | None:
        return positives_by_site(self.readings)

    def simulate(self, params: Params, rng: np.random.Generator) -> Array:
        readings, structure = self.readings, self.structure
        row, group, effect, link, member = structure.cells[structure.cell].T
        eta = (readings.design.matrix @ params["beta"])[row]
        subjects = rng.standard_normal(self.n_units)[readings.subject.codes]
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
            factor = np.linalg.cholesky(self.space.correlation_matrix(params["rho"]))
            by_member = rng.standard_normal((n_sites, len(factor))) @ factor.T
            scores = by_member[readings.organ, member]
        nu = params.get("nu", structure.nu)
        for code in np.unique(structure.links):
            eta[link == code] += quantile_of_score(code, scores[link == code], nu)
        return (eta > 0).astype(np.int64)
