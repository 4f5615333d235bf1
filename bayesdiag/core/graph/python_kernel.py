"""A Python function in a kernel's place."""

from collections.abc import Callable

import numpy as np

from ...numerics.compiled.kernel import Kernel
from ...numerics.types import Array


class PythonKernel(Kernel):
    """It gives a value and a gradient to Python. Compiled code cannot call it."""

    def __init__(self, function: Callable[[Array], tuple[float, Array]], size: int) -> None:
        self.entry, self.size, self.data = function, int(size), ()

    @property
    def handle(self) -> int:
        raise TypeError("A Python function has no address.")

    def rows(self, points: Array) -> tuple[Array, Array]:
        values, gradients = zip(*map(self.entry, np.array(points, dtype=float)), strict=True)
        return np.array(values), np.array(gradients)
