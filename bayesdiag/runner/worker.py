"""What happens on a worker, local or remote."""

import pickle
import threading
from collections.abc import Callable
from functools import lru_cache
from typing import Any

from threadpoolctl import threadpool_limits

from .._version import __version__
from ..errors import DataError

Job = Callable[[Any], Any]
# Keys with their tasks, or with their results.
Batch = list[tuple[Any, Any]]
# Takes the results of a finished batch.
Keep = Callable[[Batch], None]
# The package's version, and the pickled job.
Packed = tuple[str, bytes]

# PyTensor and the limit on BLAS threads are shared by a process, so its threads take turns.
_TURN = threading.Lock()


def packed(job: Job) -> Packed:
    import cloudpickle

    return __version__, cloudpickle.dumps(job)


@lru_cache(1)
def _unpacked(job: Packed) -> Job:
    if job[0] != __version__:
        raise DataError(
            f"A worker has bayesdiag {__version__}, but this is {job[0]}, so their numbers could "
            "differ. Install the same version on every worker."
        )
    return pickle.loads(job[1])


def perform(job: Packed, batch: Batch) -> Batch:
    with _TURN:
        # Unpacking loads the libraries whose threads are then limited.
        function = _unpacked(job)
        with threadpool_limits(1):
            return [(key, function(task)) for key, task in batch]
