"""An output looks and measures as its input did, to tifffile, zarr, nibabel and Pillow."""

import pickle
from dataclasses import replace

import nibabel
import numpy as np
import pytest
import tifffile
import zarr
from PIL import Image

from napari_nonconvex_tv import ImageFile, Optics, read_image, write_image
from napari_nonconvex_tv.io.images.geometry import corrected, renamed

STACK = np.random.default_rng(0).integers(1, 250, (5, 2, 9, 11), np.uint16)
VOLUME, PLANE = STACK[:, 0], STACK[0, 0]
LUTS = [np.outer(colour, np.arange(256)).astype("uint8") for colour in ((0, 0, 1), (1, 1, 0))]


@pytest.fixture
def restore(tmp_path):
    """Writes a file's values again as floats, as a run does, and gives the new path."""

    def write(source, name="out.tif", change=lambda image: image):
        image = change(read_image(tmp_path / source))
        write_image(tmp_path / name, replace(image, data=image.data.astype(np.float32)))
        return tmp_path / name

    return write


def imagej_keys(path):
    with tifffile.TiffFile(path) as file:
        return file.imagej_metadata


def ome_pixels(path):
    return tifffile.xml2dict(tifffile.tiffcomment(path))["OME"]["Image"]["Pixels"]


@pytest.mark.parametrize(("offset", "slope", "dtype"), [(-32768, 1, "int16"), (5, 0.5, "float32")])
def test_values_are_those_that_imagej_measures(tmp_path, restore, offset, slope, dtype):
    keys = {"cf": 0, "c0": offset, "c1": slope, "vunit": "mM", "min": 10, "max": 200}
    tifffile.imwrite(tmp_path / "a.tif", PLANE, imagej=True, metadata=keys)
    assert read_image(tmp_path / "a.tif").data.dtype == dtype
    np.testing.assert_array_equal(
        tifffile.imread(out := restore("a.tif")), offset + slope * PLANE.astype(float)
    )
    assert [imagej_keys(out)[key] for key in ("vunit", "min", "max")] == [
        "mM",
        offset + 10 * slope,
        offset + 200 * slope,
    ]


@pytest.mark.parametrize("name", ["out.tif", "out.ome.tif"])
def test_orientation_and_inverted_grey(tmp_path, restore, name):
    tifffile.imwrite(tmp_path / "a.tif", PLANE, photometric="miniswhite", extratags=[(274, "H", 1, 6, True)])
    with tifffile.TiffFile(restore("a.tif", name)) as file:
        assert (file.pages[0].photometric.name, file.pages[0].tags["Orientation"].value) == ("MINISWHITE", 6)
        np.testing.assert_array_equal(file.asarray(), PLANE)


def test_a_photograph_stays_upright(tmp_path):
    exif = Image.Exif()
    exif[274] = 8
    Image.new("RGB", (8, 6)).save(tmp_path / "a.jpg", exif=exif)
    for name in ("b.png", "b.tif"):
        write_image(tmp_path / name, read_image(tmp_path / "a.jpg"))
        with Image.open(tmp_path / name) as file:
            assert file.getexif()[274] == 8


def test_channel_names_and_colours_pass_through_every_format(tmp_path, restore):
    keys = {"axes": "ZCYX", "mode": "composite", "LUTs": LUTS, "Labels": ["DAPI", "µ=1"] * 5}
    tifffile.imwrite(tmp_path / "a.tif", STACK, imagej=True, metadata=keys)
    channels = ome_pixels(restore("a.tif", "b.ome.tif"))["Channel"]
    assert [(each["Name"], each["Color"]) for each in channels] == [("DAPI", 65535), ("µ=1", -65281)]
    channels = zarr.open_group(restore("b.ome.tif", "c.zarr")).attrs["ome"]["omero"]["channels"]
    assert [(each["label"], each["color"]) for each in channels] == [("DAPI", "0000FF"), ("µ=1", "FFFF00")]
    assert channels[1]["window"]["end"] == STACK[2, 1].max()
    last = imagej_keys(restore("c.zarr"))
    assert (last["Labels"], last["mode"]) == (keys["Labels"], "composite")
    np.testing.assert_array_equal(last["LUTs"], LUTS)


