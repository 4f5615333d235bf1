"""``bayesdiag inspect``, read as a user reads it. The untidy tables are simulated."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import bayesdiag as bd
from bayesdiag.cli.arguments import analysis_of
from bayesdiag.cli.inspection.checking import fit_parser
from bayesdiag.cli.inspection.commands import command_line
from bayesdiag.cli.run import build, read_tables
from bayesdiag.cli.selection import Selection

from ..tables_for_tests import ROOT
from .inspected import ANSWERS, EXPECTED, FOLDERS, path_of
from .test_commands import run

N = 40
TRUTH = np.arange(N) % 2
OTHER_EYE = np.arange(N) // 2 % 2
COUNTS = pd.DataFrame(
    [(18, 4, 2, 36), (25, 9, 5, 61), (12, 2, 6, 40), (40, 15, 4, 85), (9, 3, 3, 25)],
    columns=["TP", "FP", "FN", "TN"],
).assign(study=list("ABCDE"))


def read(truth=TRUTH, seed=0):
    """Results that are right four times in five."""
    return np.where(np.random.default_rng(seed).random(len(truth)) < 0.8, truth, 1 - truth)


def wide(**columns):
    return pd.DataFrame({"id": np.arange(N) + 101, **columns})


def long(**factors):
    index = pd.MultiIndex.from_product([range(N), *factors.values()], names=["id", *factors])
    table = index.to_frame(index=False)
    table["truth"] = TRUTH[table["id"]]
    return table.assign(result=read(table["truth"]))


READINGS = long(reader=list("abcd"))
RATINGS = READINGS.assign(result=1 + 2 * READINGS["truth"] + np.arange(4 * N) % 3)
FIFTH = READINGS.index == 3


def at_thresholds(first, second):
    """More are positive at the second."""
    more = COUNTS.assign(TP=COUNTS.TP + 1, FN=COUNTS.FN - 1, FP=COUNTS.FP + 3, TN=COUNTS.TN - 3)
    return pd.concat([COUNTS.assign(cutoff=first), more.assign(cutoff=second)])


def commands(text):
    return [shlex.split(line) for line in re.findall(r"^    bayesdiag fit (.*)", text, re.M)]


def said(text):
    return " ".join(text.split())


def assert_is(words, expected):
    model, *flags = shlex.split(expected)
    assert words[0] == model
    given = set(zip(words[2::2], words[3::2], strict=True))
    assert set(zip(flags[::2], flags[1::2], strict=True)) <= given


def model_of(words):
    analysis = analysis_of(fit_parser().parse_args(words))
    tables = read_tables(analysis)
    return build(analysis, tables, Selection.of(tables["data"], analysis.where)).definition


@pytest.fixture
def inspect(capsys, tmp_path):
    def inspect(table, flags=""):
        table.to_csv(tmp_path / "my table.csv", index=False)
        code, out, _ = run(capsys, "inspect", tmp_path / "my table.csv", *shlex.split(flags))
        assert code == (0 if commands(out) else 2)
        return out

    return inspect


def slow_unless_an_example(name):
    return pytest.param(name, marks=() if (ROOT / "models" / name).exists() else pytest.mark.slow)


@pytest.mark.parametrize("name", [slow_unless_an_example(name) for name in EXPECTED])
def test_each_table_gets_its_model_or_a_question_first(capsys, name):
    if (path := path_of(name)) is None:
        pytest.skip(f"{name} is not distributed with bayesdiag; put it in ../shared")
    answers = shlex.split(ANSWERS.get(name, ""))
    if answers:
        code, out, _ = run(capsys, "inspect", path)
        assert (code, commands(out)) == (2, [])
        assert any(flag in out.partition("Needed")[2] for flag in answers[::2])
    code, out, _ = run(capsys, "inspect", path, *answers)
    assert code == 0
    assert_is(commands(out)[0], EXPECTED[name])
    assert model_of(commands(out)[0]).n_units > 1


def test_no_table_is_missing_from_that_list():
    files = (path for folder in FOLDERS for path in folder.rglob("*.*"))
    tables = {path.name for path in files if path.suffix not in (".md", ".json", ".toml")}
    assert tables <= set(EXPECTED)


def test_every_model_is_suggested_for_some_table():
    models = {line.split()[0].replace("-", "_") for line in EXPECTED.values()}
    assert models == set(bd.models.__all__)


SUGGESTED = {
    "tests in columns": (
        wide(Sex=["M", "F"] * 20, CT=read(), MRI=read(seed=1), Histology=TRUTH),
        "readers --truth Histology --wide CT,MRI --reader none",
        "Column 'Histology' gives the true diagnosis",
    ),
    "an algorithm in a column": (
        wide(truth=TRUTH, **{name: read(seed=i) for i, name in enumerate(["R1", "R2", "AI"])}),
        "readers --wide R1,R2,AI --standalone AI",
        "'AI' is an algorithm",
    ),
    "readers and modalities in columns": (
        wide(truth=TRUTH, **{n: read(seed=i) for i, n in enumerate(["R1_CT", "R1_US", "R2_CT"])}),
        "readers --reader none",
        "one reader in one modality",
    ),
    "eyes in columns": (
        wide(truth_OS=TRUTH, truth_OD=OTHER_EYE, camera_OS=read(), camera_OD=read(OTHER_EYE, 1)),
        "paired --wide camera_OS,camera_OD --rho-by truth",
        "Column 'camera' holds results",
    ),
    "a 2 x 2 table": (
        pd.DataFrame({"test": [1, 1, 0, 0], "disease": [1, 0, 1, 0], "n": [40, 5, 8, 60]}),
        "readers --method empirical",
        "113 readings of 113 subjects",
    ),
    "an unnamed modality": (
        long(Doctor=list("abcd"), Arm=["aided", "unaided"]),
        "readers --reader Doctor --formula 'result ~ truth * Arm'",
        "Column 'Arm', which tells a subject's rows apart, names tests",
    ),
    "numbered modalities": (
        long(reader=list("abcd"), method=[1, 2, 3]),
        "readers --formula 'result ~ truth * C(method)'",
        "compare the values of 'method'",
    ),
    "sites that are hospitals": (
        READINGS.assign(site=READINGS["id"] % 2),
        "readers",
        "used 'site'",
    ),
    "two truths missing": (
        READINGS.assign(truth=READINGS["truth"].where(READINGS["id"] > 1, "NA")),
        "readers --where \"truth is not blank and truth != 'NA'\"",
        "gives no truth in rows 2, 3,",
    ),
    "half the truths missing": (
        READINGS.assign(truth=READINGS["truth"].where(READINGS["id"] < 20)),
        "latent-class --test reader --truth truth",
        "Verified: 20, of which 10",
    ),
    "two tests and no truth": (
        long(test=["PCR", "smear"]).drop(columns="truth"),
        "latent-class --test test",
        "Two tests in one population cannot show",
    ),
    "ratings that run backwards": (
        RATINGS.assign(result=6 - RATINGS["result"]),
        "roc --rating result",
        "The diseased have lower values of 'result'",
    ),
    "a code for missing among ratings": (
        RATINGS.assign(result=RATINGS["result"].mask(FIFTH, 99)),
        "roc",
        "jumps from 5 to 99",
    ),
    "a marker that falls with disease": (
        at_thresholds(-1, 2),
        "meta-thresholds --direction low --transform identity",
        "Low values of the marker mean disease",
    ),
    "thresholds of two tests": (
        pd.concat([at_thresholds(9, 5).assign(Assay=assay) for assay in "xy"]),
        "meta-thresholds --by Assay",
        "High values of the marker mean disease",
    ),
    "unclear results in one column": (
        COUNTS.assign(Indeterminate=[1, 2, 0, 3, 1]),
        "meta",
        "flatters the test",
    ),
}


@pytest.mark.parametrize(("table", "expected", "words"), SUGGESTED.values(), ids=SUGGESTED)
def test_an_untidy_table_gets_its_command_and_is_told_why(inspect, table, expected, words):
    out = inspect(table)
    assert_is(commands(out)[0], expected)
    assert words in said(out)


ASKED = {
    "results of 1 and 2": (READINGS.assign(result=READINGS["result"] + 1), "--positive 2", ""),
    "a truth in words": (
        READINGS.assign(truth=np.where(READINGS["truth"], "malignant", "benign")),
        "--diseased malignant",
        "",
    ),
    "an unnamed truth": (READINGS.rename(columns={"truth": "cancer"}), "--truth cancer", ""),
    "the same beside ratings": (RATINGS.rename(columns={"truth": "TB"}), "--truth TB", "roc"),
    "the same among tests": (wide(CT=read(), US=read(seed=1), TB=TRUTH), "--truth TB", ""),
    "a 9 among results": (
        READINGS.assign(result=READINGS["result"].mask(FIFTH, 9)),
        "--categories 0,1,9",
        "roc",
    ),
    "ratings in words": (
        RATINGS.assign(result=np.array(list("-edcba"))[RATINGS["result"]]),
        "--categories e,d,c,b,a",
        "roc",
    ),
    "counts of other names": (
        COUNTS.set_axis(["w", "x", "y", "z", "study"], axis=1),
        "--columns TP=w --columns FP=x --columns FN=y --columns TN=z",
        "meta",
    ),
    "counts of each reader": (COUNTS.rename(columns={"study": "Rater"}), "--study Rater", "meta"),
}


@pytest.mark.parametrize(("table", "answer", "model"), ASKED.values(), ids=ASKED)
def test_what_could_change_a_number_is_asked_and_the_answer_is_taken(inspect, table, answer, model):
    out = inspect(table)
    assert commands(out) == []
    assert answer.split()[0] in out.partition("Needed")[2]
    assert_is(commands(inspect(table, answer))[0], f"{model or 'readers'} {answer}")


def test_a_slip_is_named_and_no_other_model_is_offered(inspect):
    out = inspect(pd.concat([READINGS, READINGS[FIFTH]]))
    assert commands(out) == []
    assert "the same reading more than once, in rows 5, 162" in said(out)


def test_an_empty_column_explains_no_repeat(inspect):
    out = inspect(long(reader=list("abcd"), arm=["A", "B"]).assign(arm=None))
    assert "the same reading more than once, in rows 2, 3" in said(out)


def test_a_misspelled_modality_is_found(inspect):
    table = long(reader=list("abcd"), modality=["CT", "MRI"])
    table.loc[5, "modality"] = "MIR"
    assert "has 'MIR' only in row 7" in said(inspect(table))


def test_counts_cannot_name_the_studies(inspect):
    assert "'TN' holds counts. Name the studies' column with --study." in inspect(
        COUNTS, "--study TN"
    )


def test_an_answer_that_plays_no_part_is_said(inspect):
    assert "--positive plays no part" in said(inspect(COUNTS, "--positive 2"))


def test_rows_are_chosen_before_the_table_is_judged(inspect):
    table = at_thresholds(9, 5)
    assert commands(inspect(table))[0][0] == "meta-thresholds"
    assert_is(commands(inspect(table, "--where cutoff==5"))[0], "meta --where cutoff==5")
    assert_is(commands(inspect(table, "--by cutoff"))[0], "meta --by cutoff")


def test_sheets_are_asked_for_and_passed_on(capsys, tmp_path):
    with pd.ExcelWriter(path := tmp_path / "study.xlsx") as book:
        READINGS.drop(columns="truth").to_excel(book, sheet_name="All reads", index=False)
        pd.DataFrame({"id": range(N), "Biopsy": TRUTH}).to_excel(
            book, sheet_name="Lab", index=False
        )
    code, _, err = run(capsys, "inspect", path)
    assert (code, "--sheet" in err) == (2, True)
    flags = "--sheet 'All reads' --reference-sheet Lab"
    words = commands(run(capsys, "inspect", path, *shlex.split(flags))[1])[0]
    assert_is(words, f"readers {flags} --truth Biopsy")
    assert model_of(words).readings.truth.sum() == 4 * TRUTH.sum()


def test_methods_that_are_read_together_share_a_visit(inspect):
    table = long(visit=[1, 2], device=["A", "B"]).drop(columns=["truth", "result"])
    table["pulse"] = np.random.default_rng(0).normal(70, 9, len(table)).round()
    words = commands(inspect(table))[0]
    assert_is(words, "mglmm --observer device --outcomes 'pulse ~ 1 + (1 | id)'")
    assert "--families" not in words
    assert_is(words, "mglmm --visit visit")


def test_columns_that_look_like_methods_are_compared_on_one_scale(inspect):
    rng = np.random.default_rng(0)
    cuff = rng.normal(120, 15, N)
    table = wide(cuff=cuff, wrist=cuff + rng.normal(3, 5, N))
    flags = "--result cuff --result wrist"
    out = inspect(table, flags)
    assert "bias[cuff - wrist]" in model_of(commands(out)[0]).headlines
    assert "If not, give --scales different" in said(out)
    assert "--scales" not in commands(inspect(table, f"{flags} --scales different"))[0]
    table["wrist"] /= 7.5
    out = inspect(table, flags)
    assert "--scales" not in commands(out)[0]
    assert "give --scales same" in said(out)
    assert_is(commands(inspect(table, f"{flags} --scales same"))[0], "mglmm --scales same")


@pytest.mark.skipif(os.name == "nt" or not shutil.which("sh"), reason="needs a POSIX shell")
def test_a_command_survives_the_shell_whatever_the_names(inspect, capsys):
    names = ['-id "x"', "Who, `me`?", "Scan $HOME!", "It's true", "Seen?\nyes (%)"]
    table = long(reader=list("abcd"), modality=["A", "B"])
    flags = ["subject", "reader", "modality", "truth", "result"]
    answers = shlex.join(f"--{flag}={name}" for flag, name in zip(flags, names, strict=True))
    out = inspect(table.set_axis(names, axis=1), answers)
    line = re.findall(r"^    (bayesdiag .*--method empirical)$", out, re.M)[0]
    script = f"bayesdiag() {{ printf '%s\\0' \"$@\"; }}\n{line}"
    words = subprocess.run(["sh", "-c", script], capture_output=True, text=True, check=True).stdout
    summary = json.loads(run(capsys, *words.split("\0")[:-1], "--json")[1])["summary"]
    rate = summary["sensitivity[Scan $HOME!=B]"]["estimate"]
    assert rate == pytest.approx(table.query("truth == 1 and modality == 'B'")["result"].mean())


def test_windows_gets_double_quotes():
    words = ["C:\\My files\\a.csv", "--truth", 'Pt\'s "gold"']
    assert command_line(words, True) == 'bayesdiag "C:\\My files\\a.csv" --truth "Pt\'s ""gold"""'


