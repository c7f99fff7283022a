"""What a header states is read right, or is said to be unknown."""

from dataclasses import replace

import nibabel
import numpy as np
import pytest
import tifffile
import zarr
from helpers.stacks import QUICK, command, noisy

from napari_nonconvex_tv import ImageFile, read_image, write_image
from napari_nonconvex_tv.io.images.units import LENGTH_UNITS

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

PLANE = noisy((16, 24))


def ome(path, unit):
    sizes = {f"PhysicalSize{a}": 2 for a in "XY"} | {f"PhysicalSize{a}Unit": unit for a in "XY"}
    tifffile.imwrite(path, PLANE, ome=True, metadata=sizes)
    return read_image(path)


@pytest.mark.parametrize(
    ("unit", "metres"),
    [("fm", 1e-15), ("dm", 0.1), ("Mm", 1e6), ("mm", 1e-3), ("Å", 1e-10), ("thou", 25.4e-6), ("ft", 0.3048)],
)
def test_ome_units_of_length(tmp_path, unit, metres):
    image = ome(tmp_path / "a.ome.tif", unit)
    assert image.spacing[0] * LENGTH_UNITS[image.unit][0] == pytest.approx(2 * metres, rel=1e-9, abs=0)


def test_an_unknown_unit_is_not_taken_for_micrometres(tmp_path):
    with pytest.warns(UserWarning, match="'cubit' is not known"):
        assert ome(tmp_path / "a.ome.tif", "cubit").unit is None
    assert ome(tmp_path / "b.ome.tif", "reference frame").unit is None


def test_an_ome_time_step_comes_from_the_planes_times(tmp_path):
    planes = {"DeltaT": [0, 250, 500], "DeltaTUnit": ["ms"] * 3}
    tifffile.imwrite(tmp_path / "a.ome.tif", noisy((3, 8, 8)), metadata={"axes": "TYX", "Plane": planes})
    assert read_image(tmp_path / "a.ome.tif").interval == 0.25


def test_a_name_that_xml_cannot_hold_does_not_spoil_the_file(tmp_path):
    write_image(tmp_path / "a.ome.tif", ImageFile(noisy((2, 8, 8)), "CYX", channels=("GFP\0\0", "a\x0bb")))
    assert read_image(tmp_path / "a.ome.tif").channels == ("GFP", "a b")


@pytest.mark.parametrize(
    ("last", "axes"),
    [
        (PLANE, "YXC"),
        (np.where(np.arange(24) < 18, 100, PLANE), "YXC"),
        (np.where(PLANE > 900, PLANE % 3, 0), "YXC"),
        (np.full_like(PLANE, 65535), "YXS"),
        (np.tile([0] * 8 + [9000, 40000] + [65535] * 14, (16, 1)), "YXS"),
    ],
    ids=["channel", "flat background", "sparse counts", "opaque", "soft edge"],
)
def test_the_fourth_of_four_is_opacity_only_if_it_looks_it(tmp_path, last, axes):
    tifffile.imwrite(tmp_path / "a.tif", np.stack([PLANE] * 3 + [last], -1).astype(np.uint16))
    assert read_image(tmp_path / "a.tif").axes == axes


def ngff(path, version):
    axes = [{"name": "t", "type": "time", "unit": "minute"}]
    axes += [{"name": letter, "type": "space", "unit": "nanometer"} for letter in "yx"]
    steps = [{"type": "scale", "scale": [2, 90, 80]}, {"type": "translation", "translation": [0, 5, 6]}]
    step = {"type": "sequence", "transformations": steps, "input": {"path": "s"}, "output": {"name": "own"}}
    pyramid = {
        "coordinateSystems": [{"name": "atlas", "axes": axes[1:]}, {"name": "own", "axes": axes}],
        "datasets": [{"path": "s", "coordinateTransformations": [step]}],
    }
    group = zarr.create_group(path, attributes={"ome": {"version": version, "multiscales": [pyramid]}})
    group.create_array("s", shape=(3, 8, 8), dtype="u2")
    return read_image(path)


def test_ome_zarr_of_version_six_and_no_later(tmp_path):
    image = ngff(tmp_path / "a.zarr", "0.6")
    assert (image.axes, image.spacing, image.unit, image.interval) == ("TYX", (90, 80), "nm", 120)
    assert image.origin == (5, 6)
    with pytest.raises(ValueError, match=r"OME-Zarr 0\.7"):
        ngff(tmp_path / "b.zarr", "0.7")


@pytest.mark.parametrize("shape", [(16, 12, 4, 3), (16, 12, 1, 3), (16, 12, 4, 1), (16, 12, 4, 1, 2)])
def test_a_nifti_comes_back_with_its_header_and_shape(tmp_path, shape):
    source = nibabel.Nifti1Image(noisy(shape[::-1]).T.astype(np.int16), np.diag([2, -2, 3, 1]))
    header = source.header
    header.set_xyzt_units("mm", "msec")
    header.set_dim_info(0, 1, 2)
    header.set_intent("estimate", name="T1")
    header["pixdim"][4], header["slice_code"], header["slice_duration"], header["toffset"] = 800, 3, 50, 7
    header["descrip"] = b"TE=30"
    header.extensions.append(nibabel.nifti1.Nifti1Extension("afni", b"history of the scan"))
    source.to_filename(tmp_path / "a.nii")
    assert command("denoise", tmp_path / "a.nii", "-o", tmp_path / "b.nii.gz", *QUICK) == 0

    before, after = (nibabel.load(tmp_path / name).header for name in ("a.nii", "b.nii.gz"))
    changed = {key for key in before if before[key].tobytes() != after[key].tobytes()}
    assert changed == {"datatype", "bitpix"}
    assert after.extensions[0] == before.extensions[0]


def test_a_cropped_nifti_does_not_keep_the_timing_of_other_slices(tmp_path):
    source = nibabel.Nifti1Image(noisy((4, 12, 16)).T, np.eye(4))
    source.header["slice_end"] = 3
    source.to_filename(tmp_path / "a.nii")
    image = read_image(tmp_path / "a.nii")
    write_image(tmp_path / "b.nii", replace(image, data=image.data[:2]))
    assert nibabel.load(tmp_path / "b.nii").header["slice_end"] == 0
