"""A fit as figures and pages read it: one summary, and each table computed once."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import pandas as pd

from ..core.model import Spec
from ..core.text import Account, Answer
from ..errors import DataError, check_probability
from ..fit import Fit
from ..inference.prior_draws import kept_thetas
from ..numerics.types import Array
from ..postfit import predictive
from ..postfit import tables as on_demand
from .formatting import level, number, share

# The seconds that a report spends on one figure unless it is thorough, by the models' estimates.
PATIENCE = 3.0
_PRIOR_DRAWS, _INFLUENCE_DRAWS = 500, 1000


class View:
    def __init__(
        self, fit: Fit, ci_prob: float = 0.95, ci_kind: str | None = None, thorough: bool = True
    ) -> None:
        if not isinstance(fit, Fit):
            raise DataError(
                f"This needs a fit, as bd.sample or bd.mle gives, not {type(fit).__name__}."
            )
        check_probability("ci_prob", ci_prob)
        self.fit, self.record, self.thorough = fit, fit._record, thorough
        self.ci_prob, self.ci_kind, self.level = ci_prob, ci_kind, level(ci_prob)
        self.summary = fit.summary(ci_prob, ci_kind)
        self.posterior = fit.method == "bayes"
        self.interval = f"{self.level} {'credible' if self.posterior else 'confidence'} interval"
        self._tables: dict[str, pd.DataFrame | DataError] = {}

    @cached_property
    def spec(self) -> Spec | None:
        return None if self.record.data is None else self.record.rebuilt()

    @cached_property
    def offered(self) -> list[str]:
        if self.spec is None:
            return list(self.fit.tables)
        checks = ["predictive", *["prior_predictive"] * self.posterior]
        checks += ["patterns"] * (self.spec.patterns() is not None)
        return [*self.fit.tables, *on_demand.offered(self.spec), *checks]

    @cached_property
    def account(self) -> Account:
        if self.spec is not None:
            return self.spec.account(self.summary.index)
        answers = [
            Answer(key, f"The estimate of {key} is ", unit="number", title=key)
            for key in self.parameters[:4]
        ]
        return Account([answers], "The data were analysed with a model written in PyMC.")

    @cached_property
    def parameters(self) -> list[str]:
        known = self.record.parameters
        return [key for key in self.summary.index if key in known or key.split("[")[0] in known]

    @cached_property
    def headlines(self) -> list[str]:
        answers = (answer for paragraph in self.account.answers for answer in paragraph)
        return [a.key for a in answers if isinstance(a, Answer) and a.title]

    def leading(self, most: int) -> list[str]:
        """The headlines, then one element of each parameter in turn, the coefficients last."""
        groups: dict[str, list[str]] = {}
        for key in self.parameters:
            groups.setdefault(key.split("[")[0], []).append(key)
        first = list(groups.values())[: self.spec is not None]
        rest = list(groups.values())[len(first) :]
        turns = sorted(
            ((i, key) for keys in rest for i, key in enumerate(keys)), key=lambda t: t[0]
        )
        keys = [*self.headlines, *(key for _, key in turns), *(k for keys in first for k in keys)]
        chosen = list(dict.fromkeys(keys))[:most]
        return [key for key in dict.fromkeys([*self.headlines, *self.parameters]) if key in chosen]

    def labels(self, name: str) -> list[str]:
        """What stands in the brackets of each row of that name; "" for a row without."""
        found = (key.partition("[") for key in self.summary.index)
        return [rest[:-1] for base, _, rest in found if base == name]

    def row(self, name: str, label: str = "") -> tuple[float, float, float]:
        key = f"{name}[{label}]" if label else name
        estimate, lower, upper = self.summary.loc[key, ["estimate", "lower", "upper"]]
        return float(estimate), float(lower), float(upper)

    def afford(self, seconds: float) -> None:
        if seconds > PATIENCE and not self.thorough:
            raise DataError("It takes a while. Ask for it with thorough=True, or --thorough.")

    def table(self, name: str) -> pd.DataFrame:
        if name not in self.offered:
            raise DataError(
                f"This needs the table {name!r}, which a fit of {self.record.model} by "
                f"{self.fit.method} with these options does not have."
            )
        if name not in self._tables:
            try:
                self._tables[name] = self._computed(name)
            except DataError as error:
                self._tables[name] = error
        if isinstance(found := self._tables[name], DataError):
            raise found
        return found

    def optional(self, name: str) -> pd.DataFrame | None:
        """A table that a figure can do without."""
        try:
            return self.table(name)
        except DataError:
            return None

    @cached_property
    def prior_thetas(self) -> Array:
        return kept_thetas(self.fit, _PRIOR_DRAWS, 0)

    def _computed(self, name: str) -> pd.DataFrame:
        spec, fit = self.spec, self.fit
        if spec is None or name in fit.tables:
            return fit.tables[name]
        if name in ("predictive", "patterns", "prior_predictive"):
            return self._checked(spec, name)
        if name == "influence" and not self.thorough:
            from ..postfit.influence import influence

            self.afford(spec.effort() * (_INFLUENCE_DRAWS if self.posterior else 120 * spec.units))
            on_demand.check_finite(fit, spec, "The influence of each study")
            return influence(fit, spec, _INFLUENCE_DRAWS)
        if name in spec.tables():
            self.afford(spec.tables()[name].effort)
        return on_demand.table(fit, name, self.ci_prob, self.ci_kind)

    def _checked(self, spec: Spec, name: str) -> pd.DataFrame:
        makers: dict[str, Callable[[Array], Any] | None] = {name: spec.statistics()}
        if name == "prior_predictive":
            rows = self.prior_thetas[: predictive.default_draws(spec)]
        else:
            rows = predictive.parameter_draws(self.fit, False, None, 0)[1]
            makers = {"predictive": spec.statistics(), "patterns": spec.patterns()}
        self.afford(5e-8 * len(rows) * len(spec.observed))
        wanted = {key: make for key, make in makers.items() if make is not None}
        found = predictive.compared(spec, rows, list(wanted.values()), 0, self.ci_prob)
        tables = dict(zip(wanted, found, strict=True))
        self._tables |= tables
        return tables[name]


def with_limits(values: Any, show: Callable[[float], str] = share) -> str:
    """An estimate and its interval, as a figure prints them."""
    estimate, lower, upper = values
    if pd.isna(estimate):
        return number(float("nan"))
    return show(estimate) + f" ({show(lower)}, {show(upper)})" * (not pd.isna(lower))
