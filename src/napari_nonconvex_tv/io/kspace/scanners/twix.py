"""Siemens TWIX raw data, through the optional twixtools. The last measurement of a file is the scan."""

from __future__ import annotations

import re
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from ...images.image_file import UnreadableImage
from ..kspace_file import KSpace
from ..readout import Readout, Role
from .assembly import assemble
from .header import Header, Ramps

_TRAJECTORIES = {1: "cartesian", 2: "radial", 4: "spiral", 8: "BLADE"}
_FLAT, _TRAPEZOID, _SINUSOID = 1, 2, 4  # of alRegridMode
_VOLUME = 4  # of sKSpace.ucDimension
_LINES_OF_THE_SCAN = (1, 2)  # of sPat.ucRefScanMode: none, or integrated
_OVERSAMPLING_NAMES = ("flReadoutOSFactor", "ReadoutOSFactor", "ReadoutOversamplingFactor")
_USUAL_OVERSAMPLING = 2
# A file has room for 64 measurements, and the first one's header follows their table of 10 kB.
_MOST_COUNTED, _PROTOCOL_WITHIN = 64, 2**16
_PROTOCOL = re.compile(rb"(Config|Dicom|Meas|MeasYaps|Phoenix)\0")  # the names of a header's parts
_PATIENT_AXES = ("Sag", "Cor", "Tra")  # to the left, posterior and superior


def read(path: Path, variable: str | None, sequence: Path | None = None) -> KSpace:
    try:
        import twixtools
    except ImportError:
        raise UnreadableImage('TWIX files need an extra: pip install "napari-nonconvex-tv[twix]".') from None
    if not recognises(path):
        raise UnreadableImage(f"{path.name} is not a Siemens TWIX file, the only kind of .dat that is read.")
    scans = twixtools.read_twix(
        str(path), parse_pmu=False, parse_geometry=False, verbose=False, keep_syncdata=False, keep_acqend=True
    )
    header, blocks = scans[-1]["hdr"], scans[-1]["mdb"]
    if not blocks or not blocks[-1].is_flag_set("ACQEND"):
        raise ValueError("the measurement has no end mark")
    protocol = header["MeasYaps"]
    claims = _claims(header)
    echo_train = protocol.get("sFastImaging", {}).get("lEPIFactor", 1)
    if echo_train > 1 and not claims.pulseq and any(block.is_flag_set("REFLECT") for block in blocks):
        claims = replace(claims, trajectory="epi", ramps=_ramps(header))

    normal = [_slab(protocol).get("sNormal", {}).get(f"d{name}", 0) for name in _PATIENT_AXES]
    # Readouts count from the isocentre, and DICOM from where the table first stood. It may be text.
    table = [float(protocol.get(f"lScanRegionPos{name}") or 0) for name in _PATIENT_AXES]
    readouts = [_readout(block, normal, table) for block in blocks[:-1]]
    images = [block for block in blocks if block.is_image_scan()]
    if images and not any(block.mdh.CenterLin for block in images):
        claims = replace(claims, pulseq=True)  # whatever its interpreter is called
    scaled = sum(block.is_flag_set("RAWDATACORRECTION") for block in images)
    notes = [f"{scaled} readouts are marked for Siemens' raw-data correction, which is not made."] * bool(
        scaled
    )
    return assemble(readouts, _noise(scans), claims, path, sequence, notes)


def signature(path: Path) -> str | None:
    """That of the Pulseq file that ran, without reading the samples."""
    import twixtools

    return _signature(
        twixtools.read_twix(str(path), parse_data=False, parse_geometry=False, verbose=False)[-1]["hdr"]
    )


def _signature(header: dict[str, Any]) -> str | None:
    stated = str(header.get("Dicom", {}).get("tSequenceVariant"))
    return stated if re.fullmatch("[0-9a-f]{32}", stated) else None


def _ramps(header: dict[str, Any]) -> Ramps | None:
    def stated(name: str) -> float:
        """Each is a list, with an entry for each echo."""
        words = re.findall(r"[\d.]+", str(header.get("Meas", {}).get(name, "")))
        return float(words[0]) if words else 0

    if (mode := stated("alRegridMode")) <= _FLAT:
        return None
    if mode not in (_TRAPEZOID, _SINUSOID):
        raise NotImplementedError(f"its readouts have the regridding mode {mode:g}")
    times = (stated(f"alRegrid{name}Time") for name in ("Rampup", "Flattop", "Rampdown", "DelaySamples"))
    up, flat, down, delay = times
    return Ramps(up, flat, down, delay, stated("aflRegridADCDuration"), mode == _SINUSOID)


