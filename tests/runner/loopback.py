"""A ``dask scheduler`` and its ``dask worker`` processes, on loopback and with no dashboard."""

import os
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path

from distributed import Client

_QUIET = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@contextmanager
def _started(folder, name, *arguments):
    root = str(Path(__file__).parents[2])
    paths = os.pathsep.join(filter(None, [root, os.environ.get("PYTHONPATH")]))
    command = [sys.executable, "-m", "dask", *arguments, *_QUIET]
    command += ["--scheduler-file", str(folder / "scheduler.json")]
    with (folder / f"{name}.log").open("w") as log:
        environment = os.environ | {"PYTHONPATH": paths}
        process = subprocess.Popen(command, stdout=log, stderr=log, cwd=folder, env=environment)
    try:
        yield process
    finally:
        process.kill()
        process.wait()


@contextmanager
def cluster(folder, count):
    """Gives a client, and each worker's process by its name."""
    with ExitStack() as stack:
        stack.enter_context(_started(folder, "scheduler", "scheduler", "--port", "0"))
        alone = ["--no-nanny", "--nthreads", "1", "--local-directory", str(folder)]
        workers = {
            name: stack.enter_context(_started(folder, name, "worker", *alone, "--name", name))
            for name in (f"worker{i}" for i in range(count))
        }
        written = str(folder / "scheduler.json")
        client = stack.enter_context(Client(scheduler_file=written, set_as_default=False))
        client.wait_for_workers(count, timeout=120)
        yield client, workers


def tasks_done(client):
    return dict(
        client.run(
            lambda dask_worker: (dask_worker.name, dask_worker.state.executed_count)
        ).values()
    )
