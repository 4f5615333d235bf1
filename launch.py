"""Run a command in this folder's own environment, setting that up first if need be.

    python3 launch.py bayesdiag --help
    python3 launch.py pytest

The environment is .venv, or the folder that BAYESDIAG_VENV names.
"""

import hashlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent


def prepared() -> Path:
    """The environment's folder of commands, with bayesdiag and the test tools installed."""
    home = ROOT / os.environ.get("BAYESDIAG_VENV", ".venv")
    commands, stamp = home / ("Scripts" if os.name == "nt" else "bin"), home / "installed"
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)).hexdigest()
    if stamp.exists() and stamp.read_text() == wanted:
        return commands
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
