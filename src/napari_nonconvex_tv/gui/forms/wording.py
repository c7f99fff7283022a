"""The engine's messages name a function's arguments. These are their words for a widget's controls."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import NamedTuple

_PHRASES = {
    " or simulate.repair_psf": "",
    "Pass it as a dask or zarr array, or use the command line,": "Lower Memory (GB) under Solver",
    "give GaussianNoise(sigma)": "choose Gaussian noise under Data and noise and give its Sigma",
    "pass one, or drop that rule": "choose one under Inspect, or untick Best reference under Stopping",
    "Shift it with numpy.fft.fftshift or ifftshift.": "Shift it by half its size, or make a new one.",
    "or None to keep": "or leave it empty to keep",
    "either may be None": "write none for a side that has no bound",
    "None:": "Left alone:",
    "Leave refine unset": "Leave refine on auto",
    "Give their trajectory: an array, or 'golden-angle' or 'uniform' for spokes.": (
        'Choose their "Trajectory", here or in Open k-space: golden-angle or uniform spokes, or a file.'
    ),
    "Give shape to change it": "Set shape to change it",
    "Check shape, ": 'Check "Image shape", ',
    "Give one, or use crop.": 'Empty it, and use "Crop".',
    "With a trajectory: the image's shape.": "Its size along (Z,) Y and X.",
}
_VALUE = r"True|False|'[^']*'|\([^)]*\)|[\w.]*\w"


class Control(NamedTuple):
    """A setting's label, the fold that it is in, if any, and whether it is a tick box."""

    label: str
    fold: str = ""
    ticks: bool = False

    @property
    def place(self) -> str:
        return f'"{self.label}"' + (f" under {self.fold}" if self.fold else "")


def reworded(text: str, controls: Mapping[str, Control] | None = None) -> str:
    """`controls` are by the names of the settings."""
    for phrase, plain in _PHRASES.items():
        text = text.replace(phrase, plain)
    if not controls:
        return text

    def assignment(match: re.Match[str]) -> str:
        verb, control, value = match[1] or "", controls[match[2]], match[3].strip("'")
        if control.ticks and value in ("True", "False"):
            action = "tick" if value == "True" else "untick"
            if verb.lower() != "set ":
                return f"{verb}{control.place} {action}ed"
            return f"{action.capitalize() if verb == 'Set ' else action} {control.place}"
        value = {"True": "yes", "False": "no"}.get(value, value)
        return f"{verb}{control.place} to {value}" if verb else f"{control.place} set to {value}"

    names = "|".join(controls)
    text = re.sub(rf"\b([Ss]et )?({names})=({_VALUE})", assignment, text)
    # A bare word is a setting only where it is the subject of a complaint, or the object of an order.
    bare = rf"(?<![\w/\\.'\"])((?:[Ss]et|Leave) )?({names})\b(?![./\\]\w)( (?:cannot|must|needs|is|names) )?"

    def mention(match: re.Match[str]) -> str:
        before, name, after = match[1] or "", match[2], match[3] or ""
        meant = "_" in name or before or (after and not match.start())
        return f"{before}{controls[name].place}{after}" if meant else match[0]

    return re.sub(bare, mention, text)
