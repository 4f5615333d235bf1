"""Model factories. Each takes a table and returns a ``pymc.Model``."""

from ._meta import meta, meta_two_tests
from ._mglmm import mglmm
from ._paired import paired
from ._readers import readers

__all__ = ["meta", "meta_two_tests", "mglmm", "paired", "readers"]
