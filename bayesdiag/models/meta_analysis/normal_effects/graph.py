"""The graph: binomial counts, whose logits a model makes of the study effects b = L z."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ....core.space import row_key
from ....numerics.correlations import factor_of
from ....numerics.types import Array
from ...accuracy.base import RATES

Data = dict[str, Array]
# (params, effects b, data, xp) to logits, whose last axis begins with those of sensitivity and
# specificity. ``xp`` is NumPy or PyTensor, and leading axes broadcast.
Logits = Callable[[Any, Any, Any, Any], Any]


def distribution(logits: Logits, scale: Any, params: Any, effects: Any, data: Any) -> Any:
    import pymc as pm
    import pytensor.tensor as pt

    b = effects["study"] @ scale(params).T
    if "row" in effects:
        b += params["sigma_within"] * effects["row"]
    return pm.Binomial.dist(data["n"], logit_p=logits(params, b, data, pt))


def typical_rates(
    logits: Logits, size: int, points: dict[str, Data], params: Any
) -> dict[str, Any]:
    import pytensor.tensor as pt

    at = {label: logits(params, np.zeros((1, size)), data, pt) for label, data in points.items()}
    return {row_key(RATES[j], label): pt.sigmoid(at[label][0, j]) for label in at for j in (0, 1)}


def cholesky_factor(names: tuple[str, ...], size: int, params: Any, xp: Any = None) -> Any:
    """L from the sds in ``names``: (draws, size, size) for NumPy, or (size, size) for PyTensor."""
    if xp is None:
        import pytensor.tensor as xp  # type: ignore[no-redef]

    sd = xp.concatenate([params[name] for name in names], axis=-1)
    if "rho_partial" not in params:
        return sd[..., None] * np.eye(size)
    factor = factor_of(params["rho_partial"], size, xp)
    return sd[..., None] * (factor if sd.ndim == 2 else factor[0])
