"""Kernels go through a shorter pipeline than numba's own."""

import gc
from types import SimpleNamespace

import numba
import numpy as np
import pytest
from numba.core import compiler as numba_compiler

from napari_nonconvex_tv import compiler


def test_the_passes_that_are_left_out_are_among_those_of_numba():
    state = SimpleNamespace(flags=numba_compiler.Flags(), func_ir=None)
    pipeline = numba_compiler.DefaultPassBuilder.define_nopython_pipeline(state)
    assert {each.name() for each, _ in pipeline.passes} >= compiler._NEEDLESS


@pytest.mark.parametrize("collecting", [True, False])
def test_the_collector_is_left_as_it_was_found_also_after_an_error(collecting):
    compiled, before = (
        numba.njit(pipeline_class=compiler.KernelCompiler, _nrt=False)(lambda a: a[1]),
        gc.isenabled(),
    )
    (gc.enable if collecting else gc.disable)()
    try:
        assert compiled(np.arange(3.0)) == 1
        with pytest.raises(numba.TypingError):
            compiled(2)
        assert gc.isenabled() == collecting
    finally:
        (gc.enable if before else gc.disable)()
