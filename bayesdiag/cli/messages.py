"""Mistyped flags, Python's warnings and failed writes, as the command line words them."""

import argparse
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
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


@dataclass
class Messages:
    """Python's warnings so far, and why any file could not be written."""

    caught: list[warnings.WarningMessage]
    problems: list[str] = field(default_factory=list)

    @contextmanager
    def attempt(self) -> Iterator[None]:
        """A write that fails costs no other, nor the printing that follows."""
        try:
            yield
        except OSError as error:
            self.problems.append(_unwritten(error))
        except DataError as error:
            self.problems.append(str(error))


@contextmanager
def deferred_messages() -> Iterator[Messages]:
    """At the end, print each warning once, without a line of our source, and raise any problems."""
    with warnings.catch_warnings(record=True) as caught:
        messages = Messages(caught)
        with messages.attempt():
            yield messages
    sys.stdout.flush()
    for warning in dict.fromkeys(str(each.message) for each in caught):
        print(f"Warning: {warning}", file=sys.stderr)
    if messages.problems:
        raise DataError(" ".join(dict.fromkeys(messages.problems)))


def _unwritten(error: OSError) -> str:
    problem = f"Cannot write {error.filename or 'a file'}: {error.strerror or error}."
    return problem if isinstance(error, InUseError) else f"{problem} Name another place."
