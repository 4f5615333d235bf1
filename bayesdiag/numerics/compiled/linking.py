"""Optimise a function, and make its machine code, only if it is to be run by itself.

Numba does both for every function, and then again within each caller, into which it copies the
callee. So a function five calls deep is optimised and assembled six times, and five of the results
never run. Here a callee stays as LLVM's intermediate code, and the work is done once, at the top.
"""

import itertools
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import llvmlite.binding as llvm
from numba.core.bytecode import FunctionIdentity
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target


class Library(JITCodeLibrary):
    """One function with its callees. It is ``waiting`` until its machine code is asked for."""

    waiting = False
    # Whether the cache may keep it as it stands, since only compiled code will call it.
    callee = False
    _dynamic_globals: list[str]

    def finalize(self) -> None:
        # One with no environment is no Python function's. Numba's runtime, say, is called by name.
        self.waiting = bool(self._environments())
        super().finalize()

    def assemble(self) -> None:
        with global_compiler_lock:
            self._ensure_finalized()
            if self.waiting:
                self.waiting, self._dynamic_globals = False, []
                self._optimize_final_module()
                self._finalize_final_module()

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        # Numba asks every library for its wrapper for Python, which a callee does not have.
        if self.waiting and all(each.name != name for each in self._final_module.functions):
            return 0
        self.assemble()
        return super().get_pointer_to_function(name)

    def serialize_using_object_code(self) -> tuple[Any, ...]:
        self._ensure_finalized()
        if self.waiting and self.callee:
            return self.name, "waiting", self._final_module.as_bitcode()
        self.assemble()
        return super().serialize_using_object_code()

    @classmethod
    def _unserialize(cls, codegen: Any, state: tuple[Any, ...]) -> Any:
        name, kind, code = state
        if kind != "waiting":
            return super()._unserialize(codegen, state)
        library = cls(codegen, name)
        library.enable_object_caching()
        library.waiting, library._final_module = True, llvm.parse_bitcode(code)
        library._finalize_final_module()
        return library

    def _optimize_functions(self, module: Any) -> None:
        """As Numba's, less the pipeline that it builds for each function that is only declared."""
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:
                passes, builder = self._codegen._function_pass_manager()
                passes.run(function, builder)

    def _optimize_final_module(self) -> None:
        if not self.waiting:
            super()._optimize_final_module()

    def _finalize_final_module(self) -> None:
        if not self.waiting:
            super()._finalize_final_module()
            return
        self._finalize_dynamic_globals()
        self._define_environments()
        self._finalized = True

    def _environments(self) -> list[str]:
        names = [each.name for each in self._final_module.global_variables]
        return [name for name in names if name.startswith("_ZN08NumbaEnv")]

    def _define_environments(self) -> None:
        """Numba writes each function's environment to a global, which must therefore exist."""
        engine, module = self._codegen._engine, self._final_module
        if new := [name for name in self._environments() if not engine.is_symbol_defined(name)]:
            stub = llvm.parse_assembly("\n".join(f'@"{n}" = common global i8* null' for n in new))
            stub.triple, stub.data_layout = module.triple, module.data_layout
            engine.add_module(stub)
            engine.finalize_object()


@contextmanager
def assembled_once() -> Iterator[None]:
    """Numba makes such libraries within this, and its own for any other code in the process."""
    with global_compiler_lock:
        codegen = cpu_target.target_context.codegen()
        usual_class, usual_numbers = codegen._library_class, FunctionIdentity._unique_ids
        codegen._library_class = Library
        # Closures' names differ only by this number, and the linker takes two of one name to be
        # the same. Counted from 1, it would recur in the code that another process has cached.
        FunctionIdentity._unique_ids = numbers = itertools.count(secrets.randbits(48))
        try:
            yield
        finally:
            codegen._library_class = usual_class
            # PyTensor, if it was imported meanwhile, has put in random numbers of its own.
            if FunctionIdentity._unique_ids is numbers:
                FunctionIdentity._unique_ids = usual_numbers
