"""One study's counts given its logits.

Logits that share a *block* are those of one multinomial, each against its reference cell. A
block of one is a binomial. ``y`` is each logit's count, and ``n`` the total of its block.
"""

import math

from .compiled.jit import inline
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
        # Only a logit that would overflow needs the shift, which costs one more exponential.
        total, top = (1.0, 0.0) if top < 300.0 else (math.exp(-top), top)
        for j in range(d):
            if block[j] == b:
                p[j] = math.exp(x[j] - top)
                total += p[j]
                value += y[j] * x[j]
        share = 1.0 / total
        for j in range(d):
            if block[j] == b:
                p[j] *= share
        value -= size * (top + math.log(total))
    return value
