"""Whatever becomes of the output, the files are written and the exit code is right."""

import errno
import io
import os
import sys

import pytest

import bayesdiag as bd
from bayesdiag.cli import main

from ..cli.test_commands import MLE
from ..tables_for_tests import design
from .faults import posix, python


def saved(path):
    return bd.load(path).loglik == pytest.approx(-63.5044, abs=1e-4)


@posix
def test_a_closed_pipe_under_both_streams(tmp_path):
    reading, writing = os.pipe()
    os.close(reading)
    words = [*MLE, "--strict", "--save", tmp_path / "f.nc"]
    done = python("-m", "bayesdiag", *words, stdout=writing, stderr=writing)
    os.close(writing)
    assert done.returncode == 3
    assert saved(tmp_path / "f.nc")


@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full")
def test_a_full_disk_under_the_output(tmp_path):
    with open("/dev/full", "w") as full:  # noqa: PTH123
        done = python("-m", "bayesdiag", *MLE, "--save", tmp_path / "f.nc", stdout=full)
        assert python("-m", "bayesdiag", "--version", stdout=full).returncode == 2
    assert done.returncode == 2
    assert "Cannot write the output: No space left" in done.stderr
    assert "Traceback" not in done.stderr
    assert saved(tmp_path / "f.nc")


class ClosedOnWindows(io.StringIO):
    def write(self, _):
        raise OSError(errno.EINVAL, "Invalid argument")


@pytest.mark.parametrize("stream", [ClosedOnWindows(), None])
def test_a_closed_pipe_on_windows_and_no_console_at_all(stream, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "stdout", stream)
    monkeypatch.setattr(sys, "stderr", stream)
    assert main([*MLE, "--strict", "--save", str(tmp_path / "f.nc")]) == 3
    assert saved(tmp_path / "f.nc")


class Console(io.TextIOWrapper):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("kind", "flags", "expected"),
    [
        (io.TextIOWrapper, ["--table", "summary"], "≥50 é".encode()),
        (Console, ["--table", "summary"], b"\\u226550 \xe9"),
        (Console, [], b"\\u226550 \xe9"),
    ],
)
def test_labels_under_cp1252(kind, flags, expected, tmp_path, monkeypatch):
    table = design(12).replace({"reader": {0: "≥50 é", 1: "B"}})
    table.to_csv(tmp_path / "t.csv", index=False)
    monkeypatch.setattr(sys, "stdout", kind(io.BytesIO(), encoding="cp1252"))
    model = ["paired", str(tmp_path / "t.csv"), "--formula", "result ~ truth * reader"]
    assert main(["fit", *model, "--method", "mle", "--ci-kind", "wald", *flags]) == 0
    assert expected in sys.stdout.buffer.getvalue()
