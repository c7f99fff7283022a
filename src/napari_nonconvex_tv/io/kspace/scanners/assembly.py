"""Sorting a scanner's readouts into k-space. Triples are (z, y, x), where x is the readout."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...images.image_file import UnreadableImage
from ..calibration import maps_from
from ..kspace_file import KSpace
from ..readout import Readout, by_image, on_grid
from . import counters, sequences
from .averages import in_phase
from .epi.ghost import with_navigators, without_ghost
from .epi.ramps import regridded, with_ramps
from .extents import centre_shift, checked_extents, shifted
from .header import Header
from .lines import Placed, on_stated_lines
from .pulseq.placing import by_sequence
from .shots import by_shot, has_trajectory
from .slices import by_position, slice_geometry, slice_order

_UNUSED = "The separate calibration scan was not used."


def assemble(
    readouts: Sequence[Readout],
    noise: Sequence[np.ndarray],
    header: Header,
    path: Path,
    sequence: Path | None,
    notes: list[str],
) -> KSpace:
    """K-space with the axes TNCZYX, less those of size 1.

    `readouts` are all of the file at `path`, in the order of time. `noise` has their bandwidth.
    """
    readouts, header = by_sequence(readouts, header, path, sequence, notes) or _by_header(readouts, header)
    noise = noise or [each.values for each in readouts if each.role == "noise"]
    readouts = [each for each in readouts if each.role not in ("noise", "other")]
    readouts, header = regridded(readouts, header, notes)
    readouts = with_navigators(readouts)
    imaging, reference = ([each for each in readouts if each.role == role] for role in ("image", "reference"))
    stored = has_trajectory(imaging)
    another_kind = stored and any(readout.trajectory is None for readout in reference)
    if not (another_kind or sequences.is_separate(reference, imaging, header.separate_calibration, notes)):
        imaging, reference = [*imaging, *reference], []
    if not imaging:
        raise UnreadableImage("The file holds no imaging readouts, only noise, calibration or feedback data.")
    imaging = counters.with_most_coils(imaging, notes)
    noise = [values for values in noise if len(values) == len(imaging[0].values)]
    noise_scan = np.concatenate(noise, axis=1).astype(np.complex64) if noise else None

    imaging = counters.by_user_counters(by_position(imaging, notes), notes)
    kind = header.trajectory
    if kind == "cartesian" and stored:
        notes.append("The header calls the scan Cartesian, but its readouts hold a trajectory that is not.")
    elif kind == "cartesian" and not header.placed and sequences.are_shots(imaging):
        kind = "radial or spiral, to judge by the samples"
    if stored or kind not in ("cartesian", "epi"):
        kspace = replace(by_shot(imaging, header, stored, notes), noise_scan=noise_scan)
        kspace = replace(kspace, off_grid=None if stored else kind)
        notes += [_UNUSED] if reference else []
    else:
        if not header.placed and (header.pulseq or len({readout.start[1] for readout in imaging}) == 1):
            imaging = sequences.numbered(imaging, notes)
        if kind == "epi":
            sequences.check_directions(imaging, notes)
        errors: dict[int, np.ndarray] = {}
        imaging, reference = without_ghost(imaging, errors, notes), without_ghost(reference, errors, [])
        kspace = _on_grid(imaging, reference, noise_scan, header, notes)
    if "T" in str(kspace.axes):
        notes.append(f"{len(kspace.samples)} repetitions, echoes, phases or sets lie along T.")
    return replace(kspace, notes=tuple(notes))


def _by_header(readouts: Sequence[Readout], header: Header) -> Placed:
    if header.multiband > 1:
        raise UnreadableImage(
            f"The scan is multiband: it excites {header.multiband} slices at once, which is not supported."
        )
    used = [each for each in readouts if each.role in ("image", "reference", "navigator")]
    for some in (used, [each for each in used if each.role != "navigator"]):
        if some and (placed := on_stated_lines(some, header)):
            return placed
    return with_ramps(counters.with_reversed_centres(used), header), header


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
    readouts = in_phase(readouts, shape, notes)
    slices, frames = slice_order(readouts), sorted({readout.frame for readout in readouts})
    samples = np.zeros((len(frames), len(slices), count, *shape), np.complex64)
    repeats = np.zeros((len(frames), len(slices), *shape), np.uint16)
    for (frame, index), group in by_image(readouts).items():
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
