"""Other names for columns, wide tables, pattern counts, and a reference kept apart."""

import numpy as np
import pandas as pd
import pytest

import bayesdiag as bd

from ...models.meta_analysis.tables import BASE, table
from ...tables_for_tests import ROOT, design, microaneurysms

paired, readers = bd.models.paired, bd.models.readers
PARAMS = {"beta": [-1.0, 2.0], "sd_subject": 0.8, "sd_reader": 0.3, "rho": 0.3, "loading": 0.7}
EYES = microaneurysms()
BOTH = design(9, 2, 3).assign(site=lambda d: d["site"].map({0: "left", 1: "right"}))
ONE = design(9, 1, 3).drop(columns="site")


def loglik(model):
    return bd.log_likelihood(
        model, {p.entry: PARAMS.get(p.entry, 0.4) for p in model.definition.space.parameters}
    )


def same(model, expected, said=""):
    """The same likelihood, also when rebuilt as a saved fit would be."""
    assert loglik(model) == pytest.approx(loglik(expected), abs=1e-9)
    assert said in " ".join(model.definition.notes)
    again = model.entry.factory(model.definition.data, **model.definition.options)
    assert loglik(again) == loglik(model)
    assert again.definition.options == model.definition.options


def spread(long, by, values, name):
    index = [c for c in long if c not in (*by, *values)]
    wide = long.pivot(index=index, columns=by, values=values)
    return wide.set_axis([name.format(*c) for c in wide.columns], axis=1).reset_index()


WIDE_EYES = spread(EYES, ["site"], ["truth", "result"], "{}_{}")
WIDE = spread(ONE, ["reader"], ["result"], "reader{1}")


@pytest.mark.parametrize(
    "names",
    [
        ["SUBJECT", "Site ", "Truth", "Result"],
        ["Patient ID", "Eye", "Gold standard", "Test result"],
        ["case", "side", "disease", "rating"],
    ],
)
def test_columns_are_found_by_synonym_and_the_guess_is_said(names):
    data = EYES.set_axis(names, axis=1)
    model = paired(data)
    same(model, paired(EYES), f"subject is {names[0]!r}")
    assert model.coords["beta_dim"] == ("Intercept", "truth")
    assert list(data) == names


def test_an_option_overrides_a_guess_and_settles_a_doubt():
    data = EYES.rename(columns={"subject": "patient", "truth": "Exam (0/1)"}).assign(person=1)
    with pytest.raises(bd.DataError, match=r"'patient', 'person' could each be .* subject="):
        paired(data, truth="Exam (0/1)")
    same(paired(data, subject="Patient", truth="Exam (0/1)"), paired(EYES))
    with pytest.raises(bd.DataError, match="no column 'case'"):
        paired(data, subject="case")


def test_a_message_says_which_column_was_meant():
    with pytest.raises(bd.DataError, match=r"column 'truth'.*truth is 'Gold'"):
        paired(EYES.assign(truth=EYES["truth"] + 1).rename(columns={"truth": "Gold"}))


def test_a_spreadsheet_error_is_no_silent_label():
    model = readers(ONE.assign(subject=ONE["subject"].astype(object).replace(0, "#REF!")))
    assert "spreadsheet error '#REF!'" in model.definition.warnings[0]


def test_eyes_with_different_truths_are_sites():
    data = BOTH.rename(columns={"site": "eye", "reader": "rater"})
    same(readers(data), readers(BOTH, site="site"), "'eye' is taken as the site")


@pytest.mark.parametrize(
    "names",
    [
        ["truth_left", "truth_right", "result_left", "result_right"],
        ["Left eye truth", "Right eye truth", "Left eye", "Right eye"],
        ["Gold (OS)", "Gold (OD)", "testL", "testR"],
        ["truth1", "truth2", "result1", "result2"],
    ],
)
def test_a_column_for_each_eye(names):
    same(paired(WIDE_EYES.set_axis(["id", *names], axis=1)), paired(EYES), "holds 2 sites")


def test_sites_of_any_name_and_one_truth_for_both():
    data = WIDE_EYES.set_axis(["subject", "truth_top", "truth_low", "top", "low"], axis=1)
    same(paired(data, wide=["top", "low"]), paired(EYES))
    data = WIDE_EYES.drop(columns="truth_right").rename(columns={"truth_left": "truth"})
    long = EYES.assign(truth=EYES.groupby("subject")["truth"].transform("first"))
    same(paired(data), paired(long), "hold for both sites")


def test_a_covariate_of_each_eye_does_not_double_the_readings():
    data = ONE.rename(columns={"result": "rating"}).assign(iop_left=14, iop_right=15)
    same(readers(data), readers(ONE))


