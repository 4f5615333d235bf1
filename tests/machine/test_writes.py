"""Whichever write fails, the old file is whole or the new one is, and the process lives."""

import errno
import os
import shutil
import stat
import warnings

import pandas as pd
import pytest

import bayesdiag as bd

from ..cli.test_commands import MLE, run
from ..tables_for_tests import ROOT, design
from .faults import each_failure, posix, printed

SAVED = ROOT / "tests" / "saved" / "format1-bayes.nc"
TABLE = pd.DataFrame({"estimate": [0.5]}, index=["≥50"])


@pytest.fixture(scope="module")
def fit():
    return bd.load(SAVED)


def simulation(checkpoint):
    params, fits = {"beta": [-1, 2], "loading": 1, "rho": 0.1}, {"mle": {"ci_kind": "wald"}}
    settings = {"design": {"subjects": 20, "readers": 2}, "replicates": 2, "seed": 1, "cores": 1}
    return bd.simulation_study(
        "paired", params, fits=fits, checkpoint=checkpoint, progressbar=False, **settings
    )


def same_fit(path, fit):
    loaded = bd.load(path)
    return loaded.summary().equals(fit.summary()) and loaded.warnings == fit.warnings


def check_every_failure(write, path):
    path.write_bytes(b"old")
    for outcome in each_failure(lambda: write(path)):
        assert isinstance(outcome, OSError)
        assert outcome.errno == errno.ENOSPC
        assert ".part" not in str(outcome)
        assert [(p.name, p.read_bytes()) for p in path.parent.iterdir()] == [(path.name, b"old")]


def test_a_fit(fit, tmp_path):
    check_every_failure(fit.save, tmp_path / "fit.nc")
    assert same_fit(tmp_path / "fit.nc", fit)


def test_a_report(tmp_path):
    empirical = bd.empirical(bd.models.readers(design(12, sites=1)))
    check_every_failure(empirical.report, tmp_path / "fit.html")
    assert (tmp_path / "fit.html").read_text("utf-8").rstrip().endswith("</html>")


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("suffix", [".csv", ".md", ".tex", ".xlsx"])
def test_an_export(suffix, tmp_path):
    path = tmp_path / f"table{suffix}"
    check_every_failure(lambda path: bd.export(TABLE, path), path)
    text = (
        pd.read_excel(path, engine="calamine").to_string()
        if suffix == ".xlsx"
        else path.read_text("utf-8")
    )
    assert "0.5" in text


def test_a_checkpoint(tmp_path):
    path, expected = tmp_path / "study.jsonl", simulation(None).table("replicates")
    for outcome in each_failure(lambda: simulation(path)):
        assert isinstance(outcome, bd.DataError)
        assert "No space" in str(outcome)
        pd.testing.assert_frame_equal(simulation(path).table("replicates"), expected)
        assert list(tmp_path.iterdir()) == [path]
        path.unlink()


LIMITED = """
import os, resource, sys
import numpy as np
import bayesdiag as bd

fit, path = bd.load(sys.argv[1]), sys.argv[2]
hard = resource.getrlimit(resource.RLIMIT_FSIZE)[1]
for limit in [0, *np.random.default_rng(1).integers(os.path.getsize(path) // 2, size=8)]:
    resource.setrlimit(resource.RLIMIT_FSIZE, (int(limit), hard))
    try:
        fit.save(path)
    except OSError as error:
        print(error.errno, error.filename == path)
    resource.setrlimit(resource.RLIMIT_FSIZE, (hard, hard))
fit.save(path + ".elsewhere")
"""


@posix
def test_a_real_limit_on_size_is_an_error_and_no_crash(fit, tmp_path):
    path = shutil.copy(SAVED, tmp_path / "fit.nc")
    assert printed("-c", LIMITED, SAVED, path).splitlines() == [f"{errno.EFBIG} True"] * 9
    assert path.read_bytes() == SAVED.read_bytes()
    assert same_fit(f"{path}.elsewhere", fit)
    assert len(list(tmp_path.iterdir())) == 2


@posix
@pytest.mark.parametrize("mode", [0o400, 0o600, 0o664])
def test_a_files_mode_is_kept(mode, fit, tmp_path):
    path = tmp_path / "fit.nc"
    path.touch()
    path.chmod(mode)
    fit.save(path)
    assert stat.S_IMODE(path.stat().st_mode) == mode
    assert same_fit(path, fit)


@posix
def test_a_pipe_is_not_replaced_by_a_file(fit, tmp_path):
    os.mkfifo(tmp_path / "fit.nc")
    with pytest.raises(bd.DataError, match="Cannot write"):
        fit.save(tmp_path / "fit.nc")
    assert (tmp_path / "fit.nc").is_fifo()


