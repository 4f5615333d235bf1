"""``bayesdiag warm-up``: fill the cache by short fits of the example tables.

Which code a fit needs depends on its options and the shape of its table, and only a fit finds that
out. So each model has a *case* for each shape that is common.
"""

import argparse
import sys
import tempfile
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from ..._folders import VARIABLE, cache_folder
from ...errors import DataError, check_choice, check_count
from ...models.registry import ENTRIES
from ..analysis import METHODS
from .example import examples

_EXAMPLES = """examples:
  bayesdiag warm-up
  bayesdiag warm-up meta readers --cores 2"""
_LATER = """These still compile when they are first used:
  form="graph", and models of your own
  mglmm's posterior with more than 4 random effects
  roc by maximum likelihood
  meta-hsroc with formulas other than none, or one term for both accuracy and threshold
  meta-latent-class with more than 3 reference tests, or other options
  meta-non-evaluable and meta-thresholds with other options
  latent-class with sites
So does a posterior under a prior of an unusual family, or on a rho that has bounds."""
# Each worker takes up to 2 GB, and more would mostly compile the same code side by side.
_MAX_WORKERS = 4
_SHORT: dict[str, dict[str, Any]] = {
    "bayes": {"draws": 50, "tune": 50, "chains": 2, "target_accept": 0.8, "cores": 1},
    "mle": {"ci_kind": "wald"},
    "pairwise": {"simulations": 50},
}


@dataclass(frozen=True)
class Case:
    """An example table, changed by ``reshape``. ``report`` also writes the first fit's report."""

    table: str
    options: Mapping[str, Any] = field(default_factory=dict)
    reshape: Callable[[pd.DataFrame], pd.DataFrame] = pd.DataFrame.copy
    methods: Sequence[str] = ("bayes", "mle")
    report: bool = False


