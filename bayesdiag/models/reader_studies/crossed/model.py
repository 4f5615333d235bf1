"""The ``readers`` model (Jaman 2019), and its simulator.

Reader k calls site j of subject i positive when::

    x'beta + sd_subject z_i + sd_reader z_k + interactions + sd_site z_ij + e_ijk > 0

Each z is standard normal, and e has the distribution of the reader's link. A model has either the
site effect z_ij, or a Gaussian copula with correlation rho for the e of one site, or neither.
interactions.py says which interactions there are. The model of Jaman (2019) has none.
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
from ....data.unmodelled import formula_with
from ....numerics.links import quantile_of_score
from ....numerics.types import Array
from ..base import ReadingsModel, mean_by
from ..predictive import positives_by_site
from .graph import graph_of
from .interactions import requested_interactions
from .kernel import EFFECT, EXCHANGEABLE, INDEPENDENT, SITE_EFFECT, UNSTRUCTURED
from .likelihood import CrossedLikelihood
from .measures import Measures
from .parameters import CrossedIdentification, CrossedSpace
from .propagated import PropagatedLikelihood
from .structure import JOIN_NAMES, Structure


class CrossedModel(ReadingsModel):
    space: CrossedSpace

    def __init__(self, readings: Readings, options: dict[str, Any]) -> None:
        super().__init__(readings, options)
        self.structure = structure = Structure(readings, options)
        added = structure.added
        effects = f"Random effects: {'; '.join(structure.effects_in_words())}."
        self.notes += [*structure.notes, effects, *added.sentences()]
        self.warnings += structure.warnings
        name = options["pathology"]
        if len(readings.pathology) > 1 and name not in readings.design.levels:
            self.warnings.append(
                "The pathologies share their coefficients, and so their accuracy. To give each its "
                f"own, write {formula_with(options['formula'], name, readings.pathology)!r}."
            )
        needed = {*readings.used, *(each.factor for each in added.effects)}
        self.data = readings.table[[name for name in readings.table.columns if name in needed]]
        if not isinstance(options["link"], str):
            options["link"] = dict(zip(readings.reader.names, structure.link_names, strict=True))
        links = " and ".join(dict.fromkeys(structure.link_names))
        links += f" link (nu = {structure.nu:g})" if options["nu"] is not None else " link"
        self.title = f"Crossed readers: {options['formula']}, {links}, {JOIN_NAMES[structure.join]}"

        self._scale = float(np.mean([RESIDUAL_SD[name] for name in structure.link_names]))
        self.space = self._space(structure)
        self._measures = Measures(readings, self.space, options, self.prevalences)
        if (asked := requested_interactions(options)) is True:
            self.asked = {"interactions": "auto"}
        options["interactions"] = False if asked is False else added.names

    def _space(self, structure: Structure) -> CrossedSpace:
        beta = self.beta(self._scale, True)
        return CrossedSpace(structure, beta, self._scale, self.readings.panel.names)

    def graph(self) -> Graph:
        return graph_of(self.readings, self.observed, self.space, self._measures.strata.overall)

    @cached_property
    def kernel_likelihood(self) -> CrossedLikelihood:
        structure, main_effects = self.structure, self.space
        if structure.added.names:
            copula = self.options["copula"]
            if structure.join == INDEPENDENT:
                # Without interactions, the default would join a subject's pathologies.
                copula = "independent"
            options = self.options | {"interactions": False, "copula": copula}
            main_effects = self._space(Structure(self.readings, options))
        kind = PropagatedLikelihood if structure.added.own else CrossedLikelihood
        return kind(self.readings, self.observed, self.space, main_effects)

    @cached_property
    def identification(self) -> Identification:
        # By truth a reader has two independent effects, and one shared effect is no case of that.
        return CrossedIdentification(self, ["link", "variance_by", "standalone"])

    def measures(self, params: Params) -> list[Quantity]:
        return self._measures.compute(params)

    def quantity(self, params: Params, key: str) -> Array:
        # The correlations take many times as long as all other rows.
        rows = self.space.rows(params)
        if all(row.key != key for row in rows):
            rows = self._measures.compute(
                params, key.startswith(("corr_", "latent_corr_", "kappa"))
            )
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
        humans = ~readings.standalone
        return mean_by(weights[humans], group[humans], owners[name][humans])

    def variances(self, params: Params) -> dict[str, dict[str, Array]]:
        return self._measures.variances(params)

    def patterns(self) -> Patterns | None:
        return positives_by_site(self.readings)

    def simulate(self, params: Params, rng: np.random.Generator) -> Array:
        readings, structure, space = self.readings, self.structure, self.space
        cells = structure.cells[structure.cell]
        row, kind, link, member, effect = cells[:, : EFFECT + 1].T
        theta = np.concatenate([np.ravel(params[p.entry]) for p in space.parameters])
        spreads = space.spreads_at(theta)

        def of_readers(name: str) -> Array:
            assert space.effects is not None
            sd = theta[space.effects.split(space.effects.scales)[name]]
            return params.get(name, sd * rng.standard_normal(len(sd)))

        eta = (readings.design.matrix @ params["beta"])[row]
        eta = eta + spreads[kind, 0] * rng.standard_normal(self.n_units)[readings.subject.codes]
        if structure.readers:
            # The algorithm's place is -1, and its effect 0.
            eta += np.append(main := of_readers("reader_effect"), 0.0)[effect]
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
        # These are drawn last, so that where they are all 0 a seed gives the same table as it does
        # with interactions=False.
        for t, each in enumerate(structure.added.own, 1):
            groups = each.groups(readings)
            eta += spreads[kind, t] * rng.standard_normal(groups.max() + 1)[groups]
        if structure.added.shared:
            every = np.concatenate([main, of_readers("reader_interaction"), [0.0]])
            eta += every[cells[:, EFFECT + 1 :]].sum(axis=1)
        return (eta > 0).astype(np.int64)
