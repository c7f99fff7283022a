"""A scan's readouts, with the places and the counters that its sequence gives them."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import replace
from importlib.util import find_spec
from itertools import groupby, takewhile
from pathlib import Path

import numpy as np

from ....images.image_file import UnreadableImage, reading
from ...readout import Readout, Role
from ..header import Header
from ..lines import Placed, on_lines
from .finding import sequence_beside, signature_of
from .timeline import Timeline, read_timeline

_FRAME_LABELS = ("REP", "SET", "PHS", "ECO")
_ENCODED = 0.5  # chosen: an axis is encoded if the samples span so many cycles of the field of view along it
_SAME_PLACE = 0.05  # chosen: in cycles per field of view
_OFF_TIES = 0.123  # chosen: planned places are simple fractions, which must not lie where rounding turns
_ROUND = 0.85  # chosen: axes whose reaches are this alike belong to a square image
_SAME_MM = 0.02  # chosen
_NEEDS_EXTRA = 'needs an extra: pip install "napari-nonconvex-tv[pulseq]".'


def by_sequence(
    readouts: Sequence[Readout], header: Header, scan: Path, given: Path | None, notes: list[str]
) -> Placed | None:
    """By the `given` sequence, or the one beside the scan. None if there is none."""
    path = given or sequence_beside(scan, header.signature)
    if path is None:
        return None
    if not path.is_file():
        raise FileNotFoundError(f"The sequence {path} does not exist.")
    if find_spec("pypulseq") is None:
        if given:
            raise UnreadableImage(f"A Pulseq file {_NEEDS_EXTRA}")
        notes.append(f"{path.name} is not used, and the image may be wrong without it. It {_NEEDS_EXTRA}")
        return None
    with reading(path.name):
        timeline = read_timeline(path)
    readouts = _matched(readouts, timeline, path)
    notes.append(f"{path.name} was read as the sequence.")
    if header.signature and signature_of(path) not in (None, header.signature):
        notes.append(
            "The scan states another sequence's hash. Its readouts fit, but check that this one ran."
        )

    axes, view = _encoded_axes(timeline, header, path)
    scale = np.where(np.arange(3) < len(axes), view, 0)
    order = [*axes, *(axis for axis in range(3) if axis not in axes)]
    readouts = _counted(readouts, timeline, [own[:, order] * scale for own in timeline.paths], notes)
    if len(axes) < 3:  # the field of view of several slices may be that of their stack
        gaps = np.diff(np.unique(timeline.offsets))
        is_one = not gaps.size or view[2] <= gaps.min() + _SAME_MM
        view[2] = timeline.thickness or (view[2] if is_one else 0) or timeline.excited_width
    sides = tuple(view[::-1].tolist())
    header = Header((0, 0, 0), sides, (0, 0, 0), sides, mirrored=header.mirrored, pulseq=True, placed=True)
    used = [each for each in readouts if each.role in ("image", "reference", "navigator")]
    noise = [each for each in readouts if each.role == "noise"]
    images = [each for each in used if each.role != "navigator"]
    if not images:
        return readouts, header
    if on_grid := on_lines(used, header) or on_lines(images, header):
        return [*on_grid[0], *noise], on_grid[1]
    reach = np.max([np.abs(np.asarray(each.trajectory)).max(0) for each in images], axis=0)
    reach[:2] = reach[:2].max() if reach[:2].min() > _ROUND * reach[:2].max() else reach[:2]
    matrix = tuple(max(2 * math.ceil(each - _SAME_PLACE), 1) for each in reach[::-1])
    return readouts, replace(header, matrix=matrix, image_matrix=matrix, trajectory="that of its sequence")


def _matched(readouts: Sequence[Readout], timeline: Timeline, path: Path) -> list[Readout]:
    """One for each of the sequence's, or for each of every time that it ran. Long ones may come in pieces."""
    lengths = [len(own) for own in timeline.paths]
    for some in (readouts, [each for each in readouts if each.role not in ("noise", "other")]):
        ends = np.cumsum([each.values.shape[1] for each in some], dtype=int)
        wanted = np.cumsum(lengths * (int(ends[-1]) // sum(lengths))) if len(some) else ends
        if wanted.size and wanted[-1] == ends[-1] and np.isin(wanted, ends).all():
            lasts = np.searchsorted(ends, wanted) + 1
            return [_joined(some[first:last]) for first, last in zip([0, *lasts], lasts, strict=False)]
    raise UnreadableImage(
        f"{path.name} takes {len(lengths)} readouts with {sum(lengths)} samples, but the scan has "
        f"{len(readouts)} with {sum(each.values.shape[1] for each in readouts)}. Give the sequence that ran."
    )


def _joined(pieces: Sequence[Readout]) -> Readout:
    """In the order of time, whatever the file's flags say of its direction."""
    values = [each.values[:, ::-1] if each.reverse else each.values for each in pieces]
    return replace(pieces[0], values=np.hstack(values) if len(values) > 1 else values[0], reverse=False)


def _encoded_axes(timeline: Timeline, header: Header, path: Path) -> tuple[list[int], np.ndarray]:
    """The sequence's axes that become x, which is the readout's, y and z; and the lengths along them."""
    stated, protocol = timeline.field_of_view, np.array(header.image_field_of_view[::-1])
    if not (widest := stated.max() or protocol.max()):
        raise UnreadableImage(f"Neither {path.name} nor the scan states the field of view. Define its FOV.")
    view = stated if stated.any() else protocol
    lengths = np.where(view > 0, view, widest)
    along = np.max([np.ptp(own, axis=0) for own in timeline.paths], axis=0) * lengths
    spans = np.ptp(np.concatenate(timeline.paths), axis=0) * lengths
    axes = [axis for axis in range(3) if spans[axis] > _ENCODED]
    if len(axes) < 2 or along.max() < _ENCODED:
        raise UnreadableImage(f"{path.name} encodes no image, but a spectrum or a profile.")
    if np.count_nonzero(along > _ENCODED) == 1:
        axes.sort(key=lambda axis: axis != along.argmax())
    others = [axis for axis in range(3) if axis not in axes]
    return axes, np.array([*lengths[axes], *view[others]])


def _counted(
    readouts: Sequence[Readout], timeline: Timeline, paths: list[np.ndarray], notes: list[str]
) -> list[Readout]:
    """Beyond what labels say, a shot that recurs is an echo, or after a new excitation a repetition."""
    roles, count = _roles(timeline, paths), len(paths)
    shots = [
        frozenset(tuple(np.rint(end / _SAME_PLACE - _OFF_TIES)) for end in own[[0, -1]]) for own in paths
    ]
    slices: dict[Hashable, int] = {}
    in_train, counted, keys = Counter[Hashable](), [], []
    for index, readout in enumerate(readouts):
        run, number = divmod(index, count)
        offset, role = timeline.offsets[number], roles[number] if readout.role == "image" else readout.role
        own = slices.setdefault((readout.slice, timeline.label("SLC", number), offset), len(slices))
        frame = (*readout.frame, *(timeline.label(name, number) for name in _FRAME_LABELS))
        train = run, timeline.excitations[number], role, frame, shots[number]
        frame, place = (*frame, in_train[train]), readout.place.copy()
        in_train[train] += 1
        place[1] = place[1] if place[1].any() else (0, 0, 1)
        place[0] += offset * place[1]
        path = paths[number]
        counted.append(Readout(readout.values, (0, 0, 0), own, place, frame, False, path, role))
        keys.append((own, frame, shots[number], role, timeline.label("AVG", number)))

    totals = Counter(keys)
    repetitions = min((n for key, n in totals.items() if key[3] == "image"), default=1)
    if repetitions > 1:
        notes.append(
            f"The sequence takes every line {repetitions} times. Label them AVG to have them averaged."
        )
    seen = Counter[Hashable]()
    for index, key in enumerate(keys):
        counted[index] = replace(counted[index], frame=(seen[key] * repetitions // totals[key], *key[1]))
        seen[key] += 1
    return counted


def _roles(timeline: Timeline, paths: list[np.ndarray]) -> list[Role]:
    """Unlabelled navigators are the readouts through the centre with which an echo train begins."""
    roles: list[Role] = []
    for number, path in enumerate(paths):
        is_reference = timeline.label("REF", number) and not timeline.label("IMA", number)
        if timeline.label("NOISE", number) or not timeline.excitations[number]:
            roles.append("noise")
        elif timeline.label("NAV", number) or np.ptp(path, axis=0).max() < _ENCODED:
            roles.append("navigator" if timeline.label("NAV", number) else "other")
        else:
            roles.append("reference" if is_reference else "image")
    lines = [tuple(np.rint(path[[0, -1], 1:] / _SAME_PLACE).ravel()) for path in paths]
    images = (number for number, role in enumerate(roles) if role in ("image", "reference"))
    trains = [list(own) for _, own in groupby(images, timeline.excitations.__getitem__)]
    is_on_lines = all(lines[number][:2] == lines[number][2:] for train in trains for number in train)
    if is_on_lines and any(len({lines[number] for number in train}) > 1 for train in trains):
        for train in trains:
            leading = list(takewhile(lambda number: not any(lines[number][::2]), train))
            repeats = len({lines[number] for number in leading}) < len(leading)
            for number in leading if repeats else ():
                roles[number] = "navigator"
    return roles
