"""Radial scans from the file to the image, on the command line."""

import json

import nibabel
import numpy as np
import pytest
from helpers import raw_files as raw
from helpers.scans import error, run_tool
from helpers.stacks import command
from scipy.io import savemat

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv import simulate
from napari_nonconvex_tv.batch.cli import main
from napari_nonconvex_tv.batch.one_file import FileRun
from napari_nonconvex_tv.batch.paths import find_items
from napari_nonconvex_tv.batch.recipe import array_files, starting_point
from napari_nonconvex_tv.io.kspace import read_contents

# The readers' notes arrive as warnings.
pytestmark = pytest.mark.filterwarnings("ignore:.*(trajectory|read as)")

SPOKES = ntv.simulate.radial_trajectory(16, 25, "uniform")
PLACES = np.stack(np.mgrid[-8:8, -8:8], -1)
IMAGE = np.exp(-((PLACES - (2, -3)) ** 2).sum(-1) / 6)
SAMPLES = np.tensordot(np.exp(-2j * np.pi * np.tensordot(SPOKES / 16, PLACES, (2, 2))), IMAGE) / 16


def mri(*words):
    return main(["mri", *map(str, words), "-q", "--prior", "tv"])


def image_in(path):
    (image,) = read_contents(path).values()
    return image.data


def test_a_trajectory_by_file_or_by_name_and_in_saved_settings(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    savemat("k.mat", {"k": SAMPLES.T})
    np.save("spokes.npy", SPOKES)
    for name, flags in (("spokes.npy", []), ("uniform", ["--shape", "16,16"])):
        saving = ["--save-settings", "s.json", "--overwrite"]
        assert mri("k.mat", "-o", "a.npz", "--trajectory", name, *flags, *saving) == 0
        assert error(image_in("a.npz"), IMAGE) < 0.05
        document = json.loads((tmp_path / "s.json").read_text())
        assert name in (
            document["settings"]["spokes"],
            document.get("arrays", {}).get("trajectory", {}).get("path"),
        )
        assert mri("k.mat", "-o", "b.npz", "-s", "s.json", "--overwrite") == 0
        assert np.array_equal(image_in("a.npz"), image_in("b.npz"))


def test_settings_refuse_a_changed_trajectory(tmp_path):
    ntv.save_settings(tmp_path / "s.json", ntv.MRISettings(), trajectory=SPOKES)
    assert np.array_equal(ntv.load_settings(tmp_path / "s.json")[1]["trajectory"], SPOKES)
    np.save(tmp_path / "s.trajectory.npy", -SPOKES)
    with pytest.raises(ValueError, match="not the trajectory"):
        ntv.load_settings(tmp_path / "s.json")


def test_a_bart_scan_brings_its_trajectory_and_bart_takes_the_image(tmp_path):
    scans = tmp_path / "scans"
    scans.mkdir()
    raw.write_cfl(tmp_path / "truth.cfl", IMAGE, [16, 16])
    raw.write_cfl(scans / "a.cfl", np.pad(SPOKES, [(0, 0), (0, 0), (0, 1)]).T, [3, 32, 25])
    run_tool(tmp_path, "bart nufft scans/a truth scans/k")
    (item,), _ = find_items("mri", [str(scans)], str(tmp_path / "out"))
    assert [file.name for file in item.members] == ["k.cfl", "k.hdr", "a.cfl", "a.hdr"]
    assert mri(scans / "k.cfl", "-o", tmp_path / "ours.cfl") == 0
    assert float(run_tool(tmp_path, "bart nrmse truth ours")) < 0.05
    (scans / "a.cfl").unlink()
    assert mri(scans / "k.cfl", "-o", tmp_path / "none.cfl") == 1


@pytest.mark.parametrize("flags", [[], ["--shape", "20,20", "--memory", "700kB"]])
def test_radial_slices_keep_their_place_in_the_patient(tmp_path, monkeypatch, flags):
    if "--memory" in flags:  # in tiles
        monkeypatch.setattr(FileRun, "_fits", lambda *_: False)
    normal, y, x = plane = raw.PLANES["oblique"]
    directions = dict(zip(("slice_dir", "phase_dir", "read_dir"), plane, strict=True))
    lines = [
        raw.line(values, trajectory=path[:, ::-1] / 16, slice=n, position=5 * n * normal, **directions)
        for n in range(3)
        for values, path in zip(SAMPLES, SPOKES, strict=True)
    ]
    raw.write_mrd(tmp_path / "a.h5", lines, raw.header((1, 16, 16), more="<trajectory>radial</trajectory>"))
    assert mri(tmp_path / "a.h5", "-o", tmp_path / "a.nii", *flags) == 0
    assert nibabel.load(tmp_path / "a.nii").shape[2] == 3
    assert np.allclose(raw.mark_in(tmp_path / "a.nii"), 5 * normal + 4 * y - 6 * x, atol=0.1)


def test_a_name_that_a_file_box_made_a_path_is_still_a_name(tmp_path):
    files = {"trajectory": [tmp_path / "golden-angle"]}
    assert starting_point("mri", None, files)[0].spokes == "golden-angle"
    assert array_files(None, files) == []


@pytest.mark.parametrize(
    ("name", "step", "flags"),
    [
        ("uniform", -180 / 48, ("--clockwise",)),
        ("golden-angle", 23.6281, ("--tiny-golden", 7, "--no-clockwise")),
    ],
)
def test_named_spokes_start_and_turn_as_they_are_told(tmp_path, name, step, flags, capsys):
    truth, angles = simulate.shepp_logan(32), np.radians(90 + step * np.arange(48))[:, None]
    places = (np.arange(64) - 31.5)[:, None] / 2 * np.stack([-np.sin(angles), np.cos(angles)], -1)
    np.save(tmp_path / "k.npy", simulate.to_kspace(truth, trajectory=places, sigma=0.001))
    words = ("mri", tmp_path / "k.npy", "--trajectory", name, "--shape", "32,32", "--preset", "sense", "-o")
    assert command(*words, tmp_path / "a.nii", "--first-spoke", 90, *flags) == 0
    assert "mirrored" not in capsys.readouterr().err
    assert command(*words, tmp_path / "b.nii") == 0 and "mirrored" in capsys.readouterr().err
    told, assumed = (
        np.corrcoef(ntv.read_image(tmp_path / f"{n}.nii").data.ravel(), truth.ravel())[0, 1] for n in "ab"
    )
    assert told > 0.9 > 0.7 > assumed
