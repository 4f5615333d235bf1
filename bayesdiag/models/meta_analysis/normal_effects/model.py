"""A review whose counts are binomial, with logits that are any function of normal effects."""

import numbers
from abc import abstractmethod
from collections.abc import Iterator
from functools import cached_property, partial
from itertools import chain
from typing import Any, Self

import numpy as np
from scipy import special

from ....core.graph.definition import Graph, Observations, RandomEffect
from ....core.identification import Identification
from ....core.space import Params, Quantity, row_key
from ....data.study_counts import Studies
from ....errors import DataError, check_choice
from ....fit_warnings import FitWarning, Kind, kind_of
from ....numerics.types import Array
from ...accuracy.base import RATES
from ...accuracy.measures import accuracy, per_thousand, ratios
from ..base import ReviewModel
from .graph import Data, Logits, cholesky_factor, distribution, typical_rates
from .identification import EffectsIdentification
from .space import EffectsSpace


def checked_numbers(name: str, given: Any, lower: float, upper: float = np.inf) -> list[float]:
    """An option of one or more numbers within an open range, as a list."""
    if given is None:
        return []
    values = np.ravel(np.array(given, object)).tolist()
    real = all(isinstance(x, numbers.Real) and not isinstance(x, bool) for x in values)
    if not (values and real and all(lower < x < upper for x in values)):
        above = f" above {lower:g}" if lower > -np.inf else ""
        below = f" and below {upper:g}" if upper < np.inf else ""
        raise DataError(f"{name} must be one or more numbers{above}{below}, not {given!r}.")
    return list(dict.fromkeys(map(float, values)))


def empirical_logits(successes: Array, trials: Array) -> Array:
    """Only to start a search. Halves keep them finite."""
    return np.log((successes + 0.5) / (trials - successes + 0.5))


