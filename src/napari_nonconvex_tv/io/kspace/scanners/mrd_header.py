"""The encodings in an ISMRMRD header, which fastMRI files carry too.

Only the few elements needed are looked up, in any case and namespace: many headers fail the full schema.
"""

from __future__ import annotations

import re
from dataclasses import dataclass
from xml.etree import ElementTree

import h5py
import numpy as np

from .header import Header, Ramps

_SEPARATE = {"separate": True, "external": True, "embedded": False, "interleaved": False}
_EPI = re.compile(r"EPI|(?i:(?<![a-z])epi(?![a-z])|epi$|echo.?planar)")


@dataclass(frozen=True)
class Encoding(Header):
    centre_partition: int = 0
    centre_line: int = 0


def encodings(dataset: h5py.Dataset) -> list[Encoding]:
    """At least one, which is blank if the header has none."""
    text = np.asarray(dataset[()], object).item()
    text = text if isinstance(text, bytes) else text.encode()
    # Names of patients and sites come in any encoding, whatever is declared. None is needed.
    root = ElementTree.fromstring(text.decode("ascii", "ignore").strip("\0 \t\r\n"))
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2].lower()
    siemens = "siemens" in (root.findtext(".//systemvendor") or "").lower()
    return [_encoding(element, siemens) for element in root.findall("encoding") or [root]]


def _encoding(element: ElementTree.Element, siemens: bool) -> Encoding:
    def text(path: str) -> str:
        return (element.findtext(path.lower()) or "").strip()

    def word(path: str) -> str:
        """Some writers print the enumeration's name too, as in trajectoryType.CARTESIAN."""
        return text(path).rpartition(".")[2].lower()

    def triple(path: str) -> tuple[float, ...]:
        values = np.array([float(text(f"{path}/{letter}") or 0) for letter in "zyx"])
        return tuple(np.where(np.isfinite(values) & (values > 0), values, 0).tolist())

    def centre(step: int) -> int:
        stated = text(f"encodingLimits/kspace_encoding_step_{step}/center")
        return int(float(stated)) if stated else matrix[2 - step] // 2

    trajectory, described = word("trajectory") or "cartesian", text("trajectoryDescription/identifier")
    if _EPI.search(described):
        trajectory = "epi"
    elif trajectory == "other":
        trajectory = described.lower() or trajectory
    # A header with only one of the two spaces has no oversampling.
    encoded = "encodedSpace" if any(triple("encodedSpace/matrixSize")) else "reconSpace"
    image = (
        "reconSpace"
        if any(triple("reconSpace/matrixSize") + triple("reconSpace/fieldOfView_mm"))
        else encoded
    )
    matrix = tuple(map(int, triple(f"{encoded}/matrixSize")))
    return Encoding(
        matrix,
        triple(f"{encoded}/fieldOfView_mm"),
        tuple(map(int, triple(f"{image}/matrixSize"))),
        triple(f"{image}/fieldOfView_mm"),
        trajectory,
        _SEPARATE.get(word("parallelImaging/calibrationMode")),
        mirrored=siemens,
        multiband=int(float(text("parallelImaging/multiband/multiband_factor") or 1)),
        ramps=_ramps(element),
        centre_partition=centre(2),
        centre_line=centre(1),
    )


def _ramps(element: ElementTree.Element) -> Ramps | None:
    """As Gadgetron describes conventional EPI. Without a delay, the samples are centred on the gradient."""
    stated = {
        (each.findtext("name") or "").strip().lower(): float(each.findtext("value") or 0)
        for kind in ("long", "double")
        for each in element.iterfind(f"trajectorydescription/userparameter{kind}")
    }
    up, flat, down = (stated.get(f"{name}time", 0) for name in ("rampup", "flattop", "rampdown"))
    duration = stated.get("dwelltime", 0) * stated.get("numsamples", 0)
    delay = stated.get("acqdelaytime") or max(up + flat + down - duration, 0) / 2
    is_on_ramps = up and duration and (delay < up or delay + duration > up + flat)
    return Ramps(up, flat, down, delay, duration) if is_on_ramps else None
