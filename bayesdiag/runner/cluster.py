"""A ``distributed`` scheduler, which gives a lost worker's tasks to the others."""

import sys
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any

from ..errors import DataError
from .worker import Batch, Keep, Packed, perform

_RESUME = "With a checkpoint, the same command resumes."


def check_scheduler(scheduler: Any) -> None:
    try:
        from distributed import Client
    except ImportError:
        raise DataError(
            'A scheduler needs Dask\'s distributed. Run: pip install "dask[distributed]"'
        ) from None

    if not isinstance(scheduler, Client) and not (isinstance(scheduler, str) and scheduler.strip()):
        raise DataError(
            "scheduler must be a distributed.Client or an address such as "
            f"'tcp://127.0.0.1:8786', not {scheduler!r}."
        )


@contextmanager
def _connected(scheduler: Any) -> Iterator[Any]:
    from distributed import Client

    if isinstance(scheduler, Client):
        if scheduler.status != "running":
            raise DataError(f"The Dask client is {scheduler.status}. Connect a new one.")
        yield scheduler
        return
    try:
        client = Client(scheduler, set_as_default=False)
    except (OSError, ValueError) as error:
        raise DataError(
            f"Cannot reach a Dask scheduler at {scheduler!r} ({error}). Give the address that "
            "`dask scheduler` prints."
        ) from None
    with client:
        yield client


def run(job: Packed, batches: list[Batch], keep: Keep, scheduler: Any) -> None:
    from distributed import KilledWorker, as_completed

    with _connected(scheduler) as client:
        if not client.nthreads():
            print("The scheduler has no workers yet. Waiting for them.", file=sys.stderr)
        # As a task's result, and not scattered, the job outlives the worker that holds it.
        shared = client.submit(tuple, job, pure=False)
        futures = client.map(perform, [shared] * len(batches), batches, pure=False)
        try:
            for future in as_completed(futures, loop=client.loop):
                keep(future.result())
                future.release()
        except KilledWorker:
            raise DataError(
                f"One task killed several workers, most often for lack of memory. Raise their "
                f"--memory-limit. {_RESUME}"
            ) from None
        except CancelledError:
            raise DataError(f"The scheduler was lost, or cancelled the work. {_RESUME}") from None
        except ModuleNotFoundError as error:
            raise DataError(
                f"The cluster lacks {error.name}. Install bayesdiag on the scheduler and on every "
                "worker."
            ) from None
        finally:
            if client.status == "running":
                client.cancel([shared, *futures])
