"""The change of variables for NUTS has the right Jacobian and gradient, whatever it is given."""

import numpy as np
import pytest

from bayesdiag.core.graph.standardise import Standardisation, quadratic_approximation
from bayesdiag.numerics.compiled.kernel import Kernel
from bayesdiag.numerics.compiled.memory import floats, vector
from bayesdiag.numerics.compiled.slots import takes

from ...tables_for_tests import differenced

D, P, UNITS = 3, 2, 4
RANGES = np.array([-np.inf, 0.0]), np.array([np.inf, np.inf])


@takes(lambda slots: slots.floats(0, slots.size))
def _linear(handle, x_address, gradient_address):
    x, gradient, total = vector(handle, x_address), vector(handle, gradient_address), 0.0
    for i, weight in enumerate(floats(handle, 0)):
        total, gradient[i] = total + weight * x[i], weight
    return total


@takes(lambda slots: slots.floats(0, D * D))
def _scale(handle, x_address, gradient_address):
    """L = theta[1] times a matrix."""
    x, gradient, total = vector(handle, x_address), vector(handle, gradient_address), 0.0
    for i, entry in enumerate(floats(handle, 0)):
        total += x[1] * entry * x[P + i]
        gradient[P + i] = x[1] * entry
        gradient[1] += entry * x[P + i]
    return total


def changed(standardisation, x):
    """The log Jacobian and the effects, read through densities that are linear."""
    rows = np.vstack([np.zeros(len(x)), np.eye(len(x))[P:]])
    kernels = [standardisation.around(Kernel(_linear, len(x), row), P, *RANGES) for row in rows]
    values = np.array([kernel(x)[0] for kernel in kernels])
    return values[0], values[1:] - values[0]


@pytest.mark.parametrize("seed", range(3))
def test_the_jacobian_and_the_gradient(seed):
    rng, size = np.random.default_rng(seed), P + UNITS * D
    roots, scale = rng.normal(size=(2, D, D)), Kernel(_scale, P + D * D, rng.normal(size=D * D))
    places, column = rng.permutation(UNITS * D).reshape(UNITS, D), np.array([0, 1, 1, 0])
    information, shift = roots @ roots.swapaxes(1, 2), rng.normal(size=(2, D, P + 1))
    standardisation = Standardisation(scale, places, column, information, shift)
    x = rng.normal(size=size)
    # Given theta the change is linear, so these differences are exact.
    log_jacobian, z = changed(standardisation, x)
    slopes = [changed(standardisation, x + step)[1] - z for step in np.eye(size)[P:]]
    assert log_jacobian == pytest.approx(np.linalg.slogdet(slopes)[1], abs=1e-9)
    kernel = standardisation.around(Kernel(_linear, size, rng.normal(size=size)), P, *RANGES)
    np.testing.assert_allclose(kernel(x)[1], differenced(lambda x: kernel(x)[0], x), atol=1e-6)


def test_a_normal_units_effects_become_standard_normal_at_any_theta():
    """y ~ N(theta[0] + L z, 0.1^2), so z has a normal posterior that is known."""
    rng = np.random.default_rng(1)
    y, matrix = rng.normal(size=(UNITS, D)), np.tril(rng.normal(size=(D, D))) + 2 * np.eye(D)
    scale = Kernel(_scale, P + D * D, matrix)

    def score(theta, z):
        return 100 * (y - theta[0] - z @ (theta[1] * matrix).T) @ (theta[1] * matrix)

    approximation = quadratic_approximation(score, scale, np.array([0.0, 1.0]), np.zeros(y.shape))
    places = np.arange(y.size).reshape(y.shape)
    standardisation = Standardisation(scale, places, np.arange(UNITS), *approximation)
    log_jacobian, z = changed(standardisation, np.append([0.7, np.log(0.4)], np.zeros(y.size)))
    L = 0.4 * matrix
    precision = np.eye(D) + 100 * L.T @ L
    np.testing.assert_allclose(
        z, np.linalg.solve(precision, 100 * L.T @ (y - 0.7).T).T.ravel(), atol=1e-4
    )
    assert log_jacobian == pytest.approx(-UNITS / 2 * np.linalg.slogdet(precision)[1], abs=1e-5)
