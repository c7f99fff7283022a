"""Warnings belong to their run."""

import warnings
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

import numpy as np
import pytest

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv.notices import collected_warnings, warn

GAPPY = np.where(np.eye(32), np.nan, np.random.default_rng(0).normal(size=(32, 32)))


def test_threads_keep_their_warnings_apart_with_no_hook():
    hook, together = warnings.showwarning, Barrier(2)

    def work(name):
        with collected_warnings() as found:
            for _ in range(2):
                together.wait(60)
                warn(name)
                assert warnings.showwarning is hook
        return found

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(work, "ab")) == [["a"], ["b"]]


def test_a_script_is_warned_at_its_own_line():
    with pytest.warns(UserWarning, match="NaN") as said:
        result = ntv.denoise(GAPPY, prior="tv")
    assert said[0].filename == __file__ and result.warnings == (str(said[0].message),)


@pytest.mark.filterwarnings("ignore")
def test_a_result_keeps_the_warnings_that_python_drops():
    steps = ntv.DenoiseSettings(prior="tv").steps(GAPPY)
    list(steps)
    assert "NaN" in steps.result().warnings[0] and steps.result().verdict.startswith("Passed with 1 warning.")
