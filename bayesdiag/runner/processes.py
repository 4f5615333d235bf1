"""Dask's local scheduler over new processes, which opens no port."""

import multiprocessing
import os
import signal
import sys
import threading
import types
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from functools import partial
from multiprocessing.context import SpawnContext, SpawnProcess
from typing import Any

from .worker import Batch, Keep, Packed, perform


class Lost(Exception):
    """The processes could not start, or one of them died."""


def cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _Process(SpawnProcess):
    def start(self) -> None:
        # A spawned process runs the main script again, unless there seems to be none. So a script
        # needs no __main__ guard.
        main = sys.modules["__main__"]
        sys.modules["__main__"] = types.ModuleType("__main__")
        try:
            super().start()
        except (OSError, AssertionError) as error:
            raise Lost(f"No worker process could be started ({error}).") from error
        finally:
            sys.modules["__main__"] = main


class _Context(SpawnContext):
    """Remembers its processes, so that they can be ended in the middle of a task."""

    def __init__(self) -> None:
        self.made: list[_Process] = []

    def Process(self, **settings: Any) -> _Process:  # type: ignore[override]
        self.made.append(_Process(**settings))
        return self.made[-1]


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and never outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def run(job: Packed, batches: list[Batch], keep: Keep, count: int) -> None:
    from dask.local import get_async

    graph = {("batch", i): (partial(perform, job, batch),) for i, batch in enumerate(batches)}
    context, count = _Context(), min(count, len(batches))
    if os.name == "nt":
        # The most that a pool may have on Windows.
        count = min(count, 61)
    try:
        pool = ProcessPoolExecutor(count, context, _follow_parent)
    except (OSError, NotImplementedError) as error:
        raise Lost(f"No worker process could be started ({error}).") from error
    try:
        hooks = [(None, None, None, lambda _key, result, *_: keep(result), None)]
        get_async(pool.submit, count, graph, list(graph), callbacks=hooks, chunksize=1)
    except BrokenExecutor as error:
        raise Lost("A worker process died, most often for lack of memory.") from error
    finally:
        for process in context.made:
            if process.is_alive():
                process.kill()
        pool.shutdown(cancel_futures=True)