def test_a_tilde_that_is_no_home(fit, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fit.save("~draft.nc")
    assert same_fit("~draft.nc", fit)
    bd.export(TABLE, "~draft.csv")
    simulation("~draft.jsonl")
    assert sorted(os.listdir()) == ["~draft.csv", "~draft.jsonl", "~draft.nc"]  # noqa: PTH208


def locked(monkeypatch, times, suffixes=(".xlsx", ".nc")):
    """Imitate Windows, which will not replace a file that a program has open."""
    replace, refusals = os.replace, iter(range(times))

    def refusing(source, target):
        if str(target).endswith(suffixes) and next(refusals, None) is not None:
            raise PermissionError(errno.EACCES, "Access is denied", str(source), None, str(target))
        replace(source, target)

    monkeypatch.setattr(os, "replace", refusing)


def test_a_workbook_that_excel_has_open(tmp_path, monkeypatch):
    path = tmp_path / "tables.xlsx"
    path.write_bytes(b"old")
    locked(monkeypatch, 100)
    with pytest.raises(PermissionError, match=r"Excel\. Close it.*tables\.xlsx") as caught:
        bd.export(TABLE, path)
    assert ".part" not in str(caught.value)
    assert [p.read_bytes() for p in tmp_path.iterdir()] == [b"old"]


def test_a_brief_lock_is_waited_for(fit, tmp_path, monkeypatch):
    locked(monkeypatch, 2)
    fit.save(tmp_path / "fit.nc")
    assert same_fit(tmp_path / "fit.nc", fit)


def test_a_failed_save_costs_neither_the_printed_fit_nor_the_report(capsys, tmp_path, monkeypatch):
    locked(monkeypatch, 100)
    files = ["--save", tmp_path / "fit.nc", "--report", tmp_path / "fit.html"]
    code, out, err = run(capsys, *MLE[:-1], "empirical", *files)
    assert (code, [path.name for path in tmp_path.iterdir()]) == (2, ["fit.html"])
    assert "sensitivity" in out
    assert f"Cannot write {tmp_path / 'fit.nc'}: it is read-only, or open in" in err


def test_a_report_that_cannot_be_written_does_not_cost_the_tables(capsys, tmp_path, monkeypatch):
    bd.empirical(bd.models.readers(design(12, sites=1))).save(tmp_path / "fit.nc")
    locked(monkeypatch, 100, ".html")
    code, out, err = run(capsys, "report", tmp_path / "fit.nc", "--tables", tmp_path / "t.csv")
    assert (code, out.strip()) == (2, str(tmp_path / "t.csv"))
    assert "sensitivity" in (tmp_path / "t.csv").read_text("utf-8")
    assert "fit.html" in err


@posix
def test_a_groups_access_does_not_pass_to_another_group(fit, tmp_path, monkeypatch):
    (path := tmp_path / "fit.nc").touch(0o640)
    try:
        os.chown(path, -1, os.getgid() + 1)
    except PermissionError:
        pytest.skip("needs the right to give a file to another group")
    fit.save(path)
    assert (stat.S_IMODE(path.stat().st_mode), path.stat().st_gid) == (0o640, os.getgid() + 1)
    monkeypatch.setattr(os, "chown", lambda *_: None)
    fit.save(path)
    assert stat.S_IMODE(path.stat().st_mode) == 0o600


def test_a_warning_from_writing_a_comparison_counts_under_strict(capsys, tmp_path):
    source = SAVED.with_name("format2-mle.nc")
    for name, code in (("b", 0), ("=b", 3)):
        fits = [shutil.copy(source, tmp_path / f"{each}.nc") for each in ("a", name)]
        assert run(capsys, "compare", *fits, "--output", tmp_path / "t.csv", "--strict")[0] == code


def test_a_failed_write_costs_no_warning(capsys, tmp_path, monkeypatch):
    def compare(fits, progressbar):
        warnings.warn("A doubt.", stacklevel=1)
        return TABLE

    def write_tables(table, path):
        raise OSError(errno.ENOSPC, "No space left on device", str(path))

    monkeypatch.setattr("bayesdiag.api.fits.compare", compare)
    monkeypatch.setattr("bayesdiag.report.export.write_tables", write_tables)
    fits = SAVED, SAVED.with_name("format2-bayes.nc")
    with warnings.catch_warnings(action="always"):
        code, out, err = run(capsys, "compare", *fits, "--output", tmp_path / "table.csv")
    assert (code, "0.5" in out) == (2, True)
    assert "Warning: A doubt." in err
    assert "No space left" in err
