# napari's own fixtures import these, and they warn. Tests that turn warnings into errors must not be the first.
import napari.components
import napari.settings  # noqa: F401
