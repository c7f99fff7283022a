import gc
import os

# The test processes fill the cores already, and idle threads of these libraries would spin on them.
for name in ("OPENBLAS_NUM_THREADS", "LP_NUM_THREADS"):
    os.environ.setdefault(name, "1")
# With napari loaded, the usual frequent collections take a tenth of the time.
gc.set_threshold(50_000)

# napari's own fixtures import these, which warns: that must not happen in a test that forbids warnings.
import napari.components  # noqa: E402
import napari.settings  # noqa: E402, F401
import pytest  # noqa: E402

from napari_nonconvex_tv.kernels.clock import compile_silently  # noqa: E402

compile_silently()  # or the notice would land in the output of whichever test compiles first


def pytest_configure(config):
    config.addinivalue_line("markers", "search(on): with False, sets the switch NONCONVEX_TV_SEARCH=0")
    config.addinivalue_line("markers", "painted: the window is painted as the test goes")


@pytest.fixture(autouse=True)
def search_switch(request, monkeypatch):
    """Tests get the search, as users do. It costs ten small runs, so those of plumbing may go without."""
    marker = request.node.get_closest_marker("search")
    monkeypatch.setenv("NONCONVEX_TV_SEARCH", "1" if marker is None or marker.args[0] else "0")
