"""numba's compiler, less the work that kernels do not need. It shortens the first run.

Passes are left out by name, so one that a later numba renames is simply run again.
"""

from __future__ import annotations

import gc
from typing import Any

from numba.core import codegen, compiler, ir
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.typed_passes import IRLegalization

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
            block.body = [statement for statement in block.body if not isinstance(statement, ir.Del)]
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
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.passes = [each for each in pipeline.passes if each[0].name() not in _NEEDLESS]
        pipeline.add_pass_after(_DropDeletions, IRLegalization)
        pipeline.finalize()
        return [pipeline]

    def compile_extra(self, func: Any) -> Any:
        self.state.library = self._library(self.state.targetctx.codegen(), func.__qualname__)
        self.state.library.enable_object_caching()
        collecting = gc.isenabled()
        gc.disable()  # among so many new objects it would walk the whole heap again and again
        try:
            return super().compile_extra(func)
        finally:
            if collecting:
                gc.enable()


class SubkernelCompiler(KernelCompiler):
    """For functions that only kernels call."""

    _library = _SubkernelLibrary
