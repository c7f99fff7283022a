import numpy as np
import pytest
from scipy import signal, special

from napari_nonconvex_tv import simulate

OIL = {"na": 1.4, "wavelength": 0.52}


def full_width(profile, step):
    return signal.peak_widths(profile, [profile.argmax()])[0][0] * step


def airy(radius, na, wavelength):
    v = np.maximum(2 * np.pi * na * radius / wavelength, 1e-9)
    return (2 * special.j1(v) / v) ** 2


@pytest.mark.parametrize("na", [0.3, 1.4])
def test_the_focal_plane_is_the_airy_pattern(na):
    step = 0.02 / na
    psf = simulate.widefield_psf((step, step / 2), na=na, wavelength=0.52, shape=(81, 120))
    y, x = np.ogrid[-40:41, -60:60]
    np.testing.assert_allclose(psf / psf.max(), airy(np.hypot(y, x / 2) * step, na, 0.52), atol=1e-3)
    assert psf.sum() == pytest.approx(1)


def test_the_axis_follows_the_sinc_formula_at_low_aperture():
    na, index, z = 0.2, 1.33, np.arange(-40, 41) * 2.0
    psf = simulate.widefield_psf(
        (2, 0.05, 0.05), na=na, wavelength=0.5, immersion_index=index, shape=(81, 1, 1)
    )
    np.testing.assert_allclose(
        psf.ravel() / psf.max(), np.sinc(na**2 * z / (2 * index * 0.5)) ** 2, atol=0.01
    )


def test_the_axial_width_follows_the_high_aperture_formula():
    psf = simulate.widefield_psf((0.01, 0.01, 0.01), **OIL, shape=(111, 1, 1))
    expected = 0.886 * 0.52 / (1.515 - np.sqrt(1.515**2 - 1.4**2))
    assert full_width(psf.ravel(), 0.01) == pytest.approx(expected, rel=0.04)


def test_every_widefield_plane_holds_the_same_light():
    planes = simulate.widefield_psf((0.3, 0.1, 0.1), na=1.0, wavelength=0.52, shape=(7, 101, 101)).sum((1, 2))
    assert planes.min() > 0.99 * planes.max()


def test_large_pixels_integrate_the_light():
    coarse = simulate.widefield_psf((0.3, 0.3), **OIL, shape=(5, 5))
    line = (np.arange(5 * 41) - 102) * 0.3 / 41
    expected = airy(np.hypot.outer(line, line), **OIL).reshape(5, 41, 5, 41).sum(axis=(1, 3))
    np.testing.assert_allclose(coarse, expected / expected.sum(), atol=3e-3)


def test_an_index_mismatch_stretches_and_skews_the_axis_about_its_peak():
    def axis(**more):
        return simulate.widefield_psf(
            (0.05, 0.02, 0.02), na=1.2, wavelength=0.52, shape=(161, 1, 1), **more
        ).ravel()

    matched, deep = axis(depth=20), axis(depth=20, sample_index=1.33)
    np.testing.assert_allclose(matched, matched[::-1])
    assert deep.argmax() == 80
    assert full_width(deep, 1) > 1.5 * full_width(matched, 1)
    assert abs(deep[:80].sum() - deep[81:].sum()) > 0.1


def test_the_pinhole_leads_from_a_product_of_psfs_to_the_excitation_psf():
    grid = {"spacing": (0.15, 0.02, 0.02), "na": 1.4, "shape": (7, 31, 31)}
    emission, excitation = (simulate.widefield_psf(**grid, wavelength=w) for w in (0.52, 0.45))
    closed, wide = (
        simulate.confocal_psf(**grid, wavelength=0.52, excitation=0.45, pinhole=p) for p in (0, 12)
    )
    product = emission * excitation
    np.testing.assert_allclose(closed / closed.max(), product / product.max(), atol=5e-3)
    np.testing.assert_allclose(wide / wide.max(), excitation / excitation.max(), atol=5e-3)


def test_a_confocal_microscope_sections():
    planes = simulate.confocal_psf((0.2, 0.06, 0.06), **OIL).sum(axis=(1, 2))
    assert planes[0] < 0.05 * planes.max()


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"immersion_index": 1.33}, "refractive index"),
        ({"wavelength": 520}, "micrometres"),
        ({"spacing": (2e-7, 1e-7, 1e-7)}, "too large"),
        ({"spacing": (0.1,)}, "voxel size"),
        ({"depth": -1}, "depth"),
    ],
)
@pytest.mark.parametrize("make", [simulate.widefield_psf, simulate.confocal_psf])
def test_impossible_optics_are_refused(make, changes, cause):
    with pytest.raises(ValueError, match=cause):
        make(**{"spacing": (0.1, 0.1), **OIL, **changes})


def test_pixels_far_coarser_than_the_optics_are_doubted():
    with pytest.warns(UserWarning, match="micrometres"):
        simulate.widefield_psf((6.5, 6.5), **OIL)


def test_a_widefield_psf_holds_its_cone_as_far_as_the_stack_can_show_it():
    voxel, lens = (0.3, 0.13, 0.13), {"na": 1.4, "wavelength": 0.5}
    whole = simulate.widefield_psf(voxel, **lens)
    assert len(whole) > 45 and whole[0].max() < 1e-3 * whole.max()
    assert whole[0].sum() > 0.6 * whole[len(whole) // 2].sum()  # each plane of a true cone holds the same
    assert simulate.widefield_psf(voxel, **lens, stack=(20, 40, 4000)).shape == (29, 59, 77)
    assert simulate.widefield_psf((0.1, 0.02, 0.02), **lens).size <= 2**23


@pytest.mark.parametrize("model", [simulate.widefield_psf, simulate.confocal_psf])
def test_the_default_shape_grows_with_the_aberration(model):
    plain, deep = (
        model((0.2, 0.15, 0.15), na=1.3, wavelength=0.5, sample_index=1.33, depth=d) for d in (0, 25)
    )
    assert len(deep) > len(plain) + 8 and max(deep[0].max(), deep[-1].max()) < 0.02 * deep.max()
