"""--where and --by."""

import io
import json
import sqlite3

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesdiag as bd
from bayesdiag.cli import main
from bayesdiag.cli.groups import _files
from bayesdiag.cli.selection import Selection

from ..report.pages import Page
from ..tables_for_tests import ROOT

VEINS = ROOT / "models" / "thrombosis.csv"
WALD = ["--method", "mle", "--ci-kind", "wald", "--quiet"]
SHEET = pd.DataFrame(
    {
        "test": ["CT", "MRI", "CT", None, "US", "MRI", "CT", "US"],
        "year": [2001, 2005, np.nan, 2010, 2010, 1999, 2020, np.nan],
        "Cut off": ["5", "NR", "10", "7.5", "10", None, "5", "20"],
        "seen": pd.to_datetime(["2020-01-31", "2021-06-01"] * 4),
        "dose": np.float32([0.1, 0.2] * 4),
    },
    index=range(2, 10),
)


def run(capsys, *arguments):
    code = main([str(argument) for argument in arguments])
    out, err = capsys.readouterr()
    return code, out, " ".join(err.split())


def kept(condition):
    return SHEET.index[Selection.of(SHEET, [condition]).kept].tolist()


_ATOMS = st.one_of(
    st.builds(
        "year {} {}".format,
        st.sampled_from(["==", "!=", "<", "<=", ">", ">=", "=", "<>"]),
        st.sampled_from([1999, 2005, 2010.0]),
    ),
    st.builds("test {} 'CT'".format, st.sampled_from(["==", "!="])),
    st.sampled_from(["test in ('CT', 'US')", "test not in ('MRI')", "year in (2001, 2010)"]),
    st.sampled_from(["test is blank", "year is not blank"]),
)
_CONDITIONS = st.recursive(
    _ATOMS,
    lambda part: st.one_of(
        st.builds("{} {} {}".format, part, st.sampled_from(["and", "or", "AND"]), part),
        st.builds("not {}".format, part),
        st.builds("({})".format, part),
    ),
    max_leaves=6,
)


@settings(max_examples=80)
@given(_CONDITIONS)
def test_a_condition_keeps_the_rows_that_sql_does(condition):
    database = sqlite3.connect(":memory:")
    database.execute("create table t (row, test, year)")
    database.executemany("insert into t values (?, ?, ?)", SHEET[["test", "year"]].itertuples())
    truths = dict(database.execute(f"select row, {condition.replace('blank', 'null')} from t"))
    database.close()
    if not any(truths.values()):
        with pytest.raises(bd.DataError, match="None of the 8 rows"):
            kept(condition)
        return
    rows = Selection.of(SHEET, [condition])
    assert rows.left_out == [row for row, truth in truths.items() if not truth]
    assert bool(rows.warnings) == (None in truths.values())


@settings(max_examples=150)
@given(st.lists(st.sampled_from([*"()[],'\"`=<!&.\\", "year", "test", "in", "not", "1", "CT"])))
def test_any_text_is_a_condition_or_gets_a_message(words):
    try:
        rows = kept(" ".join(words))
    except bd.DataError:
        return
    assert rows


@pytest.mark.parametrize(
    ("condition", "rows"),
    [
        ("TEST = CT & year ≥ 2001", [2, 8]),
        ("test == \u2018CT\u2019 || test == “US”", [2, 4, 6, 8, 9]),
        ("`Cut off` != 'NR' and cut_off > 7", [4, 5, 6, 9]),
        ("cut_off == 10.0", [4, 6]),
        ("year == '2010'", [5, 6]),
        ("test in ['US', '']", [5, 6, 9]),
        ("seen > 2020-12-31", [3, 5, 7, 9]),
        ("seen == '2020-01-31'", [2, 4, 6, 8]),
        ("dose <= 0.1", [2, 4, 6, 8]),
    ],
)
def test_conditions_as_people_write_them(condition, rows):
    assert kept(condition) == rows


@pytest.mark.parametrize(
    ("condition", "message"),
    [
        ("test != 'ct'", "names 'ct', which column 'test' does not hold.*Did you mean 'CT'"),
        ("tset == 'CT'", "no column 'tset'.*Did you mean 'test'"),
        ("Cut off > 5", "where it has 'off'.*backticks"),
        ("test > 5", "column 'test' holds no numbers"),
        ("year > test", "> needs a number or a date"),
        ("year > 1,000", "needs 'and' or 'or' where it has ','"),
        ("test == 'CT", "needs a number, or text in quotes"),
        ("", "needs a column at its end"),
        ("(" * 5000, "too deeply"),
        ("year > 2020", "None of the 8 rows"),
    ],
)
def test_a_bad_condition_gets_one_message(condition, message):
    with pytest.raises(bd.DataError, match=message):
        kept(condition)


