"""Kernels go through a shorter pipeline than numba's own."""

import gc
import os
import subprocess
import sys
from types import SimpleNamespace

import numba
import numpy as np
import pytest
from numba.core import compiler as numba_compiler

from napari_nonconvex_tv.kernels import compiler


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


RUNS = """
import sys, numpy as np, napari_nonconvex_tv as ntv
image = np.random.default_rng(0).random((3, 6, 9), np.float32)
few = {"noise": ntv.GaussianNoise(0.1), "stop": ntv.Stopping(max_iterations=3)}
runs = {
    "tv": lambda: ntv.denoise(image[0], prior="tv", **few),
    "default": lambda: ntv.denoise(image[0], **few),
    "volume": lambda: ntv.denoise(image, prior="framelet-l0", **few),
    "blurred": lambda: ntv.deblur(image[0], np.ones((3, 3)), prior="tv", **few),
}
images = {name: runs[name]().image for name in sys.argv[2:]}
"""


def assert_same_results(folder, names, preamble="", **environment):
    script, path = preamble + RUNS + "np.savez(sys.argv[1], **images)", folder / "images.npz"
    environment = os.environ | environment | {"NUMBA_CACHE_DIR": str(folder)}
    done = subprocess.run([sys.executable, "-c", script, path, *names], env=environment, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    exec(RUNS.replace("sys.argv[2:]", repr(names)), scope := {})
    with np.load(path) as images:
        for name in names:
            np.testing.assert_allclose(images[name], scope["images"][name], atol=1e-4)
    return done.stderr.decode()


def test_results_are_the_same_with_the_compiler_switched_off(tmp_path):
    assert_same_results(tmp_path, ["tv", "default", "volume", "blurred"], NUMBA_DISABLE_JIT="1")


def without(*names):
    """A preamble after which the package cannot import these names, though numba itself still can."""
    return f"""
import builtins
def hiding(name, scope=None, local=None, wanted=(), level=0, usual=builtins.__import__):
    ours = (scope or dict()).get("__name__", "").startswith("napari_nonconvex_tv")
    if ours and set(wanted or ()) & {set(names)}:
        raise ImportError(name)
    return usual(name, scope, local, wanted, level)
builtins.__import__ = hiding
"""


def test_plain_njit_stands_in_when_private_names_are_gone(tmp_path):
    said = assert_same_results(tmp_path, ["tv"], without("IRLegalization", "infer_global", "Listener"))
    assert list(tmp_path.rglob("*.nbi")) and "slow" not in said


def test_the_package_still_runs_and_warns_when_vectors_cannot_be_compiled(tmp_path):
    assert "very slow" in assert_same_results(tmp_path, ["tv"], without("lower_builtin"))
