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
from napari_nonconvex_tv.tasks.search import choice  # noqa: E402

compile_silently()  # or the notice would land in the output of whichever test compiles first


def pytest_configure(config):
    config.addinivalue_line("markers", "search: lets 'auto' search for a model, as it does for users")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    """A search costs ten small runs, so other tests skip it. SEARCH_EVERYWHERE=1 runs them all with it."""
    with pytest.MonkeyPatch.context() as patch:
        if not (item.get_closest_marker("search") or os.environ.get("SEARCH_EVERYWHERE")):
            patch.setattr(choice._Search, "run", lambda self, *_: choice.Choice(self._usual))
        return (yield)
