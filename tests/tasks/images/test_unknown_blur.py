"""Deblurring with no PSF."""

import threading

import dask.array as da
import numpy as np
import pytest
from helpers.stacks import command
from scipy import ndimage, signal
from skimage import data

import napari_nonconvex_tv as ntv
from benchmarks.blurs import SCENES, aligned_psnr, recorded, shake_psf
from napari_nonconvex_tv import simulate
from napari_nonconvex_tv.tasks.search.control import supervised

SHARP, KERNEL = data.camera()[70:230, 150:310] / 255, shake_psf(13, 2)
QUICK = {"prior": "tv", "stop": ntv.Stopping(max_iterations=2)}


def shaken(scene=SHARP, kernel=KERNEL):
    return simulate.add_gaussian_noise(ndimage.convolve(scene, kernel), 0.005)


def likeness(psf, true=KERNEL):
    """The cosine between two kernels at their best shift."""
    return signal.correlate(psf, true).max() / np.linalg.norm(psf) / np.linalg.norm(true)


def found(image, **fields):
    return ntv.DeblurSettings(**QUICK, **fields).resolve(image).found_blur


@pytest.fixture(scope="module")
def result():
    return ntv.deblur(shaken())


def test_a_shake_is_found_and_undone(result):
    assert likeness(result.psf) > 0.9 > likeness(result.psf, KERNEL[::-1, ::-1])
    assert aligned_psnr(result.image, SHARP) > aligned_psnr(shaken(), SHARP) + 5
    assert result.notes[0].startswith("Estimated blur: a free kernel") and not result.warnings


def test_saved_settings_repeat_the_run_and_hold_the_blur_for_other_images(result, tmp_path):
    ntv.save_settings(tmp_path / "s.json", result.resolved)
    settings = ntv.load_settings(tmp_path / "s.json")[0]
    np.testing.assert_array_equal(ntv.deblur(shaken(), settings=settings).image, result.image)
    held = {"found_blur": settings.found_blur, **QUICK}
    np.testing.assert_array_equal(ntv.deblur(SHARP[:60], **held).psf, result.psf)
    assert ntv.deblur(SHARP[:60], np.ones((3, 3)), **held).psf.shape == (3, 3)
    assert ntv.deblur(SHARP[:60], blur="smooth", **held).resolved.found_blur.taps is None


def test_the_kernel_serves_as_a_psf_with_no_complaint(result):
    assert not ntv.deblur(shaken(), result.psf, **QUICK).warnings


@pytest.mark.parametrize(
    ("kind", "sigma"), [("Spots", (1.5, 2.0)), ("Cells", (2.0, 2.0)), ("Filaments", (2.0, 1.5, 1.5))]
)
def test_a_gaussian_blur_gains_half_of_what_its_true_psf_does(kind, sigma):
    psf, shape = simulate.gaussian_psf(sigma), (192, 192) if len(sigma) == 2 else (20, 48, 48)
    image, truth = recorded(SCENES[kind](shape, 7), psf, 400, 7)
    blind, known = ntv.deblur(image), ntv.deblur(image, psf)
    before, *after = (ntv.metrics.psnr(each, truth) for each in (image, blind.image, known.image))
    assert after[0] - before > (after[1] - before) / 2 > 1
    assert len(blind.resolved.found_blur.widths) == len(sigma)


@pytest.mark.parametrize(
    "scene", [data.grass()[:128, :128] / 255, data.text()[:, :200] / 255, simulate.cells(128)]
)
def test_a_sharp_image_comes_back_as_it_was(scene):
    result = ntv.deblur(scene, saturation="off")
    assert ntv.metrics.psnr(result.image, scene) > 45 and result.psf.size == 1
    assert "sharp" in result.notes[0]
    np.testing.assert_array_equal(ntv.deblur(scene, settings=result.resolved).image, result.image)


def test_sharp_photon_counts_keep_their_light():
    image = recorded(SCENES["Spots"]((96, 96), 0), np.ones((1, 1)), 300, 0)[0]
    result = ntv.deblur(image)
    assert result.psf.size == 1 and not result.warnings
    assert np.mean(result.image - 100) == pytest.approx(np.mean(image - 100.0), rel=0.01)


