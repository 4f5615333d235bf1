"""Where chains start, if the curvature at one mode would mislead them."""

import numpy as np

from ....core.graph.python_kernel import PythonKernel
from ....core.space import ParameterSpace
from ....numerics.compiled.kernel import Kernel
from ....numerics.types import Array


def about_the_start(space: ParameterSpace) -> Kernel:
    """A wide normal in place of a rough likelihood. Warm-up then finds each parameter's scale."""
    start = space.start
    sd = np.concatenate([np.full(p.size, p.scale) for p in space.parameters])

    def loglik(theta: Array) -> tuple[float, Array]:
        z = (theta - start) / sd
        return -0.5 * z @ z, -z / sd

    return PythonKernel(loglik, len(start))
