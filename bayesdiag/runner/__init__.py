"""Run many tasks on Dask, with progress and resumption. Knows no statistics.

A *job* is a picklable function of one task. Its result must depend on the task alone, never on
where or when it runs; then a clock may choose the place without touching any number.
"""

import math
import multiprocessing
import time
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from .._turns import computing, out_of_turn
from ..errors import check_count
from . import cluster, processes, progress
from .journal import Journal
from .worker import Batch, Job, Keep, packed

# New processes take about ten seconds to load the libraries, so shorter work stays in this one.
_WORTH_PROCESSES = 30.0


@dataclass(frozen=True)
class Runner:
    """Where tasks run: on ``cores`` local processes, or on a ``distributed`` scheduler's workers.

    With neither, tasks start in this process, and move to all cores if much work remains.
    """

    cores: int | None = None
    scheduler: Any = None
    progressbar: bool = True

    def __post_init__(self) -> None:
        if self.cores is not None:
            check_count("cores", self.cores, 1)
        if self.scheduler is not None:
            cluster.check_scheduler(self.scheduler)

    def map(
        self,
        job: Job,
        tasks: Mapping[Any, Any],
        what: str,
        journal: Journal | None = None,
        batch: int = 1,
    ) -> dict[Any, Any]:
        """Each task's result, under its key and in its order. ``batch`` tasks travel together."""
        results = journal.reuse(tasks) if journal else {}
        with progress.shown(what, len(tasks), self.progressbar, len(results)) as advance:

            def keep(finished: Batch) -> None:
                for key, result in finished:
                    if journal:
                        journal.add(key, result)
                    results[key] = result
                    advance()

            def waiting() -> Batch:
                return [(key, task) for key, task in tasks.items() if key not in results]

            def batches() -> list[Batch]:
                left = waiting()
                return [left[i : i + batch] for i in range(0, len(left), batch)]

            # Within someone's own pool of processes, the other cores are taken.
            cores = self.cores or (1 if multiprocessing.parent_process() else processes.cores())
            if self.scheduler is None and self.cores is None and cores > 1:
                _run_here(job, waiting(), keep, _WORTH_PROCESSES)
            if self.scheduler is not None and waiting():
                whole = packed(job)
                # The cluster's workers may be threads of this process.
                with out_of_turn():
                    cluster.run(whole, batches(), keep, self.scheduler)
            elif cores > 1 and len(batches()) > 1:
                try:
                    processes.run(packed(job), batches(), keep, cores)
                except processes.Lost as error:
                    warnings.warn(f"{error} The rest runs in this process.", stacklevel=3)
            _run_here(job, waiting(), keep)
        return {key: results[key] for key in tasks}


def _run_here(job: Job, tasks: Batch, keep: Keep, max_seconds: float = math.inf) -> None:
    """Run tasks in this process, until the rest seem to need over ``max_seconds``."""
    if not tasks:
        return
    with computing():
        for i, (key, task) in enumerate(tasks):
            keep([(key, job(task))])
            if i == 0:
                # The first task pays for loading or compiling the kernels.
                began = time.monotonic()
            else:
                spent = time.monotonic() - began
                if spent > 0.05 * max_seconds and spent / i * (len(tasks) - i - 1) > max_seconds:
                    return
