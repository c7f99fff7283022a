"""The path by which code from the MRI widget's Copy code button imports these, so it must stay."""

from .layers.kspace import complex_from_layer, kspace_from_layers, mask_from_layer
from .layers.shots import fewer_shots

__all__ = ["complex_from_layer", "fewer_shots", "kspace_from_layers", "mask_from_layer"]
