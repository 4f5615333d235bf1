"""The parameters and measures of ``meta_hsroc``. Its formulas are in ``logits.py``."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special

from ....core.identification import Identification
from ....core.parameters import coefficients
from ....core.space import Params, Quantity, row_key
from ....data.formula.design_matrix import Design
from ....data.formula.parser import parse, tokenize
from ....data.study_counts import ONE_TEST, Studies
from ....errors import DataError, check_choice, listed
from ....fit_warnings import FitWarning, Kind
from ....numerics.types import Array
from ...accuracy.base import RATES
from ...accuracy.measures import accuracy, difference, level_pairs
from ..base import as_counts
from ..hsroc import area_under_line
from ..network.points import Points
from ..normal_effects.identification import EffectsIdentification
from ..normal_effects.model import (
    NormalEffectsModel,
    binomial_contrasts,
    checked_numbers,
    empirical_logits,
)
from ..normal_effects.space import EffectsSpace, spreads
from .logits import PARTS, predictor, rate_logits

# Accuracy is the sum of the logits and threshold half their difference, so the first two are near
# to what meta's priors imply. A shape of 2 makes one logit vary seven times as much as the other.
_PRIOR_SD = {"accuracy": 4.0, "threshold": 2.0, "shape": 1.0}
_SPREAD = {"accuracy": 3.0, "threshold": 1.5}
_VARYING = {"full": PARTS[:2], "fixed_accuracy": PARTS[1:2], "fixed_threshold": PARTS[:1]}
_FEW_FOR_SHAPE = 10


class HsrocModel(NormalEffectsModel):
    """``designs`` has the design of each of the ``PARTS`` that has terms."""

    def __init__(self, data: pd.DataFrame, options: dict[str, Any]) -> None:
        check_choice("structure", options["structure"], _VARYING)
        within = options["within_study"]
        check_choice("within_study", within, ["auto", "anova", "independent"])
        formulas = {name: options[name] for name in PARTS}
        if _tokens(options["shape"]) in (["~", "0"], ["~", "-", "1"]):
            del formulas["shape"]
        reading = {name: options[name] for name in ("study", "incomplete", "columns")}
        every = _all_terms(formulas)
        studies = Studies(data, ONE_TEST, formula=every, linked=within != "independent", **reading)
        recurs = len(studies.study) < len(studies.labels)
        linked = recurs and (within == "anova" or (within == "auto" and bool(studies.recurring)))
        super().__init__(studies, options, linked)
        options["within_study"] = "anova" if linked else "independent"
        self.asked = {"within_study": within}
        self.title = "Hierarchical summary ROC: " + ", ".join(f"{n} {options[n]}" for n in PARTS)
        self.specificities = checked_numbers("at_specificity", options["at_specificity"], 0.0, 1.0)
        self.points = points = Points(studies, options["at"])
        options["at"], self.leads = points.at or None, points.leads
        self.compared = list(points.compared.values())
        self.headlines = tuple(row_key(rate, label) for label in self.leads for rate in RATES)
        self._set_designs(formulas)
        self.logits = partial(rate_logits, _VARYING[options["structure"]])
        self.space = self._space(linked)
        self._describe(linked)

    def _set_designs(self, formulas: dict[str, str]) -> None:
        """Each part's terms are linear in those of all the formulas, which the points are in."""
        studies, self.designs, self.row_data = self.studies, {}, {}
        labels = [label for *_, family in self.points.families for label in family.values()]
        self.point_data = {label: {} for label in [*self.leads, *labels]}
        for name, formula in formulas.items():
            parsed = parse(formula, list(studies.located.columns), one_sided=True)
            parsed = replace(parsed, categorical=studies.design.formula.categorical)
            self.designs[name] = design = Design(parsed, studies.located)
            self.row_data[name] = design.matrix[design.row]
            to_own = np.linalg.lstsq(studies.matrix, self.row_data[name], rcond=None)[0]
            for label, data in self.point_data.items():
                data[name] = self.points.rows[label][None] @ to_own

    def _space(self, linked: bool) -> EffectsSpace:
        logits = empirical_logits(self.counts[..., 0], self.counts.sum(axis=2))
        rough = {"accuracy": logits @ [1, 1], "threshold": logits @ [0.5, -0.5]}
        terms = []
        for name, design in self.designs.items():
            target = rough.get(name, np.zeros(len(logits)))
            start = np.linalg.lstsq(self.row_data[name], target, rcond=None)[0]
            terms.append(coefficients(name, design.terms, design.matrix, _PRIOR_SD[name], start))
        varying = _VARYING[self.options["structure"]]
        scale = np.array([_SPREAD[name] for name in varying])
        within = spreads("sigma_within", varying, scale, scale / 6) if linked else None
        return EffectsSpace(terms, [spreads("sigma", varying, scale, scale / 3)], None, within)

    def _describe(self, linked: bool) -> None:
        self.notes += self.points.notes(overall=False)
        self.warnings += self.points.warnings(linked)
        if linked:
            self.notes.append("A study's rows share its effects, and each also has its own.")
        if linked and not self.studies.recurring:
            self.notes = [note for note in self.notes if note != self.studies.recurring_note]
            text = (
                "Studies have several rows, which have one curve, as no factor of the formulas "
                "tells them apart. If they are of different tests, add that column."
            )
            self.warnings.insert(0, FitWarning(text, Kind.RECURRING_STUDIES))
        else:
            self.warn_of_repeats("A factor in the formulas can tell them apart, and link them.")
        specificity = pd.Series(self.own_rates()["specificity"])
        for label in self.leads:
            seen, where = specificity[self.members(label)], f" with {label}" if label else ""
            if far := [f"{x:g}" for x in self.specificities if not seen.min() <= x <= seen.max()]:
                self.warnings.append(
                    f"The studies{where} have specificities from {seen.min():.3f} to "
                    f"{seen.max():.3f}, so the sensitivity at {listed(far, quote=False)} is beyond "
                    "the data. Choose at_specificity= within them."
                )
        if "shape" not in self.designs or len(self.designs["shape"].terms) == 1:
            return
        self.notes.append(
            "Curves of different shapes cross, so their odds ratios are compared only at a stated "
            "specificity. A covariate of shape also changes the variances of the two logits."
        )
        for name, factor in self.designs["shape"].factors().items():
            sizes = np.bincount(factor.codes)
            if few := [x for x, n in zip(factor.names, sizes, strict=True) if n < _FEW_FOR_SHAPE]:
                self.warnings.append(
                    f"A shape needs many studies, but under {_FEW_FOR_SHAPE} have {name} "
                    f"{listed(few)}. Compare the fit with shape='~ 1'."
                )

    @cached_property
    def identification(self) -> Identification:
        return HsrocIdentification(self)

    def separation_contrasts(self) -> Array:
        alpha, theta = self.row_data["accuracy"] / 2, self.row_data["threshold"]
        slopes = np.stack([np.hstack([alpha, theta]), np.hstack([alpha, -theta])], axis=1)
        return binomial_contrasts(slopes, self.counts[..., 0], self.counts.sum(axis=2))

    def design_rows(self) -> dict[str, Array]:
        return self.points.rows

    def members(self, label: str) -> Array:
        return self.points.members[label]

    def summary_points(self, label: str) -> dict[str, str]:
        return {at: at or "Summary" for at in ([label] if label else self.leads)}

    def predictors(self, params: Params, label: str) -> list[Array]:
        """Lambda, Theta and beta at one point."""
        zero = np.zeros(len(params["accuracy"]))
        return [zero + predictor(name, params, self.point_data[label]) for name in PARTS]

    def summary_line(self, params: Params, label: str) -> tuple[Array, Array]:
        """logit Se = Lambda exp(-beta / 2) - exp(-beta) logit Sp."""
        mean_accuracy, _, beta = self.predictors(params, label)
        return mean_accuracy * np.exp(-beta / 2), np.exp(-beta)

    def _on_curve(self, params: Params, label: str, specificity: float) -> Array:
        intercept, slope = self.summary_line(params, label)
        return intercept - slope * special.logit(specificity)

    def each_measure(self, params: Params) -> Iterator[Quantity]:
        for label in self.point_data:
            yield from self.accuracy_rows(params, label)
            for specificity in self.specificities:
                values = special.expit(self._on_curve(params, label, specificity))
                yield Quantity("sensitivity_at", at_specificity(label, specificity), values, 0, 1)
            yield Quantity(
                "auc", label or None, area_under_line(*self.summary_line(params, label)), 0, 1
            )
        for factor, end, labels in self.points.families:
            for a, b in level_pairs(labels):
                names = f"{factor}={b} - {a}{end}", f"{factor}={b} / {a}{end}"
                yield from self._comparison(params, labels[a], labels[b], *names)

    def _comparison(
        self, params: Params, first: str, second: str, minus: str, over: str
    ) -> Iterator[Quantity]:
        """Curves of one shape are parallel in logits, so their odds ratios keep one ratio::

        rdor = exp((Lambda_2 - Lambda_1) exp(-beta / 2))      at any equal specificity
        """
        points = (accuracy(self.positive_rates(params, label), None) for label in (first, second))
        for a, b in zip(*points, strict=True):
            yield difference(b, a, minus)
        shapes = [self.point_data[label].get("shape", 0.0) for label in (first, second)]
        if parallel := np.allclose(shapes[0], shapes[1]):
            log_ratio = self.summary_line(params, second)[0] - self.summary_line(params, first)[0]
            yield Quantity("rdor", over, _exp(log_ratio), 0.0)
        for specificity in self.specificities:
            one, other = (self._on_curve(params, label, specificity) for label in (first, second))
            gain = special.expit(other) - special.expit(one)
            yield Quantity(
                "sensitivity_at_difference", at_specificity(minus, specificity), gain, -1, 1
            )
            if not parallel:
                yield Quantity("rdor", at_specificity(over, specificity), _exp(other - one), 0.0)

    def simulate(self, params: Params, rng: np.random.Generator) -> Array:
        sizes = self.counts.sum(axis=2)
        correct = rng.binomial(sizes, special.expit(self.simulated_logits(params, rng)))
        return as_counts(correct, sizes)

    def lack_of_fit_warnings(self, estimates: pd.Series) -> list[str]:
        """Where the maximum is on a boundary, the named model that lies there."""
        spread = estimates[[key for key in estimates.index if key.startswith("sigma")]]
        fixed = [n for n in self.space.components if not spread.filter(like=f"[{n}]").any()]
        if not fixed:
            return []
        if len(fixed) == len(self.space.components):
            text = (
                "The studies vary no more than chance would make them, so they show one point and "
                "no curve. Do not report the curve: fit meta with structure='fixed'."
            )
        else:
            text = (
                "The studies do not support every parameter of this model, which was fitted as "
                f"asked. The simpler one to try is structure='fixed_{fixed[0]}', or shape='~ 0'. "
                "Report which you chose, and why; or use bd.sample."
            )
        return [FitWarning(text, Kind.BOUNDARY)]