def test_a_palette_is_kept(tmp_path, restore):
    table = np.random.default_rng(0).integers(0, 256, (3, 256), np.uint16)
    tifffile.imwrite(tmp_path / "a.tif", PLANE.astype("uint8"), colormap=table << 8)
    with tifffile.TiffFile(restore("a.tif")) as file:
        np.testing.assert_array_equal(file.pages[0].colormap >> 8, table)


@pytest.mark.parametrize(
    ("axes", "shape", "stored"),
    [("CZYX", (2, 5, 9, 11), "ZCYX"), ("TCZYX", (1, 2, 1, 9, 11), "CYX"), ("ZYXS", (5, 9, 11, 3), "ZCYX")],
)
def test_imagej_gets_a_hyperstack_and_scripts_their_own_order(tmp_path, axes, shape, stored):
    data = np.random.default_rng(0).random(shape, np.float32)
    write_image(tmp_path / "a.tif", ImageFile(data, axes, (0.5, 0.1, 0.1), "µm"))
    with tifffile.TiffFile(tmp_path / "a.tif") as file:
        assert (file.series[0].kind, file.series[0].axes, file.pages[0].samplesperpixel) == (
            "imagej",
            stored,
            1,
        )
        second = np.take(file.asarray(), 1, stored.index("C"))
    np.testing.assert_array_equal(second, np.take(data, 1, axes.replace("S", "C").index("C")).squeeze())
    image = read_image(tmp_path / "a.tif", lazy=True)
    assert (image.axes, image.spacing) == (axes, (0.5, 0.1, 0.1))
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(image.data))[..., 1::2], data[..., 1::2])


def test_a_stack_of_single_columns(tmp_path):
    write_image(tmp_path / "a.tif", VOLUME[..., :1])
    np.testing.assert_array_equal(read_image(tmp_path / "a.tif").data, VOLUME[..., :1], strict=True)


def test_restored_rgb_has_one_range_for_its_three_colours(tmp_path, restore):
    tifffile.imwrite(tmp_path / "a.tif", np.full((9, 11, 3), 40, np.uint8))
    keys = imagej_keys(restore("a.tif"))
    assert (keys["mode"], list(keys["Ranges"])) == ("composite", [0, 255] * 3)
    np.testing.assert_array_equal(np.array(keys["LUTs"])[..., -1], 255 * np.eye(3))


def test_a_partial_voxel_size_stays_partial(tmp_path, restore):
    keys = {"axes": "ZYX", "PhysicalSizeX": 0.1, "PhysicalSizeY": 0.1}
    tifffile.imwrite(tmp_path / "a.ome.tif", VOLUME, metadata=keys)
    for source, target in [("a.ome.tif", "b.tif"), ("b.tif", "c.zarr"), ("c.zarr", "d.ome.tif")]:
        assert read_image(restore(source, target)).spacing is None
    pixels = ome_pixels(tmp_path / "d.ome.tif")
    assert (pixels["PhysicalSizeX"], pixels["PhysicalSizeXUnit"], pixels.get("PhysicalSizeZ")) == (
        0.1,
        "µm",
        None,
    )


def test_angstroms_downwards_from_an_origin(tmp_path, restore):
    keys = {"axes": "ZYX", "unit": "\\u00C5", "spacing": -5, "xorigin": 3}
    tifffile.imwrite(tmp_path / "a.tif", VOLUME, imagej=True, resolution=(0.5, 0.5), metadata=keys)
    assert [imagej_keys(restore("a.tif", f"{key}.tif"))[key] for key in ("unit", "spacing", "xorigin")] == [
        "\\u00C5",
        5,
        3,
    ]
    pixels = ome_pixels(restore("a.tif", "b.ome.tif"))
    assert (pixels["PhysicalSizeX"], pixels["PhysicalSizeZ"], pixels["PhysicalSizeZUnit"]) == (2, 5, "Å")


@pytest.mark.parametrize(
    ("typed", "nanometres"),
    [
        ((0.3, 0.1, 0.1), (300, 100, 100)),
        ((300, 110, 110), (300, 110, 110)),
        ((3, 1, 1), (300, 100, 100)),
        ((20, 2, 2), (1000, 100, 100)),
    ],
)
def test_a_typed_voxel_size_corrects_the_file_in_its_unit(typed, nanometres):
    image = corrected(ImageFile(VOLUME, "ZYX", (1000, 100, 100), "nm"), typed)
    assert (image.spacing, image.unit) == (nanometres, "nm")