def test_a_column_for_each_reader():
    same(readers(WIDE), readers(ONE), "is a reader: 'reader0', 'reader1', 'reader2'")
    same(readers(WIDE.drop(columns="subject")), readers(ONE), "Each row is taken as one subject")
    named = WIDE.set_axis(["subject", "truth", "Dr Ames", "007", "NA"], axis=1)
    named = named.assign(NA=named["NA"].map({0: "neg", 1: "pos"}).where(named["subject"] > 0))
    # The readers' order changes, and with it the last digits of the default model's integral.
    model = readers(named, wide=["dr ames", "007", "NA"], interactions=False)
    same(model, readers(ONE.drop(index=2), interactions=False), "not scored: 1 (row 0)")
    assert model.definition.readings.reader.names == ["007", "Dr Ames", "NA"]


@pytest.mark.parametrize("factory", [paired, readers])
def test_a_column_for_each_reader_and_eye(factory):
    truths = spread(
        BOTH[["subject", "site", "truth"]].drop_duplicates(), ["site"], ["truth"], "{}_{}"
    )
    results = spread(BOTH.drop(columns="truth"), ["reader", "site"], ["result"], "R{1}_{2}")
    expected = factory(BOTH, site="site", reader="reader")
    same(factory(truths.merge(results)), expected)
    same(factory(spread(BOTH, ["reader"], ["result"], "rater {1}")), expected)


def test_pattern_counts():
    counts = WIDE_EYES.drop(columns="subject").value_counts().reset_index(name="n")
    counts.loc[len(counts)] = [0, 0, 1, 1, 0]
    same(paired(counts), paired(EYES), "as many subjects as column 'n'")
    first, second = (
        paired(each).definition.data.values.tolist() for each in (counts, counts[::-1])
    )
    assert sorted(first) == sorted(second)
    counts = WIDE.drop(columns="subject").value_counts().reset_index(name="Women")
    same(readers(counts, count="women"), readers(ONE))
    twice = pd.concat([ONE, ONE.assign(subject=ONE["subject"] + 9)])
    same(readers(ONE.assign(n=2), count="n"), readers(twice))
    assert "give count='freq'" in readers(ONE.assign(freq=2)).definition.warnings[0]


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (WIDE.rename(columns={"subject": "N"}), {}, "give count='N'. If not, name the subjects'"),
        (WIDE.rename(columns={"subject": "id"}).assign(n=2), {}, "count='n'.*subject='id'"),
        (WIDE.assign(n=-1), {"count": "n"}, "Column 'n' must hold counts"),
        (ONE.assign(n=range(27)), {"count": "n"}, "differs within one pattern"),
        (ONE.drop(columns="subject").assign(n=2), {"count": "n"}, "which rows are of one subject"),
        (pd.concat([WIDE] * 2).rename(columns={"subject": "MRN"}), {}, "'MRN' might say"),
        (WIDE, {"wide": ["reader0", "reader9"]}, "no column 'reader9', which wide= names"),
        (WIDE, {"wide": "reader0"}, "two or more"),
        (WIDE.set_axis(["subject", "truth", *"ABC"], axis=1), {}, "list those with wide="),
        (WIDE, {"wide": 3}, "must list"),
        (WIDE.assign(result=1), {"wide": ["reader0", "reader1"]}, "a column 'result' beside"),
    ],
)
def test_a_doubtful_layout_is_asked_about(data, options, message):
    with pytest.raises(bd.DataError, match=message):
        readers(data, **options)


READ, TRUTHS = EYES.drop(columns="truth"), EYES.drop(columns="result")


def test_a_reference_in_its_own_table():
    truths = TRUTHS.sample(frac=1, random_state=1).set_axis(["Patient", "Eye", "Gold"], axis=1)
    truths["Eye"] = truths["Eye"].map({"left": "OS", "right": "OD"})
    truths.loc[999] = [999, "OS", 1]
    same(paired(READ, reference=truths), paired(EYES), "no readings: 1 (such as subject '999'")
    same(paired(READ, reference=WIDE_EYES.iloc[:, :3]), paired(EYES), "by subject and site")
    truths = TRUTHS.rename(columns={"subject": "case"}).assign(patient=93 - TRUTHS["subject"])
    same(paired(READ.rename(columns={"subject": "case"}), reference=truths), paired(EYES))
    truths, formula = WIDE[["subject", "truth"]].assign(age=np.arange(9.0)), "result ~ truth + age"
    model = readers(WIDE.drop(columns="truth"), formula, reference=truths)
    assert model.definition.data["age"].tolist() == ONE["subject"].tolist()
    assert model.definition.data["truth"].tolist() == ONE["truth"].tolist()


