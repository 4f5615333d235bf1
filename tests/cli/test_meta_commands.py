import io
import json

import pandas as pd
import pytest

import bayesdiag as bd

from ..models.meta_analysis.tables import PUBLISHED, markers, thrombosis
from ..tables_for_tests import ROOT
from .test_commands import run

VEINS, MARKERS = ROOT / "models" / "thrombosis", ROOT / "models" / "two-markers-simulated"
WALD = ["--method", "mle", "--ci-kind", "wald"]


def test_the_ready_analysis_of_one_test(capsys, tmp_path):
    flags = ["--draws", 200, "--chains", 2, "--cores", 1, "--report", tmp_path / "report.html"]
    code, out, _ = run(capsys, "run", f"{VEINS}.toml", *flags)
    assert code == 0
    assert "32 studies" in out
    assert "inform specificity only: 'Appleman et al. 1987'" in " ".join(out.split())
    assert "Corr(logits)" in out


def test_the_ready_analysis_of_two_tests_finds_what_was_simulated(capsys, tmp_path):
    flags = [*WALD, "--json", "--report", tmp_path / "report.html"]
    code, out, _ = run(capsys, "run", f"{MARKERS}.toml", *flags)
    rows = pd.DataFrame(json.loads(out)["summary"]).T[:6]
    assert code == 0
    assert (abs(rows["estimate"] - PUBLISHED["pi"]) < 3.5 * rows["se"]).all()


def test_lists_reach_the_factory(capsys):
    options = {
        "margins": "beta",
        "copula": "frank,normal,frank,normal,normal",
        "order": "D11,N11,D10,D01,N10,N01",
        "sticks": "11,10,01",
    }
    flags = [word for name, value in options.items() for word in (f"--{name}", value)]
    out = run(capsys, "fit", "meta-two-tests", f"{MARKERS}.csv", *flags, *WALD, "--json")[1]
    model = bd.models.meta_two_tests(
        markers(), "beta", *(options[n].split(",") for n in list(options)[1:])
    )
    assert json.loads(out)["loglik"] == pytest.approx(bd.mle(model, ci_kind="wald").loglik)


def test_a_table_is_printed_as_csv(capsys):
    command = ["fit", "meta", f"{VEINS}.csv", *WALD, "--ci-prob", 0.8, "--table"]
    _, out, err = run(capsys, *command, "prediction")
    expected = bd.mle(bd.models.meta(thrombosis()), ci_kind="wald").table("prediction", 0.8)
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(out), index_col=0), expected)
    assert "32 studies" in err
    code, _, err = run(capsys, *command, "curve")
    assert (code, "Did you mean 'curves'" in err) == (2, True)
