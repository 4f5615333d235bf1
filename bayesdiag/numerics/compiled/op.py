"""A kernel as a PyTensor operation, so that PyMC's own samplers can use it."""

from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch import numba_funcify

from ..._compat import with_both_gradient_names
from .kernel import Kernel, call


@with_both_gradient_names
class KernelOp(Op):
    """Takes the kernel's argument, and gives its value and gradient."""

    def __init__(self, kernel: Kernel) -> None:
        self.kernel = kernel

    def make_node(self, x: Any) -> Any:
        x = pt.specify_shape(pt.cast(x, "float64"), (self.kernel.size,))
        return Apply(self, [x], [pt.dscalar(), x.type()])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        value, gradient = self.kernel(inputs[0])
        outputs[0][0], outputs[1][0] = np.asarray(value), gradient

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        if not isinstance(cotangents[1].type, DisconnectedType):
            # Ignoring this cotangent would give a wrong Hessian in silence.
            return [grad_not_implemented(self, 0, inputs[0], "Difference the gradient instead.")]
        return [cotangents[0] * outputs[1]]


@numba_funcify.register(KernelOp)
def _funcify(op: KernelOp, node: Any = None, **kwargs: Any) -> Any:
    handle = op.kernel.handle

    # Never cached: the handle is an address in this process.
    @numba.njit
    def evaluate(x: Any) -> Any:
        gradient = np.empty(x.size)
        return np.asarray(call(handle, x.copy(), gradient)), gradient

    return evaluate
