"""The parameters of the ROC model, and each cell's own values of them.

A cell's *features* are its probit AUC, its log sd ratio, its mean threshold, and the logs of the
gaps between its thresholds. Each is its arm's value plus normal effects of the reader::

    feature_ij = feature_i + sd_reader z_j + sd_reader_modality z_ij
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ....core.identification import Identification
from ....core.parameters import Parameter, standard_deviation
from ....core.space import Effects, ParameterSpace, Params
from ....errors import DataError, listed
from ....numerics.types import Array
from ....priors.prior import Prior
from .layout import Layout
from .scales import Scales

FEATURES = ("probit_auc", "log_sd_ratio", "threshold", "log_gap")
AUC, LOG_SD, THRESHOLD, GAPS = range(4)
# For each feature: the prior sd of its mean over modalities, and that of a modality about the mean.
_PRIOR_SDS = ((1.0, 0.5), (0.5, 0.35), (1.5, 0.5), (0.75, 0.35))
# The scales of the half-normal priors on each feature's spread between readers.
_READER_SCALES, _INTERACTION_SCALES = np.array([[0.3, 0.2, 0.5, 0.5], [0.2, 0.2, 0.25, 0.25]])
SPREADS = {"reader_effect": "sd_reader", "reader_interaction": "sd_reader_modality"}


class RocSpace(ParameterSpace):
    """Theta holds the shares of a reading's variance by stick-breaking: each as a part of what the
    sources before it have left. Params have those too, as ``share_stick``.

    Attributes
    ----------
    of_arm : (arms, features)
        Places in theta, or -1 for a gap that the arm lacks.
    of_cell : (cells, features, 2)
        The places of a cell's main effects and interactions among the effects, or -1.
    sticks : (kinds, sources)
        Places in theta, or -1 for a source that the kind lacks.
    """

    def __init__(self, layout: Layout, scales: Scales) -> None:
        self.layout, width = layout, GAPS + scales.sizes.max() - 2
        has = np.arange(width) < scales.sizes[:, None] + 1
        parameters = _of_arms(layout, scales, has)
        self.of_arm, count = np.full(has.shape, -1), len(has) * GAPS
        self.of_arm[:, :GAPS] = np.arange(count).reshape(GAPS, -1).T
        self.of_arm[:, GAPS:][has[:, GAPS:]] = np.arange(count, has.sum())
        varying = list(FEATURES[: min(has[layout.modalities].sum(axis=1).max(), GAPS + 1)])
        if layout.several:
            # A reader who has one modality has the two effects as one.
            whole = (
                _READER_SCALES if layout.crossed else np.hypot(_READER_SCALES, _INTERACTION_SCALES)
            )
            parameters.append(_spread("sd_reader", varying, whole))
        if layout.crossed:
            parameters.append(_spread("sd_reader_modality", varying, _INTERACTION_SCALES))
        if layout.groups:
            parameters.append(_shares(layout))
        super().__init__(parameters)

        # Machine code is kept by a space's plain attributes, and the sticks depend on this.
        self.structure = repr(layout.sources)
        present = np.array([[s in own for s in layout.groups] for own in layout.sources], bool)
        self.sticks = np.full(present.shape, -1)
        self.sticks[present] = np.arange(self.size - present.sum(), self.size)
        self.of_cell = np.full((len(layout.cell_arm), width, 2), -1)
        if layout.several:
            self.effects = self._reader_effects(has[layout.cell_arm])
        self.constants = {
            "of_arm": self.of_arm[layout.cell_arm],
            "of_cell": self.of_cell,
            "to_thresholds": np.array(
                [_to_thresholds(n, width) for n in scales.sizes[layout.cell_arm]]
            ),
        }

    def _reader_effects(self, has: Array) -> Effects:
        layout = self.layout
        scales: list[int] = []
        labels: dict[str, list[str]] = {}
        human = np.flatnonzero(layout.cell_reader >= 0)
        for term, (entry, sd) in enumerate(SPREADS.items()):
            if sd not in self.slices:
                continue
            for f in range(has.shape[1]):
                feature = FEATURES[f] if f < GAPS else f"log_gap {f - GAPS + 1}"
                places: dict[str, int] = {}
                for cell in human[has[human, f]]:
                    owner = [layout.readers[layout.cell_reader[cell]]]
                    owner += [layout.arms[layout.cell_arm[cell]].name] if term else []
                    label = ", ".join([*owner, feature])
                    self.of_cell[cell, f, term] = places.setdefault(
                        label, len(scales) + len(places)
                    )
                labels[entry] = labels.get(entry, []) + list(places)
                scales += [self.slices[sd].start + min(f, GAPS)] * len(places)
        return Effects(labels, np.array(scales), "readers")

    def params(self, x: Array) -> Params:
        params = super().params(x)
        if "share" in params:
            params["share_stick"] = params["share"]
            params["share"] = np.stack(self._stick_breaking(params["share"].T), axis=1)
        return params

    def _stick_breaking(self, sticks: Any) -> list[Any]:
        """share_s = stick_s prod_{r < s} (1 - stick_r), within each kind."""
        shares: list[Any] = []
        for sources in self.layout.sources:
            left = 1.0
            for _ in sources:
                shares.append(left * sticks[len(shares)])
                left = left - shares[-1]
        return shares

    def derived_graph(self, variables: dict[str, Any]) -> dict[str, Any]:
        import pytensor.tensor as pt

        if "share_stick" not in variables:
            return {}
        return {"share": pt.stack(self._stick_breaking(variables["share_stick"]))}

    def checked(self, given: Mapping[str, Any]) -> Params:
        """One number may stand for all of a feature's."""
        if isinstance(given, Mapping):
            sizes = {name: self[name].size for name in FEATURES if name in self.slices}
            numbers = [name for name in sizes if isinstance(given.get(name), int | float)]
            given = {**given, **{name: [given[name]] * sizes[name] for name in numbers}}
        return super().checked(given)

    def theta(self, params: Params) -> Array:
        if "share" not in params:
            return super().theta(params)
        shares = self.shares({"share": params["share"][None]})[0]
        for kind, total in zip(self.layout.kinds, shares.sum(axis=1), strict=True):
            if total >= 1:
                raise DataError(
                    f"In params['share'], those of the {kind} sum to {total:g}. They must leave "
                    "some of the variance to the residual, so lower them."
                )
        sticks = shares / (1 - np.cumsum(shares, axis=1) + shares)
        return super().theta(params | {"share": sticks[self.sticks >= 0]})

    def shares(self, params: Params) -> Array:
        """Shape (draws, kinds, sources), with 0 where a kind lacks a source."""
        shares = np.zeros((len(next(iter(params.values()))), *self.sticks.shape))
        shares[:, self.sticks >= 0] = params.get("share", 0.0)
        return shares

    def arm_features(self, params: Params) -> Array:
        """Shape (draws, arms, features), with 0 for a gap that an arm lacks."""
        values = [params[name] for name in FEATURES if name in self.slices]
        return np.hstack([*values, np.zeros((len(values[0]), 1))])[:, self.of_arm]

    def cell_features(self, params: Params) -> Array | None:
        """Shape (draws, cells, features). None unless params has the effects that there are."""
        features = self.arm_features(params)[:, self.layout.cell_arm]
        if self.effects is None:
            return features
        if any(name not in params for name in self.effects.labels):
            return None
        effects = [params[name] for name in self.effects.labels]
        padded = np.hstack([*effects, np.zeros((len(features), 1))])
        return features + padded[:, self.of_cell[..., 0]] + padded[:, self.of_cell[..., 1]]

    def reader_sds(self, params: Params, arm: int) -> Array:
        """The sd of a new reader's features about an arm's: shape (draws, 4)."""
        variances = np.zeros((len(params["probit_auc"]), len(FEATURES)))
        for name in SPREADS.values():
            if name in params and not self.layout.arms[arm].standalone:
                variances[:, : self[name].size] += params[name] ** 2
        return np.sqrt(variances)


