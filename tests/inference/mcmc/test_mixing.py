"""R-hat and the effective sample sizes are ArviZ's."""

import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy import signal

from bayesdiag.inference.mcmc.mixing import mixing


@pytest.mark.parametrize("shape", [(4, 1000), (2, 10), (3, 11), (2, 101), (1, 400)])
@pytest.mark.parametrize("rho", [-0.9, 0.0, 0.5, 0.999])
@pytest.mark.parametrize("digits", [0, 12])
def test_mixing_is_that_of_arviz(shape, rho, digits):
    noise = np.random.default_rng(shape).normal(size=shape)
    draws = signal.lfilter([1], [1, -rho], noise).round(digits)
    r_hat, bulk, tail = mixing(draws)
    assert bulk == pytest.approx(array_stats.ess(draws, method="bulk"), rel=1e-9)
    assert tail == pytest.approx(array_stats.ess(draws, method="tail", prob=(0.05, 0.95)), rel=1e-9)
    if len(draws) > 1:
        assert r_hat == pytest.approx(array_stats.rhat(draws), rel=1e-9)
