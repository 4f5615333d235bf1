"""Show the progress of a loop."""

from collections.abc import Iterator, Sequence
from typing import TypeVar

from ..runner import progress

T = TypeVar("T")


def tracked(items: Sequence[T], what: str, wanted: bool) -> Iterator[T]:
    with progress.shown(what, len(items), wanted) as advance:
        for item in items:
            yield item
            advance()
