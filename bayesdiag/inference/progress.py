"""A progress bar, for a terminal or notebook only."""

from collections.abc import Iterable, Sequence
from typing import TypeVar

from rich.console import Console
from rich.progress import track

T = TypeVar("T")


def tracked(items: Sequence[T], what: str, wanted: bool) -> Iterable[T]:
    console = Console(stderr=True)
    if not wanted or not (console.is_terminal or console.is_jupyter):
        return items
    return track(items, what, console=console, transient=True)
