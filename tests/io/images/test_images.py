import json
import pickle

import dask.array as da
import nibabel
import numpy as np
import pytest
import tifffile
import zarr
from PIL import Image

from napari_nonconvex_tv.io.images import ImageFile, image_file, read_image, write_image

LENGTHS = {"N": 2, "T": 5, "Z": 6, "C": 2, "Y": 17, "X": 19, "S": 3}
SIZES = {"Z": 0.4, "Y": 0.125, "X": 0.1}
STACK_FORMATS = [".tif", ".ome.tif", ".zarr", ".nii", ".nii.gz"]


def pixels(axes, dtype="float32"):
    return np.random.default_rng(0).uniform(1, 250, [LENGTHS[a] for a in axes]).astype(dtype)


def described(axes, dtype="float32"):
    spacing = tuple(SIZES[a] for a in axes if a in SIZES)
    interval = 2.5 if "T" in axes else None
    return ImageFile(pixels(axes, dtype), axes, spacing, "µm", interval, record={"task": "<é & ü>"})


def assert_same(read, written):
    assert sorted(read.axes) == sorted(written.axes)
    order = [read.axes.index(a) for a in written.axes]
    np.testing.assert_array_equal(read.data.transpose(order), written.data, strict=True)
    assert read.by_axis(read.spacing) == pytest.approx(written.by_axis(written.spacing))
    assert (read.unit, read.interval, read.record) == (written.unit, written.interval, written.record)


@pytest.mark.parametrize("suffix", STACK_FORMATS)
@pytest.mark.parametrize(
    ("axes", "dtype"),
    [("YX", "uint16"), ("ZYX", "float64"), ("TYX", "float32"), ("TZCYX", "float32"), ("XYZ", "complex64")],
)
def test_pixels_axes_and_voxel_size_survive(tmp_path, suffix, axes, dtype):
    image = described(axes, dtype)
    write_image(tmp_path / f"cellule é 1{suffix}", image)
    assert_same(read_image(tmp_path / f"cellule é 1{suffix}"), image)


@pytest.mark.parametrize("suffix", [".tif", ".zarr"])
@pytest.mark.parametrize(("axes", "dtype"), [("YXS", "uint8"), ("ZYXS", "float32"), ("NTCYX", "float32")])
def test_colour_and_positions_survive(tmp_path, suffix, axes, dtype):
    image = described(axes, dtype)
    write_image(tmp_path / f"a{suffix}", image)
    assert_same(read_image(tmp_path / f"a{suffix}"), image)


@pytest.mark.parametrize("suffix", [".tif", ".zarr"])
def test_a_bare_array_of_five_axes_or_of_booleans(tmp_path, suffix):
    data = pixels("NTZYX") > 100
    write_image(tmp_path / f"a{suffix}", data)
    image = read_image(tmp_path / f"a{suffix}")
    assert image.axes == "NNZYX"
    np.testing.assert_array_equal(image.data, data)


@pytest.mark.parametrize("suffix", STACK_FORMATS)
def test_lazy_arrays_are_written_and_read_in_pieces(tmp_path, suffix, monkeypatch):
    monkeypatch.setattr(image_file, "SLAB_BYTES", 500)
    data = pixels("TZYX")
    write_image(tmp_path / f"a{suffix}", ImageFile(da.from_array(data, chunks=4), "TZYX"))
    image = read_image(tmp_path / f"a{suffix}", lazy=True)
    assert isinstance(image.data, da.Array)
    assert image.spacing is None
    sent = pickle.loads(pickle.dumps(image.data))
    np.testing.assert_array_equal(sent[1:3, 2:5, 3:9, 4:], data[1:3, 2:5, 3:9, 4:])
    np.testing.assert_array_equal(sent[2, 1], data[2, 1])


