"""The model of one outcome: its family's links, checks, moments and draws, and its parameters."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import special

from ...core.space import Params
from ...data.limits import COUNT
from ...data.visits import Outcome, Rows, Visits
from ...errors import DataError, check_choice, listed
from ...numerics import families as codes
from ...numerics.types import Array

# The first link is the default. Inverse links are left out, as a normal effect would then make
# some means negative.
_KINDS = {
    "normal": {"identity": codes.NORMAL, "log": codes.NORMAL_LOG},
    "bernoulli": {"logit": codes.BINOMIAL_LOGIT, "probit": codes.BINOMIAL_PROBIT},
    "binomial": {"logit": codes.BINOMIAL_LOGIT, "probit": codes.BINOMIAL_PROBIT},
    "poisson": {"log": codes.POISSON},
    "negative_binomial": {"log": codes.NEGATIVE_BINOMIAL},
    "gamma": {"log": codes.GAMMA},
    "exponential": {"log": codes.GAMMA},
    "inverse_gaussian": {"log": codes.INVERSE_GAUSSIAN},
}
_SYNONYMS = {"gaussian": "normal", "negbin": "negative_binomial", "binary": "bernoulli"}
_DISPERSIONS = {
    "normal": "the residual standard deviation",
    "negative_binomial": "delta, in the variance mu + mu^2/delta",
    "gamma": "nu, in the variance mu^2/nu",
    "inverse_gaussian": "lambda, in the variance mu^3/lambda",
}


@dataclass(frozen=True)
class Family:
    name: str
    link: str

    @classmethod
    def named(cls, name: Any, link: Any) -> "Family":
        if isinstance(name, str):
            name = name.lower().replace(" ", "_").replace("-", "_")
            name = _SYNONYMS.get(name, name)
        check_choice("family", name, _KINDS)
        link = link or next(iter(_KINDS[name]))
        if not isinstance(link, str) or link not in _KINDS[name]:
            links = listed(_KINDS[name])
            raise DataError(f"The {name} family takes the link {links}, not {link!r}.")
        return cls(name, link)

    @property
    def kind(self) -> int:
        return _KINDS[self.name][self.link]

    @property
    def dispersion(self) -> str | None:
        """What its dispersion is, if it has one."""
        return _DISPERSIONS.get(self.name)

    @property
    def bounded(self) -> bool:
        return self.link in ("logit", "probit")

    @property
    def counts(self) -> bool:
        return self.name in ("poisson", "negative_binomial")

    @property
    def hides_effects(self) -> bool:
        """Whether an effect of a single reading cannot be told from that reading's own noise.

        Where the mean fixes the variance, as for a Poisson count, it shows as overdispersion.
        """
        return self.dispersion is not None or self.name == "bernoulli"

    def impossible(self, y: Array, trials: Array) -> tuple[Array, str]:
        """Which readings this family cannot give, and what it needs."""
        fractional = (y < 0) | (y != np.round(y))
        if self.bounded:
            return fractional | (y > trials), "whole numbers from 0 to the number of trials"
        if self.counts:
            return fractional | (y > COUNT), f"whole numbers from 0 to {COUNT:,}"
        return (y <= 0) & (self.name != "normal"), "numbers above 0"

    def constant(self, y: Array, trials: Array) -> float:
        """The log-density's part that depends on the readings alone."""
        if self.bounded:
            return float(np.sum(-np.log1p(trials) - special.betaln(y + 1, trials - y + 1)))
        if self.counts:
            return float(-special.gammaln(y + 1).sum())
        if self.kind == codes.GAMMA:
            return float(-np.log(y).sum())
        skew = 0.0 if self.name == "normal" else 1.5 * np.log(y).sum()
        return float(-0.5 * len(y) * np.log(2 * np.pi) - skew)

    def tallies(self, y: Array) -> Array:
        """Rows of a value and a count, for ``numerics.families.dispersion_part``."""
        if self.name == "negative_binomial":
            return np.column_stack(np.unique(y, return_counts=True))
        gamma = self.kind == codes.GAMMA and len(y)
        return np.array([[np.log(y).mean() if gamma else 0.0, len(y)]])

    def mean(self, eta: Array) -> Array:
        """The inverse link. A binomial's mean is a proportion."""
        inverse = {"identity": np.asarray, "log": np.exp, "logit": special.expit}
        with np.errstate(over="ignore"):
            return inverse.get(self.link, special.ndtr)(eta)  # type: ignore[operator]

    def variance(self, powers: list[Array], phi: Any, trials: Any) -> Array:
        """The variance about the mean, from the mean's first three powers or their expectations."""
        first, second, third = powers
        if self.bounded:
            return (first - second) / trials
        if self.counts:
            return first + second / phi if self.dispersion else first
        if self.name == "normal":
            return phi**2 + np.zeros_like(first)
        return (second if self.kind == codes.GAMMA else third) / phi

    def information(self, eta: Array, phi: float, trials: Array) -> Array:
        """The GLM weights, (d mu / d eta)^2 / Var(y)."""
        mu = self.mean(eta)
        slope = {"identity": 1.0, "log": mu, "logit": mu * (1 - mu)}.get(self.link)
        slope = np.exp(-0.5 * eta**2) / np.sqrt(2 * np.pi) if slope is None else slope
        return slope**2 / np.maximum(self.variance([mu, mu**2, mu**3], phi, trials), 1e-300)

    def draw(self, eta: Array, phi: Any, trials: Any, rng: np.random.Generator) -> Array:
        if self.bounded:
            return rng.binomial(np.asarray(trials, dtype=np.int64), self.mean(eta)).astype(float)
        # Priors with heavy tails can ask for means that a float cannot hold.
        mu = self.mean(eta if self.link == "identity" else np.clip(eta, -200, 200))
        if self.name == "normal":
            return rng.normal(mu, phi)
        if self.name == "inverse_gaussian":
            return np.maximum(rng.wald(mu, phi), 1e-300)
        if self.name != "poisson":
            mu = np.maximum(mu * rng.gamma(phi, 1 / phi, np.shape(mu)), 1e-300)
        if not self.counts:
            return mu
        return np.where(mu < 1e15, rng.poisson(np.minimum(mu, 1e15)), np.round(mu))


