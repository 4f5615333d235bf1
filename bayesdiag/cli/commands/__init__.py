"""One module for each command. Its ``add(commands)`` adds a parser whose ``perform`` default takes
the parsed flags and returns the exit code. None may import PyMC before it is performed."""

import argparse
from functools import partial
from importlib import import_module
from typing import Any

from ..messages import Parser

# In the order of --help.
SUMMARIES = {
    "inspect": "say what a table seems to be, and which command to run",
    "fit": "fit a model to a table",
    "run": "run an analysis file; flags override it",
    "example": "copy a ready analysis and its data into this folder",
    "report": "write a saved fit's report, figures and tables",
    "compare": "rank saved fits of the same data",
    "sensitivity": "find which results depend on the priors",
    "simulate": "run a simulation, sample-size or calibration study",
    "warm-up": "compile ahead of time, so that no first fit waits",
}


def add_commands(parser: argparse.ArgumentParser) -> None:
    """A command's module is imported only when it is typed, as most need pandas and SciPy."""
    commands = parser.add_subparsers(dest="command", required=True)
    for name, summary in SUMMARIES.items():
        listed: Any = commands.add_parser(name, help=summary)
        listed.parse_known_args = partial(_parse, parser.prog, name)


def _parse(program: str, name: str, *arguments: Any) -> Any:
    commands = Parser(prog=program).add_subparsers()
    import_module(f".{name.replace('-', '_')}", __name__).add(commands)
    return commands.choices[name].parse_known_args(*arguments)
