"""``bayesdiag run``"""

from pathlib import Path
from typing import Any

from ..arguments import add_shared
from .fit import perform

_EXAMPLES = """examples:
  bayesdiag example thrombosis
  bayesdiag run thrombosis.toml
  bayesdiag run thrombosis.toml --method mle --json"""


def add(commands: Any) -> None:
    parser = commands.add_parser("run", epilog=_EXAMPLES)
    parser.add_argument("file", type=Path, help="a TOML file")
    add_shared(parser)
    parser.set_defaults(perform=perform)
