"""Shuffling a table's rows changes no estimate, and no kind of warning, in any model."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

import bayesdiag as bd
from bayesdiag.cli.analysis import read_analysis
from bayesdiag.core.factory import without_pymc
from bayesdiag.fit_warnings import kind_of
from bayesdiag.inference.empirical import second_opinion
from bayesdiag.models.registry import ENTRIES

from ..tables_for_tests import ROOT

# A ready analysis of each model, and how many of its first rows a fit takes.
ANALYSES = {
    "paired": ("microaneurysms", None),
    "readers": ("readers-simulated", None),
    "roc": ("ratings-simulated", None),
    "latent_class": ("tuberculin", None),
    "meta": ("thrombosis", None),
    "meta_two_tests": ("two-markers-simulated", 10),
    "meta_hsroc": ("two-kits-simulated", None),
    "meta_thresholds": ("thresholds-simulated", None),
    "meta_non_evaluable": ("non-evaluable-simulated", None),
    "meta_latent_class": ("imperfect-reference-simulated", None),
    "mglmm": ("chen-poisson-gamma", 200),
}
QUICK = ("paired", "roc", "meta", "mglmm")
# Options that keep the long checks short.
SIMPLER = {"readers": {"interactions": False}}


def ready(name):
    analysis = read_analysis(ROOT / "models" / f"{ANALYSES[name][0]}.toml")
    return bd.read_table(analysis.data)[: ANALYSES[name][1]], analysis.options


def built(name, data, **options):
    with without_pymc():
        return getattr(bd.models, name)(data, **options)


def shuffled(data, seed):
    return data.sample(frac=1, random_state=seed, ignore_index=True)


def kinds(warnings):
    return sorted(map(kind_of, warnings))


def test_every_model_is_here():
    assert set(ANALYSES) == {name for name in ENTRIES if hasattr(bd.models, name)}


@pytest.mark.parametrize("name", ANALYSES)
def test_a_model_has_the_same_rows_measures_priors_and_warnings(name):
    data, options = ready(name)
    first, *others = (
        built(name, each, **options) for each in (data, data[::-1], shuffled(data, 0))
    )
    space = first.definition.space
    x = np.append(space.start, np.random.default_rng(0).normal(size=space.n_effects))

    def rows(model):
        return pd.Series({q.key: q.values[0] for q in model.quantities(model.params_at(x))})

    for other in others:
        one, two = first.definition, other.definition
        pd.testing.assert_series_equal(rows(one), rows(two), rtol=1e-9)
        np.testing.assert_allclose(two.space.start, space.start, rtol=1e-6, atol=1e-9)
        np.testing.assert_equal(two.options, one.options)
        assert other.prior_lines() == first.prior_lines()
        assert kinds(two.warnings) == kinds(one.warnings)
        assert sorted(two.unit_labels) == sorted(one.unit_labels)


@pytest.mark.parametrize(
    "name", [n if n in QUICK else pytest.param(n, marks=pytest.mark.slow) for n in ANALYSES]
)
def test_a_fit_has_the_same_estimates_and_warnings(name):
    data, options = ready(name)
    models = (built(name, x, **options | SIMPLER.get(name, {})) for x in (data, shuffled(data, 1)))
    # With several readers, the likelihood of roc cannot be maximised.
    engine = bd.empirical if name == "roc" else partial(bd.mle, ci_kind="wald", seed=0)
    first, second = map(engine, models)
    one, two = first.summary(), second.summary()
    assert list(one.index) == list(two.index)
    assert kinds(first.warnings) == kinds(second.warnings)
    # The search stops within about a thousandth of a standard error.
    gaps = (one["estimate"] - two["estimate"]).abs()
    assert not (gaps > 0.01 * one["se"].fillna(0) + 1e-4).any()
    np.testing.assert_allclose(two["se"], one["se"], rtol=0.01, atol=1e-4)


def test_a_reader_studys_second_opinion_simulates_the_same_tables(monkeypatch):
    data, seen = pd.read_csv(ROOT / "tests/cases/readers/equal-sensitivity.csv"), []
    simulate = second_opinion._simulate

    def recorded(model, theta, checks):
        simulate(model, theta, checks)
        seen.append([check.simulated for check in checks])

    monkeypatch.setattr(second_opinion, "_simulate", recorded)
    for each in (data, shuffled(data, 0)):
        bd.mle(built("readers", each, interactions=False), ci_kind="wald")
    np.testing.assert_allclose(*seen, atol=1e-4)


def test_two_thresholds_that_are_as_usual_are_chosen_between_by_value():
    # The median is 20, and 10 and 30 are as common as each other.
    thresholds = {"A": (10, 30), "B": (10, 30), "C": (10, 30), "D": (20,)}
    rows = [(name, x, 90 - x, 10 + x, 50 - x, 50 + x) for name in "ABCD" for x in thresholds[name]]
    data = pd.DataFrame(rows, columns=["study", "threshold", "TP", "FN", "FP", "TN"])
    for each in (data, data[::-1]):
        assert built("meta_thresholds", each).definition.options["at"] == [10]


def test_a_row_with_no_name_is_doubted_wherever_its_study_is():
    data = pd.DataFrame({"study": ["A", None, "B", "C", "D"], "TP": [40, 35, 20, 9, 60]})
    data = data.assign(FN=[10, 15, 4, 3, 9], FP=[8, 3, 5, 7, 20], TN=[72, 77, 41, 50, 110])
    for seed in range(4):
        warnings = built("meta", shuffled(data, seed)).definition.warnings
        assert any("is blank in row" in warning for warning in warnings)
