"""The shipped tables, and checks that all three models share."""

import numpy as np
import pandas as pd

import bayesdiag as bd
from bayesdiag.core.factory import without_pymc

from ....tables_for_tests import QUIET, ROOT

WALD = {"ci_kind": "wald", **QUIET}
SHORT = {"draws": 300, "tune": 200, "chains": 2, "cores": 1, "seed": 1, **QUIET}


def shipped(name):
    return pd.read_csv(ROOT / "models" / f"{name}-simulated.csv")


def quick(factory):
    """The factory without PyMC's variables, as the command line calls it."""

    def build(*args, **options):
        with without_pymc():
            return factory(*args, **options)

    return build


def observed_logp(model, values):
    """By row, from the PyMC graph as it stands, with nothing compiled."""
    import pymc as pm
    from pytensor.graph import graph_replace

    terms = pm.logp(model["result"], model.rvs_to_values[model["result"]])
    given = {model[name]: model[name].type(name=name) for name in values}
    at = {new: values[old.name] for old, new in given.items()}
    return graph_replace(terms, given).eval(at, mode="FAST_COMPILE").sum(axis=1)


def check_whole_fit(fit, tmp_path, figures):
    """It survives a file, offers its tables, and its report has these figures."""
    fit.save(tmp_path / "fit.nc")
    again = bd.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(again.summary(), fit.summary())
    pd.testing.assert_frame_equal(again.table("prediction"), fit.table("prediction"))
    new, summary = fit.table("prediction"), fit.summary()
    assert (new["lower"] < summary.loc[new.index, "lower"]).all()
    assert (new["upper"] > summary.loc[new.index, "upper"]).all()
    studies = fit.table("studies").dropna()
    assert np.corrcoef(studies["observed"], studies["estimate"])[0, 1] > 0.9
    again.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert [words for words in figures if words not in page] == []
