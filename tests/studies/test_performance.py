import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesdiag as bd
from bayesdiag.studies.calibration import uniformity
from bayesdiag.studies.simulation.performance import performance
from bayesdiag.studies.simulation.sample_size import sample_sizes


def replicates(estimate, se, truth=1.0):
    estimate, se = np.asarray(estimate, float), np.asarray(se, float)
    columns = {"truth": truth, "estimate": estimate, "se": se}
    columns |= {"lower": estimate - 2 * se, "upper": estimate + 2 * se}
    return pd.DataFrame(columns).assign(on_boundary=False, not_converged=False)


def test_a_failed_fit_counts_against_coverage_and_power():
    found = performance(
        replicates([0.8, 1.6, 1.2, np.nan, np.inf], [0.2, 0.2, 0.5, 1, np.nan]), 0.5
    )
    expected = {
        "bias": 0.2,
        "rmse": np.sqrt((0.04 + 0.36 + 0.04) / 3),
        "se_ratio": 0.3 / 0.4,
        "width": 1.2,
        "coverage": 2 / 5,
        "coverage_given_interval": 2 / 3,
        "power": 1 / 5,
        "failure_rate": 2 / 5,
        "failures": 2,
        "no_interval": 2,
    }
    assert {name: found[name] for name in expected} == pytest.approx(expected)


def test_power_is_on_the_side_of_the_truth_and_size_on_both():
    own = replicates([0.0, 1.0, 2.0, 2.0], [0.1] * 4)
    assert [performance(own, target)["power"] for target in (0.5, 1.0, 1.5)] == [0.75, 0.75, 0.5]


def test_monte_carlo_errors_are_the_spread_of_repeated_studies():
    rng, studies = np.random.default_rng(1), 300
    found = []
    for _ in range(studies):
        # Skewed estimates whose errors grow with them, where normal theory would be wrong.
        estimate = rng.gamma(4, 0.3, 400)
        found.append(performance(replicates(estimate, 0.2 + 0.2 * estimate), 0.3))
    found = pd.DataFrame(found)
    for name in ("bias", "relative_bias", "rmse", "sd", "se_ratio", "coverage", "width", "power"):
        ratio = found[f"{name}_mcse"].mean() / found[name].std()
        assert ratio == pytest.approx(1, abs=4 / np.sqrt(2 * studies)), name


def exact_study(sizes, effect=0.25):
    """The width and power of a normal mean's interval, for one reader and for four."""
    index = pd.MultiIndex.from_product(
        [sizes, [1, 4], ["mle"], ["mean"]], names=["subjects", "readers", "fit", "quantity"]
    )
    root = np.sqrt(np.prod([index.get_level_values(i) for i in (0, 1)], axis=0))
    table = pd.DataFrame(
        {"width": 3.92 / root, "power": stats.norm.cdf(effect * root - 1.96)}, index
    )
    errors = {"width_mcse": 0.01 * table["width"], "power_mcse": 0.005}
    return table.assign(**errors, replicates=10**6, no_interval=0, coverage=0.95)


def test_sample_sizes_are_the_textbook_ones():
    study = exact_study([20, 50, 200])
    for goal, needed in (((0.41, None), (3.92 / 0.41) ** 2), ((None, 0.8), (2.8016 / 0.25) ** 2)):
        found = sample_sizes(study, *goal, None)
        assert found["subjects"].tolist() == np.ceil([needed, needed / 4]).tolist()
        assert found["simulated"].tolist() == [200, 50]
        assert (found["at_least"] <= found["subjects"]).all()
        assert (found["at_most"] > found["at_least"]).all()
    assert sample_sizes(study, 0.41, None, "readers").loc[50, "readers"].item() == 2


def test_a_sample_size_is_never_extrapolated():
    found = sample_sizes(exact_study([50, 100]), 0.3, None, None)
    assert found["subjects"].isna().all()
    assert found["remark"].tolist() == ["not reached by 100", "already met by 50"]


@pytest.mark.parametrize(
    ("goal", "message"),
    [
        ((None, None, None), "either the width or the power"),
        ((0.1, 0.8, None), "either the width or the power"),
        ((None, 80, None), "between 0 and 1"),
        ((-1, None, None), "positive number"),
        ((0.1, None, "visits"), "several numbers of visits"),
    ],
)
def test_bad_goals_get_a_message(goal, message):
    with pytest.raises(bd.DataError, match=message):
        sample_sizes(exact_study([50, 100]), *goal)


def test_the_test_of_uniformity_keeps_its_level_and_its_band_agrees():
    runs, ranks = 2000, np.random.default_rng(2).integers(100, size=(2000, 200))
    rejected = np.array([uniformity.p_value(each, 100) <= 0.05 for each in ranks])
    assert rejected.mean() == pytest.approx(0.05, abs=4 * np.sqrt(0.05 * 0.95 / runs))
    below = (ranks[:, :, None] <= np.arange(99)).mean(axis=1)
    lower, upper = uniformity.band(200, 100, 0.05)
    assert np.array_equal(((below < lower) | (below > upper)).any(axis=1), rejected)


@pytest.mark.parametrize(("shift", "scale"), [(0.5, 1), (0, 1.6), (0, 0.5)])
def test_it_finds_a_posterior_that_is_shifted_narrow_or_wide(shift, scale):
    truths = np.random.default_rng(3).normal(shift, scale, 200)
    assert uniformity.p_value(np.minimum(100 * stats.norm.cdf(truths), 99).astype(int), 100) < 1e-3


def test_holms_adjustment_is_that_of_statsmodels():
    from statsmodels.stats.multitest import multipletests

    p = np.random.default_rng(4).uniform(size=12) ** 4
    assert uniformity.holm(p) == pytest.approx(multipletests(p, method="holm")[1])
