"""The summary of findings, I², judgements of quality, and the figures that go with them."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib import pyplot
from matplotlib.path import Path
from scipy import integrate, special, stats

import bayesdiag as bd
from bayesdiag.models.meta_analysis.cochrane.heterogeneity import i_squared
from bayesdiag.models.meta_analysis.cochrane.quadas import read_judgements
from bayesdiag.report.formatting import cells

from ...tables_for_tests import ROOT, shared

CASES = ROOT / "tests" / "cases" / "quality"
COUNTS = ["TP", "FN", "FP", "TN"]
VEINS = pd.read_csv(ROOT / "models" / "thrombosis.csv")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def fitted(data, *arguments, factory=bd.models.meta, **options):
    return bd.mle(factory(data, *arguments, **options), ci_kind="wald", progressbar=False)


@pytest.fixture(scope="module")
def levels():
    return fitted(VEINS, "~ patients", prevalence=[0.05, 0.3], within_study="independent")


@pytest.fixture(scope="module")
def two_tests():
    data = pd.read_csv(ROOT / "models" / "two-markers-simulated.csv")
    order = ["D11", "N11", "D10", "D01", "N10", "N01"]
    options = {"order": order, "sticks": ["11", "10", "01"], "factory": bd.models.meta_two_tests}
    return data, fitted(data, "beta", **options)


def test_findings_have_a_line_for_each_level_and_prevalence_and_none_for_the_blend(levels):
    table, summary = levels.table("findings", 0.9), levels.summary(0.9)
    assert list(table.index) == 2 * ["patients=asymptomatic"] + 2 * ["patients=symptomatic"]
    for label, line in table.iterrows():
        own = VEINS[VEINS["patients"] == label.partition("=")[2]][COUNTS]
        sizes = [len(own), own.sum(axis=None), own[["TP", "FN"]].sum(axis=None)]
        assert line[["studies", "people", "diseased"]].tolist() == sizes
        # The summary finds each count's limits by a delta method of its own.
        keys = {rate: f"{rate}[{label}]" for rate in ("sensitivity", "specificity")}
        for name in (f"{cell.lower()}_per_1000" for cell in COUNTS):
            keys[name] = f"{name}[{label}, prevalence={line['prevalence']}]"
        for name, key in keys.items():
            expected = summary.loc[key, ["estimate", "lower", "upper"]].to_numpy(float)
            found = line[[name, f"{name}_lower", f"{name}_upper"]].to_numpy(float)
            np.testing.assert_allclose(found, expected, rtol=1e-5)


def test_a_page_puts_the_limits_beside_each_finding(levels, tmp_path):
    table = levels.table("findings")
    headings, rows, *_ = cells(table)
    shown, line = dict(zip(headings, rows[-1], strict=True)), table.iloc[-1]
    assert len(headings) == 11
    bd.export(table, tmp_path / "findings.md")
    assert shown["sensitivity"].replace("\n", " ") in (tmp_path / "findings.md").read_text()
    assert shown["tn per 1000"] == "{:.0f}\n({:.0f}, {:.0f})".format(*line.filter(like="tn_"))


def test_findings_count_a_study_and_its_people_once():
    first = VEINS.head(8)
    twice = pd.concat([first.assign(reading=1), first.assign(reading=2)], ignore_index=True)
    line = fitted(twice).table("findings").loc["overall"]
    assert line[["studies", "people"]].tolist() == [8, first[COUNTS].sum(axis=None)]
    assert line["prevalence"] == pytest.approx(line["diseased"] / line["people"])


def test_findings_at_chosen_values_and_of_one_rate():
    fit = fitted(VEINS.head(12), "~ year", at={"year": [1988, 1990]})
    rates = fit.table("findings")["specificity"]
    assert list(rates.index) == ["year=1988", "year=1990"]
    assert list(rates) == [fit.summary().at[f"specificity[{k}]", "estimate"] for k in rates.index]
    alone = fitted(VEINS[["TP", "FN"]][2:10]).table("findings")
    assert list(alone)[3:] == ["sensitivity", "sensitivity_lower", "sensitivity_upper"]


def test_findings_of_two_tests(two_tests):
    data, fit = two_tests
    table = fit.table("findings")
    people = data.filter(regex="^[DN][01][01]$").sum(axis=None)
    assert table["people"].to_dict() == {"A": people, "B": people}
    assert table.at["B", "sensitivity"] == fit.summary().at["sensitivity[B]", "estimate"]


def i2_of(mu, sd, rho, sizes):
    location = np.broadcast_to(mu, (1, len(sizes), 2))
    rows = i_squared(location, np.array([sd]), np.array([rho]), np.asarray(sizes))
    return {row.key: row.values[0] for row in rows}


def test_i2_by_integrating_each_studys_binomial_variance():
    mu, sd = np.array([[0.5, 3.0], [-1.0, 2.0], [2.0, 0.0]]), [0.4, 1.7]
    sizes = np.array([[10, 200], [0, 35], [60, 8]])

    def variance(m, s, n):
        def integrand(z):
            return stats.norm.pdf(z) / (n * special.expit(m + s * z) * special.expit(-m - s * z))

        return integrate.quad(integrand, -14, 14, epsrel=1e-11)[0]

    within = [
        np.mean([variance(m, sd[j], n) for m, n in zip(mu[:, j], sizes[:, j], strict=True) if n])
        for j in (0, 1)
    ]
    between = np.linalg.det(np.outer(sd, sd) * [[1, -0.6], [-0.6, 1]]) ** 0.5
    expected = {"i2": between / (between + np.prod(within) ** 0.5)}
    for j, rate in enumerate(("sensitivity", "specificity")):
        expected[f"i2[{rate}]"] = sd[j] ** 2 / (sd[j] ** 2 + within[j])
    assert i2_of(mu, sd, -0.6, sizes) == pytest.approx(expected, rel=1e-9)
    assert list(i2_of(mu, sd, 0.0, sizes * [1, 0])) == ["i2[sensitivity]"]


def test_i2_of_telomerase_is_that_of_statas_metadta():
    # RSM2023/Logs/stataout.txt of github.com/VNyaga/Metadta has 0.01%, 50.62% and 60.30%.
    data = pd.read_csv(shared("telomerase.csv"))
    found = fitted(data).summary().loc[["i2", "i2[sensitivity]", "i2[specificity]"], "estimate"]
    assert list(found) == pytest.approx([0.0001, 0.5062, 0.6030], abs=2e-4)


def test_words_letters_and_answers_are_read_and_the_rest_is_warned_of():
    judged = read_judgements(bd.read_table(CASES / "quadas.csv"))
    for name in ("rob_PS", "rob_IT", "rob_RS", "ac_PS"):
        assert judged.table[name].tolist() == 4 * ["low", "high", "unclear"]
    assert judged.table["rob_FT"].tolist() == 4 * ["Some concerns", "low", "high"]
    assert judged.notes == ["In 'rob_RS', yes is read as low risk or concern, and no as high."]
    (warning,) = judged.warnings
    assert "'rob_FT' holds 'Some concerns'; 'ac_IT' holds '0', '1', '2'" in warning


def test_codes_from_0_are_not_taken_for_codes_from_1():
    fit = fitted(bd.read_table(CASES / "quadas-codes.csv"))
    assert any("column 'rob_PS' holds '0', '1', '2'" in warning for warning in fit.warnings)
    assert fit.table("quality").to_dict("list") == {
        "rob_PS": ["0", "1", "2", "0", "1"],
        "rob_IT": ["low", "high", "unclear", "low", "high"],
    }


@settings(max_examples=40)
@given(st.lists(st.tuples(*[st.sampled_from([0, 1, 2, 3, 1.5, None])] * 2), min_size=1, max_size=4))
def test_digits_are_all_read_with_a_note_or_none_is_with_a_warning(rows):
    judged = read_judgements(pd.DataFrame(rows, columns=["rob_PS", "ac_PS"]))
    digits = {x for row in rows for x in row} - {None}
    if digits <= {1, 2, 3}:
        words = {1: "low", 2: "high", 3: "unclear", None: ""}
        assert judged.table.to_numpy().tolist() == [[words[x] for x in row] for row in rows]
        assert (len(judged.notes), judged.warnings) == (len(digits) > 0, [])
    else:
        assert not judged.table.isin(["low", "high", "unclear"]).any(axis=None)
        assert (judged.notes, len(judged.warnings)) == ([], 1)


def test_the_chart_of_bias_counts_each_study_once_by_its_worst_row(levels):
    first = VEINS.head(5).assign(reading=1, rob_PS=["L", "L", "L", "U", None], ac_x="$odd$")
    again = first.head(2).assign(reading=2, rob_PS=["H", None])
    axes = bd.plots.risk_of_bias(fitted(pd.concat([first, again], ignore_index=True))).axes[0]
    # Low, unclear, high and blank; then one that is not read.
    assert [bar.get_width() for bar in axes.patches] == [40, 20, 20, 20, 100]
    assert [text.get_text() for text in axes.texts] == ["2", "1", "1", "1", "5"]
    with pytest.raises(bd.DataError, match="no judgements"):
        bd.plots.risk_of_bias(levels)


def test_the_nomograms_lines_read_right_on_its_own_scales(levels):
    axes = bd.plots.fagan(levels, prevalence=0.3, test="symptomatic").axes[0]
    summary, label = levels.summary()["estimate"], "patients=symptomatic"
    ticks = [(*t.get_position(), t.get_text()) for t in axes.texts if t.get_text()[0].isdigit()]

    def reading(x, height):
        scale = sorted((y, float(text)) for at, y, text in ticks if abs(at - x) < 0.1)
        heights, values = np.array(scale).T
        if x == 1:
            return np.exp(np.interp(height, heights, np.log(values)))
        return special.expit(np.interp(height, heights, special.logit(values / 100)))

    ppv, npv = (summary[f"{name}[{label}, prevalence=0.3]"] for name in ("ppv", "npv"))
    for line, result, after in zip(
        axes.lines, ("positive", "negative"), (ppv, 1 - npv), strict=True
    ):
        left, right = line.get_ydata()
        found = reading(0, left), reading(1, (left + right) / 2), reading(2, right)
        assert found == pytest.approx((0.3, summary[f"lr_{result}[{label}]"], after), rel=1e-9)
    with pytest.raises(bd.DataError, match="Did you mean 'patients=symptomatic'"):
        bd.plots.fagan(levels, test="patients=symptomatc")


def test_the_joint_figure_is_that_of_the_fitted_copula(two_tests, levels):
    data, fit = two_tests
    axes = bd.plots.joint_sroc(fit).axes[0]
    studies, _, *curves = axes.lines
    np.testing.assert_allclose(
        studies.get_ydata(), data["D11"] / data.filter(regex="^D..$").sum(axis=1)
    )
    np.testing.assert_allclose(
        studies.get_xdata(), data["N11"] / data.filter(regex="^N..$").sum(axis=1)
    )
    # Beta margins, of the false and the true rate, and a normal copula.
    mean, size = fit.params["pi"][[5, 2]], 1 / fit.params["gamma"][[5, 2]] - 1
    margins = stats.beta(mean * size, (1 - mean) * size)
    rho = np.sin(np.pi / 2 * fit.params["tau"][0])
    quantiles = [(1, 0.01), (1, 0.5), (1, 0.99), (0, 0.99), (0, 0.5), (0, 0.01)]
    for curve, (j, quantile) in zip(curves, quantiles, strict=True):
        z = stats.norm.ppf(margins.cdf(curve.get_xydata()))
        given_other = stats.norm.cdf(z[:, j], rho * z[:, 1 - j], np.sqrt(1 - rho**2))
        np.testing.assert_allclose(given_other, quantile, atol=1e-4)
    z = np.random.default_rng(1).multivariate_normal([0, 0], [[1, rho], [rho, 1]], 20_000)
    contours = (stats.norm.ppf(margins.cdf(contour.get_xy())) for contour in axes.patches)
    held = [Path(contour).contains_points(z).mean() for contour in contours]
    # Three standard errors of the simulation, at most.
    assert held == pytest.approx([0.5, 0.8, 0.95], abs=0.011)
    with pytest.raises(bd.DataError, match="meta_two_tests"):
        bd.plots.joint_sroc(levels)