@pytest.mark.slow
def test_nothing_is_compiled_and_pymc_is_not_imported(tmp_path):
    firsts = {
        line.split()[0]: name
        for name, line in EXPECTED.items()
        if (ROOT / "models" / name).exists()
    }
    calls = [["inspect", f"models/{n}", *shlex.split(ANSWERS.get(n, ""))] for n in firsts.values()]
    code = (
        "import sys; from numba.core import event; from bayesdiag.cli import main\n"
        "with event.install_recorder('numba:compile') as compiled:\n"
        f"    codes = set(map(main, {calls}))\n"
        "print(codes, len(compiled.buffer), {'pymc', 'pytensor'} & set(sys.modules))"
    )
    cold = os.environ | {"BAYESDIAG_CACHE_DIR": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, cwd=ROOT, env=cold, check=True
    )
    assert done.stdout.splitlines()[-1] == "{0} 0 set()"


def test_the_guide_shows_what_is_printed(capsys, monkeypatch):
    monkeypatch.chdir(ROOT)
    monkeypatch.setenv("COLUMNS", "100")
    page = (ROOT / "docs" / "choosing.md").read_text("utf-8")
    assert f"```text\n{run(capsys, 'inspect', 'models/readers-simulated.csv')[1]}```" in page
    sections = re.findall(r"```csv\n(.*?)```.*?```sh\nbayesdiag fit (.*?)\n", page, re.S)
    shipped = [(rows, shlex.split(line)) for rows, line in sections if " models/" in line]
    assert len(shipped) > 8
    for rows, words in shipped:
        assert set(rows.splitlines()) <= set((ROOT / words[1]).read_text("utf-8").splitlines())
        answers = shlex.split(ANSWERS.get(words[1].removeprefix("models/"), ""))
        assert words in commands(run(capsys, "inspect", words[1], *answers)[1])


def test_a_name_with_a_comma_is_listed_in_backticks(inspect):
    names = ["Dr Ames, B", "Dr Bose", "Dr Cruz, D"]
    table = wide(truth=TRUTH, **{name: read(seed=i) for i, name in enumerate(names)})
    words = commands(inspect(table))[0]
    assert_is(words, "readers --wide '`Dr Ames, B`,Dr Bose,`Dr Cruz, D`'")
    readings = model_of(words).readings
    assert readings.panel.names == names
    assert np.bincount(readings.panel.codes, readings.y).tolist() == table[names].sum().tolist()


def test_every_option_in_a_message_is_a_flag(inspect):
    out = said(inspect(RATINGS.assign(result=RATINGS["result"].astype(str) + ",5")))
    assert "give --decimal '.' or --decimal ','." in out


def test_a_blank_column_of_methods_is_a_problem(inspect):
    table = long(visit=[1, 2, 3])[["id", "visit"]].assign(device=None)
    table["value"] = np.random.default_rng(0).normal(100, 10, len(table))
    assert "Column 'device' is blank in every row" in said(inspect(table))
