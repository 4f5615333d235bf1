"""A fit as figures and pages read it: one summary, and each table computed once."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar

import pandas as pd

from ..core.model import Model
from ..core.space import row_key
from ..core.tables import Table
from ..core.text import ReportText, ResultSentence
from ..errors import DataError, check_probability
from ..inference.draws import check_finite
from ..inference.prior_draws import kept_thetas
from ..inference.result import Result
from ..numerics.types import Array
from ..postfit import predictive
from ..postfit.influence import influence
from ..postfit.tables import compute_table, model_tables, table_names
from .formatting import level, number, share

# The seconds that a report spends on one figure unless it is thorough, by the models' estimates.
PATIENCE = 3.0
_PRIOR_DRAWS, _INFLUENCE_DRAWS = 500, 1000
M = TypeVar("M", bound=Model)


class View:
    def __init__(
        self, fit: Result, ci_prob: float = 0.95, ci_kind: str | None = None, thorough: bool = True
    ) -> None:
        check_probability("ci_prob", ci_prob)
        self.fit, self.record, self.thorough = fit, fit.record, thorough
        self.ci_prob, self.ci_kind, self.level = ci_prob, ci_kind, level(ci_prob)
        self.summary = fit.summary(ci_prob, ci_kind)
        self.posterior = fit.method == "bayes"
        self.interval = f"{self.level} {'credible' if self.posterior else 'confidence'} interval"
        self._tables: dict[str, pd.DataFrame | DataError] = {}

    @cached_property
    def model(self) -> Model | None:
        return self.record.model if self.record.from_factory else None

    @cached_property
    def offered(self) -> list[str]:
        if self.model is None:
            return list(self.fit.tables)
        checks = ["predictive", *["prior_predictive"] * self.posterior]
        checks += ["patterns"] * (self.model.patterns() is not None)
        return [*self.fit.tables, *table_names(self.record.entry, self.model), *checks]

    @cached_property
    def model_tables(self) -> dict[str, Table]:
        return model_tables(self.record.entry, self.model) if self.model else {}

    @cached_property
    def text(self) -> ReportText:
        entry = self.record.entry
        if self.model is None:
            keys, methods = self.parameters[:4], "a model written in PyMC"
        elif entry is None or entry.text is None:
            keys = [key for key in self.model.headlines if key in self.summary.index]
            methods = f"this model: {self.model.title}"
        else:
            return entry.text(self.model, self.summary.index)
        answers = [ResultSentence(k, f"The estimate of {k} is ", ".", "number", k) for k in keys]
        return ReportText([answers], f"The data were analysed with {methods}.")

    @cached_property
    def parameters(self) -> list[str]:
        known = self.record.parameters
        return [key for key in self.summary.index if key in known or key.split("[")[0] in known]

    @cached_property
    def headlines(self) -> list[str]:
        answers = (answer for paragraph in self.text.answers for answer in paragraph)
        return [a.key for a in answers if isinstance(a, ResultSentence) and a.title]

    def leading(self, most: int) -> list[str]:
        """The headlines, then one element of each parameter in turn, the coefficients last."""
        groups: dict[str, list[str]] = {}
        for key in self.parameters:
            groups.setdefault(key.split("[")[0], []).append(key)
        first = list(groups.values())[: self.model is not None]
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
        key = row_key(name, label)
        estimate, lower, upper = self.summary.loc[key, ["estimate", "lower", "upper"]]
        return float(estimate), float(lower), float(upper)

    def afford(self, seconds: float) -> None:
        if seconds > PATIENCE and not self.thorough:
            raise DataError("It takes a while. Ask for it with thorough=True, or --thorough.")

    def table(self, name: str) -> pd.DataFrame:
        if name not in self.offered:
            raise self._lacks(name)
        if name not in self._tables:
            try:
                self._tables[name] = self._computed(name)
            except DataError as error:
                self._tables[name] = error
        if isinstance(found := self._tables[name], DataError):
            raise found
        return found

    def _lacks(self, name: str) -> DataError:
        return DataError(
            f"This needs the table {name!r}, which a fit of {self.record.name} by "
            f"{self.fit.method} with these options does not have."
        )

    def require(self, kind: type[M], table: str) -> M:
        """The model, for a figure of one kind's ``table``. Another's of that name will not do."""
        if not isinstance(self.model, kind):
            if table not in self.offered:
                raise self._lacks(table)
            raise DataError(f"This figure is not for a fit of {self.record.name}. See its report.")
        return self.model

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
        model, fit = self.model, self.fit
        if model is None or name in fit.tables:
            return fit.tables[name]
        if name in ("predictive", "patterns", "prior_predictive"):
            return self._checked(model, name)
        if name == "influence" and not self.thorough:
            self.afford(
                model.likelihood.estimated_seconds()
                * (_INFLUENCE_DRAWS if self.posterior else 120 * model.n_units)
            )
            check_finite(fit, f"The influence of each {model.unit}")
            return influence(fit, _INFLUENCE_DRAWS)
        if name in self.model_tables:
            self.afford(self.model_tables[name].estimated_seconds)
        return compute_table(fit, name, self.ci_prob, self.ci_kind)

    def _checked(self, model: Model, name: str) -> pd.DataFrame:
        makers: dict[str, Callable[[Array], Any] | None] = {name: model.statistics()}
        if name == "prior_predictive":
            rows = self.prior_thetas[: predictive.default_draws(model)]
        else:
            rows = predictive.parameter_draws(self.fit, False, None, 0)[1]
            makers = {"predictive": model.statistics(), "patterns": model.patterns()}
        self.afford(5e-8 * len(rows) * len(model.observed))
        wanted = {key: make for key, make in makers.items() if make is not None}
        found = predictive.compared(model, rows, list(wanted.values()), 0, self.ci_prob)
        tables = dict(zip(wanted, found, strict=True))
        self._tables |= tables
        return tables[name]


def with_limits(values: Any, show: Callable[[float], str] = share) -> str:
    """An estimate and its interval, as a figure prints them."""
    estimate, lower, upper = values
    if pd.isna(estimate):
        return number(float("nan"))
    return show(estimate) + f" ({show(lower)}, {show(upper)})" * (not pd.isna(lower))
