"""Counts that a sheet gives indirectly, in part, or at odds with its own rates."""

import numpy as np
import pandas as pd
import pytest

import bayesdiag as bd
from bayesdiag.data.study_counts import ONE_TEST

from ...models.meta_analysis.tables import BASE, table
from .sheets import case, studies

FIVE = table(*BASE)
EXPECTED = FIVE[list(ONE_TEST)].to_numpy().tolist()
RATES = case("rates-and-n.csv")


def counts(read):
    return read.counts.reshape(-1, 4).tolist()


@pytest.mark.parametrize(
    "data",
    [
        "totals.csv",
        "tpos-names.csv",
        RATES,
        RATES.assign(sensitivity=[90, 83, 67, 91, 75], specificity=[90, 87.1, 95.2, 85, 89.3]),
        RATES.assign(sensitivity=["90% (68-99)", "83,3 %", "0.67 [0.41, 0.87]", "91%", ".75"]),
        RATES.drop(columns="n_healthy").assign(N=[60, 100, 60, 144, 40]),
        FIVE.drop(columns="TN").assign(total=[60, 100, 60, 144, 40]),
        RATES.assign(TP=[18, "NR", 12, None, 9], FN=[2, "NR", 6, None, None]),
    ],
)
def test_counts_are_found_or_derived_and_kept(data):
    read = studies(data)
    assert (counts(read), read.warnings) == (EXPECTED, [])
    assert any(note.startswith(("Derived", "Of the columns")) for note in read.notes)
    assert counts(studies(read.table[read.used])) == EXPECTED


def test_a_derived_count_is_right_or_its_doubt_is_stated():
    rng = np.random.default_rng(1)
    for decimals, largest in [(2, 99), (2, 500), (3, 999), (3, 5000)]:
        n = rng.integers(5, largest, (2, 40))
        hits = rng.binomial(n, 0.8)
        se, sp = np.char.mod(f"%.{decimals}f", hits / n)
        read = studies(pd.DataFrame({"Se": se, "Sp": sp, "cases": n[0], "controls": n[1]}))
        errors = np.abs(read.counts[:, :, 0].T - hits).max(axis=1)
        stated = [int(w.split("by up to ")[1].split(",")[0]) for w in read.warnings]
        # Below 10**decimals subjects, two counts never round to one rate.
        assert len(stated) == (0 if largest < 10**decimals else 2)
        assert (errors <= (stated or 0)).all()


def test_a_rate_that_no_count_gives_is_pointed_out():
    (warning,) = studies(RATES.assign(sensitivity=[0.92, 0.83, 0.67, 0.91, 0.75])).warnings
    assert "No whole count gives the rate in column 'sensitivity' in row 0 (study 'A')" in warning


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (case("totals.csv").assign(cases=17), r"rows 0 \(study 'A'\).*total in 'cases'"),
        (case("totals.csv").assign(cases=[20, "c. 30", 18, 44, 12]), "'cases' must hold counts"),
        (RATES.assign(sensitivity=[90, 0.83, 67, 91, 75]), r"per cents, but is 1 or less in row 1"),
        (RATES.assign(sensitivity=[90, 830, 67, 91, 75]), "row 1 .*'830'"),
        (RATES.assign(sensitivity=[">0.9", 0.83, 0.67, 0.91, 0.75]), "row 0 .*'>0.9'"),
        (RATES.assign(n_healthy=[40, None, 42, 100, 28]), "TN cannot be derived in row 1.*skip"),
        (RATES.drop(columns="n_healthy"), "no column for the count TN"),
        ("not-reported.csv", r"rows 2 \(study 'C'\), 5 \(study 'F'\).*incomplete=\"skip\""),
        ("cases-only-blank.csv", r"row 2 \(study 'C'\).*incomplete=\"skip\""),
        (case("two-tests-wide.csv").assign(tp2=-1), r"'TP' .* 0 \(study 'S1', test '2'\)"),
        (case("two-tests-wide.csv").drop(columns="tn2"), "test '2', but no column for its TN"),
    ],
)
def test_what_cannot_be_read_gets_one_message(data, message):
    with pytest.raises(bd.DataError, match=message):
        studies(data)


def test_counts_that_contradict_the_sheet_are_named():
    data = case("swapped-vs-rates.csv")
    (warning,) = studies(data).warnings
    assert "5 (study 'Study F 2015')" in warning
    assert "45/55 = 0.82 where it says 0.9. They would agree if FN and FP changed" in warning
    right = data.rename(columns={"FN": "FP", "FP": "FN"})
    assert studies(right).warnings == []
    assert studies(right.assign(Sensitivity=right["Sensitivity"] * 100)).warnings == []
    assert studies(right.assign(Specificity=["high"] * 6, cases="see text")).warnings == []
    (warning,) = studies(right.assign(TP=[45, 83, 52, 29, 61, 44])).warnings
    assert "own 'Sensitivity' in row 1 (study 'Study B 2012'):" in warning
    assert "changed places" not in warning
    (warning,) = studies(FIVE.assign(cases=[20, 30, 18, 45, 12])).warnings
    assert "TP + FN differs from column 'cases' in row 3" in warning


