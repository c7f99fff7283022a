"""Files that hold k-space readout by readout, written with the formats' own libraries."""

import struct
import sys
from contextlib import closing

import ismrmrd
import numpy as np
import pytest
from helpers.scans import forward, head, noise

from napari_nonconvex_tv.io.kspace import read_kspace
from napari_nonconvex_tv.simulate import coil_sensitivities

MAPS = coil_sensitivities((24, 32), 3)
KSPACE = forward(head((24, 32)) * MAPS).astype("c8")


def write_mrd(path, acquisitions, *, depth=1, centre=12, trajectory="cartesian", mode="embedded"):
    def space(name, columns):
        return (
            f"<{name}><matrixSize><x>{columns}</x><y>24</y><z>{depth}</z></matrixSize>"
            f"<fieldOfView_mm><x>{2 * columns}</x><y>72</y><z>20</z></fieldOfView_mm></{name}>"
        )

    with closing(ismrmrd.Dataset(str(path))) as dataset:
        dataset.write_xml_header(
            '<ismrmrdHeader xmlns="http://www.ismrm.org/ISMRMRD"><encoding>'
            f"{space('encodedSpace', 32)}{space('reconSpace', 16)}<trajectory>{trajectory}</trajectory>"
            f"<encodingLimits><kspace_encoding_step_1><center>{centre}</center></kspace_encoding_step_1>"
            f"</encodingLimits><parallelImaging><calibrationMode>{mode}</calibrationMode></parallelImaging>"
            "</encoding></ismrmrdHeader>"
        )
        for each in acquisitions:
            dataset.append_acquisition(each)
    return path


def acquisition(values, line=0, flag=None, head=None, **counters):
    made = ismrmrd.Acquisition.from_array(values.astype("c8"), **{"center_sample": 16, **(head or {})})
    for name, value in {"kspace_encode_step_1": line, **counters}.items():
        setattr(made.idx, name, value)
    if flag:
        made.set_flag(getattr(ismrmrd, f"ACQ_IS_{flag}"))
    return made


def test_slices_are_in_spatial_order_and_repetitions_are_time(tmp_path):
    lines = [
        acquisition(
            KSPACE[:, y] * (1 + place + 10 * time),
            y,
            head={"position": (0, 0, 5 * place), "slice_dir": (0, 0, 1)},
            slice=index,
            repetition=time,
        )
        for time in range(2)
        for index, place in enumerate([0, 2, 1])
        for y in range(10, 14)
    ]
    kspace = read_kspace(write_mrd(tmp_path / "a.h5", lines))
    assert (kspace.axes, kspace.spacing, kspace.crop, kspace.slice_spacing) == ("TNCYX", (3, 2), (24, 16), 5)
    assert np.allclose(kspace.samples[:, :, 0, 12, 16] / KSPACE[0, 12, 16], [[1, 2, 3], [11, 12, 13]])


def test_partial_fourier_partial_echo_and_discarded_samples_are_placed_by_their_centres(tmp_path):
    echo = {"center_sample": 10, "discard_pre": 2, "discard_post": 1}
    lines = [acquisition(KSPACE[:, y, 6:], y - 7, head=echo) for y in range(7, 24)]
    kspace = read_kspace(write_mrd(tmp_path / "a.mrd", lines, centre=5))
    measured = np.zeros((24, 32), bool)
    measured[7:, 8:31] = True
    assert np.array_equal(kspace.mask, measured) and np.array_equal(kspace.samples, KSPACE * measured)


def test_averages_reversed_lines_noise_and_other_readouts(tmp_path):
    fast, samples = {"sample_time_us": 2}, noise((3, 64))
    lines = [acquisition(samples, flag="NOISE_MEASUREMENT", head={"sample_time_us": 8})]
    lines += [acquisition(KSPACE[:, 0] + 9, 12, flag) for flag in ("NAVIGATION_DATA", "PHASECORR_DATA")]
    lines += [acquisition(KSPACE[:, y] + 1, y, head=fast) for y in range(24)]
    lines += [acquisition(KSPACE[:, y, ::-1] - 1, y, "REVERSE", fast, average=1) for y in range(24)]
    kspace = read_kspace(write_mrd(tmp_path / "a.h5", lines))
    assert np.allclose(kspace.samples, KSPACE, atol=1e-5)
    assert np.allclose(kspace.noise_scan, samples * np.sqrt(8 / 2 / 2))


