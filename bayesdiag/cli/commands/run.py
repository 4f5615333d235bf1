"""``bayesdiag run``"""

from pathlib import Path
from typing import Any

from ..arguments import add_shared, analysis_of
from ..run import run

_EXAMPLES = """examples:
  bayesdiag example thrombosis
  bayesdiag run thrombosis.toml
  bayesdiag run thrombosis.toml --method mle --json"""


def add(commands: Any) -> None:
    parser = commands.add_parser(
        "run", help="run an analysis file; flags override it", epilog=_EXAMPLES
    )
    parser.add_argument("file", type=Path, help="a TOML file")
    add_shared(parser)
    parser.set_defaults(perform=lambda given: run(analysis_of(given)))