def test_a_condition_is_never_run(tmp_path):
    for code in ("open({!r}, 'w')", "year > 0 or open({!r}, 'w')", "test.to_csv({!r}) == 1"):
        with pytest.raises(bd.DataError, match="Cannot read the condition"):
            kept(code.format(str(tmp_path / "made")))
    assert not list(tmp_path.iterdir())


def test_what_is_left_out_is_named():
    rows = Selection.of(SHEET, ["cut_off >= 10"])
    assert "3 of 8 rows. Left out: rows 2-3, 5, 7-8, " in rows.notes[0]
    assert "rows 3, 7, where column 'Cut off' is blank or holds 'NR'" in rows.warnings[0]
    alike = Selection.of(pd.DataFrame({"test": ["CT", "ct", "US"]}), ["test == 'CT'"])
    assert "both 'CT' and 'ct'" in alike.warnings[0]


def test_numbers_are_numbers_once_the_words_among_them_are_left_out(capsys, tmp_path):
    data = bd.read_table(VEINS).assign(year=lambda table: table["year"] - 1990)
    data.astype({"year": object}).assign(year=["NR", *data["year"][1:]]).to_csv(
        tmp_path / "a.csv", index=False
    )
    flags = ["--formula", "~ year", "--where", "year != 'NR'", "--json"]
    found = json.loads(run(capsys, "fit", "meta", tmp_path / "a.csv", *WALD, *flags)[1])
    by_hand = bd.mle(bd.models.meta(data[1:], "~ year"), ci_kind="wald", progressbar=False)
    assert found["loglik"] == pytest.approx(by_hand.loglik, abs=1e-6)
    assert found["left_out"] == [2]


@pytest.fixture
def analysis(tmp_path):
    """Two groups that can be fitted, one of a single study, and a row in none."""
    data = bd.read_table(VEINS)
    data["kind"] = data["patients"].replace({"symptomatic": "=a/<b>", "asymptomatic": "plain"})
    data.loc[[0, 1], "kind"] = ["lone", None]
    lines = ['model = "meta"', 'data = "veins.csv"', 'where = "year > 1987"', 'by = "kind"']
    (tmp_path / "a.toml").write_text("\n".join(lines))
    data.loc[[0, 1], "year"] = 1990
    data.to_csv(tmp_path / "veins.csv", index=False)
    return tmp_path / "a.toml", data[data["year"] > 1987]


def test_each_group_is_fitted_as_if_it_were_the_table(capsys, analysis, tmp_path):
    path, data = analysis
    code, out, err = run(capsys, "run", path, *WALD, "--json", "--save", tmp_path / "f.nc")
    found = json.loads(out)
    assert (code, list(found["not_fitted"])) == (0, ["lone"])
    assert "kind=lone is not fitted. A meta-analysis needs at least two studies" in err
    assert "Column 'kind' is blank in row 3." in err
    assert sorted(file.name for file in tmp_path.glob("*.nc")) == ["f-a_b.nc", "f-plain.nc"]
    for level, file in (("=a/<b>", "f-a_b.nc"), ("plain", "f-plain.nc")):
        model = bd.models.meta(data[data["kind"] == level])
        loglik = bd.mle(model, ci_kind="wald", progressbar=False).loglik
        saved = bd.load(tmp_path / file)
        assert [found["groups"][level]["loglik"], saved.loglik] == pytest.approx([loglik] * 2)
        said = " ".join(repr(saved).split())
        assert f"Only rows with year > 1987 are used: {len(data)} of 32 rows. Left out" in said
        assert f"Only the group in which kind is {level!r}" in said


def test_one_table_holds_every_group_and_strict_fails_for_an_unfitted_one(capsys, analysis):
    path, data = analysis
    flags = ["--table", "findings", "--strict", "--where", "kind is not blank"]
    code, out, _ = run(capsys, "run", path, *WALD, *flags)
    table = pd.read_csv(io.StringIO(out), index_col="kind")
    sizes = data["kind"].value_counts()
    assert table["studies"].to_dict() == {"'=a/<b>": sizes["=a/<b>"], "plain": sizes["plain"]}
    assert code == 3
    assert run(capsys, "run", path, *WALD, *flags, "--where", "kind == 'plain'")[0] == 0


