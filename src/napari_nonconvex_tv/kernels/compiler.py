"""numba's compiler, less the work that kernels do not need. It shortens the first run.

Passes are left out by name, so one that a later numba renames is simply run again. Other private names are
looked up on import, so that the package falls back to plain `njit` if one is gone.
"""

from __future__ import annotations

import gc
import pickle
from contextlib import suppress
from operator import attrgetter
from typing import Any

from numba.core import codegen, compiler, ir
from numba.core.caching import FunctionCache
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.cpu import CPUTargetOptions
from numba.core.typed_passes import IRLegalization

_Deletion, _usual_pipeline = ir.Del, compiler.DefaultPassBuilder.define_nopython_pipeline
_enable_object_caching = codegen.JITCodeLibrary.enable_object_caching
_compile = compiler.CompilerBase.compile_extra
# Threads would fight over the reference count of every row that they view, and nothing calls from C.
_LEAN = {"_nrt": False, "no_cfunc_wrapper": True}
attrgetter(*_LEAN)(CPUTargetOptions)
# Kernels hold no array expressions, closures, `with` blocks or `literally`.
_NEEDLESS = {
    "nopython_rewrites",
    "inline_closure_likes",
    "inline_inlinables",
    "inline_overloads",
    "with_lifting",
    "find_literally",
}


@register_pass(mutates_CFG=False, analysis_only=False)
class _DropDeletions(FunctionPass):
    """Half of all statements end a variable's life, which matters only to reference counts."""

    _name = "nonconvex_tv_drop_deletions"

    def __init__(self) -> None:
        FunctionPass.__init__(self)

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            block.body = [statement for statement in block.body if not isinstance(statement, _Deletion)]
        return True


class _KernelLibrary(codegen.JITCodeLibrary):
    """The passes over the whole module repeat those over each function."""

    def _optimize_functions(self, module: Any) -> None:
        pass


class _SubkernelLibrary(codegen.JITCodeLibrary):
    """The passes over the whole module come when it is part of a kernel."""

    def _optimize_final_module(self) -> None:
        pass


class KernelCompiler(compiler.CompilerBase):
    """For functions that are compiled without reference counts."""

    _library: type[codegen.JITCodeLibrary] = _KernelLibrary

    def define_pipelines(self) -> list[Any]:
        pipeline = _usual_pipeline(self.state)
        pipeline.passes = [each for each in pipeline.passes if each[0].name() not in _NEEDLESS]
        pipeline.add_pass_after(_DropDeletions, IRLegalization)
        pipeline.finalize()
        return [pipeline]

    def compile_extra(self, func: Any) -> Any:
        self.state.library = self._library(self.state.targetctx.codegen(), func.__qualname__)
        _enable_object_caching(self.state.library)
        collecting = gc.isenabled()
        gc.disable()  # among so many new objects it would walk the whole heap again and again
        try:
            return _compile(self, func)
        finally:
            if collecting:
                gc.enable()


class SubkernelCompiler(KernelCompiler):
    """For functions that only kernels call."""

    _library = _SubkernelLibrary


class _OptionalCache(FunctionCache):
    """The cache only saves time, so one that is full, protected or damaged must not end a run."""

    # The last two: the index of another version names classes that are gone.
    _FAULTS = (OSError, EOFError, pickle.UnpicklingError, AttributeError, ImportError)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(*self._FAULTS):
            return super().load_overload(sig, target_context)
        with suppress(OSError):
            self.flush()
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except self._FAULTS:
            with suppress(OSError):
                self.flush()  # the index is written first, and may now name an older kernel's file


def keep_on_disk(compiled: Any) -> None:
    compiled._cache = _OptionalCache(compiled.py_func)  # where `cache=True` puts numba's own


KERNEL_OPTIONS: dict[str, Any] = _LEAN | {"pipeline_class": KernelCompiler}
SUBKERNEL_OPTIONS: dict[str, Any] = _LEAN | {"pipeline_class": SubkernelCompiler}
