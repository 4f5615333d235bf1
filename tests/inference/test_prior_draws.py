"""The default priors are drawn without PyMC, and give the draws that it would."""

import numpy as np
import pymc as pm
from pymc.distributions.shape_utils import change_dist_size

from bayesdiag.inference import prior_draws
from bayesdiag.priors.prior import Prior

PRIORS = [
    (Prior("Normal", {"mu": [0.0, 1.0], "sigma": 2.0}), (2,)),
    (Prior("HalfNormal", {"sigma": 1.5}), ()),
    (Prior("LogNormal", {"mu": 0.3, "sigma": 0.5}), (2,)),
    (Prior("Uniform", {"lower": -1.0, "upper": 3.0}), ()),
    (Prior("Beta", {"alpha": [2.0, 0.5], "beta": 3.0}), (2,)),
    (Prior("TruncatedNormal", {"mu": 2.0, "sigma": 10.0, "lower": 2.0}), ()),
    (Prior("TruncatedNormal", {"mu": 0.0, "sigma": 0.5, "lower": -0.9, "upper": [0.1, 0.9]}), (2,)),
    (Prior("MvNormal", {"mu": [1.0, -1.0], "cov": [[2.0, 0.8], [0.8, 1.0]]}), (2,)),
]


def test_a_seed_gives_the_draws_of_pymc():
    priors, shapes = zip(*PRIORS, strict=True)
    assert {prior.family for prior in priors} == set(prior_draws._SAMPLERS)
    sizes = [(40,) if prior.family == "MvNormal" else (40, *shape) for prior, shape in PRIORS]
    variables = list(map(change_dist_size, (prior.distribution() for prior in priors), sizes))
    expected = pm.draw(variables, random_seed=5, mode="FAST_COMPILE")
    drawn = prior_draws._independent(priors, shapes, 40, 5)
    for prior, ours, theirs in zip(priors, drawn, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-10, atol=1e-12, err_msg=str(prior))