def _first(table: pd.DataFrame, subjects: int = 30) -> pd.DataFrame:
    """Subjects at even steps, as the diseased come first or last."""
    labels = table["subject"].unique()
    return table[table["subject"].isin(labels[:: len(labels) // subjects])]


def _two_eyes(table: pd.DataFrame) -> pd.DataFrame:
    """The modalities stand in for eyes."""
    return _first(table[table["reader"] < "D"]).rename(columns={"modality": "site"})


def _recurring(table: pd.DataFrame) -> pd.DataFrame:
    """Each study gives both kits."""
    return table.assign(study=table.groupby("kit").cumcount())


def _references(count: int, table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(reference=[f"test {i % count}" for i in range(len(table))])


def _effects(count: int, **more: Any) -> Case:
    """An ``mglmm`` with that many random effects."""
    terms = [["1"], ["1", "1"], ["1 + x1", "1"], ["1 + x1", "1 + x1"]][count - 1]
    pairs = zip(["count", "score"], terms, strict=False)
    outcomes = {y: f"{y} ~ x1 + ({z} | subject)" for y, z in pairs}
    families = {y: "poisson" if y == "count" else "normal" for y in outcomes}
    options = {"outcomes": outcomes, "families": families}
    return Case("chen-three-observers", options, _first, **more)


_BAYES, _BY_MODALITY = ["bayes"], {"formula": "result ~ truth * modality"}
_TESTS = {"tests": ["mantoux", "tine"], "population": "population"}
_DEVICES = {"outcomes": "systolic ~ (1 | patient)", "observer": "device", "visit": "visit"}
_UNCORRELATED = {"outcomes": "systolic ~ (1 + visit || patient)", "families": "poisson"}
CASES: dict[str, list[Case]] = {
    "paired": [Case("microaneurysms-reader1", report=True)],
    "readers": [
        Case("readers-simulated", _BY_MODALITY, _first, report=True),
        Case("readers-simulated", {"site": "site"}, _two_eyes, ["bayes", "mle", "pairwise"]),
        Case("readers-simulated", {"site": "site", "link": "logit"}, _two_eyes, _BAYES),
    ],
    "roc": [Case("ratings-simulated", {"standalone": "AI"}, _first, _BAYES, report=True)],
    "meta": [
        Case("thrombosis", report=True),
        Case("thrombosis", {"margins": "beta", "copula": "frank"}, lambda t: t[2:8], report=True),
        Case("two-kits-simulated", {"formula": "~ kit"}, _recurring, report=True),
    ],
    "meta_two_tests": [Case("two-markers-simulated", {}, lambda t: t[:6], report=True)],
    "meta_thresholds": [Case("thresholds-simulated", report=True)],
    "meta_hsroc": [
        Case("two-kits-simulated", report=True),
        Case("two-kits-simulated", {"accuracy": "~ kit", "threshold": "~ kit"}),
    ],
    "meta_non_evaluable": [Case("non-evaluable-simulated", {"prevalence": 0.2}, report=True)],
    "mglmm": [
        _effects(2, report=True),
        *(_effects(d, methods=_BAYES) for d in (1, 3, 4)),
        Case("two-devices-simulated", _DEVICES, methods=_BAYES),
        Case("two-devices-simulated", _DEVICES | _UNCORRELATED, lambda t: t[:60], _BAYES),
    ],
    "latent_class": [
        Case("tuberculin", _TESTS, report=True),
        Case("tuberculin", _TESTS | {"dependence": "shared"}, methods=_BAYES),
        Case("tuberculin", _TESTS | {"dependence": "covariance"}, methods=_BAYES),
    ],
    "meta_latent_class": [
        Case("imperfect-reference-simulated", {}, partial(_references, count), report=count == 1)
        for count in (1, 2, 3)
    ],
}


def add(commands: Any) -> None:
    description = "Compile now what first fits would, as for a container or a classroom."
    parser = commands.add_parser("warm-up", description=description, epilog=_EXAMPLES)
    parser.add_argument("models", nargs="*", metavar="MODEL", help="leave it out for all of them")
    cores = f"processes to use (default: one for each core, up to {_MAX_WORKERS})"
    parser.add_argument("--cores", type=int, help=cores)
    parser.add_argument("--quiet", action="store_true", help="show no progress")
    parser.set_defaults(perform=_perform)


def _perform(given: argparse.Namespace) -> int:
    from ...numerics.compiled import cache
    from ...runner import processes, progress, worker

    names = [name.replace("_", "-") for name in given.models]
    for name in names:
        check_choice("model", name, [model.replace("_", "-") for model in CASES])
    if given.cores is not None:
        check_count("--cores", given.cores, 1)
    folder = _writable_folder()
    models = dict.fromkeys(name.replace("-", "_") for name in names or CASES)
    # A model's cases share most of their code, so one process takes them all.
    batches: list[worker.Batch] = [[(model, model)] for model in models]
    workers = min(given.cores or min(processes.cores(), _MAX_WORKERS), len(batches))
    if not given.quiet:
        print("Compiling, which takes some minutes for all the models.", file=sys.stderr)
    with progress.shown("Models", len(batches), not given.quiet) as advance:
        if workers == 1:
            for model in models:
                warm(model)
                advance()
        else:
            try:
                processes.run(worker.packed(warm), batches, lambda _: advance(), workers)
            except processes.Lost as error:
                raise DataError(f"{error} Run it again with --cores 1.") from None
    print(f"The cache is in {folder}, and holds {cache.size(folder) / 1e6:.0f} MB.\n{_LATER}")
    return 0


def _writable_folder() -> Path:
    """A fit can do without the cache, but this command would then do nothing."""
    advice = f"Set the environment variable {VARIABLE} to a folder of your own."
    if (folder := cache_folder()) is None:
        raise DataError(f"This account has no home folder to keep compiled code in. {advice}")
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise DataError(f"Cannot write in {folder} ({error.strerror}). {advice}") from None
    return folder


def warm(model: str) -> None:
    """Fit each of a model's cases. The fits are too short to trust, so their warnings go unsaid."""
    from ...api import engines
    from ...core.factory import without_pymc

    tables = examples()["microaneurysms"].parent
    with warnings.catch_warnings(action="ignore"), tempfile.TemporaryDirectory() as scratch:
        for case in CASES[model]:
            table = case.reshape(pd.read_csv(tables / f"{case.table}.csv"))
            with without_pymc():
                made = ENTRIES[model].factory(table, **case.options)
            for method in case.methods:
                engine = getattr(engines, METHODS[method])
                fit = engine(made, seed=1, progressbar=False, **_SHORT[method])
                if case.report and method == case.methods[0]:
                    fit.report(Path(scratch, "report.html"))
