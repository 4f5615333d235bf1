"""``form="graph"`` is the same model as the kernel."""

from functools import partial

import numpy as np
import pymc as pm
import pytensor
import pytest
from scipy import special, stats

import bayesdiag as bd

from .. import graph_checks
from .tables import KINDS, LAWS, MEANS, TRIALS, built, dispersions, drawn, visits

ALL_KINDS = [*KINDS, ("bernoulli", "probit"), ("binomial", "logit")]
COUNT = [("poisson", "log")], "x + offset(t / 4) + (1 | id)"
COUNT_PARAMS = {"beta": [0.8, 0.4], "D": [[0.5]]}
PAIR = [("normal", "identity"), ("binomial", "probit")], "x + (1 | id)"
PAIR_PARAMS = {"beta": [0.3, 0.4, 0.2, -0.2], "D": [[0.6, -0.3], [-0.3, 0.5]], "dispersion": [0.7]}
SLOPES = [("negative_binomial", "log"), ("gamma", "log")], "1 + (1 + t | id)"
SLOPES_PARAMS = {"beta": [1.0, 0.2], "D": 0.2 * (np.eye(4) + 0.5), "dispersion": [2.5, 3.0]}


def builder(subjects, structure, params):
    """The first subject lacks the first outcome, if there is another."""
    table = bd.simulate(built(visits(subjects, 4), *structure), params, seed=1)
    if len(structure[0]) > 1:
        table["y0"] = table["y0"].where(table["id"] > 0)
    return partial(built, table, *structure)


def evaluated(model, outputs, params, z=None):
    """Interpreted, at these parameters and effects."""
    given = {**params, "subject_z": z}
    names = [name for name in given if name in model.named_vars and given[name] is not None]
    inputs = [model[name] for name in names]
    function = pytensor.function(inputs, outputs, mode="FAST_COMPILE", on_unused_input="ignore")
    return function(*(np.array(given[name], float) for name in names))


@pytest.mark.slow
def test_one_outcome_has_the_kernels_likelihood():
    graph_checks.same_likelihood(builder(8, COUNT, COUNT_PARAMS), COUNT_PARAMS)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("structure", "params"), [(PAIR, PAIR_PARAMS), (SLOPES, SLOPES_PARAMS)], ids=["pair", "slopes"]
)
def test_two_outcomes_have_the_kernels_likelihood(structure, params):
    graph_checks.same_likelihood(builder(6, structure, params), params)


@pytest.mark.parametrize("kind", ALL_KINDS, ids="-".join)
def test_each_family_has_scipys_density(kind):
    params = {"beta": [0.3, 0.4], "D": [[0.25]], "dispersion": dispersions([kind])}
    model = drawn(visits(4, 3), [kind], COUNT[1], params, form="graph")
    data, z = model.definition.data, np.array([[-1.5], [0.2], [0.9], [2.0]])
    y, eta = data["y0"].to_numpy(float), 0.3 + 0.4 * data["x"] + data["t"] / 4
    law = LAWS[kind[0]][1](MEANS[kind[1]](eta.to_numpy() + 0.5 * z.repeat(3)))
    expected = law.logpmf(y) if hasattr(law.dist, "pmf") else law.logpdf(y)
    terms = evaluated(model, pm.logp(model["y0_observed"], y), params, z)
    np.testing.assert_allclose(terms, expected, rtol=1e-6)


@pytest.mark.slow
def test_a_probit_keeps_its_digits_in_the_tails():
    model = builder(6, PAIR, PAIR_PARAMS)(form="graph").definition
    theta = model.space.theta(model.space.checked(PAIR_PARAMS | {"D": np.eye(2)}))
    y, x = model.readings[1], model.parts[1].rows.fixed[:, 1]
    z = np.column_stack([0 * x, np.linspace(-30, 30, len(x))])
    eta, places = 0.2 - 0.2 * x + z[:, 1], len(model.readings[0]) + np.arange(len(x))
    expected = y * special.log_ndtr(eta) + (TRIALS - y) * special.log_ndtr(-eta)
    expected += stats.binom.logpmf(y, TRIALS, 0.5) + TRIALS * np.log(2)
    batch = model.likelihood.terms.at(theta)(places, z)
    np.testing.assert_allclose(batch.values, expected, rtol=1e-6, atol=1e-9)
    assert np.isfinite(batch.d_z).all()