class RocIdentification(Identification):
    def __init__(self, space: RocSpace, scales: Scales, category: Array) -> None:
        super().__init__({"bins": [cuts.tolist() for cuts in scales.cuts]})
        self.space, self.layout, self.category = space, space.layout, category

    def separation(self) -> tuple[Array, str] | None:
        """An arm in which no reader rates a non-diseased site above a diseased one."""
        layout, truth = self.layout, self.layout.ratings.truth
        ends = pd.Series(self.category).groupby([truth, layout.cell]).agg(["min", "max"])
        overlap = ends.loc[0, "max"] - ends.loc[1, "min"]
        direction, labels = np.zeros(self.space.size), []
        for i, arm in enumerate(layout.arms):
            if (overlap.reindex(arm.cells).dropna() < 0).all():
                direction[self.space.of_arm[i, AUC]] = 1.0
                labels.append(arm.who)
        if not labels:
            return None
        return direction, f"the ratings of {listed(labels, 4)} tell every subject's truth"

    def cautions(self, theta: Array) -> list[str]:
        if not 1 < len(self.layout.readers) < 10:
            return []
        return [
            f"With {len(self.layout.readers)} readers, maximum likelihood puts their variation too "
            "low, so its intervals for their population may be too narrow. Check them with "
            "bd.sample or bd.empirical."
        ]


