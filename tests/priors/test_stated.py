"""Priors as clinicians state them, and for one element of a parameter."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import bayesdiag as bd
from bayesdiag.cli.arguments import read_prior
from bayesdiag.core.factory import without_pymc
from bayesdiag.studies.model_config import ModelConfig
from bayesdiag.studies.sensitivity.alternative_priors import alternatives

TABLE = pd.DataFrame({"A": [1, 1, 0, 0], "x=[1]": [1, 0, 1, 0], "count": [30, 5, 8, 60]})


def model_with(priors):
    with without_pymc():
        return bd.models.latent_class(TABLE, priors=priors)


@pytest.mark.parametrize("seed", range(10))
def test_a_beta_has_what_was_stated(seed):
    low, high = np.sort(np.random.default_rng(seed).uniform(0.1, 0.9, 2))

    def stated(**given):
        prior = bd.priors.beta(**given)
        return prior["alpha"], prior["beta"]

    moments = stats.beta(*stated(range=(low, high))).stats()
    assert moments == pytest.approx(((low + high) / 2, (high - low) ** 2 / 16))
    a, b = stated(mode=high, above=low)
    assert ((a - 1) / (a + b - 2), stats.beta.sf(low, a, b)) == pytest.approx((high, 0.95))
    a, b = stated(mode=low, below=high, probability=0.99)
    assert ((a - 1) / (a + b - 2), stats.beta.cdf(high, a, b)) == pytest.approx((low, 0.99))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"range": [70, 90]}, "such as 0.9 for 90%, not 70"),
        ({"range": [0.9, 0.7]}, "a lower and a higher rate"),
        ({"range": 0.9}, "a lower and a higher rate"),
        ({"mode": 0.9}, "mode with one of above and below"),
        ({"range": [0.7, 0.9], "alpha": 2}, "give range alone"),
        ({"mode": 0.7, "above": 0.8}, "must itself be above 0.8"),
        ({"mode": 0.7, "above": 0.01}, "even a uniform prior"),
    ],
)
def test_a_statement_that_gives_no_beta(given, message):
    with pytest.raises(bd.DataError, match=rf"'sensitivity\[A\]'.*{message}"):
        model_with({"sensitivity[A]": {"distribution": "Beta", **given}})


def test_one_elements_prior_leaves_the_others():
    flag = read_prior("sensitivity[test=x=[1]]=Beta(range=[0.9, 1])")
    given = {"specificity": pm.Beta.dist(9, 1), "specificity[A]": pm.Beta.dist(5, 2)}
    model = model_with(dict([flag]) | given)
    assert model.priors["sensitivity"].record()["alpha"] == pytest.approx([1, 71.25])
    assert model.priors["specificity"].record()["beta"] == [2, 1]
    assert "test=A: Beta(alpha=5, beta=2), test=x=[1]: Beta(alpha=9" in str(model)
    narrowed = model_with({"sensitivity[A]": {"distribution": "Uniform", "lower": 0.5}})
    assert narrowed.priors["sensitivity"].record()["lower"] == [0.5, 0]
    weaker = alternatives(model.definition, ModelConfig.of(model, ""))["weaker priors on rates"]
    assert weaker.priors["specificity"]["alpha"].tolist() == [2.5, 4.5]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (["sensitivity[a]"], "Did you mean 'A'"),
        (["sensitivity[A]", "sensitivity[test=A]"], "twice"),
        (["prevalence[1]"], "one number here"),
        (["sensitivty[A]"], "Unknown name in priors"),
    ],
)
def test_an_element_that_is_not_there(keys, message):
    with pytest.raises(bd.DataError, match=message):
        model_with(dict.fromkeys(keys, bd.priors.beta(range=[0.5, 0.9])))


def test_elements_need_one_family():
    priors = {"sensitivity": bd.priors.beta(range=[0.5, 0.9])}
    with pytest.raises(bd.DataError, match="one family"):
        model_with(priors | {"sensitivity[A]": {"distribution": "Uniform", "lower": 0.5}})
