"""A covariance law as compiled code, in standard deviations and partial correlations' positions."""

import math

import numpy as np

from ..numerics.compiled.kernel import Kernel
from ..numerics.compiled.memory import floats, ints, vector
from ..numerics.compiled.small import inverse_root, product
from ..numerics.covariance import root_back
from .covariance import LKJ, CovariancePrior, HuangWand, InverseWishart, UniformShrinkage

_PLAIN, _SHRINKAGE, _WISHART, _HUANG_WAND = range(4)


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
    inverse, pull = np.zeros((d, d)), np.zeros((d, d))
    root = root_back(x, first, d, pull, np.zeros(x.size))
    if kind == _SHRINKAGE:
        lifted = product(matrix, root, 0, 0)
        inner = product(root, lifted, 1, 0)
        for a in range(d):
            inner[a, a] += 1.0
        if not inverse_root(inner, inverse):
            return -np.inf
        pull = product(lifted, product(inverse, inverse, 1, 0), 0, 0)
        for a in range(d):
            total += 2 * (d + 1) * math.log(inverse[a, a])
            for b in range(d):
                pull[a, b] *= -2 * (d + 1)
    else:
        if not inverse_root(product(root, root, 0, 1), inverse):
            return -np.inf
        precision = product(inverse, inverse, 1, 0)
        for a in range(d):
            if kind == _HUANG_WAND:
                rate = nu * precision[a, a] + matrix[a, a]
                total, pull[a, a] = total - (nu + d) / 2 * math.log(rate), (nu + d) * nu / rate
                continue
            for b in range(d):
                total, pull[a, b] = total - matrix[a, b] * precision[a, b] / 2, matrix[a, b]
        pull = product(product(precision, pull, 0, 0), inverse, 0, 1)
    root_back(x, first, d, pull, gradient)
    return total


def joint_kernel(law: CovariancePrior, first: int, size: int) -> Kernel:
    """The log-density of the matrix at ``theta[first:]``, less any prior on each sd alone."""
    d, given = law.size or 0, law.arguments
    # The power of the determinant is Jeffreys's unless the law says otherwise.
    kind, power, matrix, nu = _PLAIN, -(d + 1) / 2, np.zeros((d, d)), given.get("nu", 0.0)
    if isinstance(law, UniformShrinkage):
        kind, power, matrix = _SHRINKAGE, 0.0, given["A"]
    elif isinstance(law, InverseWishart):
        kind, power, matrix = _WISHART, -(nu + d + 1) / 2, given["scale"]
    elif isinstance(law, HuangWand):
        kind, power, matrix = _HUANG_WAND, -(nu + 2 * d) / 2, np.diag(given["scale"] ** -2)
    elif isinstance(law, LKJ):
        power = given["eta"] - 1
    # With the Jacobian, the determinant is a power of each sd and of each 1 - partial^2.
    of_sds = np.full(d, 0.0 if isinstance(law, LKJ) else 2 * power + d)
    powers = np.append(of_sds, power + (d - 2 - np.triu_indices(d, 1)[0]) / 2)
    return Kernel(_entry, size, [kind, first, d], powers, matrix, [float(nu)])
