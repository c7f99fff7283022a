"""Aberrations that are fitted to a stack or given, and PSFs that change with depth."""

import dataclasses
import threading
from functools import cache

import dask.array as da
import numpy as np
import pytest
from helpers.lenses import LENS, OPTICS, VOXEL, aberrated, deep, dots, recorded
from scipy import ndimage, signal

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv import simulate
from napari_nonconvex_tv.tasks.images.optical import lens
from napari_nonconvex_tv.tasks.search.control import supervised
from napari_nonconvex_tv.tiles.lazy import restore_lazily
from napari_nonconvex_tv.tiles.tiling import bytes_needed

FAULTS = (0.08, -0.04), (0.0, 0.07)
CONFOCAL = dataclasses.replace(OPTICS, modality="confocal", excitation=488, pinhole_airy=1)
SETTINGS = ntv.DeblurSettings(spacing=VOXEL, search=False)


def psnr(image, truth):
    """At the best scale, since that depends on how much of the cone a PSF holds."""
    return -10 * np.log10(1 - np.corrcoef(image.ravel(), truth.ravel())[0, 1] ** 2)


def found(image, optics=OPTICS, **fields):
    settings = dataclasses.replace(SETTINGS, **fields)
    settings, _, notes = settings.acquisition(optics).calibrated(settings, image)
    return settings.aberrations, " ".join(notes)


def unfitted(image, optics=OPTICS, **fields):
    return ntv.deblur(image, optics, settings=SETTINGS, fit_psf=False, **fields)


@cache
def fitted():
    return ntv.deblur(aberrated(*FAULTS)[0], OPTICS, spacing=VOXEL)


def test_optics_alone_give_the_true_aberrations_and_a_better_image():
    (image, truth), result = aberrated(*FAULTS), fitted()
    np.testing.assert_allclose(
        result.resolved.aberrations.modes(), [0, 0, *FAULTS[0], *FAULTS[1]], atol=0.025
    )
    assert psnr(result.image, truth) > psnr(unfitted(image).image, truth) + 3
    assert "astigmatism 0.0" in result.notes[1] and "held-out" in result.notes[1]


def test_saved_settings_repeat_it_without_a_fit(tmp_path, monkeypatch):
    image, result = aberrated(*FAULTS)[0], fitted()
    monkeypatch.delattr(lens, "fit_aberrations")
    ntv.save_settings(tmp_path / "run.json", result.resolved, psf=result.psf)
    settings, arrays = ntv.load_settings(tmp_path / "run.json")
    assert settings == result.resolved == eval(repr(settings), vars(ntv).copy())
    np.testing.assert_array_equal(ntv.deblur(image, OPTICS, settings=settings).image, result.image)
    np.testing.assert_allclose(ntv.deblur(image, settings=settings, **arrays).image, result.image, rtol=0.01)


def test_a_perfect_lens_keeps_its_data_sheet():
    aberrations, notes = found(aberrated()[0])
    assert aberrations == ntv.Aberrations() and "the data sheet's PSF is kept" in notes


def test_a_crop_of_a_smooth_body_is_given_no_coma():
    z, y, x = np.ogrid[-1:1:16j, -1.5:0.5:44j, -1.3:0.4:44j]
    grain = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(16, 44, 44)), 2)
    scene = ndimage.gaussian_filter(1.0 * (np.hypot(2 * z, np.hypot(y, x)) < 1), 0.7) * (1 + 3 * grain)
    light = signal.fftconvolve(scene, simulate.widefield_psf(VOXEL, **LENS, stack=scene.shape), "same")
    assert found(recorded(light, scene)[0])[0] == ntv.Aberrations()


def test_a_confocal_is_fitted_too_through_padding_and_in_any_order_of_axes():
    psf = simulate.confocal_psf(VOXEL, **LENS, excitation=0.488, sample_index=1.36, depth=10)
    scene = dots((20, 56, 56))
    image = np.pad(recorded(signal.fftconvolve(scene, psf, "same"), scene)[0], [(0, 0), (0, 9), (0, 0)])
    aberrations = found(image.transpose(1, 2, 0), CONFOCAL, axes="YXZ", spacing=VOXEL[::-1])[0]
    assert 0.12 < aberrations.modes(3)[0] < 0.35 and np.hypot(*aberrations.coma) < 0.03