def _role(block: Any) -> Role:
    if block.is_image_scan():
        return "image"
    flags: dict[str, Role] = {"NOISEADJSCAN": "noise", "PHASCOR": "navigator", "PATREFSCAN": "reference"}
    return next((role for flag, role in flags.items() if block.is_flag_set(flag)), "other")


def _slab(protocol: dict[str, Any]) -> dict[str, Any]:
    return dict(protocol.get("sSliceArray", {}).get("asSlice", [{}])[0])


def _claims(header: dict[str, Any]) -> Header:
    protocol, measured = header["MeasYaps"], header.get("Meas", {})
    encoding, slab = protocol.get("sKSpace", {}), _slab(protocol)
    stated = (
        header.get(part, {}).get(name) for name in _OVERSAMPLING_NAMES for part in ("Meas", "Dicom", "Config")
    )
    factor = next((n for n in stated if isinstance(n, int | float) and n >= 1), _USUAL_OVERSAMPLING)
    view = np.array([slab.get(name, 0) for name in ("dThickness", "dPhaseFOV", "dReadoutFOV")], float)
    extra = [encoding.get(f"d{name}OversamplingForDialog", 0) for name in ("Slice", "Phase")]
    is_volume = encoding.get("ucDimension") == _VOLUME
    partitions = int(measured.get("i3DFTLength") or encoding.get("lPartitions", 0)) if is_volume else 1
    lines = int(measured.get("iPEFTLength") or encoding.get("lPhaseEncodingLines", 0))
    base = int(encoding.get("lBaseResolution", 0))
    mode = protocol.get("sPat", {}).get("ucRefScanMode")
    pulseq = "pulseq" in str(protocol.get("tSequenceFileName", "")).lower()
    trajectory = 1 if pulseq else int(encoding.get("ucTrajectory", 1))
    return Header(
        (partitions, lines, round(factor * base)),
        tuple((view * [1 + extra[0], 1 + extra[1], factor]).tolist()),
        (0, base, base),
        tuple(view.tolist()),
        _TRAJECTORIES.get(trajectory, f"of Siemens type {trajectory}"),
        None if mode is None else mode not in _LINES_OF_THE_SCAN,
        mirrored=True,
        pulseq=pulseq,
        signature=_signature(header),
        multiband=1 if pulseq else int(protocol.get("sSliceAcceleration", {}).get("lMultiBandFactor", 1)),
    )


def recognises(path: Path) -> bool:
    """Many programs write .dat. TWIX starts with a length or 0, a small count, and its protocol."""
    with path.open("rb") as file:
        start = file.read(_PROTOCOL_WITHIN)
    return 1 <= int.from_bytes(start[4:8], "little") <= _MOST_COUNTED and bool(_PROTOCOL.search(start))


def _readout(block: Any, normal: list[float], table: list[float]) -> Readout:
    head, counter, place = block.mdh, block.mdh.Counter, block.mdh.SliceData
    reverse = bool(block.is_flag_set("REFLECT"))
    values = block.data[:, ::-1] if reverse else block.data
    position = np.add([getattr(place.SlicePos, name) for name in _PATIENT_AXES], table)
    directions = _directions(tuple(place.Quaternion)) if any(place.Quaternion) else [normal, [0] * 3, [0] * 3]
    return Readout(
        values[:, head.CutOff.Pre : values.shape[1] - head.CutOff.Post],
        (counter.Par - head.CenterPar, counter.Lin - head.CenterLin, head.CutOff.Pre - head.CenterCol),
        counter.Sli,
        np.array([position, *directions], float),
        (counter.Rep, counter.Set, counter.Phs, counter.Eco),
        reverse,
        role=_role(block),
        user=(counter.Ida, counter.Idb, counter.Idc, counter.Idd, counter.Ide),
    )


@lru_cache(maxsize=64)
def _directions(quaternion: tuple[float, ...]) -> Any:
    """Those of z, y and x. The scalar comes first, and the rotation's columns are phase, read and slice."""
    return Rotation.from_quat(np.roll(quaternion, -1)).as_matrix().T[[2, 0, 1]]


def _noise(scans: list[dict[str, Any]]) -> list[np.ndarray]:
    """The latest noise readouts, scaled to the scan's bandwidth."""

    def dwell(scan: dict[str, Any]) -> float:
        return float(scan["hdr"]["MeasYaps"].get("sRXSPEC", {}).get("alDwellTime", [0])[0])

    for scan in reversed(scans):
        if blocks := [block for block in scan["mdb"] if block.is_flag_set("NOISEADJSCAN")]:
            scale = (dwell(scan) / dwell(scans[-1])) ** 0.5 if dwell(scan) and dwell(scans[-1]) else 1
            return [block.data * scale for block in blocks]
    return []