def _to_thresholds(categories: int, width: int) -> Array:
    """The matrix that takes the gaps to the thresholds less their mean: (thresholds, gaps).

    It is padded with zeros to the size of the arm that has most.
    """
    sums = np.tril(np.ones((categories - 1, categories - 2)), -1)
    matrix = np.zeros((width - GAPS + 1, width - GAPS))
    matrix[: categories - 1, : categories - 2] = sums - sums.mean(axis=0)
    return matrix


def _of_arms(layout: Layout, scales: Scales, has: Array) -> list[Parameter]:
    """A modality's value is the mean of all, plus a normal effect less the mean of those effects.

    So with I modalities, covariance = sd_mean^2 + sd_modality^2 (identity - 1 / I). The algorithm
    has a mean of its own, and so does each gap of each number of categories.
    """
    names, parameters = [arm.name for arm in layout.arms], []
    algorithm = np.array([arm.standalone for arm in layout.arms])
    for f, (name, (of_mean, of_modality)) in enumerate(zip(FEATURES, _PRIOR_SDS, strict=True)):
        labels, family, mean = names, algorithm[:, None], np.full(len(names), float(f != LOG_SD))
        if f == GAPS:
            arm, gap = np.nonzero(has[:, GAPS:])
            labels = [f"{names[i]}, {k + 1}" for i, k in zip(arm, gap, strict=True)]
            family = np.column_stack([algorithm[arm], scales.sizes[arm], gap])
            # More categories divide much the same range.
            mean = np.log(np.minimum(0.6, 3 / scales.sizes[arm]))
        if not labels:
            continue
        same = (family[:, None] == family).all(axis=2)
        cov = same * (of_mean**2 + of_modality**2 * (np.eye(len(same)) - 1 / same.sum(axis=1)))
        centres = " or ".join(dict.fromkeys(f"{each:.3g}" for each in mean))
        words = f"normal about {centres}, with sd {of_mean:g}"
        if same.sum() > len(same):
            words += f" for the mean of the modalities and {of_modality:g} between them"
        prior = Prior("MvNormal", {"mu": mean, "cov": cov}, wording=words)
        parameters.append(Parameter(name, labels, start=mean, prior=prior, role="location"))
    return parameters


def _spread(name: str, features: list[str], scales: Array) -> Parameter:
    sd = standard_deviation(name, features, 1.0, 1.0)
    scales = scales[: len(features)]
    return replace(sd, start=scales / 2, prior=Prior("HalfNormal", {"sigma": scales}))


def _shares(layout: Layout) -> Parameter:
    """Sticks of Beta(2, 2 x the sources after it, with the residual) make Dirichlet(2, ..., 2)."""
    kinds = list(zip(layout.kinds, layout.sources, strict=True))
    after = np.concatenate([np.arange(len(sources), 0, -1) for _, sources in kinds])
    words = "Beta, so that the shares and the residual's are Dirichlet(2, ..., 2)"
    return Parameter(
        "share_stick",
        [f"{source}, {kind}" for kind, sources in kinds for source in sources],
        lower=0.0,
        upper=1.0,
        start=1 / (1 + after),
        prior=Prior(
            "Beta", {"alpha": np.full(len(after), 2.0), "beta": 2.0 * after}, wording=words
        ),
        role="scale",
        search_bounds=(1e-6, 0.995),
        reported_as="share",
        bound_reasons=(
            "ratings that have this in common agree no more than others do",
            "ratings that have this in common almost always agree",
        ),
    )
