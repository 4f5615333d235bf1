"""Users' files on the command line, the examples, and the command's manners."""

import inspect
import json
import shlex
import signal
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import bayesdiag as bd
from bayesdiag.cli import _parser, arguments
from bayesdiag.cli.analysis import READING, read_analysis
from bayesdiag.cli.commands.example import examples
from bayesdiag.models.registry import ENTRIES

from ..data.io.test_formats import LABELS
from ..data.reshape.test_layouts import READ, TRUTHS, spread
from ..data.writers import rows_of, text, workbook
from ..models.meta_analysis.tables import BASE, table
from ..tables_for_tests import ROOT
from .test_commands import EYES, MLE, parse, run


def test_an_untidy_workbook_gives_the_clean_fit_and_is_saved_whole(capsys, tmp_path):
    wide = spread(READ, ["site"], ["result"], "{1} eye").rename(columns={"subject": "Patient"})
    rows = [["Photographs"], [], *rows_of(wide), ["Total", *wide.iloc[:, 1:].sum().tolist()]]
    path = workbook(tmp_path / "eyes.xlsx", Photos=rows, Exam=rows_of(TRUTHS))
    flags = ["--reference-sheet", "exam", "--save", tmp_path / "fit.nc", "--method", "mle"]
    _, out, err = run(capsys, "fit", "paired", path, *flags, "--json")
    clean = json.loads(run(capsys, *MLE, "--json")[1])
    assert json.loads(out)["summary"]["sensitivity"] == pytest.approx(
        clean["summary"]["sensitivity"]
    )
    loaded = bd.load(tmp_path / "fit.nc")
    for said in ("Skipped totals", "subject is 'Patient'", "from the reference", "2 sites"):
        assert said in " ".join(err.split())
        assert said in " ".join(repr(loaded).split())
    # A new interval rebuilds the model from the file.
    expected = bd.mle(bd.models.paired(bd.read_table(EYES))).summary(0.8)
    assert loaded.summary(0.8)["lower"]["dor"] == pytest.approx(expected["lower"]["dor"], rel=2e-3)


def test_labels_stay_as_typed_from_a_workbook_to_an_exported_table(capsys, tmp_path):
    data = table(*BASE, BASE[0], study=LABELS)
    path = workbook(tmp_path / "studies.xlsx", Data=rows_of(data))
    flags = ["--method", "mle", "--ci-kind", "wald", "--table", "log_likelihood"]
    _, out, err = run(capsys, "fit", "meta", path, *flags)
    # CSV can mark text only by an apostrophe, without which a spreadsheet would show 2.
    shown = [line.partition(",")[0] for line in out.splitlines()[1:]]
    assert shown == [f"'{label}" if label == "=1+1" else label for label in LABELS]
    assert "An apostrophe now starts '=1+1'" in err


def test_an_analysis_file_and_flags_say_how_to_read(capsys, tmp_path):
    text(tmp_path / "read.txt", [["a", "b", "c"], *rows_of(READ), ["x", "y", "z"]], ":")
    text(tmp_path / "truths.csv", rows_of(TRUTHS))
    (tmp_path / "a.toml").write_text(
        "model = 'paired'\ndata = 'read.txt'\nreference = 'truths.csv'\nseparator = ':'\n"
        "header_row = 2\nlast_row = 9\n[fit]\nmethod = 'mle'\nci_kind = 'wald'"
    )
    out = run(capsys, "run", tmp_path / "a.toml", "--last-row", 186, "--json")[1]
    assert json.loads(out)["loglik"] == pytest.approx(-63.5044, abs=1e-4)
    err = run(capsys, "run", tmp_path / "a.toml", "--save", tmp_path / "truths.csv")[2]
    assert "would overwrite the data" in err


@pytest.mark.parametrize("model", ENTRIES)
def test_every_option_has_a_flag_with_help(capsys, model):
    with pytest.raises(SystemExit):
        _parser().parse_args(["fit", model.replace("_", "-"), "--help"])
    out = capsys.readouterr().out
    assert f"examples:\n  bayesdiag fit {model.replace('_', '-')} " in out
    for function in (ENTRIES[model].factory, bd.read_table):
        for name in list(inspect.signature(function).parameters)[1:]:
            assert f"--{name.replace('_', '-').replace('priors', 'prior')}" in out
            assert arguments._help(function, name)
    assert {"path", "encoding", *READING} == set(inspect.signature(bd.read_table).parameters)
    for line in out.partition("examples:\n")[2].splitlines():
        assert parse(shlex.split(line)[1:]).model == model


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["fitt"], "Did you mean 'fit'"),
        (["fit", "meta_two_tests", EYES], "Did you mean 'meta-two-tests'"),
        ([*MLE, "--rho_by=truth"], "Did you mean '--rho-by'? See bayesdiag fit paired --help"),
        ([*MLE, "--method", "bays"], "Did you mean 'bayes'"),
        ([*MLE, "--formula", "result", "~", "truth"], "Put quotes"),
        (["fit", "paired", EYES.replace("reader1", "reder1")], "'microaneurysms-reader1.csv'"),
        (["example", "thrombosys"], "Did you mean 'thrombosis'"),
        (["run", EYES], "is a table, not an analysis file"),
        ([*MLE, "--site", "eye"], "(On the command line: --site.)"),
        ([*MLE, "--save", "a", "--report", "a"], "Name two files"),
        (["fit", "meta", EYES, "--reference", EYES], "takes no reference"),
        ([*MLE, "--prior", "beta=Normal(sigma=open('a'))"], "Cannot read --prior"),
        ([*MLE, "--prior", "beta=Normal(sigma=[])"], "must be numbers"),
        ([*MLE, "--prior", "beta=Uniform(lower=[0, 1], upper=[2, 3, 4])"], "as many"),
        ([*MLE, "--prior", "beta=MvNormal(mu=[0, 1, 2], cov=[[1, 0], [0, 1]])"], "as many"),
    ],
)
def test_a_slip_gets_one_message_with_a_way_out(capsys, words, message):
    code, out, err = run(capsys, *words)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert message in err


