"""A callee has no machine code of its own, and Numba is as it was for any other code."""

import numba
import numpy as np
import pytest
from numba.core.codegen import JITCodeLibrary

from bayesdiag.numerics.compiled.jit import VECTOR, compile_callee, jit


def functions():
    @jit
    def total(x):
        if x.size == 0:
            raise ValueError("nothing to add")
        return x[0] + x[1]

    @jit
    def twice(x):
        return 2 * total(x)

    return total, twice


def test_only_the_caller_is_assembled_and_python_can_still_call_both():
    total, twice = functions()
    assert twice(np.array([1.0, 2.5])) == 7.0
    assert total.signatures == []
    assert total(np.array([1.0, 2.5])) == 3.5
    with pytest.raises(ValueError, match="nothing to add"):
        twice(np.zeros(0))


def test_a_callee_that_was_compiled_ahead_is_not_compiled_again():
    total, twice = functions()
    compile_callee(total, VECTOR)
    with numba.core.event.install_recorder("numba:compile") as recorder:
        twice(np.ones(2))
    assert {each.data["dispatcher"].py_func.__name__ for _, each in recorder.buffer} == {"twice"}


def test_other_code_gets_numbas_own_libraries_and_may_call_ours():
    total, _ = functions()
    theirs = numba.njit(lambda x: total(x) + 1)
    assert theirs(np.ones(2)) == 3.0
    (compiled,) = theirs.overloads.values()
    assert type(compiled.library) is JITCodeLibrary
