"""The readers' rates under the logit link, as they are computed for many draws at once."""

import numpy as np
import pytest
from scipy import integrate, special, stats

from bayesdiag.models.reader_studies.crossed.measures import _logistic_rate


def test_logistic_rates_match_quadrature():
    rng = np.random.default_rng(0)
    eta, sd = rng.normal(0, 4, (600, 2)), rng.uniform(0, 3, 600)

    def integrand(z):
        return special.expit(eta + sd[:, None] * z) * stats.norm.pdf(z)

    expected = integrate.quad_vec(integrand, -12, 12, epsabs=1e-12)[0]
    assert _logistic_rate(eta, sd) == pytest.approx(expected, abs=1e-7)
