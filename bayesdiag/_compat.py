"""The differences between PyMC 5 (Python 3.11) and PyMC 6, and between releases of nutpie."""

import dataclasses
import warnings
from typing import Any, TypeVar

T = TypeVar("T", bound=type)


def with_both_gradient_names(op: T) -> T:
    """PyTensor 3 calls an Op's ``pullback``, and PyTensor 2 its ``L_op``."""
    from pytensor.graph.op import Op

    if not hasattr(Op, "pullback"):
        op.L_op = op.pullback  # type: ignore[attr-defined]
    return op


def quieten_arviz() -> None:
    """Under Python 3.11 its import announces, once a day, changes that do not touch our users."""
    warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)


def nutpie_model(**given: Any) -> Any:
    """Make nutpie's compiled model. The fields that we do not use differ between releases."""
    from nutpie.compile_pymc import CompiledPyMCModel

    unused: dict[str, Any] = {field.name: None for field in dataclasses.fields(CompiledPyMCModel)}
    return CompiledPyMCModel(**(unused | given))
