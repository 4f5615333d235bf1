"""The ROC model: an ordinal probit with Roe and Metz's effects, and its simulator."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ....core.graph.definition import Graph
from ....core.model import Model
from ....core.space import Params, Quantity, row_key
from ....core.statistics import Patterns, Statistics, Tabulation
from ....data.ratings import Ratings
from ....numerics.types import Array
from . import checks
from .binormal import Curve, diseased, thresholds
from .graph import graph_of
from .layout import Layout, in_words
from .likelihood import RocLikelihood
from .measures import THESE, Curves, by_arm, by_reader, checked_rates, rows_of
from .parameters import RocIdentification, RocSpace
from .scales import Scales
from .tabulation import MannWhitney, tabulation_of


class RocModel(Model):
    """``observed`` holds the scores as they are, and the likelihood reads their categories."""

    space: RocSpace

    def __init__(self, ratings: Ratings, options: dict[str, Any]) -> None:
        self.ratings, self.options, self.data = ratings, options, ratings.table[ratings.used]
        self.observed, self.n_units = ratings.y, len(ratings.subject)
        self.specificities = checked_rates("at_specificity", options["at_specificity"])
        self.sensitivities = checked_rates("at_sensitivity", options["at_sensitivity"])
        self.layout = layout = Layout(ratings)
        self.scales = Scales(layout, options)
        self.space, self.areas = RocSpace(layout, self.scales), MannWhitney(layout)

        self.title = f"ROC curves: binormal model of {ratings.response}"
        if len(layout.modalities) > 1:
            self.title += f", by {layout.modality_name}"
        self.notes = [*ratings.notes, *self.scales.sentences()]
        if effects := self.effects_in_words():
            self.notes.append(f"Random effects: {'; '.join(effects)}.")
        aucs = self.areas.aucs(self.observed)
        self._table_warnings = ratings.warnings + checks.stray_codes(layout)
        self._table_warnings += checks.reversed_scales(layout, aucs)
        self.warnings = self._table_warnings + checks.coarse_scales(self.areas, self.scales, aucs)
        labels = [
            arm.label for arm in layout.arms if len(layout.algorithm) < 2 or not arm.standalone
        ]
        self.headlines = tuple(row_key("auc", label) for label in labels)

    def effects_in_words(self) -> list[str]:
        words = [in_words(source) for source in self.layout.groups]
        if self.layout.several:
            words.append("reader")
        if self.layout.crossed:
            words.append("reader × modality")
        return words

    def graph(self) -> Graph:
        return graph_of(self.space, self.scales.category(self.observed), self.scales.sizes)

    @cached_property
    def likelihood(self) -> RocLikelihood:
        return RocLikelihood(self.graph(), self.space, self.scales)

    @cached_property
    def identification(self) -> RocIdentification:
        category = self.scales.category(self.observed)
        return RocIdentification(self.space, self.scales, category)

    def curves(self, params: Params) -> Curves:
        return Curves(self.space, self.scales, params)

    def measures(self, params: Params) -> list[Quantity]:
        return rows_of(self.curves(params), self.scales, self.specificities, self.sensitivities)

    def tabulation(self) -> Tabulation:
        return tabulation_of(self.areas, self.scales, self._table_warnings)

    def tabulated_truth(self, params: Params) -> dict[str, float]:
        """Ties make the Mann-Whitney statistic's mean differ from the smooth curve's area."""
        layout, curves = self.layout, self.curves(params)
        steps = [self.scales.steps(i) for i in range(len(layout.arms))]

        def areas(each: list[Curve], arms: Iterable[int]) -> Array:
            return np.array([[c.mann_whitney(steps[i])] for c, i in zip(each, arms, strict=True)])

        rows = by_arm(layout, "auc", areas(curves.population, range(len(steps))))
        if layout.several and curves.cells:
            cells = areas(curves.cells, layout.cell_arm)
            rows += by_arm(layout, "auc", curves.these(cells), who=THESE) + by_reader(layout, cells)
        return {row.key: float(row.values[0]) for row in rows}

    def lack_of_fit_warnings(self, estimates: pd.Series) -> list[str]:
        return checks.doubtful_curves(self.layout, estimates)

    def statistics(self) -> Statistics:
        return checks.statistics(self.areas, self.scales)

    def patterns(self) -> Patterns:
        return checks.counts_by_category(self.layout, self.scales)

    def simulate(self, params: Params, rng: np.random.Generator) -> Array:
        layout, space, truth = self.layout, self.space, self.ratings.truth
        draw = {name: np.asarray(value)[None] for name, value in params.items()}
        if space.effects is not None:
            for name, places in space.effects.split(space.effects.scales).items():
                if name not in draw:
                    draw[name] = space.theta(params)[places] * rng.standard_normal((1, len(places)))
        features, shares = space.cell_features(draw), space.shares(draw)[0, layout.kind]
        assert features is not None
        w = np.sqrt(1 - shares.sum(axis=1)) * rng.standard_normal(len(truth))
        for share, groups in zip(shares.T, layout.groups.values(), strict=True):
            w += np.sqrt(share) * rng.standard_normal(groups.max() + 1)[groups]

        category, position = np.zeros(len(w), np.int64), np.zeros(len(w))
        for i, size in enumerate(self.scales.sizes):
            own, of_arm = layout.arm == i, features[0, :, : size + 1]
            cell, (mean, sigma) = layout.cell[own], diseased(of_arm)
            z = np.where(truth[own], mean[cell, 0] + sigma[cell, 0] * w[own], w[own])
            limits = thresholds(of_arm)
            category[own] = k = (z[:, None] > limits[cell]).sum(axis=1)
            if not self.scales.on_common_scale[i]:
                # Within a bin, scores rise with the distribution function of both truths together.
                limits = np.pad(limits, ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))
                points = np.array([limits[cell, k], z, limits[cell, k + 1]])
                cdf = special.ndtr(points) + special.ndtr((points - mean[cell, 0]) / sigma[cell, 0])
                position[own] = (cdf[1] - cdf[0]) / np.maximum(cdf[2] - cdf[0], 1e-300)
        return self.scales.scores(category, position)

    def with_results(self, results: Array) -> pd.DataFrame:
        return self.ratings.with_results(results)
