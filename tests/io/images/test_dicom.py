"""DICOM series, checked by dciodvfy and dcm2niix, and read from pydicom's own examples."""

import gzip
from dataclasses import replace
from pathlib import Path

import nibabel
import numpy as np
import pytest
from helpers.raw_files import MARK, PLANES, mark_in, marked_mrd
from helpers.scans import run_tool
from helpers.stacks import QUICK, command, listing, noisy

import napari_nonconvex_tv as ntv

pydicom = pytest.importorskip("pydicom")
pytestmark = pytest.mark.filterwarnings("always::UserWarning")

EXAMPLE = Path(pydicom.__file__).parent / "data" / "test_files" / "MR_small.dcm"


def assert_valid(path):
    said = run_tool(path.parent, f"dciodvfy {path.name}", with_errors=True)
    assert "MRImage" in said and "Error" not in said, said
    assert pydicom.dcmread(path).ImageType[:2] == ["DERIVED", "SECONDARY"]


def scanners_series(folder, levels=(0, 3, 6), echoes=2):
    """Files with no suffix, whose names and numbers run against their places."""
    folder.mkdir()
    data = noisy((echoes, len(levels), 64, 64))
    for number, (level, echo) in enumerate(np.ndindex(len(levels), echoes)):
        dataset = pydicom.dcmread(EXAMPLE)
        dataset.SOPInstanceUID += f".{number + 1}"
        dataset.ImagePositionPatient[2], dataset.InstanceNumber = levels[level], 99 - number
        dataset.EchoNumbers, dataset.EchoTime = echo + 1, 10 * (echo + 1)
        dataset.PixelData = data[echo, level].astype("<i2").tobytes()
        dataset.save_as(folder / f"IM{99 - number}")
    return data


@pytest.mark.parametrize(("plane", "depth"), [("oblique", "N"), ("sagittal", "Z")])
def test_a_reconstruction_is_a_valid_series_in_its_place(tmp_path, plane, depth):
    scan = marked_mrd(tmp_path / "a.h5", PLANES[plane], depth)
    for name in ("a.dcm", "a.nii"):
        assert command("mri", scan, "-o", tmp_path / name, "--preset", "sense") == 0
    image, exact = ntv.read_image(tmp_path / "a.dcm"), ntv.read_image(tmp_path / "a.nii")
    np.testing.assert_allclose(image.data, exact.data, atol=exact.data.max() / 60000)
    assert image.record["task"] == "mri"
    ntv.write_image(tmp_path / "ours.nii", image)
    assert np.allclose(mark_in(tmp_path / "ours.nii"), MARK, atol=0.05)

    ntv.write_image(tmp_path / "b.dcm", exact)
    for name in ("a", "b"):
        assert_valid(tmp_path / f"{name}.dcm" / "00003.dcm")
        run_tool(tmp_path, f"dcm2niix -o . -f theirs_{name} {name}.dcm")
        assert np.allclose(mark_in(tmp_path / f"theirs_{name}.nii"), MARK, atol=0.05)


def test_a_series_is_denoised_into_one_of_the_same_study(tmp_path):
    data = scanners_series(tmp_path / "raw")
    image = ntv.read_image(tmp_path / "raw")
    np.testing.assert_array_equal(image.data, data)
    assert (image.axes, image.spacing, image.unit) == ("TZYX", (3, 0.3125, 0.3125), "mm")

    words = ("denoise", tmp_path / "raw", "-o", tmp_path / "out", *QUICK)
    assert command(*words) == 0 and listing(tmp_path / "out") == ["IM94.dcm"]
    expected = ntv.denoise(data, axes="TZYX", spacing=image.spacing, prior="tv", noise="gaussian").image
    np.testing.assert_allclose(ntv.read_image(tmp_path / "out" / "IM94.dcm").data, expected, atol=0.51)
    last = tmp_path / "out" / "IM94.dcm" / "00006.dcm"
    ours, source = pydicom.dcmread(last), pydicom.dcmread(tmp_path / "raw" / "IM94")
    for keyword in (
        "PatientID",
        "StudyInstanceUID",
        "FrameOfReferenceUID",
        "ImagePositionPatient",
        "EchoTime",
    ):
        assert ours[keyword].value == source[keyword].value
    assert ours.SeriesInstanceUID != source.SeriesInstanceUID and "RescaleSlope" not in ours
    assert ours.SourceImageSequence[0].ReferencedSOPInstanceUID == source.SOPInstanceUID

    for damage in (last.unlink, lambda: last.write_bytes(last.read_bytes()[:-50])):
        damage()
        assert command(*words) == 0 and pydicom.dcmread(last).pixel_array.shape == (64, 64)
    assert_valid(last)


def test_missing_images_are_never_passed_over(tmp_path):
    scanners_series(tmp_path / "uneven", (0, 3, 9), echoes=1)
    with pytest.warns(UserWarning, match="not evenly spaced"):
        assert ntv.read_image(tmp_path / "uneven").axes == "NYX"
    scanners_series(tmp_path / "raw")
    (tmp_path / "raw" / "IM96").unlink()
    with pytest.raises(ValueError, match="some are missing"):
        ntv.read_image(tmp_path / "raw" / "IM95")


def test_an_enhanced_file_lies_where_dcm2niix_puts_it(tmp_path):
    packed = Path(nibabel.__file__).parent / "nicom" / "tests" / "data" / "philips_mprage.dcm.gz"
    (tmp_path / "a.dcm").write_bytes(gzip.decompress(packed.read_bytes()))
    image = ntv.read_image(tmp_path / "a.dcm", lazy=True)
    ntv.write_image(tmp_path / "ours.nii", replace(image, data=np.zeros(image.data.shape, np.uint8)))
    run_tool(tmp_path, "dcm2niix -o . -f theirs .")
    ours, theirs = (
        nibabel.as_closest_canonical(nibabel.load(tmp_path / f"{n}.nii")) for n in ("ours", "theirs")
    )
    assert ours.shape == theirs.shape and np.allclose(ours.affine, theirs.affine, atol=0.01)


def test_an_unplaced_plane_says_so_and_a_folder_of_the_users_stays(tmp_path):
    phase = np.linspace(-3, 3, 48).reshape(6, 8)
    with pytest.warns(UserWarning, match="none is known"):
        ntv.write_image(tmp_path / "a.dcm", phase)
    np.testing.assert_allclose(ntv.read_image(tmp_path / "a.dcm").data, phase, atol=1e-4)
    scanners_series(tmp_path / "raw.dcm")
    with pytest.raises(FileExistsError, match="never replaced"):
        ntv.write_image(tmp_path / "raw.dcm", phase, overwrite=True)
    assert_valid(tmp_path / "a.dcm")
