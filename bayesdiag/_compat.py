"""Every difference between PyMC 5 (Python 3.11) and PyMC 6 (Python 3.12 and later)."""

import dataclasses
from typing import Any, TypeVar

T = TypeVar("T", bound=type)


def with_both_gradient_names(op: T) -> T:
    """PyTensor 3 calls an Op's ``pullback``, and PyTensor 2 its ``L_op``."""
    from pytensor.graph.op import Op

    if not hasattr(Op, "pullback"):
        op.L_op = op.pullback  # type: ignore[attr-defined]
    return op


def as_tree(trace: Any) -> Any:
    """ArviZ 1 gives a DataTree, and ArviZ 0 an InferenceData."""
    import xarray as xr

    return trace if isinstance(trace, xr.DataTree) else trace.to_datatree()


def nutpie_model(**given: Any) -> Any:
    """Make nutpie's compiled model. The fields that we do not use differ between releases."""
    from nutpie.compile_pymc import CompiledPyMCModel

    unused: dict[str, Any] = {field.name: None for field in dataclasses.fields(CompiledPyMCModel)}
    return CompiledPyMCModel(**(unused | given))
