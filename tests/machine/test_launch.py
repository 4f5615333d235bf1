import platform
import runpy
import subprocess
import sys
import sysconfig

import pytest

from ..tables_for_tests import ROOT


@pytest.mark.parametrize(
    ("system", "machine", "name", "said"),
    [
        ("Darwin", "x86_64", "macosx-10.13-universal2", "Intel Macs"),
        ("Windows", "ARM64", "win-arm64", "Windows on ARM"),
        ("Darwin", "arm64", "macosx-10.13-universal2", None),
        ("Windows", "ARM64", "win-amd64", None),
        ("Linux", "aarch64", "linux-aarch64", None),
    ],
)
def test_a_hopeless_install_is_not_begun(system, machine, name, said, tmp_path, monkeypatch):
    begun = []

    def failing(step, **_):
        begun.append(step)
        return subprocess.CompletedProcess(step, 1)

    monkeypatch.setattr(subprocess, "run", failing)
    monkeypatch.setattr(platform, "system", lambda: system)
    monkeypatch.setattr(platform, "machine", lambda: machine)
    monkeypatch.setattr(sysconfig, "get_platform", lambda: name)
    monkeypatch.setattr(sys, "argv", ["launch.py", "bayesdiag"])
    monkeypatch.setenv("BAYESDIAG_VENV", str(tmp_path))
    with pytest.raises(SystemExit, match=said or "set-up failed"):
        runpy.run_path(str(ROOT / "launch.py"), run_name="__main__")
    assert bool(begun) == (said is None)
