"""One module for each command. Its ``add(commands)`` adds a parser whose ``perform`` default takes
the parsed flags and returns the exit code. None may import PyMC before it is performed."""

from importlib import import_module
from pkgutil import iter_modules
from types import ModuleType

_FIRST = ("inspect", "fit", "run", "example", "report", "compare")


def modules() -> list[ModuleType]:
    names = dict.fromkeys([*_FIRST, *(module.name for module in iter_modules(__path__))])
    return [import_module(f".{name}", __name__) for name in names]