def test_flags_narrow_or_clear_the_files_choice(capsys, analysis):
    path, data = analysis
    pooled, table = ["run", path, *WALD, "--by", "none"], path.with_name("veins.csv")
    narrowed = run(capsys, *pooled, "--where", "year < 1993")[1]
    assert f"{(data['year'] < 1993).sum()} of 32 rows" in " ".join(narrowed.split())
    assert run(capsys, *pooled, "--where", "none")[1] == run(capsys, "fit", "meta", table, *WALD)[1]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["run", "--where", "kind == 'lone'"], "No group of 'kind' can be fitted. For 'lone'"),
        (["run", "--by", "none", "--where", "kind == 'lone'"], "two studies.* 1 of 32 rows"),
        (["run", "--by", "kinds"], "Did you mean 'kind'"),
        (["run", "--by", "kind", "--by", "year"], "--by is given 2 times"),
        (["sensitivity"], "takes one model.*Choose one with --where"),
    ],
)
def test_refusals(capsys, analysis, words, message):
    code, out, err = run(capsys, words[0], analysis[0], *words[1:], "--quiet")
    assert (code, out) == (2, "")
    assert pd.Series([err]).str.contains(message).all(), err


@settings(max_examples=50)
@given(st.lists(st.text("aA/\\.-2 \0é"), unique=True, max_size=6))
def test_each_group_has_a_file_of_its_own_in_the_folder(levels):
    files = _files(ROOT / "fit.nc", levels).values()
    assert len({str(file).casefold() for file in files}) == len(levels)
    assert all((file.parent, file.suffix) == (ROOT, ".nc") for file in files)


def test_a_reader_study_by_modality_and_an_unused_prior(capsys):
    path = ROOT / "tests" / "cases" / "readers" / "modalities.csv"
    flags = [
        "--method",
        "empirical",
        "--by",
        "modality",
        "--prior",
        "sd_reader=HalfNormal(sigma=1)",
    ]
    out = run(capsys, "fit", "readers", path, *flags)[1]
    data, lines = pd.read_csv(path), out.partition("The groups side by side")[2].splitlines()
    rates = data[data["truth"] == 1].groupby("modality")["result"].mean()
    for line, (level, rate) in zip(lines[2:], rates.items(), strict=False):
        assert line.split()[:3:2] == [level, f"{rate:.3f}"]
    assert len(lines) > 2 + len(rates)
    assert "no priors, so what was given for 'sd_reader' plays no part" in " ".join(out.split())


def test_maximum_likelihood_says_that_it_ignores_a_prior(capsys):
    command = ["fit", "meta", VEINS, *WALD]
    assert "no priors" not in run(capsys, *command)[1]
    assert (
        "The method mle uses no priors"
        in run(capsys, *command, "--prior", "sigma=HalfNormal(sigma=1)")[1]
    )


@pytest.mark.slow
def test_one_report_holds_the_groups(capsys, analysis, tmp_path):
    out = run(capsys, "run", analysis[0], *WALD, "--json", "--report", tmp_path / "r.html")[1]
    page = Page(tmp_path / "r.html")
    top = page.text.rpartition("Every result side by side")[0]
    assert "b" not in page.tags
    assert "kind=lone is not fitted" in top
    assert "Only rows with year > 1987 are used" in top
    assert "Summary of findings" in top
    for i, (level, fit) in enumerate(json.loads(out)["groups"].items(), 1):
        row = fit["summary"]["sensitivity"]
        assert "{estimate:.3f} ({lower:.3f}, {upper:.3f})".format(**row) in top
        assert level in page.figure("groups-1")
        assert f"forest-group-{i}" in page.images


@pytest.mark.slow
def test_studies_take_a_condition_and_say_so(capsys, analysis, tmp_path):
    design = tmp_path / "design.toml"
    design.write_text(
        'model = "meta"\ndata = "veins.csv"\nwhere = "kind == \'plain\'"\nfits = "mle"\n'
        "replicates = 2\nseed = 1\n[params]\nmu = [1, 2]\nsigma = [0.5, 0.5]\ntau = 0\n"
    )
    priors = ["sensitivity", analysis[0], "--where", "kind == 'plain'", "--seed", 1, "--draws", 200]
    priors += ["--chains", 2, "--versus", "wide: sigma=HalfNormal(sigma=2.2)"]
    for command in (["simulate", design], priors):
        found = json.loads(run(capsys, *command, "--cores", 1, "--quiet", "--json")[1])
        assert any("kind == 'plain'" in note and "Left out" in note for note in found["notes"])


@pytest.mark.parametrize("flags", [["--where", "test == 1"], ["--by", "test"]])
def test_the_tests_of_a_wide_table_are_no_rows_to_choose(capsys, flags):
    table = ROOT / "tests" / "cases" / "reviews" / "two-tests-wide.csv"
    code, _, err = run(capsys, "fit", "meta", table, *flags)
    assert code == 2
    assert "Rows are chosen before a wide table is made long" in err
