"""Diagnostic accuracy from correlated data.

A factory in ``bayesdiag.models`` turns a table into a PyMC model, and an engine (``sample``,
``mle``, ``clone``, ``pairwise``) turns a model into a ``Fit``.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import DataError

if TYPE_CHECKING:
    from . import models, priors
    from .inference.cloning import clone
    from .inference.comparison import compare
    from .inference.composite import pairwise
    from .inference.fit import Fit
    from .inference.maximum import mle
    from .inference.nested import lr_test
    from .inference.predictive import predictive_check
    from .inference.sampling import sample
    from .inference.storage import load
    from .models.evaluate import log_likelihood, measures, simulate
    from .report import plots
    from .report.export import export
    from .studies.calibration import calibration_study
    from .studies.search import copula_search
    from .studies.sensitivity import prior_sensitivity
    from .studies.simulation import simulation_study
    from .tables.read import read_table

__version__ = "0.1.0"
__all__ = [
    "DataError",
    "Fit",
    "calibration_study",
    "clone",
    "compare",
    "copula_search",
    "export",
    "load",
    "log_likelihood",
    "lr_test",
    "measures",
    "mle",
    "models",
    "pairwise",
    "plots",
    "predictive_check",
    "prior_sensitivity",
    "priors",
    "read_table",
    "sample",
    "simulate",
    "simulation_study",
]

# Imported on first use, so that help and errors in a table do not wait for PyMC.
_HOMES = {
    "Fit": "inference.fit",
    "calibration_study": "studies.calibration",
    "clone": "inference.cloning",
    "copula_search": "studies.search",
    "compare": "inference.comparison",
    "export": "report.export",
    "predictive_check": "inference.predictive",
    "lr_test": "inference.nested",
    "pairwise": "inference.composite",
    "load": "inference.storage",
    "log_likelihood": "models.evaluate",
    "measures": "models.evaluate",
    "mle": "inference.maximum",
    "prior_sensitivity": "studies.sensitivity",
    "read_table": "tables.read",
    "sample": "inference.sampling",
    "simulate": "models.evaluate",
    "simulation_study": "studies.simulation",
}


def __getattr__(name: str) -> Any:
    if name in ("models", "priors"):
        return import_module(f".{name}", __name__)
    if name == "plots":
        return import_module(".report.plots", __name__)
    if name in _HOMES:
        return getattr(import_module(f".{_HOMES[name]}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
