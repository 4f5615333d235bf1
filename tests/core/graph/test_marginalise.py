"""The integrator, on integrands written in NumPy whose integrals are known by another route."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special, stats

from bayesdiag.core.graph.marginalise import Batch, integrated, summed
from bayesdiag.data.grouping import distinct_sets

from ...tables_for_tests import differenced


def normal(y, loadings, mu):
    """y_j ~ N(mu + loadings_j @ z, 1)."""

    def evaluate(chosen, z):
        residuals = y[chosen] - mu - (loadings[chosen] * z).sum(axis=1)
        d_z = residuals[:, None] * loadings[chosen]
        return Batch(stats.norm.logpdf(residuals), d_z, lambda w: np.array([w @ residuals]))

    return evaluate


def binomial(y, n, loadings, mu):
    def evaluate(chosen, z):
        eta = mu + (loadings[chosen] * z).sum(axis=1)
        values = y[chosen] * eta - n[chosen] * np.logaddexp(0, eta)
        d_eta = y[chosen] - n[chosen] * special.expit(eta)
        return Batch(values, d_eta[:, None] * loadings[chosen], lambda w: np.array([w @ d_eta]))

    return evaluate


def whole(integrand, count, dimension, level):
    """One unit that has all the terms."""
    units = distinct_sets(np.zeros(count, int), np.arange(count))
    return integrated(summed(integrand, units), dimension, level)(
        np.zeros(1, int), np.zeros((1, 0))
    )


@settings(max_examples=25)
@given(st.integers(1, 4), st.integers(0, 1000), st.sampled_from([0.0, 0.3, 30.0]))
def test_a_normal_integrand_is_exact_at_the_coarsest_level(dimension, seed, scale):
    rng = np.random.default_rng(seed)
    y, loadings = rng.normal(0, 3, 6), scale * rng.standard_normal((6, dimension))
    batch = whole(normal(y, loadings, 0.5), 6, dimension, 0)
    covariance = np.eye(6) + loadings @ loadings.T
    # The Hessian is a difference, with a relative error of about 1e-9.
    assert batch.values[0] == pytest.approx(
        stats.multivariate_normal.logpdf(y - 0.5, cov=covariance), abs=1e-7
    )
    assert batch.d_x(np.ones(1))[0] == pytest.approx(
        np.linalg.solve(covariance, y - 0.5).sum(), abs=1e-6
    )


def test_effects_nested_in_a_unit():
    rng, group = np.random.default_rng(1), np.array([0, 0, 1, 1, 1, 2])
    y, loadings = rng.normal(0, 2, 6), rng.normal(1, 0.3, (6, 2))
    groups = distinct_sets(group, np.arange(6))
    inner = integrated(summed(normal(y, loadings, 0.0), groups), 1, 0)
    batch = whole(inner, 3, 1, 0)
    u, v = loadings.T
    covariance = np.eye(6) + np.outer(u, u) + np.outer(v, v) * (group[:, None] == group)
    assert batch.values[0] == pytest.approx(
        stats.multivariate_normal.logpdf(y, cov=covariance), abs=1e-7
    )
    assert batch.d_x(np.ones(1))[0] == pytest.approx(np.linalg.solve(covariance, y).sum(), abs=1e-6)


def by_quad(y, n, sd, mu):
    def log_p(z):
        return y * (mu + sd * z) - n * np.logaddexp(0, mu + sd * z) + stats.norm.logpdf(z)

    grid = np.linspace(-12, 12, 24001)
    top, peak = log_p(grid).max(), grid[log_p(grid).argmax()]
    points = peak + np.array([-0.05, 0, 0.05])
    return top + np.log(
        integrate.quad(lambda z: np.exp(log_p(z) - top), -12, 12, points=points, limit=200)[0]
    )


@pytest.mark.parametrize(("y", "n", "sd"), [(0, 50, 3.0), (1, 1, 0.5), (700_000, 10**6, 1.0)])
def test_skewed_and_narrow_integrands(y, n, sd):
    batch = whole(binomial(np.array([y]), np.array([n]), np.array([[sd]]), -1.0), 1, 1, 4)
    assert batch.values[0] == pytest.approx(by_quad(y, n, sd, -1.0), abs=1e-6)
    slope = differenced(lambda mu: by_quad(y, n, sd, mu[0]), np.array([-1.0]), 1e-3)
    assert batch.d_x(np.ones(1)) == pytest.approx(slope, abs=1e-4)


def test_importance_sampling_states_its_error():
    # Seven effects, each of one count, so that the integral is a product of seven in one dimension.
    y, n = np.array([0, 0, 3, 10, 20, 29, 5]), np.full(7, 30)
    exact = sum(by_quad(each, 30, 1.5, 0.0) for each in y)
    slope = sum(
        differenced(lambda mu, k=k: by_quad(k, 30, 1.5, mu[0]), np.zeros(1), 1e-3) for k in y
    )
    errors = []
    for level in (0, 3):
        batch = whole(binomial(y, n, 1.5 * np.eye(7), 0.0), 7, 7, level)
        errors.append(batch.errors.std(ddof=1) / 2)
        # Four parts give the error 3 degrees of freedom, whose two-sided 1% point is 5.8.
        assert abs(batch.values[0] - exact) < 5.8 * errors[-1]
        assert batch.d_x(np.ones(1)) == pytest.approx(slope, abs=5.8 * errors[-1])
    assert errors[1] < errors[0] / 4