def test_a_simulated_table_does_not_contradict_its_rates():
    read = studies(RATES)
    again = studies(read.with_counts(read.counts[..., ::-1]))
    assert (again.counts == read.counts[..., ::-1]).all()
    assert again.warnings == []


def test_what_was_not_reported_is_set_aside_by_name():
    read = studies("not-reported.csv", incomplete="skip")
    assert (read.labels, counts(read)[2]) == (list("ABDEG"), [40, 4, 85, 15])
    assert "not counted: 2 (study 'C'), 5 (study 'F')." in read.notes[1]
    again = studies(read.with_counts(read.counts), incomplete="skip")
    assert (counts(again), again.notes, again.warnings) == (counts(read), read.notes, [])
    with pytest.raises(bd.DataError, match="holds '<5'"):
        studies(FIVE.assign(FP=[4, "<5", "NR", 15, 3]), incomplete="skip")
    with pytest.raises(bd.DataError, match="Unknown incomplete 'drop'"):
        studies(FIVE, incomplete="drop")


def test_a_covariate_that_was_not_reported_stays_a_number():
    with pytest.raises(bd.DataError, match=r"'age'.*incomplete=\"skip\""):
        studies("covariate-nr.csv", "~ age")
    read = studies("covariate-nr.csv", "~ age", incomplete="skip")
    assert read.matrix[:, 1].tolist() == [54, 61, 47, 66, 58, 49, 72, 63, 54, 61]
    assert "'Study D 2014'), 6 (study 'Study G 2016')" in read.notes[1]
    regions = case("covariate-nr.csv").assign(region=["NA", "EU", "NR", None] * 3)
    read = studies(regions, "~ region", incomplete="skip")
    assert (read.design.levels["region"].names, len(read.labels)) == (["EU", "NA"], 6)


def test_one_group_informs_its_own_rate():
    read = studies("cases-only-blank.csv", incomplete="skip")
    assert (counts(read)[2], read.groups) == ([12, 6, 0, 0], ("diseased", "non-diseased"))
    assert "inform sensitivity only: 2 (study 'C')" in read.notes[1]
    for data in ("sensitivity-only.csv", FIVE[["study", "TP", "FN"]], RATES.iloc[:, [0, 1, 3]]):
        read = studies(data)
        assert (read.groups, read.people(), read.warnings) == (("diseased",), (5, 124, 0), [])
    assert studies(FIVE.assign(TP=0, FN=0)).groups == ("non-diseased",)
    assert "among 'b', 'd'" in studies(FIVE.rename(columns={"FP": "b", "TN": "d"})).warnings[0]


def test_columns_can_be_named():
    data = FIVE.rename(columns={"TP": "a", "FP": "FN", "FN": "FP"}).assign(
        well=[40, 70, 42, 100, 28]
    )
    given = {"tp": "a", "FN": "FP", "non-diseased": "well"}
    read = studies(data.drop(columns="FN").rename(columns={"FP": "c"}), columns=given | {"FN": "c"})
    assert counts(read) == EXPECTED
    assert counts(studies(data, columns=given | {"FP": "FN"})) == EXPECTED
    for wrong, message in [
        ({"TP": "z"}, "no column 'z'"),
        ({"hits": "a"}, "Unknown key"),
        ({"TP": "a", "FN": "a"}, "twice"),
        ("a", "must be like"),
    ]:
        with pytest.raises(bd.DataError, match=message):
            studies(data, columns=wrong)


@pytest.mark.parametrize(
    "form", ["{cell}{test}", "{cell}_{test}", "{test} {cell}", "{cell} ({test})"]
)
def test_a_column_for_each_test_is_read_as_a_row_for_each(form):
    data = case("two-tests-wide.csv")
    names = [form.format(cell=name[:2].upper(), test=name[2]) for name in data.columns[1:]]
    read = studies(data.set_axis(["study", *names], axis=1), "~ test", linked=True)
    assert counts(read) == counts(studies("paired-tests.csv"))
    assert (read.design.terms[1], read.recurring, read.warnings) == ("test[T.2]", ["test"], [])


def test_a_wide_table_keeps_its_studies_and_may_lack_a_test():
    data = case("two-tests-wide.csv").drop(columns="study").astype(float)
    data.loc[0, ["tp2", "fp2", "fn2", "tn2"]] = np.nan
    read = studies(data.assign(cutoff1=5, cutoff2=9))
    assert np.bincount(read.study.codes).tolist() == [1, 2, 2, 2, 2, 2]
    assert read.table["cutoff"].tolist()[:3] == [5, 5, 9]
    assert "Keep one test's columns, or compare the tests with" in read.warnings[0]
    with pytest.raises(bd.DataError, match="no column for the count TP"):
        studies(FIVE.set_axis(["TPR", "FPR", "FN rate", "TN rate", "study"], axis=1))


def test_no_advice_is_to_choose_rows_by_a_derived_column():
    assert studies("two-tests-wide.csv").repeats.endswith("Keep one test's columns.")
