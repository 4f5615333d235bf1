"""Threads take turns at whatever a process has only one of.

That is PyTensor's compiler and settings, the filters of warnings, Matplotlib's settings, and the
number of BLAS threads. Python would run such work on one core anyway. A thread gives up its turn
while NUTS runs, so several fits do sample at once.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_lock = threading.RLock()
_thread = threading.local()
# Each remembers the BLAS threads that it found. They are undone when the last user has left.
_limits: list[Any] = []
_limited = 0


def _take() -> None:
    _lock.acquire()
    _thread.turns = getattr(_thread, "turns", 0) + 1


def _give() -> None:
    # Ctrl-C may have come while this thread waited to take its turn again.
    if getattr(_thread, "turns", 0):
        _thread.turns -= 1
        _lock.release()


@contextmanager
def in_turn(unbroken: bool = False) -> Iterator[None]:
    """Also a decorator, and turns may be nested. An ``unbroken`` one is kept while NUTS runs."""
    _take()
    before = getattr(_thread, "unbroken", False)
    _thread.unbroken = before or unbroken
    try:
        yield
    finally:
        _thread.unbroken = before
        _give()


@contextmanager
def computing() -> Iterator[None]:
    """A turn with one BLAS thread.

    More only slow matrices this small, and would make sums depend on the number of cores.
    """
    from threadpoolctl import threadpool_info, threadpool_limits

    global _limited
    with in_turn():
        # Again when nested, for any library that was loaded in between.
        if any(library["num_threads"] != 1 for library in threadpool_info()):
            _limits.append(threadpool_limits(1))
        _limited += 1
        try:
            yield
        finally:
            _limited -= 1
            while _limits and not _limited:
                _limits.pop().restore_original_limits()


@contextmanager
def out_of_turn() -> Iterator[None]:
    """Let other threads in while the work is done elsewhere."""
    count = 0 if getattr(_thread, "unbroken", False) else getattr(_thread, "turns", 0)
    for _ in range(count):
        _give()
    try:
        yield
    finally:
        for _ in range(count):
            _take()