def test_depth_and_direction_are_fitted():
    aberrations, notes = found(deep((32, 36, 36), stack=(32, 36, 36))[0][::-1])
    true = found(np.ones((32, 36, 36)), fit_psf=False, sample_index=1.35, direction="towards")[0]
    assert aberrations.spherical == pytest.approx(true.spherical, rel=0.3)
    assert aberrations.spherical_slope == pytest.approx(true.spherical_slope, rel=0.4)
    assert "runs towards the coverslip" in notes and "changes with depth" in notes


def test_a_given_sample_beats_any_one_psf_whole_and_in_tiles():
    image, truth = deep((96, 24, 24), simulate.confocal_psf, excitation=0.488)
    result = unfitted(image, CONFOCAL, sample_index=1.35)
    middle = result.psf[len(result.psf) // 2]
    assert psnr(result.image, truth) > psnr(ntv.deblur(image, middle, settings=SETTINGS).image, truth) + 1
    turned = unfitted(image[::-1], CONFOCAL, sample_index=1.35, direction="towards").psf
    np.testing.assert_allclose(turned[::-1, ::-1], result.psf, atol=1e-3 * result.psf.max())

    settings = result.resolved
    memory = bytes_needed(
        settings, settings.acquisition(CONFOCAL).calibrated(settings, image)[1], (85, 24, 24)
    )
    tiled = restore_lazily(settings, da.from_array(image), CONFOCAL, memory=int(memory)).image
    assert tiled.numblocks[0] > 1 and psnr(tiled.compute(), truth) > psnr(result.image, truth) - 0.3


def test_each_channel_of_a_lazy_image_has_its_own(tmp_path):
    image = da.from_array(np.stack([aberrated()[0]] * 2))
    given = ntv.Aberrations(spherical_slope=0.02), ntv.Aberrations(coma=(0.1, 0))
    result = ntv.deblur(image, OPTICS, settings=SETTINGS, axes="CZYX", aberrations=given)
    assert [psf.ndim for psf in result.psf] == [4, 3] and result.resolved.aberrations == given
    ntv.save_settings(tmp_path / "run.json", result.resolved, psf=result.psf)
    settings, arrays = ntv.load_settings(tmp_path / "run.json")
    assert settings.resolve(image.compute(), **arrays) == result.resolved


@pytest.mark.parametrize(
    ("image", "reason"),
    [
        (np.ones((40, 40)), "one plane"),
        (np.ones((4, 40, 40)), "too small"),
        (np.ones((16, 40, 40)), "nothing"),
    ],
)
def test_the_notes_say_why_there_is_no_fit(image, reason):
    aberrations, notes = found(image, spacing=VOXEL[-image.ndim :])
    assert aberrations == ntv.Aberrations() and reason in notes


def test_a_stopped_fit_is_not_kept():
    stop, memory = threading.Event(), {}
    stop.set()
    with supervised(stop, memory):
        assert "stopped" in found(aberrated(*FAULTS)[0])[1] and not memory


def test_coarse_voxels_and_other_kinds_of_microscope_are_warned_of():
    with pytest.warns(UserWarning, match="planes are 2 µm apart, 4.8 times Nyquist"):
        found(np.ones((4, 20, 20)), spacing=(2, 0.1, 0.1))
    for kind, word in (
        ("airyscan", "Airyscan"),
        ("sted", "STED"),
        ("sim", "SIM"),
        ("bright-field", "bright"),
    ):
        with pytest.warns(UserWarning, match=f"file states an? {word}"):
            assert "stands in" in found(aberrated()[0], dataclasses.replace(OPTICS, modality=kind))[1]


@pytest.mark.parametrize(
    ("psf", "fields", "cause"),
    [
        (np.ones((3, 3, 3)), {"fit_psf": True}, "fitted to optics"),
        ([OPTICS, np.ones((3, 3))], {}, "Optics for every channel"),
        (np.ones((2, 3, 3, 3)), {}, "psf_axes='DZYX'"),
        (np.ones((2, 3, 3)), {"psf_axes": "DYX"}, "several depths"),
        (None, {"optics": ntv.GivenOptics(emission=520)}, "no numerical aperture"),
        (OPTICS, {"depth": 5}, "Give sample_index"),
        (OPTICS, {"aberrations": (ntv.Aberrations(),) * 2}, "2 values"),
        (dataclasses.replace(OPTICS, numerical_aperture=1.6), {}, "needs an immersion"),
    ],
)
def test_what_cannot_be_done_names_its_cause(psf, fields, cause):
    with pytest.raises(ValueError, match=cause):
        ntv.deblur(aberrated()[0], psf, settings=SETTINGS, **fields)
