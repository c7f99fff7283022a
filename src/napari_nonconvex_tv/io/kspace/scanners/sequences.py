"""Telling from the readouts what kind of sequence took them, where the header is silent or wrong."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import fft

from ....tasks.mri.input.off_grid import points_axis
from ...images.image_file import UnreadableImage
from ..readout import Readout, by_image, power_of

# All chosen.
_SAME_SCAN = 0.25  # a line that is measured again differs by less than this share
_FEWEST_LINES = 8  # of an image
_MIRRORED = 0.5  # odd lines run backwards if mirroring them cuts their mismatch with the even ones to this
_LIKE_SHOTS = 5  # times the median power: the most that one shot of an image has
_PEAKED = 10  # the centre of k-space has this many times the median power, or more
_CENTRE_FIRST = 3  # lines: partial Fourier takes more than these before the centre
_GIVE_SEQUENCE = "Put its Pulseq file beside it, or name that as the sequence."


def check_directions(readouts: Sequence[Readout], notes: list[str]) -> None:
    """For a scan whose header says EPI."""
    if not any(readout.reverse for readout in readouts):
        _refuse_unmarked_echoes(sorted(next(iter(by_image(readouts).values())), key=lambda each: each.start))
        notes.append("The header says EPI, but no line is marked as reversed. So no ghost is removed.")


def _refuse_unmarked_echoes(readouts: Sequence[Readout]) -> None:
    is_plane = len(readouts) >= _FEWEST_LINES and len({each.values.shape for each in readouts}) == 1
    if is_plane and not any(each.reverse for each in readouts) and _odd_lines_run_backwards(readouts):
        raise UnreadableImage(
            "Every second readout is the mirror image of its neighbours, as in EPI, but the file does not "
            f"say where their samples lie. {_GIVE_SEQUENCE}"
        )


def is_separate(
    reference: Sequence[Readout], imaging: Sequence[Readout], stated: bool | None, notes: list[str]
) -> bool:
    """Whether calibration lines are a scan of their own. Embedded ones fill gaps, or repeat their lines."""
    if not reference or not imaging:
        return bool(stated)
    lines = {(each.frame, each.slice, each.start[:2]): each.values for each in imaging}
    pairs = [
        (each.values, lines[key])
        for each in reference
        if (key := (each.frame, each.slice, each.start[:2])) in lines
    ]
    images, shapes = {key[:2] for key in lines}, {values.shape for values in lines.values()}
    alike = all(each.values.shape in shapes and (each.frame, each.slice) in images for each in reference)
    if not alike:
        separate = True
    elif not pairs:
        steps = np.diff(np.unique([each.start[1] for each in reference]))
        separate = bool(stated) and bool((steps == 1).all())
    elif stated is False:
        change = sum(power_of(own - other) if own.shape == other.shape else np.inf for own, other in pairs)
        separate = bool(change > _SAME_SCAN**2 * sum(power_of(other) for _, other in pairs))
    else:
        separate = True
    if separate != bool(stated):
        kind = "a separate scan" if separate else "lines of the image"
        notes.append(f"The readouts show the calibration lines to be {kind}, which the header does not say.")
    return separate


def are_shots(readouts: Sequence[Readout]) -> bool:
    """Whether all readouts of the strongest plane pass through the centre of k-space."""
    strongest = max(readouts, key=lambda readout: power_of(readout.values))
    plane = [
        readout.values
        for readout in readouts
        if (readout.frame, readout.slice, readout.start[0], readout.values.shape)
        == (strongest.frame, strongest.slice, strongest.start[0], strongest.values.shape)
    ]
    powers = [power_of(values) for values in plane]
    if max(powers) > _LIKE_SHOTS * np.median(powers):  # the middle line of a grid, however noisy the others
        return False
    return points_axis(np.stack(plane, 1)) == 2 and not _is_one_line(readouts, plane)


def _is_one_line(readouts: Sequence[Readout], plane: list[np.ndarray]) -> bool:
    """Averages of a single line of each partition are alike too."""
    return len(plane) < _FEWEST_LINES and len(plane) < len(readouts)


def numbered(readouts: Sequence[Readout], notes: list[str]) -> list[Readout]:
    """Readouts whose counters are all alike, or only count them, as the lines of one image after another."""
    if len({(each.frame, each.slice, each.start[0], each.values.shape) for each in readouts}) > 1:
        return list(readouts)
    lines = [readout.start[1] for readout in readouts]
    uncounted = len(set(lines)) == 1
    if len(readouts) < _FEWEST_LINES or not (uncounted or lines == list(range(len(lines)))):
        return list(readouts)
    _refuse_unmarked_echoes(readouts)
    powers = np.array([power_of(readout.values) for readout in readouts])
    images = _images(powers)
    count, length = images.shape
    if images.sum(0).argmax() < (length / 8 if uncounted else _CENTRE_FIRST):
        raise UnreadableImage(
            "The readouts have no line numbers, and the strongest come first, so their order in k-space is "
            f"unknown. {_GIVE_SEQUENCE}"
        )
    totals = images.sum(1)
    volume = count > 2 and totals.max() > _PEAKED * max(totals[0], totals[-1])
    if uncounted or count > 1:
        whole = "one plane" if count == 1 else f"{count} partitions" if volume else f"{count} images, along T"
        notes.append(f"The readouts carry no labels, and are taken in their order as the lines of {whole}.")
    notes.append(
        f"Without its sequence, echoes, slices or segments of this scan may be mixed. {_GIVE_SEQUENCE}"
    )
    return [
        replace(
            readout,
            start=(n // length if volume else 0, n % length, readout.start[2]),
            frame=readout.frame if volume else (n // length, *readout.frame[1:]),
        )
        for n, readout in enumerate(readouts)
    ]


def _images(powers: np.ndarray) -> np.ndarray:
    """The lines' powers as (images, lines): the finest cut that has each image peak on the same line."""
    for length in range(_FEWEST_LINES, len(powers) // 2 + 1):
        if len(powers) % length == 0:
            images = powers.reshape(-1, length)
            strong = images[images.sum(1) >= np.median(images.sum(1))]
            strong = images if len(strong) < 2 else strong
            peaks = strong.argmax(1)
            inside = length / 8 <= peaks.min() and peaks.max() < length - 1
            if inside and np.ptp(peaks) <= 2 and (strong.max(1) > _PEAKED * np.median(strong, axis=1)).all():
                return images
    return powers[None]


def _odd_lines_run_backwards(readouts: Sequence[Readout]) -> bool:
    """Even and odd lines see the same profile of the object along the readout."""
    profiles = np.abs(fft.fft(np.array([readout.values for readout in readouts]))) ** 2
    profiles /= np.maximum(profiles.sum((1, 2), keepdims=True), np.finfo(profiles.dtype).tiny)
    even, odd = profiles[::2].mean(0), profiles[1::2].mean(0)
    mirrored = np.roll(odd[:, ::-1], 1, axis=1)
    return bool(np.abs(even - mirrored).sum() < _MIRRORED * np.abs(even - odd).sum())