def test_each_channel_has_its_own_blur_in_the_order_of_the_axes():
    soft = ndimage.gaussian_filter(SCENES["Spots"]((160, 160), 0), (1.5, 2.5))
    free, smooth = found(np.stack([shaken().T, simulate.add_gaussian_noise(soft, 0.002).T]), axes="CXY")
    assert likeness(free.psf.T) > 0.9
    assert smooth.widths == pytest.approx((2.5, 1.5), abs=0.3)


def test_colour_photons_and_gaps_do_not_hide_the_kernel():
    light = ndimage.convolve(SHARP, KERNEL)[..., None] * [1500, 0, 600]
    counts = np.random.default_rng(0).poisson(light).astype(float)
    counts[:, :12], counts[100:110, 100:130] = np.nan, np.nan
    with pytest.warns(UserWarning, match="NaN"):
        assert likeness(found(counts, axes="YXS", padding="off").psf) > 0.85


def test_saturated_lights_neither_mislead_the_estimate_nor_ring():
    scene, lights = 0.7 * SHARP, np.zeros(SHARP.shape, bool)
    lights[(30, 30, 135), (25, 130, 135)] = True
    image = shaken(scene + 80 * lights).clip(0, 1)
    with pytest.warns(UserWarning, match="saturated"):
        result = ntv.deblur(image, search=False)
        trusting = ntv.deblur(image, result.psf, search=False)
    assert likeness(result.psf) > 0.9
    assert np.sum(result.image < -0.1) < np.sum(trusting.image < -0.1) / 3


def test_a_kernel_is_lent_only_to_frames_that_were_shaken_alike():
    assert found(np.stack([shaken(SHARP[::-1]), shaken(), shaken(SHARP.T)]), axes="TYX").taps
    film = np.stack([shaken(kernel=np.rot90(KERNEL)), shaken(), shaken()])
    with pytest.warns(UserWarning, match="not shaken alike"):
        assert found(film, axes="TYX").taps is None


@pytest.mark.parametrize(
    ("image", "fields", "cause"),
    [
        (SHARP[:12], {}, "too small"),
        (np.ones((40, 40)), {}, "shows nothing"),
        (SHARP[:64, :64], {"blur": "free"}, "hardly better"),
        (shaken(), {"blur_size": 5, "blur": "free"}, "in doubt"),
    ],
)
def test_an_estimate_that_the_data_do_not_support_says_so(image, fields, cause):
    with pytest.warns(UserWarning) as warnings:
        found(image, **fields)
    assert any(cause in str(each.message) for each in warnings)


@pytest.mark.parametrize(
    ("image", "fields", "cause"),
    [
        (SHARP + 0j, {}, "real intensities"),
        (SHARP, {"psf_spacing": (1, 2)}, "none is given"),
        (SHARP, {"fit_psf": True}, "from optics"),
        (SHARP, {"found_blur": ntv.FoundBlur(widths=(1, 1, 1))}, "blur of a stack"),
    ],
)
def test_what_cannot_be_estimated_is_refused(image, fields, cause):
    with pytest.raises(ValueError, match=cause):
        ntv.deblur(image, **fields)


def test_a_stopped_estimate_is_neither_used_nor_kept():
    stop, memory = threading.Event(), {}
    stop.set()
    with supervised(stop, memory):
        assert found(shaken()).psf.size == 1 and not memory


def test_tiles_and_the_command_line_find_the_same_kernel(result, tmp_path, capsys):
    np.testing.assert_array_equal(ntv.deblur(da.from_array(shaken(), 64), **QUICK).psf, result.psf)
    np.save(tmp_path / "in.npy", shaken())
    words = "deblur", tmp_path / "in.npy", "-o", tmp_path / "out.tif", "--prior", "tv", "--report"
    assert command(*words) == command(*words) == 0
    assert capsys.readouterr().out.endswith("1 skipped.\n")
    record = ntv.read_image(tmp_path / "out.tif").record
    assert record["resolved"]["found_blur"]["taps"] == result.resolved.found_blur.taps
    page = next(tmp_path.glob("out*.html")).read_text(encoding="utf-8")
    assert "estimated from the image as a free kernel" in page and "Xu L" in page
