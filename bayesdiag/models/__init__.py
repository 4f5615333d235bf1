"""Model factories. Each takes a table and returns a ``pymc.Model``."""

from ._paired import paired
from ._readers import readers

__all__ = ["paired", "readers"]
