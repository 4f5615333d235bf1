"""Model factories. Each takes a table and returns a ``pymc.Model``."""

from .meta_analysis import meta, meta_two_tests
from .meta_analysis.latent_class import meta_latent_class
from .multivariate import mglmm
from .reader_studies.crossed import readers
from .reader_studies.latent_class import latent_class
from .reader_studies.paired import paired
from .reader_studies.roc import roc

__all__ = [
    "latent_class",
    "meta",
    "meta_latent_class",
    "meta_two_tests",
    "mglmm",
    "paired",
    "readers",
    "roc",
]