@pytest.mark.parametrize("mode", ["embedded", "separate"])
def test_calibration_lines_are_data_only_if_embedded(tmp_path, mode):
    lines = [acquisition(KSPACE[:, y], y) for y in range(0, 24, 2)]
    lines += [acquisition(KSPACE[:, y], y, "PARALLEL_CALIBRATION") for y in range(4, 20)]
    kspace = read_kspace(write_mrd(tmp_path / "a.h5", lines, mode=mode))
    if mode == "embedded":
        assert kspace.mask[:, 0].sum() == 20 and kspace.coil_maps is None
    else:
        assert kspace.mask[:, 0].sum() == 12
        assert abs((kspace.coil_maps * MAPS.conj()).sum(0))[head((24, 32)) != 0].min() > 0.99


def test_partitions_make_a_volume(tmp_path):
    lines = [acquisition(KSPACE[:, 12] * (z + 1), 12, kspace_encode_step_2=z) for z in range(4)]
    kspace = read_kspace(write_mrd(tmp_path / "a.h5", lines, depth=4))
    assert (kspace.axes, kspace.spacing) == ("CZYX", (5, 3, 2))
    assert np.allclose(kspace.samples[:, 2], 3 * KSPACE * (np.arange(24) == 12)[:, None])


@pytest.mark.parametrize("trajectory", ["radial", "spiral"])
def test_a_trajectory_that_the_file_lacks_is_asked_for(tmp_path, trajectory):
    kspace = read_kspace(write_mrd(tmp_path / "a.h5", [acquisition(KSPACE[:, 0])], trajectory=trajectory))
    assert kspace.off_grid == trajectory and f"trajectory is {trajectory}" in kspace.notes[-1]


def write_twix(path, **changes):
    twixtools = pytest.importorskip("twixtools")
    protocol = {
        "sKSpace.lBaseResolution": 16,
        "sKSpace.lPhaseEncodingLines": 24,
        "sKSpace.ucDimension": 2,
        "sKSpace.ucTrajectory": 1,
        "sPat.ucRefScanMode": 2,
        "sSliceArray.asSlice[0].dThickness": 4.0,
        "sSliceArray.asSlice[0].dPhaseFOV": 72.0,
        "sSliceArray.asSlice[0].dReadoutFOV": 32.0,
    } | changes
    entries = "".join(f"{name} = {value}\n" for name, value in protocol.items())
    text = f"### ASCCONV BEGIN ###\n{entries}### ASCCONV END ###\n".encode()
    buffer = b"MeasYaps\0" + struct.pack("<I", len(text)) + text
    header = struct.pack("<II", 8 + len(buffer), 1) + buffer

    def block(values, line, *flags):
        made = twixtools.mdb.Mdb_local(np.ascontiguousarray(values))
        made.mdh.Counter.Lin, made.mdh.CenterLin, made.mdh.CenterCol = line, 12, 16
        for flag in flags:
            made.add_flag(flag)
        return made

    blocks = [block(noise((3, 32)), 0, "NOISEADJSCAN")]
    blocks += [block(KSPACE[:, y], y) for y in range(0, 24, 2)]
    blocks += [block(KSPACE[:, y], y, "PATREFSCAN") for y in range(4, 20)]
    twixtools.write_twix({"hdr_str": np.frombuffer(header, "S1"), "mdb": blocks}, str(path))
    return path


def test_twix(tmp_path):
    kspace = read_kspace(write_twix(tmp_path / "a.dat"))
    assert (kspace.axes, kspace.spacing, kspace.crop) == ("CYX", (3, 2), (24, 16))
    assert kspace.mask[:, 0].sum() == 20 and kspace.noise_scan.shape == (3, 32)
    assert np.allclose(kspace.samples, KSPACE * kspace.mask)
    separate = read_kspace(write_twix(tmp_path / "b.dat", **{"sPat.ucRefScanMode": 4}))
    assert separate.mask[:, 0].sum() == 12 and separate.coil_maps.shape == KSPACE.shape


def test_twix_refusals(tmp_path, monkeypatch):
    path = write_twix(tmp_path / "a.dat")
    path.write_bytes(path.read_bytes()[:-5000])
    with pytest.raises(ValueError, match="truncated"):
        read_kspace(path)
    (tmp_path / "table.dat").write_text("1.0 2.0 3.0\n" * 100)
    with pytest.raises(ValueError, match="not a Siemens TWIX file"):
        read_kspace(tmp_path / "table.dat")
    monkeypatch.setitem(sys.modules, "twixtools", None)
    with pytest.raises(ValueError, match=r"\[twix\]"):
        read_kspace(path)
