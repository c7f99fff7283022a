"""What a scan's counters mean where the standard leaves that open."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..readout import Readout, power_of


def with_most_coils(readouts: Sequence[Readout], notes: list[str]) -> list[Readout]:
    """A reference scan takes each line with the array, and again with the body coil."""
    count = max(len(readout.values) for readout in readouts)
    kept = [readout for readout in readouts if len(readout.values) == count]
    if len(kept) < len(readouts):
        notes.append(
            f"{len(readouts) - len(kept)} readouts have fewer than {count} coils, as a body coil has, "
            "and are left out."
        )
    return kept


def by_user_counters(readouts: Sequence[Readout], notes: list[str]) -> list[Readout]:
    """A counter tells images apart if a line is measured with each of its values. Others label the lines."""
    telling = []
    for counter in range(len(readouts[0].user)):
        places: dict[int, list[tuple[object, ...]]] = {}
        for readout in readouts:
            places.setdefault(readout.user[counter], []).append(
                (readout.frame, readout.slice, readout.start[:2])
            )
        # One that numbers the shots has each value only once in an image.
        is_image = len(places) > 1 and all(
            len(own) > len({each[:2] for each in own}) for own in places.values()
        )
        if is_image and set.intersection(*map(set, places.values())):
            telling.append(counter)
    if not telling:
        return list(readouts)
    notes.append(f"The user counter {' and '.join(map(str, telling))} tells images apart.")
    return [replace(each, frame=(*each.frame, *(each.user[n] for n in telling))) for each in readouts]


def with_reversed_centres(readouts: Sequence[Readout]) -> list[Readout]:
    """Files count the centre of a reversed partial echo before or after turning it. Its peak tells which."""

    def mirrored(readout: Readout) -> int:
        return 1 - readout.values.shape[1] - readout.start[2]

    partial = [each for each in readouts if each.reverse and abs(mirrored(each) - each.start[2]) > 1]
    if not partial:
        return list(readouts)
    strongest = max(partial, key=lambda each: power_of(each.values))
    peak = int(np.nan_to_num(np.linalg.norm(strongest.values, axis=0)).argmax())
    if abs(peak + strongest.start[2]) <= abs(peak + mirrored(strongest)):
        return list(readouts)
    turned = set(partial)
    return [replace(r, start=(*r.start[:2], mirrored(r))) if r in turned else r for r in readouts]
