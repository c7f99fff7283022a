"""MRI across time."""

import numpy as np
import pytest
import tifffile
from scipy import ndimage
from skimage import data

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv import simulate
from napari_nonconvex_tv.batch.cli import main
from napari_nonconvex_tv.io.kspace import KSpace, bin_shots, write_kspace
from napari_nonconvex_tv.tasks.axes import Window
from napari_nonconvex_tv.tasks.mri import cine
from napari_nonconvex_tv.tiles.lazy import restore_lazily

SIDE, SIGMA = 32, 0.01
GRID = np.indices((SIDE, SIDE)) - SIDE // 2
BODY = ndimage.gaussian_filter(data.gravel()[:SIDE, :SIDE] / 255 * (np.hypot(*GRID) < 13), 0.5)
NOISE = ntv.GaussianNoise(SIGMA)


def beating(frames):
    heart = np.exp(-np.square(GRID).sum(0) / 30)
    places = (SIDE // 2 + GRID * (1 + 0.2 * np.sin(t) * heart) for t in range(frames))
    return np.stack([ndimage.map_coordinates(BODY, each, order=1) for each in places])


def scanned(film, share=0.25, coils=1):
    lines = (np.random.default_rng(0).random((len(film), SIDE)) < share) | (np.abs(GRID[0, :, 0]) < 3)
    frames = np.stack([simulate.to_kspace(x, coils=coils, sigma=SIGMA, seed=n) for n, x in enumerate(film)])
    return (frames.reshape(len(film), coils, SIDE, SIDE) * lines[:, None, :, None]).astype(np.complex64)


def both(samples, **fields):
    fields = {"axes": "TCYX", "noise": NOISE, "smooth_phase": False} | fields
    return [abs(ntv.reconstruct_mri(samples, across_time=way, **fields).image) for way in (False, True)]


def gain(film, samples, **fields):
    alone, together = (np.mean((image - film) ** 2) for image in both(samples, **fields))
    return 10 * np.log10(alone / together)


@pytest.mark.parametrize(("coils", "prior"), [(1, "auto"), (3, "auto"), (1, "tv")])
def test_frames_fill_each_others_gaps(coils, prior):
    film = beating(6)
    assert gain(film, scanned(film, coils=coils), prior=prior) > 2


@pytest.mark.parametrize("share", [0.4, 1])
def test_frames_that_have_moved_are_let_go(share):
    film = np.stack([np.rot90(BODY, turn) for turn in range(4)])
    assert gain(film, scanned(film, share)) > -0.3


def test_a_flash_keeps_its_height_and_its_frame():
    spot, still = np.exp(-np.square(GRID).sum(0) / 8), np.stack([BODY] * 7)
    film = still + 5 * SIGMA * (np.arange(7) == 3)[:, None, None] * spot
    pairs = zip(both(scanned(film, 0.6)), both(scanned(still, 0.6)), strict=True)
    alone, together = (((lit - dark) * spot).sum((1, 2)) for lit, dark in pairs)
    assert together[3] > 0.9 * alone[3] and np.abs(np.delete(together, 3)).max() < 0.08 * together[3]


def test_resolved_settings_repeat_a_run_whose_coils_amplify_the_noise():
    spokes = simulate.radial_trajectory(SIDE, 18).reshape(3, 6, -1, 2)
    samples = np.stack([simulate.to_kspace(BODY, trajectory=own, coils=2, sigma=SIGMA) for own in spokes])
    fields = {"axes": "TCYX", "across_time": True, "stop": ntv.Stopping(max_iterations=5)}
    first = ntv.reconstruct_mri(samples, trajectory=spokes, **fields)
    again = ntv.reconstruct_mri(samples, trajectory=spokes, settings=first.resolved)
    np.testing.assert_array_equal(again.image, first.image)


def test_a_frame_without_samples_is_filled():
    samples = scanned(film := beating(5), 0.5)
    samples[2] = 0
    result = ntv.reconstruct_mri(samples, axes="TCYX", across_time=True, noise=NOISE)
    assert ntv.metrics.relative_error(abs(result.image[2]), film[2]) < 0.12


def test_windows_leave_no_seam_in_memory_or_in_tiles(monkeypatch):
    samples = scanned(film := beating(26))
    settings = ntv.MRISettings(
        axes="TCYX", across_time=True, noise=NOISE, stop=ntv.Stopping(max_iterations=30)
    )
    whole = ntv.reconstruct_mri(samples, settings=settings)
    monkeypatch.setitem(cine._WINDOWS, 2, Window(9, 8))
    steps = settings.steps(samples)
    steps.keep_views = True
    assert {step.part for step in steps} == {0, 1, 2}
    unseen = 0.3 * np.abs(whole.image - film).std()
    assert np.abs(steps.result().image - whole.image).std((1, 2)).max() < unseen
    assert (np.abs(steps.view("residual")).max((1, 2, 3)) > 0).all()
    last = restore_lazily(whole.resolved, samples).image.blocks[2].compute()
    assert np.abs(last - whole.image[18:]).std((1, 2)).max() < unseen


@pytest.mark.filterwarnings("always:Binned into")
def test_binned_golden_spokes_gain_and_the_command_bins_alike(tmp_path):
    film, spokes = beating(4), simulate.radial_trajectory(SIDE, 4 * 8 + 3)
    shots = [
        simulate.to_kspace(film[min(n // 8, 3)], trajectory=s[None], sigma=SIGMA, seed=n)
        for n, s in enumerate(spokes)
    ]
    scan = KSpace(np.concatenate(shots).astype(np.complex64), "YX", trajectory=spokes, shape=BODY.shape)
    binned = bin_shots(scan, 8)
    assert binned.axes == "TYX" and "the last 3 shots" in binned.notes[-1]
    np.testing.assert_array_equal(binned.trajectory[2], spokes[16:24])
    alone, together = both(binned.samples, axes="TYX", trajectory=binned.trajectory, shape=BODY.shape)
    assert np.mean((together - film) ** 2) < 0.5 * np.mean((alone - film) ** 2)
    write_kspace(tmp_path / "scan.npz", scan)
    words = (
        f"mri {tmp_path}/scan.npz -o {tmp_path}/film.tif --noise gaussian --noise.sigma {SIGMA} --across-time"
    )
    assert main([*words.split(), "--shots-per-frame", "8"]) == 0
    np.testing.assert_allclose(tifffile.imread(tmp_path / "film.tif"), together, atol=0.02)
    assert main([*words.split(), "--shots-per-frame", "16"]) != 0  # another result, which would overwrite it


def test_what_cannot_be_binned_is_refused():
    samples, in_order = np.ones((40, 64), np.complex64), simulate.radial_trajectory(SIDE, 40, "uniform")
    for scan, count, words in [
        (KSpace(samples, "YX"), 8, "trajectory"),
        (KSpace(samples, "YX", spokes="uniform"), 8, "wedge"),
        (KSpace(samples, "YX", trajectory=in_order), 8, "wedge"),
        (KSpace(samples, "YX", spokes="golden-angle"), 41, "1 to 40"),
        (KSpace(samples[None], "TYX", spokes="golden-angle"), 8, "frames already"),
    ]:
        with pytest.raises(ValueError, match=words):
            bin_shots(scan, count)
