import os

# The test processes fill the cores already, and idle threads of these libraries would spin on them.
for name in ("OPENBLAS_NUM_THREADS", "LP_NUM_THREADS"):
    os.environ.setdefault(name, "1")

# napari's own fixtures import these, which warns: that must not happen in a test that forbids warnings.
import napari.components  # noqa: E402
import napari.settings  # noqa: E402, F401
