"""Threads take turns at whatever a process has only one of.

That is PyTensor's compiler and settings, the filters of warnings, Matplotlib's settings, and the
number of BLAS threads. Python would run such work on one core anyway. A thread gives up its turn
while NUTS runs, so several fits do sample at once.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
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
    from threadpoolctl import ThreadpoolController

    global _limited
    with in_turn(), ExitStack() as own:
        libraries = ThreadpoolController()
        _limited += 1
        try:
            # Asked again when nested, for any library that was loaded in between.
            if _has_threads(libraries):
                _in_passing(lambda: _limits.append(libraries.limit(limits=1)))
            # Some libraries have a number for each thread.
            if _has_threads(libraries):
                own.enter_context(libraries.limit(limits=1))
            yield
        finally:
            _limited -= 1
            while _limits and not _limited:
                _in_passing(_limits.pop().restore_original_limits)


def _has_threads(libraries: Any) -> bool:
    return any(library["num_threads"] != 1 for library in libraries.info())


def _in_passing(action: Callable[[], object]) -> None:
    """In a thread that then ends. While one that set a limit lives, no other may lift it."""
    thread = threading.Thread(target=action)
    try:
        thread.start()
    except RuntimeError:
        action()
    else:
        thread.join()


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