@pytest.mark.parametrize(("axes", "dtype"), [("YX", "uint8"), ("YX", "uint16"), ("YXS", "uint8")])
def test_png(tmp_path, axes, dtype):
    image = ImageFile(pixels(axes, dtype), axes, record={"task": "denoise"})
    write_image(tmp_path / "a.png", image)
    assert_same(read_image(tmp_path / "a.png"), image)


def test_png_refuses_what_it_would_clip(tmp_path):
    with pytest.raises(ValueError, match=r"Write \.tif"):
        write_image(tmp_path / "a.png", pixels("YX"))
    assert not list(tmp_path.iterdir())


def test_palette_png_gives_colours_not_indices(tmp_path):
    Image.new("RGB", (5, 6), (200, 10, 30)).quantize().save(tmp_path / "a.png")
    assert read_image(tmp_path / "a.png").data[0, 0].tolist() == [200, 10, 30]


def test_imagej_with_mixed_units_big_endian(tmp_path):
    data = pixels("ZCYX", "uint16")
    described = {"axes": "ZCYX", "unit": "\\u00B5m", "zunit": "nm", "spacing": 300}
    tifffile.imwrite(
        tmp_path / "a.TIF", data, imagej=True, byteorder=">", resolution=(10, 5), metadata=described
    )
    image = read_image(tmp_path / "a.TIF")
    assert (image.axes, image.unit) == ("ZCYX", "µm")
    assert image.spacing == pytest.approx((0.3, 0.2, 0.1))
    np.testing.assert_array_equal(image.data, data, strict=True)


def test_compressed_ome_tiff_with_channel_names(tmp_path):
    data = pixels("CYX", "uint16")
    described = {
        "axes": "CYX",
        "PhysicalSizeX": 0.2,
        "PhysicalSizeY": 0.3,
        "Channel": {"Name": ["DAPI", "GFP"]},
    }
    tifffile.imwrite(tmp_path / "a.ome.tif", data, compression="zlib", metadata=described)
    image = read_image(tmp_path / "a.ome.tif", lazy=True)
    assert (image.spacing, image.unit, image.channels) == ((0.3, 0.2), "µm", ("DAPI", "GFP"))
    np.testing.assert_array_equal(image.data[1:, 3:9], data[1:, 3:9])


