"""Small raw files, written without the package: ISMRMRD, TWIX and BART."""

import struct

import h5py
import nibabel
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from .scans import forward

#: The normal, the phase direction and the read direction, in LPS.
PLANES = {
    "axial": np.array([[0, 0, 1], [0, 1, 0], [1, 0, 0]], float),
    "coronal": np.array([[0, 1, 0], [1, 0, 0], [0, 0, 1]], float),
    "sagittal": np.array([[1, 0, 0], [0, 1, 0], [0, 0, -1]], float),
    "oblique": Rotation.from_euler("xyz", (25, -35, 50), degrees=True).as_matrix().T[::-1],
}
CENTRE = np.array([12.0, -30.0, 21.0])
TABLE = -40.0  # how far a TWIX scan has moved the table
MARK = CENTRE + np.array([4.5, -3.0, 2.0])  # a spot to the patient's left, front and head


def spot(plane, depth, sign=1):
    """K-space (z, y, x) of the spot, and each readout's position. Voxels are 2.5 x 2 x 1.5 mm."""
    steps = [(np.arange(n) - n // 2) * size for n, size in ((10, 2.5), (15, 2), (40, 1.5))]
    places = CENTRE + np.stack(np.meshgrid(*steps, indexing="ij"), -1) @ plane
    image = np.exp(-((places - MARK) ** 2).sum(-1) / 10)
    kspace = forward(image, (0, 1, 2) if depth == "Z" else (1, 2))
    positions = CENTRE + np.outer(steps[0] * (depth == "N"), plane[0])
    return kspace if sign > 0 else kspace.conj(), positions


def _lines(kspace, positions, depth):
    """Slices are taken interleaved, and are numbered as they come."""
    for count, z in enumerate([*range(1, 10, 2), *range(0, 10, 2)]):
        for y in range(15):
            yield kspace[z, y], y, z * (depth == "Z"), count * (depth == "N"), positions[z]


def marked_mrd(path, plane, depth, vendor="Other"):
    kspace, positions = spot(plane, depth, -1 if vendor == "SIEMENS" else 1)
    directions = dict(zip(("slice_dir", "phase_dir", "read_dir"), plane, strict=True))
    lines = [
        line(values, y, kspace_encode_step_2=z, slice=index, position=position, **directions)
        for values, y, z, index, position in _lines(kspace, positions, depth)
    ]
    z, thickness = (10, 25) if depth == "Z" else (1, 2)
    spaces = space("encodedSpace", (z, 15, 40), (thickness, 30, 60))
    spaces += space("reconSpace", (z, 15, 19), (thickness, 30, 28.5))
    system = (
        f"<acquisitionSystemInformation><systemVendor>{vendor}</systemVendor></acquisitionSystemInformation>"
    )
    return write_mrd(path, lines, f"<ismrmrdHeader>{system}<encoding>{spaces}</encoding></ismrmrdHeader>")


def marked_twix(path, plane, depth):
    kspace, positions = spot(plane, depth, sign=-1)
    turn = np.roll(Rotation.from_matrix(plane[[1, 2, 0]].T * (-1, 1, 1)).as_quat(), 1)
    kspace = np.flip(kspace, 1)  # Siemens' phase, read and slice are right-handed
    lines = [
        {
            "values": values,
            "Lin": y,
            "Par": z,
            "Sli": index,
            "position": position - (0, 0, TABLE),
            "quaternion": turn,
        }
        for values, y, z, index, position in _lines(kspace, positions, depth)
    ]
    protocol = {"lBaseResolution": 20, "lPhaseEncodingLines": 15, "lPartitions": 10}
    protocol["ucDimension"] = 4 if depth == "Z" else 2
    return write_twix(
        path, lines, protocol, (25 if depth == "Z" else 2, 30, 30), centre=(5 * (depth == "Z"), 7)
    )


def mark_in(path):
    """Where a NIfTI file has the spot, in LPS."""
    file = nibabel.load(path)
    assert file.header["sform_code"] == 1 and np.allclose(file.get_sform(), file.get_qform(), atol=1e-3)
    weights = file.get_fdata() ** 2
    index = [(weights * along).sum() / weights.sum() for along in np.indices(weights.shape)]
    return (file.affine @ [*index, 1])[:3] * (-1, -1, 1)


def space(name, matrix, view):
    def triple(values):
        return "".join(f"<{letter}>{n}</{letter}>" for letter, n in zip("zyx", values, strict=True))

    sizes = f"<matrixSize>{triple(matrix)}</matrixSize><fieldOfView_mm>{triple(view)}</fieldOfView_mm>"
    return f"<{name}>{sizes}</{name}>"


def header(matrix, view=None, more="", image=None):
    view = view or (5, 2 * matrix[1], 2 * matrix[2])
    spaces = space("encodedSpace", matrix, view) + space("reconSpace", *(image or (matrix, view)))
    return f'<ismrmrdHeader xmlns="http://www.ismrm.org/ISMRMRD"><encoding>{spaces}{more}</encoding></ismrmrdHeader>'


def line(values, number=0, *flags, trajectory=(), **fields):
    """One ISMRMRD readout."""
    import ismrmrd

    row, values = np.zeros((), ismrmrd.hdf5.acquisition_dtype), np.atleast_2d(values)
    trajectory = np.asarray(trajectory, "f4")
    fields = {
        "kspace_encode_step_1": number,
        "active_channels": len(values),
        "number_of_samples": values.shape[1],
        "center_sample": values.shape[1] // 2,
        "trajectory_dimensions": trajectory.size // values.shape[1],
        "flags": sum(1 << (getattr(ismrmrd, f"ACQ_IS_{flag}") - 1) for flag in flags),
    } | fields
    for name, value in fields.items():
        (row["head"] if name in row["head"].dtype.names else row["head"]["idx"])[name] = value
    return row["head"][()], trajectory.ravel(), np.ascontiguousarray(values, "c8").view("f4").ravel()


def write_mrd(path, lines, xml):
    """All readouts at once, which the library cannot do and is far quicker."""
    import ismrmrd

    with h5py.File(path, "w") as file:
        file["dataset/xml"] = np.array([xml.encode() if isinstance(xml, str) else xml])
        file["dataset/data"] = np.array(lines, ismrmrd.hdf5.acquisition_dtype)
    return path


def write_twix(
    path, lines, encoding, view, centre=(0, 0), oversampling=None, sequence="gre", more=None, texts=None
):
    """A file of software VB. Beside its values, a line may have counters, flags and a place."""
    definitions = pytest.importorskip("twixtools.mdh_def")
    protocol = {f"sKSpace.{name}": value for name, value in encoding.items()}
    for name, length in zip(("dThickness", "dPhaseFOV", "dReadoutFOV"), view, strict=True):
        protocol[f"sSliceArray.asSlice[0].{name}"] = float(length)
    protocol["lScanRegionPosTra"] = TABLE
    protocol["tSequenceFileName"] = f'"{sequence}"'
    protocol |= more or {}
    entries = "".join(f"{name} = {value}\n" for name, value in protocol.items())
    texts = {"MeasYaps": f"### ASCCONV BEGIN ###\n{entries}### ASCCONV END ###\n"} | (texts or {})
    if oversampling:
        texts["Dicom"] = f'<ParamDouble."flReadoutOSFactor"> {{ {oversampling:.1f} }}\n'
    parts = b"".join(
        f"{name}\0".encode() + struct.pack("<I", len(t)) + t.encode() for name, t in texts.items()
    )
    content = [(struct.pack("<II", 10240, len(texts)) + parts).ljust(10240, b"\0")]
    for own in [*lines, {"values": np.zeros(16), "flags": ["ACQEND"]}]:
        own = dict(own)
        values = np.asarray(own.pop("values"), "<c8")
        head = definitions.VB17_header(
            FlagsAndDMALength=128 + values.nbytes,
            SamplesInScan=len(values),
            UsedChannels=1,
            CenterCol=len(values) // 2,
            CenterPar=centre[0],
            CenterLin=centre[1],
            EvalInfoMask=sum(1 << definitions.mask_id.index(flag) for flag in own.pop("flags", ())),
        )
        head.SliceData.SlicePos = definitions.SlicePos(*own.pop("position", (0, 0, 0)))
        head.SliceData.Quaternion[:] = own.pop("quaternion", (0, 0, 0, 0))
        for name, value in own.items():
            setattr(head.Counter, name, value)
        content += [bytes(head), values.tobytes()]
    path.write_bytes(b"".join(content))
    return path


def write_cfl(path, values, sizes):
    np.asarray(values, "c8").ravel("F").tofile(path)
    path.with_suffix(".hdr").write_text(f"# Dimensions\n{' '.join(map(str, sizes))}\n")
    return path


def cfl_sizes(path):
    return [int(word) for word in path.with_suffix(".hdr").read_text().splitlines()[1].split()]


def radial(shots, points):
    """A trajectory (shots, points, 2) in cycles a pixel, of evenly spaced spokes."""
    angles = np.pi * np.arange(shots) / shots
    along = (np.arange(points) - points // 2) / points
    return along[:, None] * np.stack([np.cos(angles), np.sin(angles)], -1)[:, None]


def blob(trajectory):
    """The samples of a Gaussian off the centre, on a trajectory in cycles a pixel."""
    shift = trajectory @ [3, -2, 1][: trajectory.shape[-1]]
    return np.exp(-200 * (trajectory**2).sum(-1) - 2j * np.pi * shift).astype("c8")
