"""The ``bayesdiag`` command. Results go to standard output, and all else to standard error."""

import argparse
import io
import sys
from collections.abc import Sequence

from ..errors import DataError


def main(argv: Sequence[str] | None = None) -> int:
    """Returns 0 when done, 2 for bad input, and 3 for a warning under ``--strict``."""
    for stream in (sys.stdout, sys.stderr):
        # A label that the console cannot show must not cost the whole fit.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        given = _parser().parse_args(argv)
        return given.perform(given)
    except DataError as error:
        print(f"bayesdiag: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("bayesdiag: interrupted", file=sys.stderr)
        return 130


def _parser() -> argparse.ArgumentParser:
    from .. import __version__
    from .arguments import EXAMPLES, Parser
    from .commands import modules

    parser = Parser(
        prog="bayesdiag", description="Diagnostic accuracy from correlated data.", epilog=EXAMPLES
    )
    parser.add_argument("--version", action="version", version=f"bayesdiag {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    for module in modules():
        module.add(commands)
    return parser
