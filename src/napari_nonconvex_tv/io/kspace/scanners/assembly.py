"""Sorting a scanner's readouts into k-space. Triples are (z, y, x), where x is the readout."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...images.image_file import UnreadableImage
from ..calibration import maps_from
from ..kspace_file import KSpace
from ..readout import Readout, on_grid
from . import sequences
from .extents import centre_shift, checked_extents, shifted
from .header import Header
from .shots import by_shot, has_trajectory
from .slices import by_position, slice_geometry, slice_order

_UNUSED = "The separate calibration scan was not used."


def assemble(
    imaging: Sequence[Readout],
    reference: Sequence[Readout],
    noise: Sequence[np.ndarray],
    header: Header,
    phase_correction: bool,
) -> KSpace:
    """K-space with the axes TNCZYX, less those of size 1.

    `reference` are the lines that are flagged as only for calibration. `noise` has the readouts' bandwidth.
    """
    if header.trajectory == "epi":
        raise sequences.epi_refusal("its header says so")
    notes: list[str] = []
    stored = has_trajectory(imaging)
    another_kind = stored and any(readout.trajectory is None for readout in reference)
    if not (another_kind or sequences.is_separate(reference, imaging, header.separate_calibration, notes)):
        imaging, reference = [*imaging, *reference], []
    if not imaging:
        raise UnreadableImage("The file holds no imaging readouts, only noise, calibration or feedback data.")
    count = len(imaging[0].values)
    if any(len(readout.values) != count for readout in imaging):
        raise UnreadableImage("The number of coils changes during the scan, which is not supported.")
    noise = [values for values in noise if len(values) == count]
    noise_scan = np.concatenate(noise, axis=1).astype(np.complex64) if noise else None

    imaging = by_position(imaging, notes)
    kind = header.trajectory
    if kind == "cartesian" and stored:
        notes.append("The header calls the scan Cartesian, but its readouts hold a trajectory that is not.")
    elif kind == "cartesian" and sequences.are_shots(imaging):
        kind = "radial or spiral, to judge by the samples"
    if stored or kind != "cartesian":
        kspace = replace(by_shot(imaging, header, stored, notes), noise_scan=noise_scan)
        kspace = replace(kspace, off_grid=None if stored else kind)
        notes += [_UNUSED] if reference else []
    else:
        if header.pulseq or len({readout.start[1] for readout in imaging}) == 1:
            imaging = sequences.numbered(imaging, notes)
        sequences.check_echo_trains(imaging, phase_correction, notes)
        kspace = _on_grid(imaging, reference, noise_scan, header, notes)
    if "T" in str(kspace.axes):
        notes.append(f"{len(kspace.samples)} repetitions, echoes, phases or sets lie along T.")
    return replace(kspace, notes=tuple(notes))


def _on_grid(
    readouts: Sequence[Readout],
    calibration: Sequence[Readout],
    noise_scan: np.ndarray | None,
    header: Header,
    notes: list[str],
) -> KSpace:
    """Centred k-space. Lines that were measured again are averaged."""
    shift = centre_shift(readouts, header, notes)
    readouts, calibration = shifted(readouts, shift), shifted(calibration, shift)
    header = checked_extents(readouts, header, notes)
    shape, count = header.matrix, len(readouts[0].values)
    slices, frames = slice_order(readouts), sorted({readout.frame for readout in readouts})
    groups: dict[tuple[tuple[int, ...], int], list[Readout]] = {}
    for readout in readouts:
        groups.setdefault((readout.frame, readout.slice), []).append(readout)
    samples = np.zeros((len(frames), len(slices), count, *shape), np.complex64)
    repeats = np.zeros((len(frames), len(slices), *shape), np.uint16)
    for (frame, index), group in groups.items():
        part = frames.index(frame), slices.index(index)
        samples[part], repeats[part] = on_grid(group, shape)

    maps = maps_from(calibration, slices, count, shape) if calibration and count > 1 else None
    if maps is not None:
        notes.append("Coil maps were estimated from the separate calibration scan.")
    elif calibration:
        notes.append(_UNUSED)
    averages = float(np.median(repeats[repeats > 0]))

    axes = "".join(
        letter for letter, n in zip("TNCZYX", samples.shape, strict=True) if n > 1 or letter in "YX"
    )
    spatial = slice(0 if "Z" in axes else 1, 3)
    spacing = tuple(length / n for length, n in zip(header.field_of_view, shape, strict=True))[spatial]
    crop = tuple(
        min(n, round(n * wanted / length)) if wanted and length else n
        for n, wanted, length in zip(shape, header.image_field_of_view, header.field_of_view, strict=True)
    )[spatial]

    def squeezed(array: np.ndarray, letters: str) -> np.ndarray:
        """Counted from the last axis, since maps may come in sets."""
        return array.squeeze(
            tuple(n - len(letters) for n, letter in enumerate(letters) if letter not in axes)
        )

    return KSpace(
        squeezed(samples, "TNCZYX"),
        axes,
        spacing if all(spacing) else None,
        squeezed(repeats > 0, "TNZYX"),
        None if noise_scan is None else noise_scan / averages**0.5,
        None if maps is None else squeezed(np.expand_dims(maps, -6), "TNCZYX"),
        None if crop == shape[spatial] else crop,
        **slice_geometry(readouts, slices, header, "Z" in axes, notes),
    )
