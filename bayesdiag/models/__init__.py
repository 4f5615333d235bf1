"""Model factories. Each takes a table and returns a ``pymc.Model``."""

from .meta_analysis import meta, meta_two_tests
from .multivariate import mglmm
from .reader_studies.crossed import readers
from .reader_studies.paired import paired
from .reader_studies.roc import roc

__all__ = ["meta", "meta_two_tests", "mglmm", "paired", "readers", "roc"]
