"""One study's counts given its logits.

Logits that share a *block* are those of one multinomial, each against its reference cell. A
block of one is a binomial. ``y`` is each logit's count, and ``n`` the total of its block.
"""

import math

from .jit import inline
from .types import Array


@inline
def log_kernel(y: Array, n: Array, block: Array, x: Array, p: Array) -> float:
    """The log-likelihood without its coefficient. Writes the cell probabilities to ``p``."""
    value, d = 0.0, x.size
    for b in range(d):
        top, size = 0.0, -1.0
        for j in range(d):
            if block[j] == b:
                top, size = max(top, x[j]), n[j]
        if size < 0:
            break
        total = math.exp(-top)
        for j in range(d):
            if block[j] == b:
                p[j] = math.exp(x[j] - top)
                total += p[j]
                value += y[j] * x[j]
        for j in range(d):
            if block[j] == b:
                p[j] /= total
        value -= size * (top + math.log(total))
    return value
