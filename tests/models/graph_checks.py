"""What every graph form must do. ``build(**options)`` makes one small model, in either form."""

import warnings

import arviz as az
import arviz_stats
import numpy as np
import pymc as pm
import pytest
import xarray as xr

import bayesdiag as bd
from bayesdiag.core.likelihood import TOLERANCE

from ..tables_for_tests import QUIET

# PyMC's functions run once here, and compiling them would take far longer than they do.
INTERPRETED = {"compile_kwargs": {"mode": "FAST_COMPILE"}}


def same_likelihood(build, params):
    """To 1e-4 under quadrature, and within three Monte Carlo errors under importance sampling."""
    results = []
    for model in (build(form="graph").definition, build().definition):
        theta = model.space.theta(model.space.checked(params))
        level = model.likelihood.refine(theta, TOLERANCE / 10)[0]
        results.append(model.likelihood.marginal_loglik(level)(theta))
    graph, kernel = results
    error = 3 * np.sqrt(graph.variance + kernel.variance)
    assert error < 0.05
    assert graph.value == pytest.approx(kernel.value, abs=max(error, 1e-4))
    # A gradient's error is that of the value, over a step of about a tenth.
    np.testing.assert_allclose(
        graph.gradient, kernel.gradient, rtol=1e-3, atol=10 * max(error, 1e-4)
    )


def tree(idata):
    return idata if isinstance(idata, xr.DataTree) else idata.to_datatree()


def same_means(first, second, names):
    """Of two posteriors, within 4.5 Monte Carlo errors: a chance of 7e-6 for each element."""
    for name in names:
        both = [tree(each)["posterior"].to_dataset()[[name]] for each in (first, second)]
        means = [each[name].mean(("chain", "draw")).to_numpy() for each in both]
        errors = [arviz_stats.mcse(each)[name].to_numpy() for each in both]
        assert (np.abs(means[0] - means[1]) <= 4.5 * np.hypot(*errors)).all(), name


def same_posterior(build):
    graph, kernel = (
        bd.sample(build(form=form), seed=1, draws=1000, **QUIET) for form in ("graph", None)
    )
    assert list(graph.summary().index) == list(kernel.summary().index)
    assert graph.diagnostics["divergences"] == 0
    same_means(
        graph.idata, kernel.idata, [name for name in kernel.params if np.size(kernel.params[name])]
    )


def works_in_pymc(build, measure, scale):
    """``measure`` is a headline, and ``scale`` a standard deviation on which it depends."""
    model, reference = build(form="graph"), bd.sample(build(), seed=1, draws=1000, **QUIET)
    settings = {"draws": 400, "tune": 400, "chains": 2, "random_seed": 1, "target_accept": 0.9}
    expected = reference.summary().loc[measure]
    for sampler in ("nutpie", "numpyro"):
        with warnings.catch_warnings(action="ignore"):
            idata = pm.sample(model=model, nuts_sampler=sampler, **settings, **QUIET)
        # With 100 effective draws, a median's error is an eighth of the standard deviation.
        median = float(idata.posterior[measure].median())
        assert median == pytest.approx(expected["estimate"], abs=0.5 * expected["se"])

    observed = {rv.name: model.rvs_to_values[rv].data for rv in model.observed_RVs}
    pm.compute_log_likelihood(idata, model=model, **INTERPRETED, **QUIET)
    predicted = pm.sample_posterior_predictive(
        idata, model=model, random_seed=1, **INTERPRETED, **QUIET
    )
    prior = pm.sample_prior_predictive(20, model=model, random_seed=1, **INTERPRETED)
    for name, values in observed.items():
        with warnings.catch_warnings(action="ignore"):
            assert len(az.loo(idata, pointwise=True, var_name=name).pareto_k) == len(values)
        assert prior.prior_predictive[name].shape[2:] == values.shape
        draws = predicted.posterior_predictive[name].to_numpy().reshape(800, len(values), -1)
        means = draws[..., 0].mean(axis=1)
        assert abs(values.reshape(len(values), -1)[:, 0].mean() - means.mean()) < 3 * means.std()
        assert name in pm.model_to_graphviz(model).source

    # The measure stays, and no longer varies through the scale.
    shape = model[scale].shape.eval(mode="FAST_COMPILE")
    value = np.eye(shape[0]) if len(shape) == 2 else np.full(shape, 0.5)
    done = pm.do(model, {scale: value})
    assert scale not in [rv.name for rv in done.free_RVs]
    assert np.isfinite(pm.draw(done[measure], random_seed=1, mode="FAST_COMPILE"))

    # At the initial point itself, all binary results may be equally likely.
    name, point = next(iter(observed)), {k: v + 0.3 for k, v in model.initial_point(1).items()}
    other = predicted.posterior_predictive[name].to_numpy()[0, 0]
    before, after = (
        each.compile_logp(each[name], mode="FAST_COMPILE")(point)
        for each in (model, pm.observe(model, {name: other}))
    )
    assert np.isfinite(after)
    assert after != before


def takes_a_hyperprior(build, name, family=pm.HalfNormal):
    """The parameter's prior has a scale that is unknown, but so near 0.3 as to be that number."""
    with pm.Model():
        scale = pm.LogNormal("scale", np.log(0.3), 0.01)
    fits = [
        bd.sample(
            build(form=form, priors={name: family.dist(sigma=sigma)}), seed=1, draws=500, **QUIET
        )
        for form, sigma in (("graph", scale), (None, 0.3))
    ]
    assert fits[0].summary().loc["scale", "se"] == pytest.approx(0.003, rel=0.2)
    same_means(fits[0].idata, fits[1].idata, [name])
