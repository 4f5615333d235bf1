"""Figures that every model of sensitivity and specificity has."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import special

import bayesdiag as bd
from bayesdiag.core.factory import without_pymc


def test_predictive_values_show_the_readers_beside_an_algorithm():
    rng = np.random.default_rng(0)
    rows = [(i, reader, i % 2) for i in range(60) for reader in ("A", "B", "C", "AI")]
    table = pd.DataFrame(rows, columns=["subject", "reader", "truth"])
    right = rng.random(len(table)) < np.where(table["reader"] == "AI", 0.65, 0.9)
    table["result"] = np.where(right, table["truth"], 1 - table["truth"])
    with without_pymc():
        fit = bd.empirical(bd.models.readers(table, standalone="AI"))
    figure, estimates = bd.plots.predictive_values(fit), fit.summary()["estimate"]
    assert [text.get_text() for text in figure.legends[0].texts] == ["Overall", "standalone"]
    keys = "lr_positive", "lr_positive[standalone]"
    for line, key in zip(figure.axes[0].lines, keys, strict=True):
        before, after = special.logit(line.get_xydata()[60])
        assert np.exp(after - before) == pytest.approx(estimates[key])
    pyplot.close(figure)
