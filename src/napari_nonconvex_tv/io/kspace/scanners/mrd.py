"""ISMRMRD raw data: a header, and a table of readouts with their counters and flags."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np

from ...images.image_file import UnreadableImage
from ..kspace_file import KSpace
from ..readout import Readout, Role
from .assembly import assemble
from .mrd_header import Encoding, encodings

_NOT_IMAGING = (
    "NAVIGATION_DATA",
    "HPFEEDBACK_DATA",
    "RTFEEDBACK_DATA",
    "DUMMYSCAN_DATA",
    "SURFACECOILCORRECTIONSCAN_DATA",
    "PHASE_STABILIZATION",
    "PHASE_STABILIZATION_REFERENCE",
)


def read(group: h5py.Group, sequence: Path | None) -> KSpace:
    if "data" not in group:
        raise UnreadableImage(
            "This ISMRMRD file holds no raw data. Export the scan's k-space, not its images."
        )
    spaces, table = encodings(group["xml"]), group["data"][()]
    heads = table["head"]
    is_noise, is_navigator = _flagged(heads, "NOISE_MEASUREMENT"), _flagged(heads, "PHASECORR_DATA")
    usable = ~(_flagged(heads, *_NOT_IMAGING) | is_noise | is_navigator)
    also_imaging = _flagged(heads, "PARALLEL_CALIBRATION_AND_IMAGING")
    only_calibration = _flagged(heads, "PARALLEL_CALIBRATION") & ~also_imaging
    space_of = np.where(heads["encoding_space_ref"] < len(spaces), heads["encoding_space_ref"], 0)
    tally = Counter(space_of[usable & ~only_calibration].tolist())
    main = max(tally, key=tally.__getitem__, default=0)
    encoding = spaces[main]

    imaging = usable & (space_of == main) & ~only_calibration
    same_view = [
        n for n, space in enumerate(spaces) if np.allclose(space.field_of_view, encoding.field_of_view)
    ]
    reference = usable & only_calibration & np.isin(space_of, same_view)
    if (space_of[reference] != main).any():
        encoding = replace(encoding, separate_calibration=True)
    reverse = _flagged(heads, "REVERSE")

    kinds = {"image": imaging, "reference": reference, "noise": is_noise, "navigator": is_navigator}
    roles = np.select(list(kinds.values()), list(kinds), "other").tolist()
    readouts = [_readout(row, spaces[space_of[n]], reverse[n], roles[n]) for n, row in enumerate(table)]
    others = np.count_nonzero(usable & ~imaging & ~reference)
    notes = [f"{others} readouts belong to other encodings, and are left out."] * bool(others)
    # Noise power is proportional to bandwidth, which the noise scan need not share.
    dwell = float(np.median(heads["sample_time_us"][imaging])) if imaging.any() else 0
    noise = [
        _values(row) * (np.sqrt(own / dwell) if (own := row["head"]["sample_time_us"]) and dwell else 1)
        for row in table[is_noise]
    ]
    return assemble(readouts, noise, encoding, Path(group.file.filename), sequence, notes)


def _flagged(heads: np.ndarray, *names: str) -> np.ndarray:
    import ismrmrd

    bits = sum(1 << (getattr(ismrmrd, f"ACQ_IS_{name}") - 1) for name in names)
    return heads["flags"] & np.uint64(bits) != 0


def _values(row: np.void) -> np.ndarray:
    head = row["head"]
    values = row["data"].view(np.complex64).reshape(head["active_channels"], head["number_of_samples"])
    return values[:, head["discard_pre"] : head["number_of_samples"] - head["discard_post"]]


def _readout(row: np.void, encoding: Encoding, reverse: bool, role: Role) -> Readout:
    head, values = row["head"], _values(row)
    counters = head["idx"]
    length, centre = int(head["number_of_samples"]), int(head["center_sample"])
    if centre == 0 and length == encoding.matrix[2]:  # left unset
        centre = length // 2
    trajectory = None
    if (columns := int(head["trajectory_dimensions"])) and row["traj"].size == columns * length:
        trajectory = row["traj"].reshape(length, columns)[head["discard_pre"] : length - head["discard_post"]]
    start = (
        int(counters["kspace_encode_step_2"]) - encoding.centre_partition,
        int(counters["kspace_encode_step_1"]) - encoding.centre_line,
        int(head["discard_post" if reverse else "discard_pre"]) - centre,
    )
    return Readout(
        values[:, ::-1] if reverse else values,
        start,
        int(counters["slice"]),
        np.array([head[name] for name in ("position", "slice_dir", "phase_dir", "read_dir")], float),
        tuple(int(counters[name]) for name in ("repetition", "set", "phase", "contrast")),
        bool(reverse),
        trajectory[::-1] if reverse and trajectory is not None else trajectory,
        role,
        tuple(counters["user"].tolist()),
    )