class HsrocIdentification(EffectsIdentification):
    def __init__(self, model: HsrocModel) -> None:
        super().__init__(model)
        self.designs = model.designs

    def options_for_null(self, smaller: Self) -> dict[str, Any]:
        within = self.options["within_study"], smaller.options["within_study"]
        return {"within_study": "anova"} if within == ("anova", "independent") else {}

    def obstacles_to_nesting(self, smaller: Self) -> list[str]:
        obstacles = super().obstacles_to_nesting(smaller)
        for name, design in smaller.designs.items():
            if name in self.designs and not set(design.levels) <= set(self.designs[name].levels):
                obstacles.append(name)
        return obstacles


def at_specificity(label: str, specificity: float) -> str:
    return ", ".join(filter(None, [label, f"specificity={specificity:g}"]))


def _exp(values: Array) -> Array:
    with np.errstate(over="ignore"):
        return np.exp(values)


def _tokens(formula: Any) -> list[str]:
    return [token.word for token in tokenize(formula)]


def _all_terms(formulas: dict[str, Any]) -> str:
    """One formula with every part's terms."""
    parts = []
    for name, formula in formulas.items():
        if len(words := _tokens(formula)) < 2 or words[0] != "~":
            raise DataError(f"{name} must be a formula such as '~ method', not {formula!r}.")
        if words != ["~", "1"]:
            parts.append(formula.partition("~")[2].strip())
    parts = list(dict.fromkeys(parts)) or ["1"]
    return "~ " + " + ".join(f"({part})" if parts[1:] else part for part in parts)
