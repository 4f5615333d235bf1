"""The differences between PyMC 5 (Python 3.11) and PyMC 6, and between releases of nutpie."""

import dataclasses
import sys
from importlib import import_module
from types import ModuleType
from typing import Any, TypeVar

T = TypeVar("T", bound=type)


def with_both_gradient_names(op: T) -> T:
    """PyTensor 3 calls an Op's ``pullback``, and PyTensor 2 its ``L_op``."""
    from pytensor.graph.op import Op

    if not hasattr(Op, "pullback"):
        op.L_op = op.pullback  # type: ignore[attr-defined]
    return op


def import_nutpie() -> Any:
    """Without ArviZ, which nutpie imports for traces that we do not ask for, at a second's cost."""
    if "nutpie" in sys.modules or "arviz" in sys.modules:
        return import_module("nutpie")
    stand_in = ModuleType("arviz")

    def withdraw() -> None:
        if sys.modules.get("arviz") is stand_in:
            del sys.modules["arviz"]

    def forward(name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        withdraw()
        return getattr(import_module("arviz"), name)

    # nutpie keeps the stand-in, which leads to ArviZ for anyone who later needs that.
    stand_in.__getattr__ = forward  # type: ignore[method-assign]
    sys.modules["arviz"] = stand_in
    try:
        return import_module("nutpie")
    finally:
        withdraw()


def nutpie_model(**given: Any) -> Any:
    """Make nutpie's compiled model. The fields that we do not use differ between releases."""
    from nutpie.compile_pymc import CompiledPyMCModel

    unused: dict[str, Any] = {field.name: None for field in dataclasses.fields(CompiledPyMCModel)}
    return CompiledPyMCModel(**(unused | given))
