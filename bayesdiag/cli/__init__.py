"""The ``bayesdiag`` command. Results go to standard output, and all else to standard error."""

import argparse
import gc
import io
import os
import re
import sys
from collections.abc import Sequence

from .._version import __version__
from ..errors import DataError
from . import interrupts


def main(argv: Sequence[str] | None = None) -> int:
    """Returns 0 when done, 2 for bad input, and 3 for a warning under ``--strict``."""
    for stream in (sys.stdout, sys.stderr):
        # A label that the console cannot show must not cost the whole fit.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    given, code = None, 0
    try:
        with interrupts.interruptible():
            given = _parser().parse_args(argv)
            code = given.perform(given)
            sys.stdout.flush()
        return code
    except DataError as error:
        print(f"bayesdiag: {error}{_as_flags(str(error), given)}", file=sys.stderr)
        return 2
    except MemoryError:
        print("bayesdiag: Out of memory. Ask for fewer draws, or a smaller model.", file=sys.stderr)
        return 2
    except BrokenPipeError:
        # Whatever read the output has had enough, as head does.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return code
    except KeyboardInterrupt:
        print(interrupts.MESSAGE, file=sys.stderr)
        return interrupts.CODE


def script() -> int:
    """As ``main``, in a process of its own."""
    # The libraries' many objects are never garbage, and looking them over takes a tenth of a fit.
    gc.set_threshold(200_000)
    code = main()
    gc.freeze()
    return code


def _as_flags(message: str, given: argparse.Namespace | None) -> str:
    """Messages name options as Python does."""
    known = {name.removeprefix("option_") for name in vars(given or argparse.Namespace())}
    named = dict.fromkeys(n for n in re.findall(r"(?<![\w'(-])(\w+)=", message) if n in known)
    flags = ", ".join(f"--{name.replace('_', '-')}" for name in named)
    return f" (On the command line: {flags}.)" if flags else ""


def _parser() -> argparse.ArgumentParser:
    from .arguments import Parser, usage_examples
    from .commands import modules

    description = "Diagnostic accuracy from correlated data."
    parser = Parser(prog="bayesdiag", description=description, epilog=usage_examples())
    parser.add_argument("--version", action="version", version=f"bayesdiag {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    for module in modules():
        module.add(commands)
    return parser
