"""``bayesdiag fit``"""

from typing import Any

from ..arguments import add_models, add_shared, analysis_of
from ..run import run
from .example import examples


def add(commands: Any) -> None:
    parser = commands.add_parser("fit", help="fit a model to a table", epilog=examples())
    for one in add_models(parser):
        add_shared(one)
    parser.set_defaults(perform=lambda given: run(analysis_of(given)))
