"""Keeps a radial or spiral scan's layers in step with the MRI widget's controls for it."""

from __future__ import annotations

import weakref
from collections.abc import Callable

import napari
import numpy as np
from napari.layers import Layer

from ...tasks.job import RESIDUALS
from ..layers import stacking
from ..layers.kspace import is_kspace_layer
from ..layers.properties import family_of, role_of
from ..layers.shots import Shots
from ..layers.trajectory import AS_OPENED, IN_FILE, draw, drawn_over, put_on, shots_in, shots_of
from .shot_controls import Given, ShotCount, TrajectoryChoice

# A k-space layer remembers what was chosen for it, under these keys.
_CHOICE, _COUNT = "trajectory_choice", "shots_kept"


def is_off_grid(layer: Layer | None) -> bool:
    return layer is not None and AS_OPENED in layer.metadata


class OffGrid:
    """`trajectory` and `count` are the controls. They stand for the layer that was last `follow`ed."""

    def __init__(self, viewer: napari.Viewer) -> None:
        self._viewer = viewer
        self._layer: Callable[[], Layer | None] = lambda: None
        self.trajectory, self.count = TrajectoryChoice(), ShotCount()
        self.trajectory.call_none("the scan's own")

    @property
    def shots(self) -> Shots | None:
        return shots_of(self._layer())

    @property
    def spokes(self) -> str | None:
        choice = self.trajectory.value
        return choice if isinstance(choice, str) else None

    @property
    def kept(self) -> np.ndarray | None:
        """A mask with a value a shot, unless all are kept."""
        return (
            None if self.shots is None or self.count.keeps_all else self.shots.kept(self.count.value)[:, None]
        )

    @property
    def is_open(self) -> bool:
        """Whether there is a trajectory to choose: the layer has none of its own, or one was chosen."""
        layer = self._layer()
        if layer is None or self.trajectory.value is not None:
            return self.trajectory.value is not None
        if is_off_grid(layer):
            return layer.metadata[AS_OPENED].trajectory is None
        return not is_kspace_layer(layer)

    @property
    def array_to_save(self) -> np.ndarray | None:
        """Not a file's own, which in a batch would displace the other files' own."""
        layer, choice = self._layer(), self.trajectory.value
        if layer is None or not is_off_grid(layer):
            return choice.array if isinstance(choice, Given) else None
        return None if choice is None and layer.metadata.get(IN_FILE) else layer.metadata["kspace"].trajectory

    def follow(self, layer: Layer | None) -> None:
        """A trajectory that was chosen before there was any scan is for this one, and `apply` gives it."""
        waiting = self._layer() is None and is_off_grid(layer) and self.trajectory.value is not None
        self._layer = (lambda: None) if layer is None else weakref.ref(layer)
        lacks_one = layer is not None and is_off_grid(layer) and layer.metadata[AS_OPENED].trajectory is None
        plain = layer is not None and not is_kspace_layer(layer)
        self.trajectory.call_none("choose one" if lacks_one else "Cartesian" if plain else "the scan's own")
        if not waiting:
            self._show_layers_choice()
        self._offer_shots()

    def apply(self) -> None:
        """Put the scan on the chosen trajectory, if it is not yet. One that does not fit is taken back."""
        layer, choice = self._layer(), self.trajectory.value
        if layer is None or not is_off_grid(layer) or choice == self._layers_choice():
            return
        try:
            given = (choice.array, choice.units) if isinstance(choice, Given) else (choice, None)
            put_on(self._viewer, layer, *given)
            layer.metadata[_CHOICE] = choice
        finally:
            self._show_layers_choice()
        self._offer_shots()
        self.draw(None)
        if layer.visible:
            stacking.bring_into_view(self._viewer, layer)

    def take(self, array: np.ndarray, name: str) -> None:
        """A settings file's trajectory, unless the scan lies on it already."""
        layer = self._layer()
        own = layer.metadata["kspace"].trajectory if layer is not None and is_off_grid(layer) else None
        if own is None or not np.array_equal(own, array):
            self.trajectory.value = Given(name, array)

    def take_as_count(self, mask: np.ndarray) -> bool:
        """Set the count from a settings file's mask, if that is what the mask came from."""
        shots = self.shots
        if shots is None or mask.shape != (shots.count, 1) or not mask.any():
            return False
        count = int(np.count_nonzero(mask))
        if fits := np.array_equal(mask[:, 0], shots.kept(count)):
            self.count.value = count
        return fits

    def draw(self, mask: np.ndarray | None, *, even_if_deleted: bool = True) -> None:
        """Show the shots that are kept, and that have a sample in `mask` or else in the scan's own."""
        layer, shots = self._layer(), self.shots
        if layer is None or shots is None or layer not in self._viewer.layers:
            return
        layer.metadata[_COUNT] = None if self.count.keeps_all else self.count.value
        if even_if_deleted or drawn_over(self._viewer, layer) is not None:
            kept = shots_in(layer.metadata["kspace"].mask if mask is None else mask, shots)
            draw(self._viewer, layer, kept & shots.kept(self.count.value))

    def uncover(self) -> None:
        """Earlier runs' residuals lie over the trajectory."""
        layer = self._layer()
        for other in self._viewer.layers if layer is not None else ():
            if role_of(other) in RESIDUALS and family_of(other) == family_of(layer):
                stacking.step_aside(other)

    def _layers_choice(self) -> Given | str | None:
        layer = self._layer()
        if layer is None or not is_off_grid(layer):
            return None
        return layer.metadata.get(_CHOICE) or layer.metadata[AS_OPENED].spokes

    def _show_layers_choice(self) -> None:
        with self.trajectory.changed.blocked():
            self.trajectory.value = self._layers_choice()

    def _offer_shots(self) -> None:
        layer, shots = self._layer(), self.shots
        self.count.visible = shots is not None and shots.count > 1
        if layer is not None and shots is not None:
            self.count.offer(shots.count, shots.noun, layer.metadata.get(_COUNT) or shots.count)
