# napari's own fixtures import these, which warns: that must not happen in a test that forbids warnings.
import napari.components
import napari.settings  # noqa: F401
