"""The waits before a fit: help, the helper on a second core, and ``bayesdiag warm-up``."""

import subprocess
import sys
from contextlib import contextmanager

import pandas as pd
import pytest
from numba.core import event

import bayesdiag as bd
from bayesdiag.cli import commands, compiling
from bayesdiag.cli.commands import warm_up
from bayesdiag.models.registry import ENTRIES

from ..tables_for_tests import ROOT
from .test_commands import run


@contextmanager
def compiled():
    """Gives a list, which gains the name of each function that Numba compiled meanwhile."""
    names = []
    with event.install_recorder("numba:compile") as recorder:
        yield names
    names += [each.data["dispatcher"].py_func.__qualname__ for _, each in recorder.buffer]


def test_the_list_of_commands_needs_no_library():
    code = (
        "import atexit, runpy, sys\n"
        "atexit.register(lambda: print('numpy' in sys.modules))\n"
        "runpy.run_module('bayesdiag', run_name='__main__')"
    )
    done = subprocess.run([sys.executable, "-c", code, "--help"], capture_output=True, text=True)
    assert "warm-up" in done.stdout
    assert done.stdout.endswith("False\n")


def test_every_command_is_listed():
    modules = {path.stem for path in (ROOT / "bayesdiag" / "cli" / "commands").glob("[a-z]*.py")}
    assert {name.replace("-", "_") for name in commands.SUMMARIES} == modules


def test_the_helper_can_take_every_step():
    # Its output is discarded in use, so a stale name in it would go unseen.
    plans = [compiling.plan(model, method) for model in ENTRIES for method in ("bayes", "mle")]
    steps = dict.fromkeys(step for plan in plans for step in plan)
    command = [sys.executable, "-P", "-c", compiling._PROGRAM, *steps]
    subprocess.run(command, check=True, timeout=900)


def test_the_helper_compiles_for_the_types_that_a_fit_has():
    """A wrong type would show as a compilation here, where the cache does not have it already."""
    tables = ROOT / "models"
    bd.mle(bd.models.meta(pd.read_csv(tables / "thrombosis.csv")[2:12]), ci_kind="wald")
    with compiled() as names:
        compiling.compile_ahead([compiling._CHAIN])
    assert names == []


def test_warm_up_has_cases_for_every_model():
    released = {name for name, e in ENTRIES.items() if e.factory.__module__.startswith("bayesdiag")}
    assert set(warm_up.CASES) == released


@pytest.mark.parametrize("model", warm_up.CASES)
def test_each_case_has_a_table_with_rows(model):
    for case in warm_up.CASES[model]:
        assert len(case.reshape(pd.read_csv(ROOT / "models" / f"{case.table}.csv"))) > 3
        assert set(case.options) <= set(ENTRIES[model].options)


def test_warm_up_refuses_an_unknown_model_and_a_folder_that_it_cannot_write(
    capsys, monkeypatch, tmp_path
):
    code, _, err = run(capsys, "warm-up", "raeders")
    assert (code, "'readers'" in err) == (2, True)
    (tmp_path / "file").touch()
    monkeypatch.setenv("BAYESDIAG_CACHE_DIR", str(tmp_path / "file" / "cache"))
    code, _, err = run(capsys, "warm-up", "paired")
    assert (code, "Cannot write in" in err) == (2, True)


@pytest.mark.slow
def test_after_warm_up_a_fit_of_another_table_compiles_nothing(monkeypatch, tmp_path):
    def command(*words):
        done = subprocess.run([sys.executable, "-m", "bayesdiag", *words], capture_output=True)
        assert done.returncode == 0, done.stderr
        return done.stdout.decode()

    monkeypatch.setenv("BAYESDIAG_CACHE_DIR", str(tmp_path))
    assert f"The cache is in {tmp_path}" in command("warm-up", "paired")
    entries = set(tmp_path.glob("*.bin"))
    table = ROOT / "models" / "microaneurysms-reader2.csv"
    for method in ("bayes", "mle"):
        command("fit", "paired", table, "--rho-by", "truth", "--method", method)
    assert entries
    assert set(tmp_path.glob("*.bin")) == entries
