"""A fit that fails is one of a study's results, and does not end the study."""

import warnings
from collections.abc import Callable
from typing import Any

from .._turns import in_turn
from ..errors import DataError


def guarded(work: Callable[..., dict[str, Any]], *args: Any) -> dict[str, Any]:
    """A failure as a result, unless it is the machine's and a later try could succeed."""
    try:
        # Whether a warning is an error must not depend on the process.
        with in_turn(unbroken=True), warnings.catch_warnings(action="ignore"):
            return work(*args)
    except (MemoryError, OSError, ImportError):
        raise
    except Exception as error:
        kind = "" if isinstance(error, DataError) else f"{type(error).__name__}: "
        return {"failure": f"{kind}{error}"}
