"""What happens on a worker, local or remote."""

import pickle
from collections.abc import Callable
from functools import lru_cache
from typing import Any

from .._turns import computing, in_turn
from .._version import __version__
from ..errors import DataError

Job = Callable[[Any], Any]
# Keys with their tasks, or with their results.
Batch = list[tuple[Any, Any]]
# Takes the results of a finished batch.
Keep = Callable[[Batch], None]
# The package's version, and the pickled job.
Packed = tuple[str, bytes]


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
    # The workers of one process share the job, and its compiled graphs.
    with in_turn(unbroken=True):
        # Unpacking loads the libraries whose threads are then limited.
        function = _unpacked(job)
        with computing():
            return [(key, function(task)) for key, task in batch]
