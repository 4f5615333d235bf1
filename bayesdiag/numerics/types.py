"""The array type, apart from Numba so that checking a table does not import it."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
