"""Siemens TWIX raw data, through the optional twixtools. The last measurement of a file is the scan."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from ..images.image_file import UnreadableImage
from .assembly import assemble
from .kspace_file import KSpace, non_cartesian
from .readout import Readout

_TRAJECTORIES = {2: "radial", 4: "spiral", 8: "BLADE"}
_VOLUME = 4  # of sKSpace.ucDimension
_LINES_OF_THE_SCAN = (1, 2)  # of sPat.ucRefScanMode: none, or integrated
_READOUT_OVERSAMPLING = 2


def read(path: Path, variable: str | None) -> KSpace:
    try:
        import twixtools
    except ImportError:
        raise UnreadableImage('TWIX files need an extra: pip install "napari-nonconvex-tv[twix]".') from None
    _check_start(path)
    scans = twixtools.read_twix(
        str(path), parse_pmu=False, parse_geometry=False, verbose=False, keep_syncdata=False, keep_acqend=True
    )
    header, blocks = scans[-1]["hdr"], scans[-1]["mdb"]
    if not blocks or not blocks[-1].is_flag_set("ACQEND"):
        raise ValueError("the measurement has no end mark")
    protocol = header["MeasYaps"]
    encoding, slab = protocol["sKSpace"], protocol["sSliceArray"]["asSlice"][0]
    if (trajectory := int(encoding.get("ucTrajectory", 1))) != 1:
        raise non_cartesian(_TRAJECTORIES.get(trajectory, f"of Siemens type {trajectory}"))
    echo_train = protocol.get("sFastImaging", {}).get("lEPIFactor", 1)
    if echo_train > 1 and any(block.is_flag_set("REFLECT") for block in blocks):
        raise non_cartesian("EPI")

    separate = protocol.get("sPat", {}).get("ucRefScanMode", 1) not in _LINES_OF_THE_SCAN
    normal = [slab.get("sNormal", {}).get(name, 0) for name in ("dSag", "dCor", "dTra")]
    imaging: list[Readout] = []
    calibration: list[Readout] = []
    for block in blocks:
        if block.is_image_scan():
            imaging.append(_readout(block, normal))
        elif block.is_flag_set("PATREFSCAN") and not any(map(block.is_flag_set, ("PHASCOR", "NOISEADJSCAN"))):
            (calibration if separate else imaging).append(_readout(block, normal))

    view = np.array([slab["dThickness"], slab["dPhaseFOV"], slab["dReadoutFOV"]], float)
    extra = [encoding.get(f"d{name}OversamplingForDialog", 0) for name in ("Slice", "Phase")]
    oversampling = np.array([1 + extra[0], 1 + extra[1], _READOUT_OVERSAMPLING])
    measured = header.get("Meas", {})
    is_volume = encoding["ucDimension"] == _VOLUME
    partitions = int(measured.get("i3DFTLength") or encoding["lPartitions"]) if is_volume else 1
    lines = int(measured.get("iPEFTLength") or encoding["lPhaseEncodingLines"])
    matrix = partitions, lines, _READOUT_OVERSAMPLING * int(encoding["lBaseResolution"])
    return assemble(
        imaging, calibration, _noise(scans), matrix, (view * oversampling).tolist(), view.tolist()
    )


def _check_start(path: Path) -> None:
    """Many programs write .dat. TWIX starts with its header's length or 0, and then a small count."""
    start = np.fromfile(path, "<u4", 2)
    if len(start) < 2 or not 1 <= start[1] <= 64:
        raise UnreadableImage(f"{path.name} is not a Siemens TWIX file, the only kind of .dat that is read.")


def _readout(block: Any, normal: list[float]) -> Readout:
    head, counter, place = block.mdh, block.mdh.Counter, block.mdh.SliceData.SlicePos
    values = block.data[:, ::-1] if block.is_flag_set("REFLECT") else block.data
    return Readout(
        values[:, head.CutOff.Pre : values.shape[1] - head.CutOff.Post],
        (counter.Par - head.CenterPar, counter.Lin - head.CenterLin, head.CutOff.Pre - head.CenterCol),
        counter.Sli,
        float(np.dot([place.Sag, place.Cor, place.Tra], normal)),
        (counter.Rep, counter.Set, counter.Phs, counter.Eco),
    )


def _noise(scans: list[dict[str, Any]]) -> list[np.ndarray]:
    """The latest noise readouts, scaled to the scan's bandwidth."""

    def dwell(scan: dict[str, Any]) -> float:
        return float(scan["hdr"]["MeasYaps"].get("sRXSPEC", {}).get("alDwellTime", [0])[0])

    for scan in reversed(scans):
        if blocks := [block for block in scan["mdb"] if block.is_flag_set("NOISEADJSCAN")]:
            scale = (dwell(scan) / dwell(scans[-1])) ** 0.5 if dwell(scan) and dwell(scans[-1]) else 1
            return [block.data * scale for block in blocks]
    return []
