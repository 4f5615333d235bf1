"""Progress on standard error: a bar in a terminal or notebook, and a line a minute in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

_LOG_SECONDS = 60.0


@contextmanager
def shown(what: str, total: int, wanted: bool, done: int = 0) -> Iterator[Callable[[], None]]:
    """Gives the function to call after each step."""
    console = Console(stderr=True)
    if wanted and (console.is_terminal or console.is_jupyter):
        columns = (*Progress.get_default_columns(), MofNCompleteColumn())
        with Progress(*columns, console=console, transient=True) as bar:
            task = bar.add_task(what, total=total, completed=done)
            yield lambda: bar.advance(task)
        return
    last_logged = time.monotonic()

    def advance() -> None:
        nonlocal done, last_logged
        done += 1
        if wanted and time.monotonic() - last_logged >= _LOG_SECONDS:
            print(f"{what}: {done:,} of {total:,}", file=sys.stderr, flush=True)
            last_logged = time.monotonic()

    yield advance
