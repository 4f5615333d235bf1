"""The ways to analyse a simulated table: an engine, its settings, and the model that it fits."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd
from scipy import special

from ..api.engines import checked_random, clone, empirical, pairwise, sample
from ..core.with_priors import ModelWithPriors
from ..errors import DataError, check_choice, check_count
from ..fit import result_of
from ..fit_warnings import Kind
from ..inference.cloning.clone import checked_schedule
from ..inference.draws import estimated_theta, posterior_thetas
from ..inference.intervals import INTERVALS
from ..inference.mcmc.nuts import Settings
from ..inference.mcmc.posterior import Posterior
from ..inference.mle.estimates import BOUNDARY
from ..inference.mle.maximise import maximum_likelihood
from ..inference.mle.pairwise import pairs_of
from ..inference.result import Result
from ..numerics.types import Array
from ..runner import Runner
from .model_config import ModelConfig, mapping

# Fewer draws than one analysis gets, as their noise averages out over the replicates.
NUTS: dict[str, Any] = {"draws": 1000, "tune": 300, "chains": 2, "target_accept": None}
# Each engine's settings, with their defaults. None leaves the engine's own.
ENGINES: dict[str, dict[str, Any]] = {
    "bayes": NUTS | {"ci_kind": None, "estimate": "median"},
    "mle": {"ci_kind": None, "bootstrap": 0},
    "clone": dict.fromkeys(["k", *NUTS, "ci_kind"]),
    "pairwise": {"simulations": 1000, "bootstrap": 0, "ci_kind": None},
    "empirical": {"readers": "random", "subjects": "random", "ci_kind": None},
    "gee": {},
    "crude": {},
}
COMPARATORS = ("gee", "crude")
# Looser than for one analysis, as these runs are short: only plain trouble is counted.
MAX_R_HAT, MAX_DIVERGENT = 1.05, 0.01
# Draws of theta over which a posterior's predictions of the effects are averaged.
_PREDICTIONS = 40


@dataclass(frozen=True)
class Estimates:
    """What a method makes of one table.

    ``rows`` has the columns estimate, se, lower, upper and on_boundary. ``thetas``, of shape
    (draws, size), are the values from which the random effects are predicted.
    """

    rows: pd.DataFrame
    converged: bool = True
    thetas: Array | None = None


@dataclass(frozen=True)
class Method:
    """An engine with its settings.

    ``model``, ``options`` and ``priors`` say where the fitted model differs from the true one.
    ``replicates`` is None if it is the study's number.
    """

    name: str
    engine: str
    settings: dict[str, Any]
    model: str | None = None
    options: dict[str, Any] = field(default_factory=dict)
    priors: dict[str, Any] = field(default_factory=dict)
    replicates: int | None = None

    def fitted_config(self, true: ModelConfig) -> ModelConfig:
        """The true model's options hold, unless this method gives others."""
        if self.model is not None and (other := ModelConfig.named(self.model)).name != true.name:
            true = other.updated({n: v for n, v in true.options.items() if n in other.options})
        # Only a posterior depends on priors, and models without them can be shared.
        if self.engine != "bayes":
            return replace(true, priors={}).updated(self.options)
        return true.updated(self.options, self.priors)

    def available_rows(self, model: ModelWithPriors) -> list[str] | None:
        """The only rows that it gives, if not all. Refuses a model that it cannot fit."""
        if self.engine == "pairwise":
            pairs_of(model)
        if self.engine == "empirical":
            return list(self._fit(model, (), 0).summary().index)
        if self.engine not in COMPARATORS:
            return None
        if (others := model.definition.comparators()) is None:
            problem = f"The method {self.engine} is for paired, and not {model.entry.name}."
            raise DataError(f"{problem} Use mle or bayes.")
        return list(others["measure"].unique())

    def apply(self, model: Any, keys: Collection[str], ci_prob: float, seed: int) -> Estimates:
        if self.engine in COMPARATORS:
            table = model.definition.comparators().set_index("measure")
            rows = table.loc[table["method"] == self.engine, ["estimate", "se"]]
            half_width = special.ndtri((1 + ci_prob) / 2) * rows["se"]
            lower, upper = rows["estimate"] - half_width, rows["estimate"] + half_width
            return Estimates(rows.assign(lower=lower, upper=upper, on_boundary=False))
        fit = self._fit(model, keys, seed)
        summary = fit.summary(ci_prob, self.settings["ci_kind"])
        summary = summary[summary.index.isin(list(keys))]
        rows = summary[["estimate", "se", "lower", "upper"]]
        if isinstance(result := fit.inference, Posterior):
            if self.settings["estimate"] == "mean":
                rows = rows.assign(estimate=[result.values(key).mean() for key in rows.index])
            thetas = posterior_thetas(fit)
            divergences = fit.diagnostics.get("divergences", 0)
            mixed = has_mixed(summary["r_hat"], divergences, len(thetas))
            step = max(len(thetas) // _PREDICTIONS, 1)
            return Estimates(rows.assign(on_boundary=False), mixed, thetas[::step])
        unconverged = fit.warns_of(Kind.NOT_CONVERGED) or fit.warns_of(Kind.R_HAT)
        rows = rows.assign(on_boundary=summary["verdict"] == BOUNDARY)
        if self.engine == "empirical":
            return Estimates(rows)
        return Estimates(rows, not unconverged, estimated_theta(fit)[None])

    def _fit(self, model: Any, keys: Collection[str], seed: int) -> Result:
        settings = {n: v for n, v in self.settings.items() if v is not None and n != "estimate"}
        kind = settings.pop("ci_kind", None)
        if kind == "bootstrap":
            settings["bootstrap"] = settings["bootstrap"] or 1000
        if self.engine == "empirical":
            return result_of(empirical(model, **settings))
        if self.engine == "mle":
            runner = Runner(1, None, False)
            return maximum_likelihood(model, kind, settings["bootstrap"], seed, runner, keys)
        engine: Any = {"bayes": sample, "clone": clone, "pairwise": pairwise}[self.engine]
        return result_of(engine(model, seed=seed, cores=1, progressbar=False, **settings))


def has_mixed(r_hat: pd.Series, divergences: int, draws: int) -> bool:
    return not (r_hat > MAX_R_HAT).any() and divergences <= MAX_DIVERGENT * draws


def method_of(name: str, given: Any) -> Method:
    """From an engine's name, or from its settings. Their ``method`` defaults to ``name``."""
    given = {"method": given} if isinstance(given, str) else mapping(f"The fit {name!r}", given)
    engine = given.pop("method", name)
    check_choice(f"method of the fit {name!r}:", engine, ENGINES)
    differences = ["replicates", "model", "options"]
    if engine == "bayes":
        differences.append("priors")
    for key in given:
        check_choice(f"setting of the fit {name!r}:", key, [*ENGINES[engine], *differences])
    model, options = given.pop("model", None), mapping("options", given.pop("options", None))
    priors = mapping("priors", given.pop("priors", None))
    if (replicates := given.pop("replicates", None)) is not None:
        check_count("replicates", replicates, 2)
    settings = ENGINES[engine] | given
    _check_settings(engine, settings)
    return Method(name, engine, settings, model, options, priors, replicates)


def _check_settings(engine: str, settings: dict[str, Any]) -> None:
    """Check before the study runs, since a fit that raises is only counted as a failure."""
    if settings.get("ci_kind") is not None:
        check_choice(f"ci_kind for {engine}:", settings["ci_kind"], INTERVALS[engine])
    if engine == "empirical":
        checked_random(settings["readers"], settings["subjects"])
    check_choice("estimate", settings.get("estimate", "mean"), ["median", "mean"])
    check_count("bootstrap", settings.get("bootstrap", 0), 0)
    check_count("simulations", settings.get("simulations", 20), 20)
    nuts = {n: v if settings.get(n) is None else settings[n] for n, v in NUTS.items()}
    Settings(nuts["draws"], nuts["tune"], nuts["chains"], 1, nuts["target_accept"], False)
    if settings.get("k") is not None:
        checked_schedule(settings["k"])


def methods_of(fits: Any, priors: Any) -> list[Method]:
    """Each fit, and each posterior once for each set of priors."""
    names = [fits] if isinstance(fits, str) else fits
    if isinstance(names, list | tuple) and all(isinstance(name, str) for name in names):
        fits = {name: name for name in names}
    if not isinstance(fits, dict) or not fits:
        raise DataError(
            "fits must list methods, as in ['mle', 'bayes'], or give each fit's settings by name, "
            f"not {fits!r}."
        )
    methods = [method_of(str(name), given) for name, given in fits.items()]
    sets = named_priors(priors)
    if sets and all(method.engine != "bayes" for method in methods):
        problem = "Only a posterior depends on priors."
        raise DataError(f"{problem} Add 'bayes' to fits, or leave them out.")
    crossed = []
    for method in methods:
        if method.engine == "bayes" and sets:
            for label, changes in sets.items():
                name = f"{method.name}, {label}"
                crossed.append(replace(method, name=name, priors=method.priors | changes))
        else:
            crossed.append(method)
    return crossed


def named_priors(given: Any) -> dict[str, dict[str, Any]]:
    """Sets of priors by name, each as a factory takes it."""
    sets = mapping("priors", given)
    for name, each in sets.items():
        if not isinstance(each, dict) or "distribution" in each:
            raise DataError(
                f"priors must name each set of priors, as in {{'wide': {{{name!r}: ...}}}}, but "
                f"{name!r} holds {each!r}."
            )
    return {str(name): dict(each) for name, each in sets.items()}
