"""No number depends on where the fits ran, or on what befell the run."""

import os
import signal
import subprocess
import sys
import time

import pandas as pd
import pytest

import bayesdiag as bd
from bayesdiag.cli import main
from bayesdiag.runner import Journal

from ..models.meta_analysis.tables import thrombosis
from ..tables_for_tests import QUIET, ROOT, design, microaneurysms, simulated
from .loopback import cluster, tasks_done

pytestmark = pytest.mark.slow

DESIGN = """
model = "paired"
replicates = 24
seed = 3
design = { subjects = 40 }
params = { beta = [-1, 2], rho = 0.2 }
fits = { mle = { ci_kind = "wald" }, bayes = { draws = 100, tune = 100, chains = 1 } }
"""
FITS = 48


@pytest.fixture
def command(tmp_path):
    (tmp_path / "study.toml").write_text(DESIGN)
    return ["simulate", str(tmp_path / "study.toml"), "--table", "summary", "--quiet"]


def printed(capsys, *arguments):
    """The table as CSV, which has every digit."""
    assert main([str(argument) for argument in arguments]) == 0
    return capsys.readouterr().out


def test_a_cluster_that_loses_a_worker_gives_the_serial_numbers(
    tmp_path, command, capsys, monkeypatch
):
    serial = printed(capsys, *command, "--cores", 1)
    with cluster(tmp_path, 2) as (client, workers):
        # So that both are at work from the start.
        client.run(lambda: __import__("bayesdiag.studies.simulation") and None)
        add, done = Journal.add, {}

        def add_then_kill(journal, key, result):
            add(journal, key, result)
            if len(journal.results) == FITS // 2:
                done.update(tasks_done(client))
                workers[max(done, key=done.get)].kill()

        monkeypatch.setattr(Journal, "add", add_then_kill)
        flags = ["--scheduler", client.scheduler.address, "--checkpoint", tmp_path / "run.jsonl"]
        assert printed(capsys, *command, *flags) == serial
        assert sum(done.values()) < FITS // 2
        assert sorted(process.poll() or 0 for process in workers.values()) == [-signal.SIGKILL, 0]

        eyes, review = bd.models.paired(microaneurysms()), bd.models.meta(thrombosis()[:8])
        params = {"beta": [-1, 2], "sd_subject": 1, "sd_reader": 0.5}
        readers = simulated(bd.models.readers, design(40, 1, 3), params, 1, interactions=False)
        short = {"seed": 1, "draws": 100, "tune": 100, "chains": 2}
        for study in (
            lambda **on: bd.mle(eyes, bootstrap=30, seed=1, **on).summary(),
            lambda **on: bd.pairwise(readers, bootstrap=12, simulations=20, seed=1, **on).summary(),
            lambda **on: bd.copula_search(review, copulas=["frank"], **on),
            lambda **on: bd.prior_sensitivity(
                review,
                priors={"wide": {"sigma": bd.priors.UniformShrinkage()}},
                refit=True,
                **short,
                **on,
            ).summary(),
            lambda **on: bd.calibration_study(
                "meta",
                design={"studies": 3},
                fit={"draws": 200, "tune": 50, "chains": 1},
                replicates=20,
                seed=1,
                **on,
            ).table("ranks"),
        ):
            before = sum(tasks_done(client).values())
            there, here = study(scheduler=client, **QUIET), study(cores=1, **QUIET)
            pd.testing.assert_frame_equal(there, here, check_exact=True)
            assert sum(tasks_done(client).values()) > before


def test_a_run_on_two_cores_that_is_killed_resumes_to_the_serial_numbers(tmp_path, command, capsys):
    import psutil

    path = tmp_path / "run.jsonl"
    flags = [*command, "--checkpoint", str(path)]
    process = subprocess.Popen(
        [sys.executable, "-m", "bayesdiag", *flags, "--cores", "2"],
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        stderr=subprocess.DEVNULL,
    )
    try:
        while process.poll() is None and not (path.exists() and path.read_text().count("\n") > 8):
            time.sleep(0.01)
        children = psutil.Process(process.pid).children()
    finally:
        process.kill()
        process.wait()
    assert len(children) >= 2
    alive = psutil.wait_procs(children, timeout=20)[1]
    assert all(child.status() == psutil.STATUS_ZOMBIE for child in alive)
    assert 8 <= len(Journal(path).results) < FITS
    assert printed(capsys, *flags, "--cores", 1) == printed(capsys, *command, "--cores", 1)
