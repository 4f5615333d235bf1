"""The parameters of a latent-class model of one study, and the arrays that its graph reads."""

from dataclasses import dataclass

import numpy as np

from .....core.parameters import Parameter, standard_deviation
from .....core.space import ParameterSpace
from .....data.grouping import distinct
from .....data.patterns.counts import MISSING, PatternCounts
from .....numerics.types import Array
from ....accuracy.latent.parameters import CLASSES, covariance_share, rate


@dataclass(frozen=True)
class Structure:
    """``dependent`` has the places of the tests that ``dependence`` joins."""

    tests: tuple[str, ...]
    populations: tuple[str, ...]
    dependence: str
    dependent: tuple[int, ...]
    has_sites: bool

    @property
    def has_effect(self) -> bool:
        return self.dependence in ("shared", "by_class")


def normal_rule(readings: int, level: int) -> tuple[Array, Array]:
    """Nodes and weights for a standard normal u that this many probit readings share.

    With loading b, their product has a width near 1 / sqrt(1 + 0.64 b^2 readings), and can lie
    anywhere within a few sds. So this is the trapezoidal rule in t, where u = 2.5 sinh(t / 2.5),
    whose step at level 0 is a little under that width for b = 2.
    """
    step = 0.9 / np.sqrt(1 + 2.5 * readings) / 1.5**level
    half = np.ceil(4.2 / step)
    t = step * np.arange(-half, half + 1) / 2.5
    nodes = 2.5 * np.sinh(t)
    weights = np.cosh(t) * np.exp(-0.5 * nodes**2)
    return nodes, weights / weights.sum()


class LatentSpace(ParameterSpace):
    """``kinds`` gives each site of each pattern its row in the constants' distinct sites."""

    any_size = True

    def __init__(self, structure: Structure, patterns: PatternCounts, level: int = 0) -> None:
        super().__init__([*_rates(structure, patterns), *_dependence(structure)])
        (_, sites, width), tests = patterns.values.shape, len(structure.tests)
        flat = patterns.values.reshape(-1, width)
        codes, first = distinct(*flat.T)
        results, truth = flat[first, :-1], flat[first, -1:]
        self.kinds = codes.reshape(-1, sites)
        constants = {
            "positive": (results == 1).ravel(),
            "negative": (results == 0).ravel(),
            # The classes that a site may be in: diseased, then not.
            "allowed": (truth == MISSING) | (truth == [1, 0]),
            "dependent": np.isin(np.arange(tests), structure.dependent),
        }
        read = patterns.results != MISSING
        at_site = read[..., list(structure.dependent)].sum(axis=2).max()
        rules = {
            "site": normal_rule(at_site, level) if structure.has_effect else ([0.0], [1.0]),
            # A subject's loading is seldom as large as a site's, so it needs fewer nodes.
            "subject": normal_rule(read.sum(axis=(1, 2)).max() / 2, level),
            "disease": normal_rule(2 * sites, level),
        }
        for name, (nodes, weights) in rules.items():
            constants |= {f"{name}_nodes": nodes, f"{name}_weights": weights}
        self.constants = {name: np.asarray(x, float) for name, x in constants.items()}
        self.constants["pair"] = np.array(structure.dependent[:2] or [0], int)


def _rates(structure: Structure, patterns: PatternCounts) -> list[Parameter]:
    """They start from the truth where it is known, and else from the share of positive results."""
    sites = patterns.by_site()
    positive, negative, truth = (
        sites.results[:, 0] == 1,
        sites.results[:, 0] == 0,
        sites.truth[:, 0],
    )
    read = positive | negative
    vote = positive.sum(axis=1) / np.maximum(read.sum(axis=1), 1)
    diseased = sites.count * np.where(truth == MISSING, vote, truth)
    healthy = sites.count - diseased
    shares = (
        (np.bincount(sites.population, diseased), np.bincount(sites.population, sites.count)),
        (diseased @ positive, diseased @ read),
        (healthy @ negative, healthy @ read),
    )
    prevalence, sensitivity, specificity = ((part + 1) / (whole + 2) for part, whole in shares)
    tests = [f"test={name}" for name in structure.tests]
    populations = [f"population={name}" for name in structure.populations]
    return [
        rate("prevalence", populations if len(populations) > 1 else None, prevalence),
        rate("sensitivity", tests, sensitivity),
        rate("specificity", tests, specificity),
    ]


def _dependence(structure: Structure) -> list[Parameter]:
    parameters = []
    if structure.has_effect:
        labels = CLASSES if structure.dependence == "by_class" else None
        parameters.append(standard_deviation("loading", labels, 1.0, 0.6))
    if structure.dependence == "covariance":
        parameters.append(covariance_share())
    if structure.has_sites:
        parameters.append(standard_deviation("loading_subject", None, 1.0, 0.6))
        parameters.append(standard_deviation("sd_disease", None, 1.5, 0.6))
    return parameters
