"""The trend of a function of theta that is slow to change, and costly or noisy to compute."""

from collections.abc import Callable

import numpy as np

from ....numerics.types import Array
from .parameters import CrossedSpace

# In the coordinates u. The step is long enough to rise above sampling error.
_STEP, _REACH = 0.1, 2.0


class Trend:
    """The change from ``origin``, which is linear nearby in coordinates u, and then levels off::

        change = sum_i slope_i R tanh((u_i - origin_i) / R)

    For a coefficient u is standardised. For the rest it is log(offset + theta^power), with the
    power 2 for a standard deviation, in which a likelihood has no slope at 0.
    """

    def __init__(self, space: CrossedSpace, origin: Array, f: Callable[[Array], float]) -> None:
        rest = [p for p in space.parameters[1:] for _ in range(p.size)]
        self._scale, self._betas = space["beta"].scale, space["beta"].size
        self._power = np.array([2 if p.search_transform == "variance" else 1 for p in rest])
        self._offset = np.array([p.scale for p in rest]) ** self._power
        self._origin, here = self._u(origin), f(origin)
        # A correlation near 1 has no room above it.
        down = np.array([p.role == "correlation" for p in rest]) & (origin[self._betas :] > 0.5)
        steps = _STEP * np.append(np.ones(self._betas), np.where(down, -0.5, 1.0))
        rises = [f(self._theta(self._origin + step)) - here for step in np.diag(steps)]
        self._slopes = np.nan_to_num(rises) / steps

    def _u(self, theta: Array) -> Array:
        beta, rest = np.split(theta, [self._betas])
        return np.append(
            np.linalg.solve(self._scale, beta), np.log(self._offset + rest**self._power)
        )

    def _theta(self, u: Array) -> Array:
        beta, rest = np.split(u, [self._betas])
        rest = np.maximum(np.exp(rest) - self._offset, 0.0) ** (1 / self._power)
        return np.append(self._scale @ beta, rest)

    def __call__(self, theta: Array) -> tuple[float, Array]:
        """The change, and its gradient."""
        share = np.tanh((self._u(theta) - self._origin) / _REACH)
        d_beta, d_rest = np.split(self._slopes * (1 - share**2), [self._betas])
        rest, power = theta[self._betas :], self._power
        d_rest *= power * rest ** (power - 1) / (self._offset + rest**power)
        gradient = np.append(np.linalg.solve(self._scale.T, d_beta), d_rest)
        return float(_REACH * self._slopes @ share), gradient