@dataclass(frozen=True)
class Submodel:
    """One outcome's part of the model: link(mu) = fixed @ beta + random @ b + offset.

    ``rows`` has those terms and ``subject`` the subject's number, for each reading. ``beta`` and
    ``effects`` are its slices of all the coefficients and of a subject's effects b. ``phi`` is its
    place among the dispersions, or -1. If visits have an effect, ``visit`` numbers each reading's,
    subject after subject. ``on_one_scale`` says that all the outcomes measure one thing in the same
    units.
    """

    outcome: Outcome
    name: str
    rows: Rows
    family: Family
    subject: Array
    beta: slice
    effects: slice
    phi: int
    visit: Array | None = None
    on_one_scale: bool = False

    @property
    def relative(self) -> bool:
        """Whether sd_visit counts this outcome's residual sds, as outcomes' units may differ."""
        return self.visit is not None and self.family.link == "identity" and not self.on_one_scale

    def take(self, at: Array) -> Self:
        """With only these readings, in this order. ``outcome`` stays as the table has it."""
        rows = Rows(*(values[at] for values in vars(self.rows).values()))
        visit = None if self.visit is None else self.visit[at]
        return replace(self, rows=rows, subject=self.subject[at], visit=visit)

    def dispersion(self, values: Array) -> Array:
        """This outcome's, from an array whose last axis has them all; 1 if it has none."""
        return values[..., self.phi] if self.phi >= 0 else np.ones(values.shape[:-1])

    def loading(self, sd_visit: Any, dispersions: Any) -> Any:
        """The sd that a visit adds to this outcome's predictor. Tensors will do too."""
        return sd_visit * dispersions[..., self.phi] if self.relative else sd_visit

    def visit_sd(self, params: Params) -> Array:
        """That loading, for one draw of params or many; 0 if visits have no effect."""
        if self.visit is None:
            return np.zeros(params["beta"].shape[:-1])
        return self.loading(params["sd_visit"], params["dispersion"])


def count_visits(parts: list[Submodel]) -> int:
    """Over all subjects; 0 if visits have no effect."""
    return max((int(part.visit.max()) + 1 for part in parts if part.visit is not None), default=0)


def taken_together(visits: Visits, parts: list[Submodel]) -> list[Array] | None:
    """For each outcome, a code that readings of one occasion share.

    Occasions are the visits, if those are named, and otherwise a wide table's rows. A long table
    with no visits does not say which they are.
    """
    if visits.visit is not None:
        return [np.asarray(part.visit) for part in parts]
    if visits.observer is None:
        return [part.outcome.where for part in parts]
    return None


def blocks_of(parts: list[Submodel]) -> Array:
    """A number for each random effect. Those with different numbers are independent.

    Under ``||`` an effect is correlated only with the same term's effects in other outcomes.
    """
    terms = [term for part in parts for term in part.outcome.random.terms]
    if not any(part.outcome.uncorrelated for part in parts):
        return np.zeros(len(terms), dtype=int)
    return np.unique(terms, return_inverse=True)[1]


def correlated(parts: list[Submodel]) -> Array:
    """For each pair of effects in D's upper triangle, whether theta holds their correlation."""
    blocks = blocks_of(parts)
    first, second = np.triu_indices(len(blocks), 1)
    return blocks[first] == blocks[second]


def by_outcome(parts: list[Submodel], values: Array) -> list[Array]:
    """Split a value for each reading among the outcomes."""
    return np.split(values, np.cumsum([len(part.subject) for part in parts])[:-1])
