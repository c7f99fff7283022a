"""What a scanner's header claims. Triples are (z, y, x), where x is the readout; 0 is unknown."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple


class Ramps(NamedTuple):
    """The readout's gradient, and the time from its start in which samples are taken. In microseconds."""

    up: float
    flat: float
    down: float
    delay: float
    duration: float
    sinusoidal: bool = False


@dataclass(frozen=True)
class Header:
    """Fields of view are in mm. The image's are without oversampling."""

    matrix: tuple[int, ...]
    field_of_view: tuple[float, ...]
    image_matrix: tuple[int, ...]
    image_field_of_view: tuple[float, ...]
    #: "cartesian", "epi", "radial" and so on, in lower case.
    trajectory: str = "cartesian"
    #: Whether the calibration lines are a scan of their own.
    separate_calibration: bool | None = None
    #: Siemens' directions are those of a forward FFT from k-space to the image, and ours is the inverse.
    mirrored: bool = False
    #: A Pulseq file drives the gradients itself, so the protocol's matrix and directions need not be its own.
    pulseq: bool = False
    #: The MD5 hash by which that file is known.
    signature: str | None = None
    #: Whether the readouts' places were worked out from their trajectory, and so need no guessing.
    placed: bool = False
    #: The slices that are excited at once.
    multiband: int = 1
    ramps: Ramps | None = None
