"""Keys that tell one task from another, in checkpoints and as seeds."""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..priors.prior import as_prior


def digest(*content: Any) -> str:
    """Sixteen hexadecimal digits that depend on the content alone."""
    return hashlib.sha256(json.dumps(plain(content)).encode()).hexdigest()[:16]


def plain(value: Any) -> Any:
    """The value as JSON can write it, in one form: keys sorted, and 1 the same as 1.0."""
    if isinstance(value, pd.DataFrame):
        return value.to_csv(index=False, lineterminator="\n")
    if isinstance(value, Mapping):
        return sorted(([str(key), plain(item)] for key, item in value.items()), key=lambda x: x[0])
    if isinstance(value, np.ndarray | np.generic | pd.Series):
        return plain(value.tolist())
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    if hasattr(value, "owner"):
        from pytensor.graph import Constant, graph_inputs

        constants = [each.data for each in graph_inputs([value]) if isinstance(each, Constant)]
        return [str(as_prior("prior", value)), plain(constants)]
    if isinstance(value, int) and not isinstance(value, bool):
        return float(value) if abs(value) < 2**53 else value
    return value if isinstance(value, str | float | bool | None) else str(value)
