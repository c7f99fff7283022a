"""Every image in a file can be reached, and is read as its author meant it."""

from contextlib import suppress

import numpy as np
import pytest
import tifffile
import zarr
from helpers import microscope_files
from PIL import Image

from napari_nonconvex_tv import ImageFile, list_series, read_image, write_image
from napari_nonconvex_tv.io.images import member_files

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

FILM = np.random.default_rng(0).integers(1, 4000, (6, 9, 11), np.uint16)


def test_each_series_has_a_safe_label_and_its_own_voxel_size(tmp_path):
    path = tmp_path / "a.ome.tif"
    with tifffile.TiffWriter(path) as file:
        for k, name in enumerate(["../a:b", "label", "../A:b"]):
            file.write(FILM[k], metadata={"Name": name, "PhysicalSizeX": k + 1, "PhysicalSizeY": k + 1})
    assert list_series(path) == ("s0_a_b", "s1_A_b")
    second = read_image(path, series=1)
    assert second.spacing == (3, 3)
    np.testing.assert_array_equal(second.data, FILM[2])
    with pytest.raises(ValueError, match="no series 2: it holds 2"):
        read_image(path, series=2)


@pytest.mark.parametrize("name", ["a.tif", "a.zarr", "a.nii"])
def test_an_ordinary_file_is_one_series_and_one_member(tmp_path, name):
    write_image(tmp_path / name, ImageFile(FILM, "NYX"))
    assert len(list_series(tmp_path / name)) == 1
    assert member_files(tmp_path / name) == (tmp_path / name,)
    np.testing.assert_array_equal(read_image(tmp_path / name, series=0).data, FILM)


@pytest.mark.parametrize("compression", [None, "zlib"])
def test_frames_appended_one_by_one_are_one_film(tmp_path, compression):
    for frame in FILM:
        tifffile.imwrite(tmp_path / "a.tif", frame, append=True, compression=compression)
    assert len(list_series(tmp_path / "a.tif")) == 1
    np.testing.assert_array_equal(read_image(tmp_path / "a.tif").data, FILM)


@pytest.mark.parametrize(
    ("shape", "dtype", "options", "axes"),
    [
        ((4, 9, 11), "uint8", {}, "QYX"),
        ((3, 9, 11), "uint16", {}, "QYX"),
        ((5, 4, 9, 11), "uint16", {}, "QCYX"),
        ((3, 9, 11), "uint8", {}, "SYX"),
        ((4, 9, 11), "uint16", {"metadata": {"axes": "SYX"}}, "SYX"),
        ((4, 9, 11), "uint16", {"metadata": None}, "SYX"),
        ((4, 9, 11), "uint16", {"metadata": None, "photometric": "minisblack"}, "CYX"),
    ],
)
def test_planes_are_colours_only_where_that_was_meant(tmp_path, shape, dtype, options, axes):
    options = {"photometric": "rgb", "planarconfig": "separate"} | options
    tifffile.imwrite(tmp_path / "a.tif", np.ones(shape, dtype), **options)
    assert read_image(tmp_path / "a.tif").axes == axes


@pytest.mark.parametrize("master", [None, "t1.ome.tif", "set.companion.ome"])
def test_a_set_of_files_is_the_same_image_from_any_member(tmp_path, master):
    paths = microscope_files.ome_set(tmp_path, FILM[:3], master)
    for path in paths:
        assert member_files(path) == (*paths, *tmp_path.glob("*.ome"))
        image = read_image(path)
        assert (image.axes, image.spacing) == ("TYX", (0.2, 0.2))
        np.testing.assert_array_equal(image.data, FILM[:3])
    (link := tmp_path / "links" / "a.ome.tif").parent.mkdir()
    with suppress(OSError):  # Windows may refuse
        link.symlink_to(paths[0])
    if link.exists():
        assert member_files(link) == member_files(paths[0].resolve())
        np.testing.assert_array_equal(read_image(link).data, FILM[:3])
    paths[2].unlink()
    with pytest.raises(ValueError, match=r"1 cannot be found, such as t2\.ome\.tif") as refusal:
        read_image(paths[0])
    assert "damaged" not in str(refusal.value)


def test_a_renamed_ome_tiff_is_still_whole(tmp_path):
    path = microscope_files.ome_set(tmp_path, FILM[:1])[0].rename(tmp_path / "other.ome.tif")
    assert member_files(path) == (path,)
    np.testing.assert_array_equal(read_image(path).data, FILM[0])


