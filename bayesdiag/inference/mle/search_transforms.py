"""The scales on which optimisers search, chosen so that a maximum on a bound has a slope there.

variance   w = log(1 + sd^2)
inverse    w = 1 / x
sine       w = sin(pi tau / 2): Kendall's tau as a normal correlation, in which a likelihood is
           smooth up to 1
angle      w = arcsin(2 x - 1): a partial correlation's position as an angle, which removes the
           square roots of the others
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...numerics.types import Array

Map = Callable[[Array], Array]


class Transform(NamedTuple):
    """From a parameter to its search coordinate and back, and the derivative of ``backward``."""

    forward: Map
    backward: Map
    slope: Map


TRANSFORMS = {
    "variance": Transform(
        lambda sd: np.log1p(sd**2),
        lambda w: np.sqrt(np.expm1(w)),
        lambda w: np.exp(w) / (2 * np.sqrt(np.expm1(w))),
    ),
    "inverse": Transform(lambda x: 1 / x, lambda w: 1 / w, lambda w: -(w**-2)),
    "sine": Transform(
        lambda tau: np.sin(np.pi / 2 * tau),
        lambda w: np.arcsin(w) * 2 / np.pi,
        lambda w: 2 / np.pi / np.sqrt((1 - w) * (1 + w)),
    ),
    "angle": Transform(
        lambda x: np.arcsin(2 * x - 1), lambda w: (1 + np.sin(w)) / 2, lambda w: np.cos(w) / 2
    ),
}
