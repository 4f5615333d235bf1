import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, optimize, special, stats

from bayesdiag.numerics import links, optimise, transforms
from bayesdiag.numerics.quadrature import averages, rules

RESIDUALS = {links.PROBIT: stats.norm(), links.LOGIT: stats.logistic(), links.STUDENT: stats.t(2.5)}


@given(st.sampled_from(list(RESIDUALS)), st.floats(-60, 60))
def test_log_cdfs_and_their_slopes(link, x):
    value, slope = links.log_cdf(link, x, 2.5)
    expected = RESIDUALS[link].logcdf(x)
    assert value == pytest.approx(expected, rel=1e-9, abs=1e-10)
    assert slope == pytest.approx(np.exp(RESIDUALS[link].logpdf(x) - expected), rel=1e-7, abs=1e-9)


@settings(max_examples=30)
@given(st.sampled_from(list(RESIDUALS)), st.floats(-6, 6), st.floats(0, 8))
def test_an_average_over_a_normal_effect(link, eta, sd):
    z = np.linspace(-10, 10, 20_001)
    expected = integrate.simpson(RESIDUALS[link].cdf(eta + sd * z) * stats.norm.pdf(z), x=z)
    assert averages.positive_rate(link, [[eta]], sd, 2.5)[0, 0] == pytest.approx(expected, abs=2e-6)


def test_the_correlation_of_residuals_is_not_the_copulas():
    rho, nu = np.array([0.5697]), np.array([1.0])
    assert averages.residual_covariance((links.PROBIT,) * 2, rho, nu) == pytest.approx(rho)
    logistic = averages.residual_covariance((links.LOGIT,) * 2, rho, nu)
    assert logistic / (np.pi**2 / 3) == pytest.approx(0.5666, abs=1e-4)


@pytest.mark.parametrize(
    ("rule", "error"), [(rules.hermite(3, 9), 1e-6), (rules.sobol(8, 4096), 5e-3)]
)
def test_rules_give_a_lognormal_mean(rule, error):
    slope = np.full(rule.points.shape[1], 0.2)
    log_mean = special.logsumexp(rule.points @ slope + rule.log_weights)
    assert log_mean == pytest.approx(slope @ slope / 2, abs=error)


@given(
    st.floats(-10, 10),
    st.sampled_from([(-np.inf, np.inf), (2.0, np.inf), (-np.inf, 1.0), (-1.0, 3.0)]),
)
def test_transforms_agree_with_their_inverses_and_slopes(x, ends):
    value, slope, _, _ = transforms.constrain_one(x, *ends)
    near = transforms.constrain(x + np.array([-1e-4, 0, 1e-4]), *ends)
    assert value == pytest.approx(near[1])
    assert transforms.unconstrain(value, *ends) == pytest.approx(x, abs=1e-8)
    assert slope == pytest.approx((near[2] - near[0]) / 2e-4, rel=1e-5)
    assert slope == pytest.approx(transforms.constrain_slope(value, *ends))


@pytest.mark.parametrize(("upper", "expected"), [(5.0, [1.0, 1.0]), (0.5, [0.5, 0.25])])
def test_the_optimiser_follows_a_curved_valley_to_its_bound(upper, expected):
    def valley(x):
        return -optimize.rosen(x), -optimize.rosen_der(x)

    maximum = optimise.maximise(
        valley, np.array([-1.2, 1.0]), np.full(2, -5.0), np.array([upper, 5.0])
    )
    assert maximum.converged
    assert maximum.x == pytest.approx(expected, abs=1e-3)
