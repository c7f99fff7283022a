"""Each channel is restored with its own PSF, as if it were alone."""

import dask.array as da
import numpy as np
import pytest
from helpers.stacks import budget, noisy, share_of

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv import simulate

NARROW, WIDE = simulate.gaussian_psf(0.8, 5), simulate.motion_psf(9, 30)
IMAGE = noisy((2, 40, 48))
QUICK = {"prior": "tv", "noise": "gaussian", "stop": ntv.Stopping(max_iterations=4)}


@pytest.mark.parametrize(
    ("function", "fields"),
    [
        (ntv.deblur, QUICK),
        (ntv.deblur, {"search": False, "noise": "gaussian", "stop": QUICK["stop"]}),
        (ntv.remove_impulses, QUICK | {"noise": "random", "data_term": ntv.SCAD()}),
    ],
)
def test_each_channel_comes_out_as_it_would_alone(function, fields):
    result = function(IMAGE, [NARROW, WIDE], axes="CYX", **fields)
    for channel, psf in enumerate([NARROW, WIDE]):
        np.testing.assert_array_equal(result.image[channel], function(IMAGE[channel], psf, **fields).image)


def test_the_search_tries_each_channel_under_its_own_psf():
    image = np.stack([simulate.blur(simulate.shapes(64), psf) for psf in (NARROW, WIDE)])
    image = simulate.add_gaussian_noise(image, 0.03)
    fields = {"prior": "tv", "noise": "gaussian", "search": True}
    both = ntv.DeblurSettings(axes="CYX", **fields).resolve(image, [NARROW, WIDE])
    assert both.weight[1] == ntv.DeblurSettings(**fields).resolve(image[1], WIDE).weight


def test_psf_axes_say_where_the_channels_are():
    image = noisy((4, 2, 16, 16))
    psfs = [simulate.gaussian_psf((sigma,) * 3, 3) for sigma in (0.5, 1)]
    listed = ntv.deblur(image, psfs, axes="ZCYX", **QUICK).image
    together = ntv.deblur(image, np.stack(psfs, 1)[None], axes="ZCYX", psf_axes="TZCYX", **QUICK).image
    np.testing.assert_array_equal(listed, together)
    np.testing.assert_array_equal(listed[:, 1], ntv.deblur(image[:, 1], psfs[1], **QUICK).image)


def test_a_list_of_equal_planes_is_one_psf_unless_its_axes_are_named():
    planes = [NARROW, simulate.gaussian_psf(0.9, 5)]
    settings, image = ntv.DeblurSettings(axes="ZCYX", **QUICK), noisy((4, 2, 16, 16))
    with pytest.warns(UserWarning) as caught:
        assert settings.steps(image, planes).parts == 2
    assert "psf_axes='CYX'" in str(caught[0].message)
    assert ntv.DeblurSettings(axes="ZCYX", psf_axes="CYX", **QUICK).steps(image, planes).parts == 8


@pytest.mark.filterwarnings("ignore:The PSF in channel")  # the image was never blurred
def test_tiles_use_each_channels_psf():
    image, settings = noisy((2, 40, 160)), ntv.DeblurSettings(axes="CYX", **QUICK)
    whole = ntv.deblur(image, [NARROW, WIDE], settings=settings)
    with budget(share_of(settings, image.shape, 0.8, WIDE.shape)):
        lazy = ntv.deblur(da.from_array(image), [NARROW, WIDE], settings=settings)
    assert lazy.image.npartitions > 1
    assert np.abs(lazy.image.compute() - whole.image).mean() < 0.5


@pytest.mark.parametrize(
    ("psf", "fields", "words"),
    [
        ([NARROW, WIDE, NARROW], {}, "PSFs for 3 channels, but the image.* has 2"),
        ([NARROW, WIDE], {"axes": "TYX"}, "has no axis C"),
        ([NARROW, np.ones((3, 3, 3))], {}, "all 2D or all 3D"),
        ([NARROW, 0 * WIDE], {}, "Channel 1: The PSF is all zero"),
        (np.stack([NARROW] * 2), {}, "psf_axes='CYX'"),
        (np.stack([NARROW] * 2), {"psf_axes": "CZYX"}, "one letter for each axis"),
        (np.stack([NARROW] * 2), {"psf_axes": "TYX"}, "only between channels"),
        (np.stack([NARROW] * 2), {"psf_axes": "CXY"}, "in the order XY"),
        (None, {"psf_from_optics": True}, "An array states no optics"),
    ],
)
def test_psfs_that_do_not_suit_are_refused(psf, fields, words):
    with pytest.raises(ValueError, match=words):
        ntv.deblur(IMAGE, psf, **{"axes": "CYX"} | fields)


def test_a_settings_file_keeps_each_psf(tmp_path):
    settings = ntv.DeblurSettings(axes="CYX", **QUICK)
    ntv.save_settings(tmp_path / "a.json", settings, psf=[NARROW, WIDE])
    loaded, arrays = ntv.load_settings(tmp_path / "a.json")
    assert loaded == settings
    np.testing.assert_array_equal(arrays["psf"][1], WIDE)
    np.save(tmp_path / "a.psf1.npy", NARROW)
    with pytest.raises(ValueError, match=r"psf1\.npy is not the psf"):
        ntv.load_settings(tmp_path / "a.json")