def test_dots_per_inch_are_no_voxel_size(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", pixels("YX"), resolution=(72, 72), resolutionunit="inch")
    assert read_image(tmp_path / "a.tif").spacing is None


def test_further_images_in_a_tiff_are_not_dropped_silently(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as file:
        file.write(pixels("YX"))
        file.write(pixels("YX"))
    with pytest.warns(UserWarning, match="holds 2 images"):
        read_image(tmp_path / "a.ome.tif")


def test_ome_zarr_04_pyramid(tmp_path):
    data = pixels("CYX")
    group = zarr.create_group(tmp_path / "a.zarr", zarr_format=2)
    for name, level in (("s0", data), ("s1", data[:, ::2, ::2])):
        group.create_array(name, shape=level.shape, dtype=level.dtype)[:] = level
    space = [{"name": name, "type": "space", "unit": "nanometer"} for name in "yx"]
    steps = [{"type": "scale", "scale": [1, 50, 40]}, {"type": "translation", "translation": [0, 7, 9]}]
    group.attrs["omero"] = {"channels": [{"label": "a"}, {"label": "b"}]}
    group.attrs["multiscales"] = [
        {
            "version": "0.4",
            "axes": [{"name": "ch", "type": "channel"}, *space],
            "datasets": [{"path": "s0", "coordinateTransformations": steps}, {"path": "s1"}],
            "coordinateTransformations": [{"type": "scale", "scale": [1, 2, 2]}],
        }
    ]
    image = read_image(tmp_path / "a.zarr", lazy=True)
    assert (image.axes, image.spacing, image.unit, image.channels) == ("CYX", (100, 80), "nm", ("a", "b"))
    assert image.origin == pytest.approx((14, 18))
    assert (image.data.shape, image.levels[0].shape) == ((2, 17, 19), (2, 9, 10))


def test_written_ome_zarr_has_the_order_and_names_the_standard_asks(tmp_path):
    write_image(tmp_path / "a.zarr", described("TZCYX"))
    ome = json.loads((tmp_path / "a.zarr/zarr.json").read_text())["attributes"]["ome"]
    (pyramid,) = ome["multiscales"]
    assert ome["version"] == "0.5"
    assert [axis["type"] for axis in pyramid["axes"]] == ["time", "channel", "space", "space", "space"]
    assert pyramid["axes"][-1] == {"name": "x", "type": "space", "unit": "micrometer"}
    assert pyramid["datasets"][0]["coordinateTransformations"][0]["scale"] == [2.5, 1, 0.4, 0.125, 0.1]
    assert json.loads((tmp_path / "a.zarr/0/zarr.json").read_text())["dimension_names"] == list("tczyx")


def test_nifti_keeps_its_orientation_and_scaling(tmp_path):
    affine = np.array([[0, -2, 0, 90], [1.5, 0, 0, -20], [0, 0, 3, 5], [0, 0, 0, 1]])
    file = nibabel.Nifti1Image(pixels("XYZ"), affine, dtype="int16")
    nibabel.save(file, tmp_path / "a.nii.gz")
    image = read_image(tmp_path / "a.nii.gz")
    assert (image.axes, image.spacing) == ("ZYX", (3, 2, 1.5))
    write_image(tmp_path / "b.nii", image)
    again = nibabel.load(tmp_path / "b.nii")
    np.testing.assert_allclose(again.affine, affine)
    np.testing.assert_allclose(again.get_fdata(), pixels("XYZ"), atol=0.01)


WRITERS = {
    "imagej.tif": lambda path, data: tifffile.imwrite(path, data, imagej=True),
    "bare.tif": lambda path, data: tifffile.imwrite(path, data, metadata=None),
    "zlib.tif": lambda path, data: tifffile.imwrite(path, data, metadata=None, compression="zlib"),
    "shaped.tif": lambda path, data: tifffile.imwrite(path, data, compression="zlib"),
    "a.ome.tif": write_image,
    "a.nii": write_image,
    "a.nii.gz": write_image,
    "a.npy": np.save,
    "a.png": lambda path, data: write_image(path, data[0]),
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_truncated_file_never_reads_as_another_image(tmp_path, name):
    path = tmp_path / name
    WRITERS[name](path, pixels("ZYX", "uint16"))
    whole, content, refused = read_image(path).data, path.read_bytes(), 0
    for length in np.linspace(0, len(content) - 1, 40, dtype=int):
        path.write_bytes(content[:length])
        try:
            data = read_image(path).data
        except ValueError as error:
            assert name in str(error) and "truncated" in str(error)
            refused += 1
        else:
            np.testing.assert_array_equal(data, whole, strict=True)
    assert refused > 25


def test_a_pickle_is_not_loaded(tmp_path):
    np.save(tmp_path / "a.npy", np.array([{}]), allow_pickle=True)
    with pytest.raises(ValueError, match="cannot be read"):
        read_image(tmp_path / "a.npy")


@pytest.mark.parametrize("suffix", [".tif", ".zarr"])
def test_overwriting_must_be_asked_for(tmp_path, suffix):
    path = tmp_path / f"a{suffix}"
    write_image(path, pixels("YX"))
    with pytest.raises(FileExistsError):
        write_image(path, pixels("ZYX"))
    assert read_image(path).axes == "YX"
    write_image(path, pixels("ZYX"), overwrite=True)
    assert read_image(path).axes == "ZYX"
    assert list(tmp_path.iterdir()) == [path]


def test_a_folder_of_other_things_is_never_replaced(tmp_path):
    (tmp_path / "a.zarr").mkdir()
    with pytest.raises(FileExistsError, match="never replaced"):
        write_image(tmp_path / "a.zarr", pixels("YX"), overwrite=True)
