"""One slice of a scan, as a scan of its own."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..axes import Shape
from .scan import Scan


def middle_slice(scan: Scan, index: int, shape: Shape) -> tuple[Scan, list[int]]:
    """A part of this spatial shape, and the axes that are left. Only its arrays are of use.

    A volume is cut across its readout, along which all is sampled. With no such axis it stays whole.
    """
    samples, mask = scan.samples[index].reshape(-1, *shape), scan.mask[index].reshape(shape)
    maps, kept = None if scan.maps is None else scan.maps[index].reshape(-1, *shape), list(range(len(shape)))
    readouts = [axis for axis in kept if len(shape) == 3 and (mask.all(axis) == mask.any(axis)).all()]
    if readouts:
        axis = kept.pop(min(readouts, key=shape.__getitem__))
        samples, mask = samples.sum(axis + 1) / math.sqrt(shape[axis]), mask.all(axis)
        maps = None if maps is None else np.take(maps, shape[axis] // 2, axis + 1)
    return replace(
        scan, samples=samples[None], mask=mask[None], maps=None if maps is None else maps[None]
    ), kept
