"""The ``bayesdiag`` command. Results go to standard output, and all else to standard error."""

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
        from .arguments import parse
        from .run import run

        return run(parse(argv))
    except DataError as error:
        print(f"bayesdiag: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("bayesdiag: interrupted", file=sys.stderr)
        return 130
