"""A covariance prior as compiled code, in standard deviations and partial correlations' positions.

Each prior is p(D) ∝ |D|^power g(D), where g is::

    _PLAIN       1
    _SHRINKAGE   |I + matrix D|^-(d + 1)
    _WISHART     exp(-tr(matrix D^-1) / 2)
    _HUANG_WAND  prod_i (nu D^-1[i, i] + matrix[i, i])^(-(nu + d) / 2)

With the Jacobian, |D|^power gives each sd the exponent 2 power + d. For a position v in row j of
the upper triangle (from 0), it gives v (1 - v) the exponent power + (d - 2 - j) / 2. LKJ is a
density of the correlations alone, so its sds have the exponent 0.
"""

import math

import numpy as np

from ..numerics.compiled.kernel import Kernel, compiled_entry
from ..numerics.compiled.memory import floats, ints, vector
from ..numerics.compiled.slots import Slots, require, takes
from ..numerics.compiled.small import inverse_root, product
from ..numerics.covariance import root_and_adjoint
from .covariance import LKJ, CovariancePrior, HuangWand, InverseWishart, UniformShrinkage

_PLAIN, _SHRINKAGE, _WISHART, _HUANG_WAND = range(4)


def _check(slots: Slots) -> None:
    _, first, d = slots.counts(0, 3)
    size = slots.floats(1, d * (d + 1) // 2).size
    require(d > 0 and first + size <= slots.size, "the matrix is among the parameters")
    slots.floats(2, d * d)
    slots.floats(3, 1)


@takes(_check)
def _entry(handle: int, x_address: int, gradient_address: int) -> float:
    x, gradient = vector(handle, x_address), vector(handle, gradient_address)
    kind, first, d = ints(handle, 0)
    powers, matrix, nu = floats(handle, 1), floats(handle, 2).reshape(d, d), floats(handle, 3)[0]
    total = 0.0
    for k in range(powers.size):
        v = x[first + k]
        total += powers[k] * math.log(v if k < d else v * (1.0 - v))
        gradient[first + k] += powers[k] * (1.0 / v if k < d else 1.0 / v - 1.0 / (1.0 - v))
    if kind == _PLAIN:
        return total
    inverse, d_root = np.zeros((d, d)), np.zeros((d, d))
    root = root_and_adjoint(x, first, d, d_root, np.zeros(x.size))
    if kind == _SHRINKAGE:
        lifted = product(matrix, root, 0, 0)
        inner = product(root, lifted, 1, 0)
        for a in range(d):
            inner[a, a] += 1.0
        if not inverse_root(inner, inverse):
            return -np.inf
        d_root = product(lifted, product(inverse, inverse, 1, 0), 0, 0)
        for a in range(d):
            total += 2 * (d + 1) * math.log(inverse[a, a])
            for b in range(d):
                d_root[a, b] *= -2 * (d + 1)
    else:
        if not inverse_root(product(root, root, 0, 1), inverse):
            return -np.inf
        precision = product(inverse, inverse, 1, 0)
        for a in range(d):
            if kind == _HUANG_WAND:
                rate = nu * precision[a, a] + matrix[a, a]
                total, d_root[a, a] = total - (nu + d) / 2 * math.log(rate), (nu + d) * nu / rate
                continue
            for b in range(d):
                total, d_root[a, b] = total - matrix[a, b] * precision[a, b] / 2, matrix[a, b]
        d_root = product(product(precision, d_root, 0, 0), inverse, 0, 1)
    root_and_adjoint(x, first, d, d_root, gradient)
    return total


def joint_kernel(prior: CovariancePrior, first: int, size: int) -> Kernel:
    """The log-density of the matrix at ``theta[first:]``, less any prior on each sd alone."""
    d, given = prior.size or 0, prior.arguments
    # The power of the determinant is Jeffreys's unless the prior says otherwise.
    kind, power, matrix, nu = _PLAIN, -(d + 1) / 2, np.zeros((d, d)), given.get("nu", 0.0)
    if isinstance(prior, UniformShrinkage):
        kind, power, matrix = _SHRINKAGE, 0.0, given["A"]
    elif isinstance(prior, InverseWishart):
        kind, power, matrix = _WISHART, -(nu + d + 1) / 2, given["scale"]
    elif isinstance(prior, HuangWand):
        kind, power, matrix = _HUANG_WAND, -(nu + 2 * d) / 2, np.diag(given["scale"] ** -2)
    elif isinstance(prior, LKJ):
        power = given["eta"] - 1
    # With the Jacobian, the determinant is a power of each sd and of each 1 - partial^2.
    sd_powers = np.full(d, 0.0 if isinstance(prior, LKJ) else 2 * power + d)
    powers = np.append(sd_powers, power + (d - 2 - np.triu_indices(d, 1)[0]) / 2)
    return Kernel(_entry, size, [kind, first, d], powers, matrix, [float(nu)])


def compile_ahead() -> None:
    compiled_entry(_entry)
