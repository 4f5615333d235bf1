"""Python's warnings and failed writes, as the command line words them."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from ..errors import DataError


@contextmanager
def as_messages() -> Iterator[list[warnings.WarningMessage]]:
    """Collect the warnings, and print each once at the end, without a line of our source."""
    with warnings.catch_warnings(record=True) as caught:
        try:
            yield caught
        except OSError as error:
            problem = f"Cannot write {error.filename or 'the output'}: {error.strerror}."
            raise DataError(f"{problem} Name another place.") from None
    sys.stdout.flush()
    for message in dict.fromkeys(str(each.message) for each in caught):
        print(f"Warning: {message}", file=sys.stderr)
