"""ScanImage's ways of nesting pages. Each page holds its number, so a misplaced one shows."""

import numpy as np
import pytest
from helpers.microscope_files import scanimage
from helpers.stacks import QUICK, command, listing

from napari_nonconvex_tv import read_image

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

STACK = {"hStackManager__enable": "true", "hStackManager__actualNumSlices": 3}
VOLUMES = STACK | {"hStackManager__stackMode": "'fast'", "hRoiManager__scanFramePeriod": 0.1}
FLYBACK = VOLUMES | {
    "hStackManager__numFramesPerVolume": 3,
    "hStackManager__numFramesPerVolumeWithFlyback": 4,
}


def pages(path):
    image = read_image(path)
    return image.axes[:-2], image.data[..., 0, 0].tolist()


@pytest.mark.parametrize(
    ("count", "settings", "axes", "expected"),
    [
        (3, {}, "T", [0, 1, 2]),
        (4, {"hChannels__channelSave": "[1;3]"}, "TC", [[0, 1], [2, 3]]),
        (3, STACK | {"hStackManager__framesPerSlice": 5, "hScan2D__logAverageFactor": 5}, "Z", [0, 1, 2]),
        (6, STACK | {"hStackManager__framesPerSlice": 2}, "ZT", [[0, 1], [2, 3], [4, 5]]),
        (6, VOLUMES, "TZ", [[0, 1, 2], [3, 4, 5]]),
        (8, FLYBACK, "TZ", [[0, 1, 2], [4, 5, 6]]),
        (7, FLYBACK, "TZ", [[0, 1, 2], [4, 5, 6]]),
    ],
    ids=["film", "channels", "averaged", "repeats", "volumes", "flyback", "no last flyback"],
)
def test_every_page_finds_its_place(tmp_path, count, settings, axes, expected):
    scanimage(tmp_path / "a.tif", range(count), **settings)
    assert pages(tmp_path / "a.tif") == (axes, expected)


def test_voxel_size_time_step_and_names(tmp_path):
    facts = {
        "hRoiManager__imagingFovUm": "[-10 -6;10 -6;10 6;-10 6]",
        "hStackManager__zs": "[0 4 8]",
        "hChannels__channelSave": "[1;3]",
        "hChannels__channelName": "{'green' 'blue' 'red'}",
    }
    scanimage(tmp_path / "a.tif", range(16), **FLYBACK, **facts)
    image = read_image(tmp_path / "a.tif")
    assert (image.axes, image.spacing, image.channels) == ("TZCYX", (4, 1.5, 2), ("green", "red"))
    assert image.interval == pytest.approx(0.4)


@pytest.mark.parametrize(
    ("count", "words", "expected"),
    [(8, "2 of the 8 pages", [[0, 1, 2], [3, 4, 5]]), (2, "after 2 of the 3 planes", [0, 1])],
)
def test_a_stopped_scan_says_what_it_lacks(tmp_path, count, words, expected):
    scanimage(tmp_path / "a.tif", range(count), **VOLUMES)
    with pytest.warns(UserWarning, match=words):
        assert pages(tmp_path / "a.tif")[1] == expected


def test_volumes_that_straddle_files_are_one_film_and_are_restored_once(tmp_path):
    (raw := tmp_path / "raw").mkdir()
    for number, part in enumerate([range(4), range(4, 9)], 1):
        scanimage(raw / f"a_00001_0000{number}.tif", part, **VOLUMES)
    assert pages(raw / "a_00001_00002.tif")[1] == np.arange(9).reshape(3, 3).tolist()
    assert command("denoise", raw, "-o", tmp_path / "out", *QUICK, "--weight", 1) == 0
    assert listing(tmp_path / "out") == ["a_00001_00001.tif"]

    (raw / "a_00001_00001.tif").unlink()
    with pytest.warns(UserWarning, match="2 of the 5 pages"):
        assert pages(raw / "a_00001_00002.tif")[1] == [6, 7, 8]