@pytest.mark.parametrize(
    ("kinds", "terms", "scale"),
    [
        (ALL_KINDS[:4], "x + (1 | id)", 0.5),
        (ALL_KINDS[4:9], "x + offset(t / 4) + (1 | id)", 0.3),
        (ALL_KINDS[8:], "x + (1 + t | id)", 6.0),
    ],
    ids=["every link", "log links", "large variances"],
)
def test_the_deterministics_are_the_measures(kinds, terms, scale):
    model = built(visits(8, 3), kinds, terms, form="graph")
    d, beta = model.definition.space.d, np.linspace(-2.0, 1.0, 2 * len(kinds))
    params = {"beta": beta, "D": scale * (np.eye(d) + 0.5), "dispersion": dispersions(kinds)}
    expected = bd.measures(model, params)
    keys = [key for key in expected if "_cc" in key]
    assert model.graph_measures == keys
    values = evaluated(model, [model[key] for key in keys], params)
    np.testing.assert_allclose(values, [expected[key] for key in keys], atol=1e-6)


@pytest.mark.parametrize(
    ("outcomes", "names"),
    [
        (["beta", "mg/dl (log)"], ["beta_observed", "mg_dl_log_observed"]),
        (["a b", "a/b"], ["outcome_1_observed", "outcome_2_observed"]),
    ],
)
def test_any_outcome_has_a_usable_name(outcomes, names):
    data = builder(6, PAIR, PAIR_PARAMS).args[0]
    formulas = dict(zip(outcomes, ["y0 ~ 1 + (1 | id)", "y1 ~ 1 + (1 | id)"], strict=True))
    model = bd.models.mglmm(data, formulas, "normal", form="graph")
    assert [rv.name for rv in model.observed_RVs] == names
    assert not any("/" in name for name in model.named_vars)


@pytest.mark.slow
def test_it_has_the_kernels_posterior():
    graph_checks.same_posterior(builder(20, PAIR, PAIR_PARAMS))


@pytest.mark.slow
def test_it_works_in_pymc():
    graph_checks.works_in_pymc(builder(20, PAIR, PAIR_PARAMS), "total_cc[y0, y1]", "D")


@pytest.mark.slow
def test_it_takes_a_hyperprior():
    graph_checks.takes_a_hyperprior(builder(12, COUNT, COUNT_PARAMS), "beta", pm.Normal)


LINKED_PARAMS = {"beta": [0.3, 0.2], "D": np.diag([0.6, 0.2]), "dispersion": [0.7], "sd_visit": 0.8}


@pytest.mark.slow
def test_an_effect_of_visits_has_the_kernels_likelihood():
    params = {"beta": [0.8], "D": [[0.5]], "sd_visit": 0.4}
    structure = [("poisson", "log")], "1 + (1 | id)"
    table = bd.simulate(built(visits(4, 2), *structure, visit="t"), params, seed=1)
    graph_checks.same_likelihood(partial(built, table, *structure, visit="t"), params)


def test_visits_and_double_bars_have_scipys_density():
    data = built(visits(3, 3), [("normal", "identity")] * 2, "t + (1 | id)").definition.data
    outcomes = {"y0": "y0 ~ (1 + t || id)", "y1": "y1 ~ (1 | id)"}
    model = bd.models.mglmm(data, outcomes, visit="t", form="graph")
    rng, sd = np.random.default_rng(0), np.array([0.8, 0.4, 0.6])
    z, v, dispersions = rng.normal(size=(3, 3)), rng.normal(size=9), [0.7, 1.5]
    params = LINKED_PARAMS | {"sd": sd, "corr_partial": [0.6], "dispersion": dispersions}
    del params["D"]
    b = z[data["id"]] * sd
    second = 0.2 + sd[2] * (0.6 * z[data["id"], 0] + 0.8 * z[data["id"], 2])
    means = {"y0": 0.3 + b[:, 0] + b[:, 1] * data["t"], "y1": second}
    for (name, mean), phi in zip(means.items(), dispersions, strict=True):
        y = data[name].to_numpy()
        terms = evaluated(model, pm.logp(model[f"{name}_observed"], y), params | {"visit_z": v}, z)
        np.testing.assert_allclose(terms, stats.norm(mean + 0.8 * phi * v, phi).logpdf(y))


@pytest.mark.parametrize("kind", [("normal", "identity"), ("poisson", "log")], ids="-".join)
def test_the_deterministics_allow_for_visits_and_compare_methods(kind):
    model = built(visits(8, 3), [kind] * 2, "(1 | id)", form="graph", visit="t", scales="same")
    params = LINKED_PARAMS | {"D": np.eye(2) / 4 + 0.2, "dispersion": dispersions([kind] * 2)}
    expected, keys = bd.measures(model, params), model.graph_measures
    assert {"inter_cc[y0, y1]", "ccc[y0, y1]", "bias[y0 - y1]"} <= set(keys)
    values = evaluated(model, [model[key] for key in keys], params)
    np.testing.assert_allclose(values, [expected[key] for key in keys], atol=1e-6)
