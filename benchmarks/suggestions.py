"""Run the command that ``bayesdiag inspect`` suggests for each table of tests/cli/inspected.py.

    python benchmarks/suggestions.py [--others] [NAME ...]

``--others`` runs the commands for other questions instead. Each gets its cheapest engine, so this
shows that it runs, and not what it finds. The exit code is the number that failed.
"""

import contextlib
import io
import re
import shlex
import sys
import time
from pathlib import Path

from bayesdiag.cli import main

sys.path.insert(0, str(Path(__file__).parent.parent))
from tests.cli.inspected import ANSWERS, EXPECTED, path_of

FEW_DRAWS = ["--draws", "30", "--tune", "60", "--chains", "2", "--cores", "1", "--seed", "1"]
MAXIMUM = ["--method", "mle", "--ci-kind", "wald"]
# Their maxima take longer than a few draws, or need not exist.
SAMPLED = ("readers", "roc", "latent-class", "meta-latent-class", "meta-two-tests", "mglmm")


def run(words: list[str]) -> tuple[int, str]:
    output = io.StringIO()
    with contextlib.redirect_stdout(output), contextlib.redirect_stderr(output):
        return main(words), output.getvalue()


def run_all(names: list[str], others: bool) -> int:
    failed = 0
    for name in names:
        if (path := path_of(name)) is None:
            print(f"{name}: absent")
            continue
        code, text = run(["inspect", str(path), *shlex.split(ANSWERS.get(name, ""))])
        if code:
            failed += 1
            print(f"{name}: NO COMMAND: {text}")
        commands = re.findall(r"^    bayesdiag (fit .*)", text, re.MULTILINE)
        for words in map(shlex.split, commands[1:] if others else commands[:1]):
            engine = [] if "--method" in words else FEW_DRAWS if words[1] in SAMPLED else MAXIMUM
            start = time.process_time()
            code, text = run([*words, *engine, "--quiet"])
            failed += code != 0
            outcome = f"FAILED: {text}" if code else f"{time.process_time() - start:.1f} s"
            print(f"{name}: {shlex.join([words[1], *words[3:]])}: {outcome}", flush=True)
    return failed


if __name__ == "__main__":
    chosen = [word for word in sys.argv[1:] if word != "--others"]
    sys.exit(run_all(chosen or list(EXPECTED), "--others" in sys.argv))
