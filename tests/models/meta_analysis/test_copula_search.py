import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesdiag as bd
from bayesdiag.models.meta_analysis import copula_search as search

from ...tables_for_tests import QUIET, microaneurysms
from .tables import markers, one_test_params, thrombosis

meta, two_tests = bd.models.meta, bd.models.meta_two_tests


def test_the_true_copula_ranks_first_and_vuongs_test_follows_its_definition():
    design = pd.DataFrame({"TP": [400] * 120, "FN": 0, "FP": 0, "TN": 800})
    data = bd.simulate(meta(design, copula="clayton90"), one_test_params("normal", -0.65), seed=1)
    copulas = ["normal", "frank", "clayton90", "clayton270"]
    found = bd.copula_search(meta(data), margins="normal", copulas=copulas, **QUIET)
    assert found["copula"][0] == "clayton90"
    assert found["loglik"].is_monotonic_decreasing
    given = found[found["remark"] == "the given model"]
    assert (given["copula"].tolist(), given["p_value"].isna().all()) == (["normal"], True)

    best, usual = (bd.mle(meta(data, copula=c), ci_kind="wald") for c in ("clayton90", "normal"))
    gains = best.table("log_likelihood") - usual.table("log_likelihood")
    z = stats.ttest_1samp(gains["loglik"], 0).statistic
    expected = [best.loglik, best.aic, z, 2 * stats.norm.sf(z)]
    assert found.loc[0, ["loglik", "aic", "vuong_z", "p_value"]].tolist() == pytest.approx(
        expected, abs=1e-3
    )


def test_a_row_holds_the_options_that_build_its_model():
    data, order = markers()[:12], ("D11", "N11", "D10", "D01", "N10", "N01")
    found = bd.copula_search(
        two_tests(data), copulas=["normal", "unstructured"], orders=[order], **QUIET
    )
    assert len(found) == 4
    glmm = found[found["copula"] == "unstructured"].iloc[0]
    assert np.isnan(glmm["vuong_z"])
    assert "nested" in glmm["remark"]
    row = found[found["margins"] == "beta"].iloc[0]
    fit = bd.mle(two_tests(data, **row[["margins", "copula", "order"]]), ci_kind="wald")
    assert row["loglik"] == pytest.approx(fit.loglik, abs=1e-3)
    assert row["sensitivity[A]"] == pytest.approx(
        fit.summary().loc["sensitivity[A]", "estimate"], abs=1e-3
    )


def test_every_chain_is_tried_once():
    orders = search._orders(two_tests(markers()).definition, True)
    assert len({min(order, order[::-1]) for order in orders}) == len(orders) == 360


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"orders": True}, "no order"),
        ({"copulas": []}, "at least one"),
        ({"copulas": ["gumbel"]}, "Unknown copula"),
    ],
)
def test_bad_requests_get_a_message(options, message):
    with pytest.raises(bd.DataError, match=message):
        bd.copula_search(meta(thrombosis()), **options)


def test_only_a_meta_analysis_can_be_searched():
    with pytest.raises(bd.DataError, match="needs a meta-analysis"):
        bd.copula_search(bd.models.paired(microaneurysms()))
