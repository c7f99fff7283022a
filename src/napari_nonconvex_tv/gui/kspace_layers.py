"""The path by which code from the MRI widget's Copy code button imports these, so it must stay."""

from .layers.kspace import complex_from_layer, kspace_from_layers, mask_from_layer

__all__ = ["complex_from_layer", "kspace_from_layers", "mask_from_layer"]