def acquisition(folder, planned):
    summary = {"Prefix": "run", "Frames": planned, "Positions": 2, "PixelSize_um": 0.3, "ChNames": ["GFP"]}
    summary["StagePositions"] = [{"Label": "left"}, {"Label": "right"}]
    paths = [folder / f"run_MMStack_Pos{position}.ome.tif" for position in range(2)]
    for position, path in enumerate(paths):
        planes = {(0, 0, frame, position): FILM[3 * position + frame] for frame in range(3)}
        microscope_files.micro_manager(path, planes, summary)
    return paths


def test_micro_manager_positions(tmp_path):
    paths = acquisition(tmp_path, planned=3)
    assert member_files(paths[0]) == member_files(paths[1]) == tuple(paths)
    assert list_series(paths[1]) == ("left", "right")
    right = read_image(paths[0], series=1)
    assert (right.axes, right.spacing, right.channels) == ("TYX", (0.3, 0.3), ("GFP",))
    np.testing.assert_array_equal(right.data, FILM[3:])

    write_image(tmp_path / "both.ome.tif", read_image(paths[0]))
    with tifffile.TiffFile(tmp_path / "both.ome.tif") as file:
        assert [series.axes for series in file.series] == ["TYX", "TYX"]
        np.testing.assert_array_equal(file.series[1].asarray(), FILM[3:])


def test_an_acquisition_that_was_stopped_early_gives_the_frames_it_has(tmp_path):
    paths = acquisition(tmp_path, planned=100)
    with pytest.warns(UserWarning, match="after 3 whole time points of the 100"):
        np.testing.assert_array_equal(read_image(paths[0], series=1).data, FILM[3:])
    paths[1].write_bytes(paths[1].read_bytes()[:-100])
    with pytest.raises(ValueError, match="truncated"):
        read_image(paths[0], series=1)
    paths[1].unlink()
    with pytest.warns(UserWarning, match="3 of the 200 planes"):
        np.testing.assert_array_equal(read_image(paths[0]).data, FILM[:3])


def test_the_fields_of_a_plate(tmp_path):
    wells = [{"path": path} for path in ("A/1", "A/2", "B/1")]
    plate = zarr.create_group(tmp_path / "a.zarr", attributes={"ome": {"plate": {"wells": wells}}})
    for k, well in enumerate(["A/1", "B/1"]):
        plate.create_group(well, attributes={"ome": {"well": {"images": [{"path": "0"}, {"path": "1"}]}}})
        for field in range(2):
            write_image(tmp_path / "field.zarr", FILM[2 * k + field])
            (tmp_path / "field.zarr").rename(tmp_path / "a.zarr" / well / str(field))
    assert list_series(tmp_path / "a.zarr") == ("A_1_0", "A_1_1", "B_1_0", "B_1_1")
    np.testing.assert_array_equal(read_image(tmp_path / "a.zarr", series=2).data, FILM[2])


def test_another_programs_keys_are_not_taken_for_imagejs(tmp_path):
    keys = {
        "channels": ["a", "b"],
        "min": "auto",
        "max": None,
        "unit": "um",
        "spacing": [1, 2, 2],
        "axes": "ZYX",
    }
    tifffile.imwrite(tmp_path / "a.tif", FILM, metadata=keys)
    np.testing.assert_array_equal(read_image(tmp_path / "a.tif").data, FILM)


def unknown_compression(path):
    tifffile.imwrite(path, FILM[0])
    with tifffile.TiffFile(path, mode="r+") as file:
        file.pages[0].tags["Compression"].overwrite(32771)


SOUND = {
    "picture.tif": (lambda path: Image.fromarray(FILM[0]).save(path, "PNG"), "it is a PNG"),
    "stack.png": (lambda path: tifffile.imwrite(path, FILM[0]), "it is a TIFF"),
    "._a.tif": (lambda path: path.write_bytes(b"\0\5\x16\7" + bytes(99)), "macOS"),
    "folder.tif": (lambda path: path.mkdir(), "is a folder"),
    "group.zarr": (lambda path: zarr.create_group(path).create_group("raw"), "its members: raw"),
    "objects.npy": (lambda path: np.save(path, np.array([{}])), "not supported"),
    "packed.tif": (unknown_compression, "not supported"),
}


@pytest.mark.parametrize("name", SOUND)
def test_only_a_damaged_file_is_called_damaged(tmp_path, name):
    make, cause = SOUND[name]
    make(tmp_path / name)
    with pytest.raises(ValueError, match=cause) as refusal:
        read_image(tmp_path / name)
    assert "damaged" not in str(refusal.value)
