"""A viewer with a sample and the widget that goes with it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ..priors import L1MinusL2
from ..solvers.options import Solver
from ..tasks.images.settings import DenoiseSettings
from .forms.docking import PLUGIN

if TYPE_CHECKING:
    import napari

SAMPLE_WIDGETS = {
    "denoise": "Denoise",
    "deblur": "Deblur",
    "stack": "Deblur",
    "widefield": "Deblur",
    "mri": "MRI reconstruction",
    "radial": "MRI reconstruction",
    "impulses": "Impulse noise (TVSCAD)",
    "film": "Denoise",
    "oscillation": "Denoise",
}


def open_sample(viewer: napari.Viewer, sample: str) -> Any:
    """Add a sample's layers and dock its widget, which is returned."""
    viewer.open_sample(PLUGIN, sample)
    widget = viewer.window.add_plugin_dock_widget(PLUGIN, SAMPLE_WIDGETS[sample])[1]
    if sample == "film":
        widget.settings = DenoiseSettings(across_time=True)
    if sample == "oscillation":
        solver = Solver(outer_iterations=8, inner_iterations=15, tolerance=0, measure_every=1)
        widget.settings = DenoiseSettings(prior=L1MinusL2(alpha=1), solver=solver)
        widget.inspector.history.value = "every"
        widget.inspector.quantity.value = "Relative error"
    return widget


def launch(sample: str) -> None:
    import napari

    try:
        viewer = napari.Viewer()
    except ImportError as error:
        raise SystemExit(
            f"{error}\nInstall a Qt binding: pip install 'napari-nonconvex-tv[pyqt6]'"
        ) from error
    open_sample(viewer, sample)
    napari.run()
