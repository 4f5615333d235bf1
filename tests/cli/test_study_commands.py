import base64
import html
import io
import json
import re

import pandas as pd
import pytest

import bayesdiag as bd

from ..tables_for_tests import QUIET, ROOT, microaneurysms
from .test_commands import EYES, run

SHORT = ["--draws", 150, "--tune", 100, "--chains", 2, "--seed", 1, "--cores", 1, "--quiet"]
LABEL = "<b>$a_b$</b> Étude"
STUDY = f"""
model = "paired"
fits = ["gee"]
replicates = 3
seed = 1
targets = {{ sensitivity = 0.5 }}
design = {{ subjects = [10, 200] }}
scenarios."{LABEL}".params = {{ beta = [-1, 2], rho = 0.2 }}
scenarios."=1+1".params = {{ beta = [-1, 2], rho = 0.0 }}
"""


def written(tmp_path, text):
    (tmp_path / "study.toml").write_text(text, encoding="utf-8")
    return tmp_path / "study.toml"


def figures(page):
    found = re.findall(r'<img src="data:image/svg\+xml;base64,([^"]+)"', page)
    return [html.unescape(base64.b64decode(each).decode()) for each in found]


def test_sensitivity_prints_what_python_gives_and_keeps_labels_as_text(capsys, tmp_path):
    flags = ["--versus", f"{LABEL}: beta=Normal(sigma=2)", "--target", "sensitivity=0.8", *SHORT]
    report = tmp_path / "priors.html"
    code, out, _ = run(capsys, "sensitivity", "paired", EYES, *flags, "--json", "--report", report)
    expected = bd.prior_sensitivity(
        bd.models.paired(microaneurysms()),
        priors={LABEL: {"beta": {"distribution": "Normal", "sigma": 2}}},
        targets={"sensitivity": 0.8},
        **{"draws": 150, "tune": 100, "chains": 2, "seed": 1, "cores": 1, **QUIET},
    )
    found = pd.DataFrame(json.loads(out)["summary"]).set_index(["prior", "quantity"])
    assert code == 0
    pd.testing.assert_frame_equal(found, expected.summary(), check_dtype=False)
    page = report.read_text("utf-8")
    assert (LABEL in page, html.escape(LABEL) in page) == (False, True)
    assert [LABEL in figure for figure in figures(page)] == [True, True, False, False]
    assert (LABEL in expected._repr_html_(), LABEL in repr(expected)) == (False, True)


def test_sensitivity_takes_an_analysis_file(capsys):
    analysis = ROOT / "models" / "microaneurysms.toml"
    flags = ["--versus", "beta=Normal(sigma=3)", "--table", "priors", "--strict"]
    code, out, err = run(capsys, "sensitivity", analysis, *SHORT, *flags)
    assert pd.read_csv(io.StringIO(out))["prior"].tolist() == ["as given", "beta=Normal(sigma=3)"]
    assert (code, "effective sample size" in err) == (3, True)


def test_simulate_gives_sample_sizes_and_a_report(capsys, tmp_path):
    report = tmp_path / "study.html"
    flags = ["--width", 0.3, "--table", "sample_size", "--report", report, "--cores", 1]
    code, out, _ = run(capsys, "simulate", written(tmp_path, STUDY), *flags)
    sizes = pd.read_csv(io.StringIO(out))
    assert (code, sizes["scenario"].unique().tolist()) == (0, [LABEL, "'=1+1"])
    assert sizes["subjects"].between(11, 199).all()
    assert [LABEL in figure for figure in figures(report.read_text("utf-8"))] == [True] * 3


def test_a_design_may_be_a_table_and_flags_override_the_file(capsys, tmp_path):
    text = f"""
    model = "paired"
    data = '{EYES}'
    options = {{ reader = "none" }}
    params = {{ beta = [-1, 2], rho = 0.2 }}
    fits = {{ crude = {{ replicates = 50 }} }}
    """
    out = run(
        capsys, "simulate", written(tmp_path, text), "--replicates", 2, "--json", "--seed", 7
    )[1]
    found = json.loads(out)
    assert found["settings"]["seed"] == 7
    assert {(row["subjects"], row["replicates"]) for row in found["summary"]} == {(92, 2)}


def test_a_calibration_that_fails_is_a_warning(capsys, tmp_path):
    file, report = (
        ROOT / "models" / "simulations" / "calibration-wrong-link.toml",
        tmp_path / "ranks.html",
    )
    flags = ["--replicates", 20, "--strict", "--report", report, "--cores", 1]
    code, out, err = run(capsys, "simulate", file, *flags)
    assert (code, "The ranks are not uniform" in out, "calibration fails" in err) == (3, True, True)
    assert "log_likelihood" in figures(report.read_text("utf-8"))[0]


def test_a_design_file_cannot_run_code(capsys, tmp_path):
    marker = tmp_path / "ran"
    call = f"__import__('pathlib').Path('{marker.as_posix()}').touch()"
    for model, option, formula in (
        ("paired", "formula", f"result ~ I({call})"),
        ("meta", "formula", f"~ I({call})"),
        ("mglmm", "outcomes", f"y ~ I({call}) + (1 | id)"),
    ):
        text = f'model = "{model}"\nparams = {{}}\noptions.{option} = "{formula}"'
        code, _, err = run(capsys, "simulate", written(tmp_path, text))
        assert (code, "may call only" in err, marker.exists()) == (2, True, False)


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        ("format = 2\n" + STUDY, [], "reads format 1"),
        ('scheduler = "elsewhere"\n' + STUDY, [], "Unknown key"),
        ('checkpoint = "x"\n' + STUDY, [], "Unknown key"),
        ('model = "paired"\ndata = "eyes.csv"', [], "use bayesdiag run"),
        ("model = ", [], "not valid TOML"),
        ("replicates = 3", [], "does not name its model"),
        (STUDY.replace("[10, 200]", "10"), ["--width", 0.1], "several sizes"),
        (STUDY.replace("targets", "#"), ["--power", 0.8], "Power needs a target"),
        (STUDY, ["--table", "risk"], "Did you mean 'risks'"),
        (STUDY, ["--report", "study.toml"], "would overwrite"),
    ],
    ids=lambda value: value if isinstance(value, str) and "=" not in value else "",
)
def test_a_bad_design_gets_one_message(capsys, tmp_path, monkeypatch, text, flags, message):
    monkeypatch.chdir(tmp_path)
    code, out, err = run(capsys, "simulate", written(tmp_path, text), *flags)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert message in err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--versus", "wide"], "Cannot read --versus"),
        (["--target", "sensitivity"], "Cannot read --target"),
        (["--method", "mle"], "unrecognized arguments"),
        (["--report", EYES], "would overwrite"),
    ],
)
def test_bad_flags_of_sensitivity_get_a_message(capsys, flags, message):
    code, _, err = run(capsys, "sensitivity", "paired", EYES, *flags)
    assert (code, message in err) == (2, True)
