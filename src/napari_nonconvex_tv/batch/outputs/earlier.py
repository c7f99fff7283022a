"""Whether the release that made an output saw the same image in its input as this one does."""

from __future__ import annotations

import math
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ...io.images import image_suffix, list_series, open_image
from ...io.images.kept_open import looking_aside
from ...io.settings.record import resolved_in
from ..inputs import Input, from_optics

_SAME_SIZE = 0.01  # chosen: voxel sizes this near differ only by rounding
# What readers of k-space correct, and up to 0.2.0 did not. Those releases recorded no evidence.
_SINCE_0_2 = "was read as the sequence|the ghost was removed|The averages differ in phase"


def difference_in_reading(record: dict[str, Any], given: Input, target: Path, remarks: list[str]) -> str:
    """In words; empty if there is none that bears on the result. `remarks` are the reader's."""
    if "evidence" not in record and (new := [each for each in remarks if re.search(_SINCE_0_2, each)]):
        return f'this release says "{new[0].rstrip(".")}"'
    before, now = resolved_in(record), given.settings
    if before.axes != now.axes:
        return f"its axes were {before.axes}, and are {now.axes}"
    if _differ(before.spacing, now.spacing):
        return f"its voxel size was {before.spacing or 'unknown'}, and is {now.spacing or 'unknown'}"
    with suppress(ValueError, OSError), looking_aside():  # a damaged output is made again anyway
        if not now.kspace and image_suffix(target):
            output = open_image(target)
            if (count := math.prod(output.data.shape)) != given.output_values and len(
                list_series(target)
            ) == 1:
                return f"it had {count} values, and has {given.output_values}"
            light = [[_light(each) for each in own.optics] for own in (output, given.output)]
            if from_optics(now) and light[0] and given.whole is None and light[0] != light[1]:
                return f"its wavelengths were {light[0]}, and are {light[1]}"
    return ""


def _differ(before: tuple[float, ...] | None, now: tuple[float, ...] | None) -> bool:
    """A size that has become known changes nothing where the voxels are cubes, as they were taken to be."""
    if before is None or now is None:
        sizes = before or now or (1,)
        return max(sizes) > (1 + _SAME_SIZE) * min(sizes)
    return len(before) != len(now) or not np.allclose(before, now, _SAME_SIZE, 0)


def _light(optics: Any) -> tuple[int | None, ...]:
    return tuple(nm and round(nm) for nm in (optics.excitation, optics.emission))
