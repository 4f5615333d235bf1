"""Run JAGS by a script file, with no R, and read its draws and its CPU time."""

import resource
import subprocess
import tempfile
from pathlib import Path

import numpy as np


def _dumped(values):
    """In R's dump format, whose arrays run down their columns. NaN is a missing value."""
    lines = []
    for name, value in values.items():
        if isinstance(value, str):
            lines.append(f'"{name}" <- "{value}"')
            continue
        array = np.asarray(value, float)
        numbers = ", ".join("NA" if np.isnan(x) else repr(x) for x in array.ravel("F").tolist())
        text = f"c({numbers})" if array.ndim else numbers
        if array.ndim > 1:
            text = f"structure({text}, .Dim = c({', '.join(map(str, array.shape))}))"
        lines.append(f'"{name}" <- {text}')
    return "\n".join(lines) + "\n"


def _children_seconds():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def run_jags(code, data, monitor, *, draws, tune=1000, chains=2, seed=0, inits=None, glm=False):
    """Draws of shape (chains, draws) by JAGS's names, such as "mu[1]", and the CPU seconds in all.

    ``code`` is the text of the model, ``data`` and ``inits`` hold numbers and arrays by name, and
    ``monitor`` names the variables to keep. Half of ``tune`` adapts, and half is burn-in.
    """
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "model.bug").write_text(code)
        (folder / "data.R").write_text(_dumped(data))
        script = ["load glm"] if glm else []
        script += ['model in "model.bug"', 'data in "data.R"', f"compile, nchains({chains})"]
        for chain in range(1, chains + 1):
            stream = {".RNG.name": "base::Mersenne-Twister", ".RNG.seed": chains * seed + chain}
            (folder / f"inits{chain}.R").write_text(_dumped({**(inits or {}), **stream}))
            script.append(f'parameters in "inits{chain}.R", chain({chain})')
        script += ["initialize", f"adapt {tune // 2}", f"update {tune - tune // 2}"]
        script += [*(f"monitor {each}" for each in monitor), f"update {draws}", "coda *", "exit"]
        (folder / "run.cmd").write_text("\n".join(script) + "\n")
        began = _children_seconds()
        done = subprocess.run(["jags", "run.cmd"], cwd=folder, capture_output=True, text=True)
        seconds = _children_seconds() - began
        if not (folder / "CODAindex.txt").exists():
            raise RuntimeError(f"JAGS gave no draws:\n{done.stdout}\n{done.stderr}")
        files = [folder / f"CODAchain{chain}.txt" for chain in range(1, chains + 1)]
        values = np.array([np.loadtxt(file, usecols=1) for file in files])
        index = map(str.split, (folder / "CODAindex.txt").read_text().splitlines())
        return {key: values[:, int(first) - 1 : int(last)] for key, first, last in index}, seconds
