"""Diagnostic accuracy from correlated data.

A factory in ``bayesdiag.models`` turns a table into a PyMC model, and an engine (``sample``,
``mle``, ``clone``, ``pairwise``, ``empirical``) turns a model into a ``Fit``.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from . import _compat, _folders, _sources  # noqa: F401
from ._version import __version__ as __version__
from .errors import DataError

if TYPE_CHECKING:
    from . import models, plots, priors
    from .api.engines import clone, empirical, mle, pairwise, sample
    from .api.evaluate import log_likelihood, measures, simulate
    from .api.fits import compare, export, load, lr_test, predictive_check
    from .data.io.read import read_table
    from .fit import Fit
    from .models.meta_analysis.copula_search import copula_search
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
    "empirical",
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
    **dict.fromkeys(["clone", "empirical", "mle", "pairwise", "sample"], "api.engines"),
    **dict.fromkeys(["log_likelihood", "measures", "simulate"], "api.evaluate"),
    **dict.fromkeys(["compare", "export", "load", "lr_test", "predictive_check"], "api.fits"),
    "read_table": "data.io.read",
    "Fit": "fit",
    "copula_search": "models.meta_analysis.copula_search",
    "calibration_study": "studies.calibration.run",
    "prior_sensitivity": "studies.sensitivity.run",
    "simulation_study": "studies.simulation.run",
}

# Before any library is imported. So too ``_sources``, which notes the state of each file.
_folders.stand_in_for_home()
_compat.quieten_arviz()


def __getattr__(name: str) -> Any:
    if name in ("models", "plots", "priors"):
        return import_module(f".{name}", __name__)
    if name in _HOMES:
        return getattr(import_module(f".{_HOMES[name]}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
