"""Run a command in this folder's own environment, setting that up first if need be.

    python3 launch.py bayesdiag --help
    python3 launch.py pytest

The environment is .venv, or the folder that BAYESDIAG_VENV names.
"""

import hashlib
import os
import platform
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

ROOT = Path(__file__).resolve().parent


def obstacle() -> "str | None":
    """Why the installation cannot succeed here, if that is known."""
    if platform.python_implementation() != "CPython":
        return "Numba needs CPython, the usual Python."
    # A Mac's Python may be built for both processors, so ask which one it runs as.
    if platform.system() == "Darwin" and platform.machine() == "x86_64":
        return (
            "Numba's builds for Intel Macs end at 0.62. On Apple silicon, install the arm64 "
            "Python. On an Intel Mac, use Linux in a container or a virtual machine."
        )
    if sysconfig.get_platform() == "win-arm64":
        return (
            "nutpie has no build for Windows on ARM. Install the x64 Python, which Windows runs by "
            "emulation, or use WSL."
        )
    if sys.maxsize < 2**32:
        return "Numba has no 32-bit build. Install a 64-bit Python."
    return None


def prepared() -> Path:
    """The environment's folder of commands, with bayesdiag and the test tools installed."""
    home = ROOT / os.environ.get("BAYESDIAG_VENV", ".venv")
    commands, stamp = home / ("Scripts" if os.name == "nt" else "bin"), home / "installed"
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)).hexdigest()
    if stamp.exists() and stamp.read_text() == wanted:
        return commands
    if (reason := obstacle()) and "BAYESDIAG_TRY_ANYWAY" not in os.environ:
        sys.exit(
            f"bayesdiag cannot be installed for this Python. {reason} If you can build the "
            "libraries yourself, set BAYESDIAG_TRY_ANYWAY=1."
        )
    print(f"Installing into {home}. This takes a few minutes, once.", file=sys.stderr)
    steps = [
        [sys.executable, "-m", "venv", str(home)],
        [str(commands / "python"), "-m", "pip", "install", "--quiet", "--editable", ".[dev]"],
    ]
    for step in steps:
        if subprocess.run(step, cwd=ROOT, stdout=sys.stderr).returncode:
            sys.exit("The set-up failed, for the reason above. Put that right and run this again.")
    stamp.write_text(wanted)
    return commands


def main() -> int:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit(f"bayesdiag needs Python 3.11 or later, but this is {sys.version.split()[0]}.")
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    commands = prepared()
    program = shutil.which(sys.argv[1], path=commands)
    if program is None:
        sys.exit(
            f"The environment has no command {sys.argv[1]!r}. Try bayesdiag, pytest or python."
        )
    try:
        return subprocess.run([program, *sys.argv[2:]]).returncode
    except KeyboardInterrupt:
        return 130


if __name__ == "__main__":
    sys.exit(main())