class NormalEffectsModel(ReviewModel):
    """A subclass sets the attributes below, and gives its binomials and measures.

    Attributes
    ----------
    logits
        Gives a study's true rates.
    row_data, point_data
        What that reads of the table's rows, and by label of each point at which there are results.
    """

    space: EffectsSpace
    logits: Logits
    row_data: Data
    point_data: dict[str, Data]
    # How many of the effects bend the others' posterior. See ``RandomEffect``.
    outer = 0

    def __init__(self, studies: Studies, options: dict[str, Any], linked: bool) -> None:
        """Unless a study's rows are ``linked``, each has effects of its own, and is a unit."""
        super().__init__(studies, options)
        if len(studies.groups) == 1:
            raise DataError(
                f"The table has {studies.groups[0]} subjects only, but this model needs both "
                "groups. Check the counts, or pool the one rate with meta."
            )
        self.cluster = studies.study.codes if linked else np.arange(len(studies.labels))
        if not linked:
            self.n_units, self.unit_labels = len(studies.labels), studies.labels
        self.links_rows = self.n_units < len(studies.labels)
        # The table's own warning offers remedies that only meta has.
        self.warnings = [w for w in self.warnings if kind_of(w) != Kind.RECURRING_STUDIES]

    def warn_of_repeats(self, otherwise: str) -> None:
        if self.studies.repeats:
            warning = f"{self.studies.repeats} {otherwise}".strip()
            self.warnings.insert(0, FitWarning(warning, Kind.RECURRING_STUDIES))

    def binomials(self) -> tuple[Logits, Array, Array, tuple[str, ...]]:
        """The likelihood: its logits, successes and trials (rows, k), and the successes' names."""
        return self.logits, self.counts[..., 0], self.counts.sum(axis=2), ("TP", "TN")

    @property
    def owner_rows(self) -> Array:
        """The row of each element of ``observed``."""
        return np.repeat(np.arange(len(self.counts)), 4)

    def graph(self) -> Graph:
        space, (logits, successes, trials, names) = self.space, self.binomials()
        scale, rows = partial(cholesky_factor, space.sds, space.dimension), np.arange(len(trials))
        effects = [RandomEffect("study", space.components, scale=scale, outer=self.outer)]
        if "sigma_within" in space.slices:
            effects.append(RandomEffect("row", space.components, nested=True))
        binomials, data = partial(distribution, logits, scale), self.row_data | {"n": trials}
        result = Observations("result", binomials, successes, self.cluster, data, {}, rows, names)
        leads = {label: self.point_data[label] for label in self.leads}
        measures = partial(typical_rates, self.logits, space.dimension, leads)
        owners = self.cluster[self.owner_rows]
        return Graph(self.unit_labels, [result], effects, measures, self.studies.labels, owners)

    @cached_property
    def identification(self) -> Identification:
        return EffectsIdentification(self)

    @abstractmethod
    def separation_contrasts(self) -> Array:
        """Rows c, over the start of theta: a count seen grows likelier along d only if c'd > 0."""

    def empty_cells(self) -> list[str]:
        totals = self.counts.sum(axis=0).ravel()
        return [cell for cell, total in zip(self.studies.cells, totals, strict=True) if not total]

    def chosen_test(self, test: str | None) -> str:
        check_choice("test", test or self.leads[0], self.point_data)
        return test or self.leads[0]

    def drop_unit(self, unit: int) -> Self:
        """A study with no subjects says nothing, and leaves the design and priors as they were."""
        return self.with_observed(self.observed * (self.cluster[self.owner_rows] != unit))

    def logits_at(self, params: Params, data: Data, b: Array | None = None) -> Array:
        """Shape (draws, rows, k), for effects (draws, rows, dimension) or else a typical study."""
        b = np.zeros((1, 1, self.space.dimension)) if b is None else b
        return self.logits({name: x[:, None] for name, x in params.items()}, b, data, np)

    def rates(self, logits: Array, label: str = "") -> dict[str, Array]:
        """What is reported of one study."""
        return {row_key(RATES[j], label): special.expit(logits[..., j]) for j in (0, 1)}

    def own_rates(self) -> dict[str, Array]:
        """The same of each row's counts alone."""
        with np.errstate(invalid="ignore"):
            return dict(zip(RATES, (self.counts[..., 0] / self.counts.sum(axis=2)).T, strict=True))

    def new_effects(self, params: Params, z: Array) -> Array:
        """Those of a new study's single row, from standard normal z (draws, 2 dimension)."""
        shared, own = np.split(z[:, None], 2, axis=2)
        within = params["sigma_within"][:, None] if "sigma_within" in params else 0.0
        return self.space.effects_of(params, shared) + within * own

    def simulated_logits(self, params: Params, rng: np.random.Generator) -> Array:
        """Of new studies in the table's rows, from one draw of params: shape (rows, k)."""
        params = self.space.params(self.space.theta(params)[None])
        z = rng.standard_normal((1, self.n_units, self.space.dimension))
        b = self.space.effects_of(params, z)[:, self.cluster]
        if "sigma_within" in params:
            b += params["sigma_within"] * rng.standard_normal(b.shape)
        return self.logits_at(params, self.row_data, b)[0]

    def with_results(self, results: Array) -> Any:
        return self.studies.with_counts(results[: self.counts.size])

    def summary_line(self, params: Params, label: str) -> tuple[Array, Array]:
        """The intercept and slope of a summary curve, logit Se = intercept - slope logit Sp."""
        raise NotImplementedError

    @abstractmethod
    def each_measure(self, params: Params) -> Iterator[Quantity]:
        """The cheap rows come first, since a profile stops at the one that it wants."""

    def measures(self, params: Params) -> list[Quantity]:
        return list(self.each_measure(params))

    def quantity(self, params: Params, key: str) -> Array:
        rows = chain(self.space.rows(params), self.each_measure(params))
        return next(row.values for row in rows if row.key == key)

    def positive_rates(self, params: Params, label: str) -> list[Array]:
        """The false and true positive rates of a typical study at one point."""
        logits = self.logits_at(params, self.point_data[label])[:, 0]
        return [special.expit(-logits[:, 1]), special.expit(logits[:, 0])]

    def accuracy_rows(self, params: Params, label: str) -> Iterator[Quantity]:
        rates = self.positive_rates(params, label)
        yield from accuracy(rates, label or None)
        yield from ratios(rates, label or None, self.prevalences)
        yield from per_thousand(rates, label or None, self.prevalences)


def binomial_contrasts(slopes: Array, successes: Array, trials: Array) -> Array:
    """``separation_contrasts``, where logit j of row r rises with theta along ``slopes[r, j]``."""
    slopes = np.broadcast_to(slopes, (*successes.shape, slopes.shape[-1]))
    return np.vstack([slopes[successes > 0], -slopes[trials > successes]])
