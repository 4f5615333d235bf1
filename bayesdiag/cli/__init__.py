"""The ``bayesdiag`` command. Results go to standard output, and all else to standard error."""

import argparse
import gc
import re
import sys
from collections.abc import Sequence

from .._version import __version__
from ..errors import DataError
from . import interrupts, streams
from .commands import add_commands
from .messages import Parser

_EXAMPLES = """examples:
  bayesdiag example microaneurysms
  bayesdiag run microaneurysms.toml --save fit.nc
  bayesdiag fit meta studies.csv --report report.html
  bayesdiag fit --help      (lists the models, with an example of each)"""


def main(argv: Sequence[str] | None = None) -> int:
    """0 when done, 2 for bad input or a failed write, and 3 for a warning under ``--strict``."""
    with streams.tolerant() as output:
        try:
            code = _perform(argv)
        except SystemExit:
            # As after --help, whose text may be lost too.
            output.flush()
            if not output.problem:
                raise
            code = 2
        output.flush()
        if output.problem:
            print(
                f"bayesdiag: Cannot write the output: {output.problem}. Any files that you asked "
                "for were written first. Send the output somewhere else.",
                file=sys.stderr,
            )
            return code if code == interrupts.CODE else 2
        return code


def _perform(argv: Sequence[str] | None) -> int:
    given = None
    try:
        with interrupts.interruptible():
            given = _parser().parse_args(argv)
            return given.perform(given)
    except DataError as error:
        print(f"bayesdiag: {error}{_as_flags(str(error), given)}", file=sys.stderr)
        return 2
    except MemoryError:
        print("bayesdiag: Out of memory. Ask for fewer draws, or a smaller model.", file=sys.stderr)
        return 2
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
    description = "Diagnostic accuracy from correlated data."
    parser = Parser(prog="bayesdiag", description=description, epilog=_EXAMPLES)
    parser.add_argument("--version", action="version", version=f"bayesdiag {__version__}")
    add_commands(parser)
    return parser
