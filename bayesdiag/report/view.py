"""A fit as figures and pages read it: one summary, and each table computed once."""

from dataclasses import replace
from functools import cached_property
from itertools import zip_longest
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
from .formatting import level
from .row_words import row_in_words

# The seconds that a report spends on one figure unless it is thorough, by the models' estimates.
MAX_SECONDS = 3.0
_PRIOR_DRAWS, _INFLUENCE_DRAWS = 500, 1000
M = TypeVar("M", bound=Model)


class View:
    """A result with its summary at ``ci_prob`` and ``ci_kind``.

    Unless it is ``thorough``, a table or figure that would take long raises a ``DataError``.
    ``model`` is None for a model that was written in PyMC. ``level`` is text such as "95%", and
    ``interval`` such as "95% credible interval".
    """

    def __init__(
        self,
        result: Result,
        ci_prob: float = 0.95,
        ci_kind: str | None = None,
        thorough: bool = True,
    ) -> None:
        check_probability("ci_prob", ci_prob)
        self.result, self.record, self.thorough = result, result.record, thorough
        self.ci_prob, self.ci_kind, self.level = ci_prob, ci_kind, level(ci_prob)
        self.summary = result.summary(ci_prob, ci_kind)
        self.posterior = result.method == "bayes"
        self.empirical = result.method == "empirical"
        self.interval = f"{self.level} {'credible' if self.posterior else 'confidence'} interval"
        self._tables: dict[str, pd.DataFrame | DataError] = {}

    @cached_property
    def model(self) -> Model | None:
        return self.record.model if self.record.from_factory else None

    @cached_property
    def available_tables(self) -> list[str]:
        if self.model is None:
            return list(self.result.tables)
        if self.empirical:
            return [*self.result.tables, *self.model_tables]
        checks = ["predictive", "prior_predictive"] if self.posterior else ["predictive"]
        if self.model.patterns() is not None:
            checks.append("patterns")
        return [*self.result.tables, *table_names(self.record.entry, self.model), *checks]

    @cached_property
    def model_tables(self) -> dict[str, Table]:
        return model_tables(self.record.entry, self.model, self.result.method) if self.model else {}

    @cached_property
    def text(self) -> ReportText:
        entry = self.record.entry
        if self.model is None:
            keys, methods = self.parameters[:4], "a model written in PyMC"
        elif entry is None or entry.text is None:
            keys = [key for key in self.model.headlines if key in self.summary.index]
            methods = f"this model: {self.model.title}"
        elif self.empirical:
            # The sentences around rows hold, but what the model says of itself does not.
            text = entry.text(self.model, self.summary.index)
            of_rows = [[a for a in each if isinstance(a, ResultSentence)] for each in text.answers]
            return replace(text, answers=of_rows, methods="", closing=None, opening=None)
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

    @cached_property
    def comparisons(self) -> list[ResultSentence]:
        answers = (answer for paragraph in self.text.answers for answer in paragraph)
        return [a for a in answers if isinstance(a, ResultSentence) and a.compares]

    @cached_property
    def row_words(self) -> dict[str, str]:
        """The names in words of the summary's rows, and of the parameters that have priors."""
        keys = [*self.summary.index, *self.record.priors]
        return {key: words for key in keys if (words := row_in_words(key, self.text.rows))}

    def named(self, key: str) -> str:
        return self.row_words.get(key, key)

    def main_rows(self, count: int) -> list[str]:
        """The headlines, then one element of each parameter in turn, the coefficients last."""
        groups: dict[str, list[str]] = {}
        for key in self.parameters:
            groups.setdefault(key.split("[")[0], []).append(key)
        others = list(groups.values())
        coefficients = others.pop(0) if self.model is not None and others else []
        in_turn = [key for turn in zip_longest(*others) for key in turn if key is not None]
        chosen = list(dict.fromkeys([*self.headlines, *in_turn, *coefficients]))[:count]
        return [key for key in dict.fromkeys([*self.headlines, *self.parameters]) if key in chosen]

    def labels(self, name: str) -> list[str]:
        """What stands in the brackets of each row of that name; "" for a row without."""
        parts = (key.partition("[") for key in self.summary.index)
        return [rest[:-1] for base, _, rest in parts if base == name]

    def row(self, name: str, label: str = "") -> tuple[float, float, float]:
        key = row_key(name, label)
        estimate, lower, upper = self.summary.loc[key, ["estimate", "lower", "upper"]]
        return float(estimate), float(lower), float(upper)

    def check_time(self, seconds: float) -> None:
        if seconds > MAX_SECONDS and not self.thorough:
            raise DataError("It takes a while. Ask for it with thorough=True, or --thorough.")

    def table(self, name: str) -> pd.DataFrame:
        self._check_available(name)
        if name not in self._tables:
            try:
                self._tables[name] = self._compute(name)
            except DataError as error:
                self._tables[name] = error
        if isinstance(table := self._tables[name], DataError):
            raise table
        return table

    def _check_available(self, name: str) -> None:
        if name not in self.available_tables:
            self.result.require_model(f"This figure, of the table {name!r},")
            this_fit = f"a fit of {self.record.name} by {self.result.method} with these options"
            raise DataError(f"This needs the table {name!r}, which {this_fit} does not have.")

    def require(self, kind: type[M], table: str) -> M:
        """The model, for a figure of one kind's ``table``. Another's of that name will not do."""
        if not isinstance(self.model, kind):
            self._check_available(table)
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
        return kept_thetas(self.result, _PRIOR_DRAWS, 0)

    def _compute(self, name: str) -> pd.DataFrame:
        model = self.model
        if model is None or name in self.result.tables:
            return self.result.tables[name]
        simulated = name == "patterns" and model.patterns() is not None
        if simulated or name in ("predictive", "prior_predictive"):
            return self._predictive_check(model, name)
        if name == "influence" and not self.thorough:
            evaluations = _INFLUENCE_DRAWS if self.posterior else 120 * model.n_units
            self.check_time(model.likelihood.estimated_seconds() * evaluations)
            check_finite(self.result, f"The influence of each {model.unit}")
            return influence(self.result, _INFLUENCE_DRAWS)
        if name in self.model_tables:
            self.check_time(self.model_tables[name].estimated_seconds)
        return compute_table(self.result, name, self.ci_prob, self.ci_kind)

    def _predictive_check(self, model: Model, name: str) -> pd.DataFrame:
        """The statistics and the patterns share their simulated tables, so both are kept."""
        if name == "prior_predictive":
            thetas = self.prior_thetas[: predictive.default_draws(model)]
            statistics: dict[str, Any] = {name: model.statistics()}
        else:
            thetas = predictive.parameter_draws(self.result, False, None, 0)[1]
            statistics = {"predictive": model.statistics(), "patterns": model.patterns()}
        self.check_time(5e-8 * len(thetas) * len(model.observed))
        wanted = {key: compute for key, compute in statistics.items() if compute is not None}
        checks = predictive.compared(model, thetas, list(wanted.values()), 0, self.ci_prob)
        tables = dict(zip(wanted, checks, strict=True))
        self._tables |= tables
        return tables[name]
