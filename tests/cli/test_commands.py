import json
import shutil
import subprocess
import sys

import pytest

import bayesdiag as bd
from bayesdiag.cli import _parser, main
from bayesdiag.cli.arguments import analysis_of

from ..tables_for_tests import ROOT, design, simulated

EYES = str(ROOT / "models" / "microaneurysms-reader1.csv")
MLE = ["fit", "paired", EYES, "--method", "mle"]


def parse(words):
    return analysis_of(_parser().parse_args(words))


def run(capsys, *arguments):
    code = main([str(argument) for argument in arguments])
    return code, *capsys.readouterr()


def test_json_goes_to_standard_output_and_warnings_to_standard_error(capsys):
    code, out, err = run(capsys, *MLE, "--json")
    found = json.loads(out)
    assert code == 0
    assert list(found) == ["model", "method", "loglik", "summary", "warnings"]
    assert found["loglik"] == pytest.approx(-63.5044, abs=1e-4)
    assert found["summary"]["sensitivity"]["estimate"] == pytest.approx(0.8311, abs=1e-4)
    assert "Warning: rho is on its upper bound" in err
    assert "positive is '1'" in err
    assert run(capsys, *MLE, "--strict")[0] == 3


def test_the_ready_analysis(capsys, tmp_path):
    analysis = shutil.copytree(ROOT / "models", tmp_path / "models") / "microaneurysms.toml"
    code, out, _ = run(capsys, "run", analysis, "--save", tmp_path / "fit.nc", "--quiet")
    assert analysis.with_suffix(".html").exists()
    row = bd.load(tmp_path / "fit.nc").summary().loc["sensitivity"]
    assert code == 0
    assert f"Sensitivity {row['estimate']:.3f} (95% interval {row['lower']:.3f}" in out
    assert row["estimate"] == pytest.approx(0.8311, abs=row["se"] / 2)


def test_an_analysis_file_of_the_first_release(capsys):
    code, out, _ = run(
        capsys, "run", ROOT / "tests" / "saved" / "format1-analysis.toml", "--json", "--quiet"
    )
    model = bd.models.paired(
        bd.read_table(EYES),
        link="probit",
        rho_by="truth",
        prevalence=[0.1, 0.3],
        priors={"beta": {"distribution": "Normal", "mu": [0, 1], "sigma": 2}},
    )
    expected = bd.sample(model, seed=3, draws=200, chains=2, progressbar=False).summary(0.9, "hdi")
    assert code == 0
    assert {key: row["lower"] for key, row in json.loads(out)["summary"].items()} == expected[
        "lower"
    ].to_dict()


@pytest.mark.parametrize(
    ("method", "flags", "settings"),
    [
        ("pairwise", ["--simulations", 50], {"simulations": 50}),
        ("clone", ["--k", "1,4", "--draws", 50], {"k": (1, 4), "draws": 50}),
    ],
)
def test_flags_reach_the_factory_and_the_engine(capsys, tmp_path, method, flags, settings):
    params = {"beta": [-1, 2], "sd_subject": 0.7, "sd_reader": 0.5}
    data = simulated(bd.models.readers, design(30, 1, 2), params, 1).definition.data
    data = data.rename(columns={"subject": "Case no."}).assign(result=lambda d: d["result"] + 1)
    data.to_csv(tmp_path / "readings.csv", index=False)
    options = ["--subject", "Case no.", "--positive", 2, "--link", "0=logit", "--link", "1=probit"]
    options += ["--prior", "sd_reader=HalfNormal(sigma=2)", "--method", method, "--seed", 1]
    _, out, _ = run(
        capsys, "fit", "readers", tmp_path / "readings.csv", *options, *flags, "--json", "--quiet"
    )
    priors = {"sd_reader": {"distribution": "HalfNormal", "sigma": 2}}
    model = bd.models.readers(
        data, subject="Case no.", positive=2, link=["logit", "probit"], priors=priors
    )
    expected = getattr(bd, method)(model, seed=1, progressbar=False, **settings).summary()
    assert json.loads(out)["summary"]["sensitivity"]["se"] == expected.loc["sensitivity", "se"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["fit", "paired", "absent.csv"], "Cannot read absent.csv"),
        (["fit", "pared", EYES], "invalid choice"),
        ([*MLE, "--link", "logitt"], "Did you mean 'logit'"),
        ([*MLE, "--subject", "patient"], "no column 'patient'"),
        ([*MLE, "--draws", 100], "does not apply to the method mle"),
        ([*MLE, "--threshold", "high"], "--threshold must be a number"),
        ([*MLE, "--prior", "beta=print(1)"], "Cannot read --prior"),
        ([*MLE, "--save", EYES], "would overwrite the data"),
        (["fit", "readers", EYES], "no column 'reader'"),
    ],
)
def test_bad_input_gets_one_message(capsys, arguments, message):
    code, out, err = run(capsys, *arguments)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert message in err


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("model = paired", "not valid TOML"),
        ("model = 'paired'", "does not name its data"),
        ("{head}[option]", "Did you mean 'options'"),
        ("{head}[options]\nlinc = 'logit'", "Did you mean 'link'"),
        ("{head}[options]\nsubject = ['a', 'b']", "no column"),
        ("{head}[options]\nrho_by = 3", "no column"),
        ("{head}[fit]\nseed = 'one'", "seed must be a whole number"),
        ("{head}save = 'notes.txt'", "ends in .nc"),
    ],
)
def test_bad_analysis_files(capsys, tmp_path, text, message):
    path = tmp_path / "analysis.toml"
    path.write_text(text.format(head=f"model = 'paired'\ndata = '{EYES}'\n"))
    code, _, err = run(capsys, "run", path)
    assert code == 2
    assert message in err


@pytest.mark.slow
def test_a_script_without_a_main_guard_runs_under_spawn(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import multiprocessing, bayesdiag as bd\n"
        "multiprocessing.set_start_method('spawn')\n"
        f"print(bd.sample(bd.models.paired(bd.read_table({EYES!r})), seed=1, cores=2))\n"
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=500)
    assert done.stdout.count("Sensitivity 0.8") == 1, done.stderr


def test_a_prior_may_hold_another():
    arguments = ["fit", "mglmm", "visits.csv", "--outcomes", "y ~ bs(x, df=4) + (1 | id)"]
    found = parse([*arguments, "--prior", "D=LKJ(eta=2, sd=HalfNormal(sigma=1))"])
    sd = {"distribution": "HalfNormal", "sigma": 1}
    assert found.priors == {"D": {"distribution": "LKJ", "eta": 2, "sd": sd}}
    assert found.options == {"outcomes": arguments[-1]}


def test_help_needs_no_pymc():
    code = (
        "import atexit, runpy, sys\n"
        "atexit.register(lambda: print('pymc' in sys.modules))\n"
        "runpy.run_module('bayesdiag', run_name='__main__')"
    )
    done = subprocess.run(
        [sys.executable, "-c", code, "fit", "readers", "--help"], capture_output=True, text=True
    )
    assert "--site-effect" in done.stdout
    assert done.stdout.endswith("False\n")


@pytest.mark.parametrize(
    "command", ["inspect", "fit", "run", "example", "report", "compare", "simulate"]
)
def test_each_command_is_found_and_its_help_has_examples(capsys, command):
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    assert f"\n  bayesdiag {command}" in capsys.readouterr().out.partition("examples:")[2]
