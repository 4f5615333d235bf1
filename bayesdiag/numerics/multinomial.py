"""One study's counts given its logits.

Logits that share a *block* are those of one multinomial, each against its reference cell. A
block of one is a binomial. ``y`` is each logit's count, and ``n`` the total of its block.

With s_b = 1 + sum_{j in b} exp(x_j), cell j of block b has the probability p_j = exp(x_j) / s_b::

    log p(y | x) = sum_j y_j x_j - sum_b n_b log s_b + constant
"""

import math

from .compiled.jit import inline
from .types import Array


@inline
def log_kernel(y: Array, n: Array, block: Array, x: Array, p: Array) -> float:
    """log p(y | x) without its constant. Writes ``p``. Every array has the shape (d,)."""
    value, d = 0.0, x.size
    for b in range(d):
        shift, size = 0.0, -1.0
        for j in range(d):
            if block[j] == b:
                shift, size = max(shift, x[j]), n[j]
        if size < 0:
            break
        # Only a logit that would overflow needs the shift, which costs one more exponential.
        total, shift = (1.0, 0.0) if shift < 300.0 else (math.exp(-shift), shift)
        for j in range(d):
            if block[j] == b:
                p[j] = math.exp(x[j] - shift)
                total += p[j]
                value += y[j] * x[j]
        inverse = 1.0 / total
        for j in range(d):
            if block[j] == b:
                p[j] *= inverse
        value -= size * (shift + math.log(total))
    return value
