"""Python's warnings and failed writes, as the command line words them."""

import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from .._files import InUseError
from ..errors import DataError


@contextmanager
def as_messages() -> Iterator[list[warnings.WarningMessage]]:
    """Collect the warnings, and print each once at the end, without a line of our source."""
    with warnings.catch_warnings(record=True) as caught:
        try:
            yield caught
        except OSError as error:
            raise DataError(_unwritten(error)) from None
    sys.stdout.flush()
    for message in dict.fromkeys(str(each.message) for each in caught):
        print(f"Warning: {message}", file=sys.stderr)


@contextmanager
def files_first(writes: Iterable[Callable[[], object]]) -> Iterator[list[warnings.WarningMessage]]:
    """Write each file before the block prints. One that fails costs no other, nor the printing.

    Gives the warnings, as ``as_messages`` does.
    """
    problems = []
    with as_messages() as caught:
        for write in writes:
            try:
                write()
            except OSError as error:
                problems.append(_unwritten(error))
            except DataError as error:
                problems.append(str(error))
        try:
            yield caught
        except DataError as error:
            problems.append(str(error))
    if problems:
        raise DataError(" ".join(dict.fromkeys(problems)))


def _unwritten(error: OSError) -> str:
    problem = f"Cannot write {error.filename or 'a file'}: {error.strerror or error}."
    return problem if isinstance(error, InUseError) else f"{problem} Name another place."