def test_a_prior_may_be_open_ended():
    found = parse([*MLE, "--prior", "beta=TruncatedNormal(sigma=2, lower=[-inf, 0])"])
    assert found.priors["beta"]["lower"] == [float("-inf"), 0]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("[options]\nformula = \"result ~ I(__import__('os'))\"", "calls '__import__'"),
        ("[priors]\nbeta = \"__import__('os')\"", "must be a PyMC distribution"),
        ("[priors.beta]\ndistribution = 'sample'", "Unknown distribution"),
        ("[fit]\nsheet = 'a'", "move sheet to the top"),
        ("header_row = 'two'", "a whole number"),
        ("x = " + "[" * 5000, "too deeply"),
    ],
    ids=lambda words: words[:20],
)
def test_an_analysis_file_is_only_data(capsys, tmp_path, lines, message):
    (tmp_path / "a.toml").write_text(f"model = 'paired'\ndata = '{EYES}'\n{lines}")
    code, _, err = run(capsys, "run", tmp_path / "a.toml")
    assert (code, message in err) == (2, True)


@pytest.mark.parametrize("name", [name for name in examples() if "-simulation" not in name])
def test_an_example_comes_with_its_data(capsys, tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    assert name in run(capsys, "example")[1]
    code, _, err = run(capsys, "example", name)
    assert (code, f"bayesdiag run {name}.toml" in err) == (0, True)
    data = read_analysis(Path(f"{name}.toml")).data
    assert isinstance(data, str) or data.read_bytes() == (ROOT / "models" / data).read_bytes()
    assert run(capsys, "example", name)[0] == 0
    Path(f"{name}.toml").write_text("mine")
    assert run(capsys, "example", name)[0] == 2
    assert Path(f"{name}.toml").read_text() == "mine"


def test_an_installed_package_finds_its_examples(tmp_path, monkeypatch):
    built = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["hatch"]["build"]
    folder = tmp_path / built["targets"]["wheel"]["force-include"]["models"]
    folder.mkdir(parents=True)
    (folder / "a.toml").touch()
    home = tmp_path / "bayesdiag" / "cli" / "commands" / "example.py"
    monkeypatch.setattr("bayesdiag.cli.commands.example.__file__", str(home))
    assert examples() == {"a": folder / "a.toml"}


def test_errors_in_a_table_need_no_pymc():
    visits = str(ROOT / "models" / "chen-shrinkage.csv")
    commands = [["fit", model.replace("_", "-"), visits] for model in ENTRIES]
    commands.append([*commands[-1], "--outcomes", "x1 ~ (1 | subject)", "--families", "gamma"])
    commands.append(["fit", "readers", EYES, "--reader", "none", "--copula", "unstructured"])
    commands.append(["fit", "paired", EYES, "--site", "truth", "--truth", "none"])
    code = (
        "import sys\nfrom bayesdiag.cli import main\n"
        f"print({{main(words) for words in {commands!r}}}, {{'pymc', 'pytensor'}} & "
        "set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stdout == "{2} set()\n", done.stderr


_INTERRUPTED = """
import os, signal, sys, time
from bayesdiag._files import write_whole
from bayesdiag.cli import interrupts

class Swallower:
    def __del__(self):
        signal.raise_signal(signal.SIGINT)

signal.signal(signal.SIGINT, signal.default_int_handler)
interrupts._GRACE = 0.5
def midway(_):
    {}
    time.sleep(60)

os.fsync = midway
try:
    with interrupts.interruptible():
        write_whole(sys.argv[1], b"half")
except KeyboardInterrupt:
    sys.exit(130)
"""


@pytest.mark.skipif(not hasattr(signal, "SIGHUP"), reason="needs POSIX signals")
@pytest.mark.parametrize(
    "how",
    [
        "signal.raise_signal(signal.SIGINT)",
        "Swallower()",
        "try: signal.raise_signal(signal.SIGINT)\n    except BaseException: pass",
        "try: signal.raise_signal(signal.SIGINT)\n    except BaseException: import absent",
    ],
)
def test_ctrl_c_ends_a_command_and_leaves_the_old_file(tmp_path, how):
    path = tmp_path / "fit.nc"
    path.write_text("old")
    done = subprocess.run([sys.executable, "-c", _INTERRUPTED.format(how), path])
    assert done.returncode == 130
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [("fit.nc", "old")]
