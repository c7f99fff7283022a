"""Any part of a compressed TIFF reads as the same part of the array that was written."""

import numpy as np
import pytest
import tifffile

from napari_nonconvex_tv.io.images import open_image

GREY = {"photometric": "minisblack"}
LAYOUTS = {
    "strips": ((2, 3, 37, 45), GREY | {"rowsperstrip": 5, "predictor": True}),
    "tiles": ((3, 37, 45), GREY | {"tile": (16, 16), "byteorder": ">"}),
    "bricks": ((5, 37, 45), GREY | {"tile": (2, 16, 16), "volumetric": True}),
    "rgb": ((2, 37, 45, 3), {"photometric": "rgb", "tile": (16, 32)}),
    "planar": ((3, 37, 45), {"photometric": "rgb", "planarconfig": "separate", "rowsperstrip": 8}),
    "lone axes": ((1, 3, 1, 37, 45), GREY | {"rowsperstrip": 5}),
}


def keys(shape, count=12):
    random = np.random.default_rng(0)

    def along(length):
        start, stop = sorted(random.integers(length + 1, size=2).tolist())
        backwards = slice(stop, start, -2)
        return (min(start, length - 1), slice(start, stop + 1), slice(start, None, 3), backwards)[
            random.choice(4, p=(0.2, 0.4, 0.3, 0.1))
        ]

    return [..., -1, slice(0, 0), *(tuple(map(along, shape)) for _ in range(count))]


def assert_parts_equal(path, expected):
    data = open_image(path).data
    assert data.shape == expected.shape
    for key in keys(expected.shape):
        np.testing.assert_array_equal(data[key], expected[key], strict=True)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("compression", ["lzw", "deflate", "zstd"])
def test_parts_of_every_layout(tmp_path, compression, layout):
    shape, options = LAYOUTS[layout]
    pixels = np.random.default_rng(1).integers(2**16, size=shape, dtype=np.uint16)
    tifffile.imwrite(tmp_path / "a.tif", pixels, compression=compression, **options)
    assert_parts_equal(tmp_path / "a.tif", pixels)


def test_parts_of_a_jpeg_tiff(tmp_path):
    pixels = np.random.default_rng(1).integers(256, size=(37, 45, 3), dtype=np.uint8)
    tifffile.imwrite(tmp_path / "a.tif", pixels, compression="jpeg", tile=(16, 16))
    assert_parts_equal(tmp_path / "a.tif", tifffile.imread(tmp_path / "a.tif"))


def test_a_tile_that_was_left_out_is_zero(tmp_path):
    tiles = [np.full((16, 16), 7, np.uint8), None, None, np.full((16, 16), 9, np.uint8)]
    tifffile.imwrite(
        tmp_path / "a.tif", iter(tiles), shape=(32, 32), dtype="u1", tile=(16, 16), compression="deflate"
    )
    assert_parts_equal(tmp_path / "a.tif", np.kron([[7, 0], [0, 9]], np.ones((16, 16))).astype(np.uint8))


def test_only_the_strips_of_a_part_are_decoded(tmp_path):
    pixels, path = np.arange(40 * 30, dtype=np.uint16).reshape(40, 30), tmp_path / "a.tif"
    tifffile.imwrite(path, pixels, compression="deflate", rowsperstrip=10)
    with tifffile.TiffFile(path) as tiff, path.open("r+b") as file:
        file.seek(tiff.pages[0].dataoffsets[3])
        file.write(b"spoilt")
    data = open_image(path).data
    np.testing.assert_array_equal(data[5:30], pixels[5:30])
    with pytest.raises(Exception, match=r"(?i)deflate|zlib"):
        data[25:35]
