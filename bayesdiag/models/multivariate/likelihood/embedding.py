"""A kernel with some of its argument held fixed, as the correlations that ``||`` rules out are."""

import numpy as np

from ....numerics.compiled.kernel import Kernel, call
from ....numerics.compiled.memory import floats, inner, ints, vector
from ....numerics.compiled.slots import Slots, takes
from ....numerics.types import Array


def _check(slots: Slots) -> None:
    slots.ints(1, slots.size, below=slots.floats(2, slots.kernel(0)).size)


@takes(_check)
def _entry(handle: int, x_address: int, gradient_address: int) -> float:
    x, gradient = vector(handle, x_address), vector(handle, gradient_address)
    places, whole = ints(handle, 1), floats(handle, 2).copy()
    d_whole = np.zeros(whole.size)
    for i in range(x.size):
        whole[places[i]] = x[i]
    value = call(inner(handle, 0), whole, d_whole)
    for i in range(x.size):
        gradient[i] = d_whole[places[i]]
    return value


def holding(kernel: Kernel, held: Array, value: float) -> Kernel:
    """The kernel as a function of all but the places ``held``, which have that value."""
    if not len(held):
        return kernel
    places = np.delete(np.arange(kernel.size), held)
    return Kernel(_entry, len(places), kernel, places, np.full(kernel.size, value))
