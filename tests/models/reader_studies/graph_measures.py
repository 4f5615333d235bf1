"""A check that both models' graphs share."""

import numpy as np
import pytest

import bayesdiag as bd


def same_measures(build, params):
    """The PyMC model's Deterministics are the summary's headline rows."""
    model, expected = build(form="graph"), bd.measures(build(), params)
    assert set(model.graph_measures) == set(model.definition.headlines) & set(expected.keys())
    given = {model[name]: np.asarray(value, float) for name, value in params.items()}
    for key in model.graph_measures:
        value = model[key].eval(given, mode="FAST_COMPILE", on_unused_input="ignore")
        assert value == pytest.approx(expected[key], abs=1e-6)
