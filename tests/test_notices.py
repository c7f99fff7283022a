import warnings
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

import pytest
from napari_nonconvex_tv.tiles.notices import collected_warnings


@pytest.mark.filterwarnings("always::UserWarning")
def test_threads_keep_their_warnings_apart_and_leave_no_hook_behind():
    hook, together = warnings.showwarning, Barrier(2)

    def work(name):
        with collected_warnings() as found:
            for _ in range(2):
                together.wait(60)
                warnings.warn(name, stacklevel=1)
        return found

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(work, "ab")) == [["a"], ["b"]]
    assert warnings.showwarning is hook
