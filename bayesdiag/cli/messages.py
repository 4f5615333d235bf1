"""Mistyped flags, Python's warnings and failed writes, as the command line words them."""

import argparse
import re
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, NoReturn

from .._files import InUseError
from ..errors import DataError, suggestion


class Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        formatter = argparse.RawDescriptionHelpFormatter
        # An abbreviation would stop working when a later flag began the same way.
        super().__init__(allow_abbrev=False, formatter_class=formatter, **settings)

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        # Only the innermost parser knows the flags that might have been meant.
        given, unknown = super().parse_known_args(args, namespace)
        if unknown:
            names = [flag.lstrip("-") for action in self._actions for flag in action.option_strings]
            typed = [word.partition("=")[0].lstrip("-") for word in unknown if word.startswith("-")]
            hint = " Put quotes around a value that has spaces."
            if typed:
                hint = suggestion(typed[0], names).replace("'", "'--", 1)
            self.error(f"unrecognized arguments: {' '.join(unknown)}", hint)
        return given, unknown

    def error(self, message: str, hint: str = "") -> NoReturn:
        if match := re.search(r"invalid choice: '(.*)' \(choose from (.*)\)", message):
            hint = suggestion(match[1], match[2].replace("'", "").split(", "))
        raise DataError(f"{message}.{hint} See {self.prog} --help.")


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
