"""Name the two classes, and search for the likelihood's several maxima."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from ....core.identification import Identification
from ....core.model import Model
from ....core.parameters import Parameter
from ....core.space import Params
from ....errors import listed
from ....fit_warnings import FitWarning, Kind
from ....numerics.types import Array
from ....priors.prior import Prior

# A prior keeps sensitivity + specificity - 1 above this, so that its soft edge ends short of 0.
LEAST_YOUDEN = 0.05
# That rule shapes a posterior of which more than this share has a Youden index below this.
_LEANING_SHARE, _NEAR_CHANCE = 0.01, 0.1
# A rival maximum is at most this far down in log-likelihood, and moves a rate by at least this.
_RIVAL_DROP, _RIVAL_MOVE = 3.0, 0.05


def vague_elements(p: Parameter, prior: Prior) -> list[str]:
    """The rows whose prior is the default, or says no more than a few subjects would."""
    if prior is p.prior:
        return p.keys
    if prior.family not in ("Beta", "Uniform"):
        return []
    given = prior.arguments
    if prior.family == "Beta":
        vague = given["alpha"] + given["beta"] <= 5
    else:
        vague = given["upper"] - given["lower"] > 0.6
    return list(compress(p.keys, np.broadcast_to(vague, p.size)))


class Maximum(NamedTuple):
    loglik: float
    theta: Array


class TwoClasses(Identification, ABC):
    """Calling the diseased healthy, and the healthy diseased, *mirrors* the params.

    Unless some truths are known, that leaves the likelihood as it was. The right names are those
    under which the tests with the two ``rates`` do better than chance on average.
    """

    rates: tuple[str, str]
    # Whose Youden index names the classes, in a warning's words.
    namers: str
    symmetric = True

    def __init__(self, model: Model, options: Mapping[str, Any]) -> None:
        super().__init__(options)
        self.model, self.space = model, model.space

    @abstractmethod
    def mirrored(self, params: Params) -> Params:
        """The entries that change. Each has a leading axis of draws."""

    @abstractmethod
    def starts(self) -> list[Array]:
        """Points to search from, which are the same for the same data."""

    def starts_near(self, best: Array) -> list[Array]:
        """Further points, given the best that those reached."""
        return []

    @abstractmethod
    def local_maximum(self, theta: Array) -> Maximum:
        """The maximum that a search from theta reaches."""

    def youden(self, params: Params) -> Array:
        """The tests' mean of sensitivity + specificity - 1, for each draw."""
        total = params[self.rates[0]] + params[self.rates[1]]
        return total.reshape(len(total), -1).mean(axis=1) - 1

    def fix_signs(self, params: Params) -> Params:
        wrong = self.youden(params) < 0
        if not self.symmetric or not wrong.any():
            return params
        swapped = self.mirrored(params)
        return params | {n: np.where(wrong, x.T, params[n].T).T for n, x in swapped.items()}

    def relabelled(self, theta: Array) -> Array:
        params = self.space.params(theta[None])
        fixed = self.fix_signs(params)
        return theta if fixed is params else self.space.theta(fixed)

    def youden_constraints(self, weights: Array) -> Array:
        """That each row's weighted mean of the tests' Youden indices exceeds ``LEAST_YOUDEN``."""
        rows = np.zeros((len(weights), self.space.size + 1))
        for name in self.rates:
            rows[:, self.space.slices[name]] = weights
        rows[:, -1] = -1 - LEAST_YOUDEN
        return rows

    def label_warnings(self, priors: Mapping[str, Prior], theta: Array) -> list[str]:
        """A constraint cuts off the draws that are near chance, and relabelling folds them over."""
        if (rows := self.label_constraints(None)) is None:
            return []
        youden = theta @ rows[:, :-1].T - 1
        rule = f"keeps it above {LEAST_YOUDEN:g}"
        if self.label_constraints(priors) is None:
            youden, rule = np.abs(youden), "swaps the names wherever it would be negative"
        if (share := np.mean(youden.min(axis=1) < _NEAR_CHANCE)) <= _LEANING_SHARE:
            return []
        warning = (
            f"The data hardly tell the two classes apart: in {share:.0%} of the draws, "
            f"{self.namers} (sensitivity + specificity - 1) is under {_NEAR_CHANCE:g}. The rule "
            f"that names the classes {rule}, which raises those rates and moves the others. So "
            "this fit cannot show that they are better than chance. Check the coding of the "
            "results, and report the rule with the answer."
        )
        return [FitWarning(warning, Kind.BOUNDARY)]

    @cached_property
    def maxima(self) -> list[Maximum]:
        """Where the search from each start ended, from the highest down."""
        first = self._maxima_from(self.starts())
        highest = max(first, key=lambda maximum: maximum.loglik)
        second = self._maxima_from(self.starts_near(highest.theta))
        return sorted(first + second, key=lambda maximum: -maximum.loglik)

    def _maxima_from(self, starts: list[Array]) -> list[Maximum]:
        """A search that ends in NaN gets a log-likelihood of minus infinity, and so ranks last."""
        ends = map(self.local_maximum, starts)
        return [Maximum(np.fmax(loglik, -np.inf), self.relabelled(theta)) for loglik, theta in ends]

    def other_starts(self, theta: Array) -> list[Array]:
        """The three highest maxima that differ."""
        by_height = {round(maximum.loglik, 2): maximum.theta for maximum in reversed(self.maxima)}
        return list(by_height.values())[:-4:-1]

    def rival_warnings(self, own: Maximum) -> list[str]:
        """Of the highest other maximum that fits about as well as ``own``, with another answer."""
        ours = self._answers(own.theta)
        for maximum in self.maxima:
            if maximum.loglik < own.loglik - _RIVAL_DROP:
                break
            theirs = self._answers(maximum.theta)
            moves = {key: abs(theirs[key] - ours[key]) for key in ours}
            moved = sorted((k for k in moves if moves[k] > _RIVAL_MOVE), key=lambda k: -moves[k])
            if moved:
                changes = (f"{key} is {theirs[key]:.2f} and not {ours[key]:.2f}" for key in moved)
                warning = (
                    f"The likelihood has a rival maximum, of {maximum.loglik:.2f} beside "
                    f"{own.loglik:.2f} for the one nearest to this fit. There "
                    f"{listed(changes, 3, quote=False)}. The intervals may not reach it. Report "
                    "both, or decide between them with priors or some verified subjects."
                )
                return [FitWarning(warning, Kind.SEVERAL_MAXIMA)]
        return []

    def _answers(self, theta: Array) -> dict[str, float]:
        names = ("prevalence", "sensitivity", "specificity", *self.rates)
        rows = self.model.quantities(self.model.params_at(theta))
        return {row.key: float(row.values[0]) for row in rows if row.name in names}