@pytest.mark.parametrize(
    ("data", "truths", "message"),
    [
        (READ, TRUTHS[1:], "no truth for subject '1', site 'left', so none for .* row 0"),
        (READ, TRUTHS.drop(columns="site"), "two truths for subject"),
        (READ, TRUTHS.drop(columns="truth"), "reference has no column 'truth'"),
        (EYES, TRUTHS, "its own column 'truth'"),
        (READ, "truths.csv", "reference must be a pandas DataFrame"),
    ],
)
def test_a_reference_that_does_not_match(data, truths, message):
    with pytest.raises(bd.DataError, match=message):
        paired(data, reference=truths)


def test_a_meta_analysis_keeps_what_reports_show_and_refuses_a_subtotal():
    data = table(*BASE, year=2001, rob_PS=1, AC_new=2, other=3, Dose=[1, 3, 2, 5, 4])
    model = bd.models.meta(data, "~ dose")
    assert list(model.definition.data)[-4:] == ["year", "rob_PS", "AC_new", "dose"]
    with pytest.raises(bd.DataError, match="named as totals"):
        bd.models.meta(table(*BASE, study=["A", "B", "Subtotal", "D", "E"]))


def test_mglmm_finds_columns_in_any_case_for_new_rows_too():
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"ID": np.arange(40) // 4, "Y": rng.normal(size=40), "X": rng.random(40)})
    data["Y"] += data["ID"]
    fit = bd.mle(bd.models.mglmm(data, "y ~ x + (1 | id)"), ci_kind="wald")
    assert fit.predict(data[:2]).equals(fit.predict(data[:2].rename(columns=str.lower)))
    assert "id is 'ID'" in repr(fit)


@pytest.mark.parametrize("mark", ["n/a", "NaN"])
def test_a_missing_mark_among_numbered_subjects_is_not_a_subject_in_silence(mark):
    data = design(8).astype({"subject": str})
    data.loc[0, "subject"] = mark
    warnings = bd.models.readers(data, site="site").definition.warnings
    assert sum(f"holds {mark!r} among numbers" in warning for warning in warnings) == 1


def test_a_dash_among_noughts_and_ones_is_asked_about():
    data = design(8).astype({"result": str})
    data.loc[3, "result"] = "-"
    with pytest.raises(bd.DataError, match="the dash in row 3 may mean negative or not read"):
        bd.models.readers(data, site="site")


def test_a_merged_count_is_told_of(tmp_path):
    import openpyxl

    book = openpyxl.Workbook()
    for row in (["TP", "FN", "FP", "TN"], [9, 1, 7, 70], [8, 3, 2, None], [5, 2, 1, 30]):
        book.active.append(row)
    book.active.merge_cells("D2:D3")
    book.save(tmp_path / "merged.xlsx")
    with pytest.warns(UserWarning, match="merged down from row 2"):
        assert bd.read_table(tmp_path / "merged.xlsx")["TN"].tolist() == [70, 70, 30]


def test_a_wide_table_keeps_reader_none():
    wide = pd.read_csv(ROOT / "tests" / "cases" / "readers" / "wide-fixed-readers.csv")
    long = wide.melt(["subject", "truth"], var_name="reader", value_name="result")
    models = (
        bd.models.readers(each, "result ~ truth * reader", reader=None) for each in (wide, long)
    )
    found, expected = (bd.mle(model, ci_kind="wald").summary() for model in models)
    assert "sd_reader" not in found.index
    pd.testing.assert_frame_equal(found, expected, atol=1e-4)
    limits = found.loc["specificity", ["lower", "upper"]].tolist()
    assert limits == pytest.approx([0.85, 0.90], abs=0.005)


def test_a_truth_whose_name_has_combining_marks():
    name = "\u0938\u0924\u094d\u092f"
    same(readers(ONE.rename(columns={"truth": name}), truth=name), readers(ONE))


def test_a_word_in_one_row_of_numbered_subjects_is_warned_of():
    data = ONE.astype({"subject": str})
    data.loc[0, "subject"] += "?"
    assert any("in one row, among numbers" in w for w in readers(data).definition.warnings)
    # A label with all its rows is no slip.
    data["subject"] = ONE["subject"].astype(str).replace("1", "1a")
    assert readers(data).definition.warnings == readers(ONE).definition.warnings


def test_a_term_that_a_slip_makes_is_refused_with_the_slip():
    data = pd.concat([ONE.assign(scan="CT"), ONE.assign(scan="MR")], ignore_index=True)
    data.loc[0, "scan"] = "ct"
    with pytest.raises(bd.DataError, match=r"cannot be estimated.*both 'CT' and 'ct'"):
        readers(data, "result ~ truth * scan")
