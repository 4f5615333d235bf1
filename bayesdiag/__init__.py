"""Diagnostic accuracy from correlated data.

A factory in ``bayesdiag.models`` turns a table into a PyMC model, and an engine (``sample``,
``mle``, ``clone``, ``pairwise``) turns a model into a ``Fit``.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ._version import __version__ as __version__
from .errors import DataError

if TYPE_CHECKING:
    from . import models, plots, priors
    from .core.evaluate import log_likelihood, measures, simulate
    from .data.io.read import read_table
    from .fit import Fit
    from .inference.cloning.clone import clone
    from .inference.mcmc.sample import sample
    from .inference.mle.maximise import mle
    from .inference.mle.pairwise import pairwise
    from .models.meta_analysis.copula_search import copula_search
    from .postfit.compare import compare
    from .postfit.lr_test import lr_test
    from .postfit.predictive import predictive_check
    from .report.export import export
    from .storage.netcdf import load
    from .studies.calibration.run import calibration_study
    from .studies.sensitivity.run import prior_sensitivity
    from .studies.simulation.run import simulation_study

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
    "Fit": "fit",
    "calibration_study": "studies.calibration.run",
    "clone": "inference.cloning.clone",
    "copula_search": "models.meta_analysis.copula_search",
    "compare": "postfit.compare",
    "export": "report.export",
    "predictive_check": "postfit.predictive",
    "lr_test": "postfit.lr_test",
    "pairwise": "inference.mle.pairwise",
    "load": "storage.netcdf",
    "log_likelihood": "core.evaluate",
    "measures": "core.evaluate",
    "mle": "inference.mle.maximise",
    "prior_sensitivity": "studies.sensitivity.run",
    "read_table": "data.io.read",
    "sample": "inference.mcmc.sample",
    "simulate": "core.evaluate",
    "simulation_study": "studies.simulation.run",
}


def __getattr__(name: str) -> Any:
    if name in ("models", "priors"):
        return import_module(f".{name}", __name__)
    if name == "plots":
        return import_module(".plots", __name__)
    if name in _HOMES:
        return getattr(import_module(f".{_HOMES[name]}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