@pytest.mark.parametrize("name", ["out.tif", "out.ome.tif", "out.zarr"])
def test_a_stack_solved_slice_by_slice_is_a_stack_again(tmp_path, restore, name):
    write_image(tmp_path / "a.tif", ImageFile(STACK, "ZCYX", (0.5, 0.1, 0.1), "µm", channels=("a", "b")))
    image = read_image(restore("a.tif", name, lambda image: renamed(image, "NCYX")))
    assert (sorted(image.axes), image.spacing, image.channels) == (
        sorted("ZCYX"),
        (0.5, 0.1, 0.1),
        ("a", "b"),
    )


def scan(path, sform_code, qform_code):
    file = nibabel.Nifti1Image(VOLUME.T, None)
    file.set_qform([[-1, 0, 0, 90], [0, 2, 0, -120], [0, 0, 3, -70], [0, 0, 0, 1]], qform_code)
    file.set_sform([[0, -2, 0, 9], [1, 0, 0, -20], [0, 0, 3, 5], [0, 0, 0, 1]], sform_code)
    nibabel.save(file, path)
    return nibabel.load(path)


@pytest.mark.parametrize(
    ("axes", "codes"), [("NYX", (4, 1)), ("XYZ", (4, 1)), ("TYX", (1, 0)), ("ZYX", (0, 1)), ("NYX", (0, 0))]
)
def test_a_nifti_overlays_its_input_whatever_its_axes_were_called(tmp_path, restore, axes, codes):
    before = scan(tmp_path / "a.nii", *codes)
    after = nibabel.load(restore("a.nii", "b.nii", lambda image: renamed(image, axes)))
    assert (after.header["sform_code"], after.header["qform_code"]) == codes
    np.testing.assert_array_equal(after.get_fdata(), before.get_fdata())
    np.testing.assert_allclose(after.affine, before.affine, atol=1e-6)
    if codes[1]:
        np.testing.assert_allclose(after.get_qform(), before.get_qform(), atol=1e-6)


def test_a_corrected_voxel_size_stretches_both_maps_of_a_nifti(tmp_path, restore):
    before = scan(tmp_path / "a.nii", 4, 1)
    after = nibabel.load(restore("a.nii", "b.nii", lambda image: corrected(image, (6, 2, 1))))
    np.testing.assert_allclose(after.get_sform(), before.get_sform() * [1, 1, 2, 1], atol=1e-6)
    np.testing.assert_allclose(after.get_qform(), before.get_qform() * [1, 1, 2, 1], atol=1e-6)


def test_optics_are_kept_in_the_words_of_the_ome_schema(tmp_path, restore):
    from ome_types import from_tiff

    first = Optics(1.4, 63, "oil", 1.518, 461, 405, "confocal", 95.5, 1.2)
    optics = (first, replace(first, emission=525, excitation=None, modality="widefield", pinhole_airy=None))
    write_image(
        tmp_path / "a.tif", ImageFile(STACK, "ZCYX", channels=("µ", "b"), optics=optics, record={"a": 1})
    )
    restore("a.tif", "b.zarr")
    again = read_image(path := restore("b.zarr", "c.ome.tif"))
    assert (again.optics, again.channels, again.record) == (optics, ("µ", "b"), {"a": 1})
    ome = from_tiff(path)
    (image,), (objective,) = ome.images, ome.instruments[0].objectives
    assert (objective.lens_na, objective.immersion.value, image.objective_settings.refractive_index) == (
        1.4,
        "Oil",
        1.518,
    )
    assert [channel.emission_wavelength for channel in image.pixels.channels] == [461, 525]


def test_wavelengths_in_other_units(tmp_path):
    channel = {
        "EmissionWavelength": 0.52,
        "EmissionWavelengthUnit": "µm",
        "AcquisitionMode": "SpinningDiskConfocal",
    }
    tifffile.imwrite(tmp_path / "a.ome.tif", PLANE, metadata={"Channel": channel})
    assert read_image(tmp_path / "a.ome.tif").optics == (Optics(emission=520, modality="spinning-disk"),)
