"""Model factories. Each takes a table and returns a ``pymc.Model``."""

from .meta_analysis import meta, meta_two_tests
from .meta_analysis.hsroc_regression import meta_hsroc
from .meta_analysis.latent_class import meta_latent_class
from .meta_analysis.non_evaluable import meta_non_evaluable
from .meta_analysis.thresholds import meta_thresholds
from .multivariate import mglmm
from .reader_studies.crossed import readers
from .reader_studies.latent_class import latent_class
from .reader_studies.paired import paired
from .reader_studies.roc import roc

__all__ = [
    "latent_class",
    "meta",
    "meta_hsroc",
    "meta_latent_class",
    "meta_non_evaluable",
    "meta_thresholds",
    "meta_two_tests",
    "mglmm",
    "paired",
    "readers",
    "roc",
]
