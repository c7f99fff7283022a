"""The pupil's model against a plain FFT, the radial model and finite differences."""

import numpy as np
import pytest
from helpers.lenses import LENS, NA, OIL, VOXEL, WAVELENGTH, through_pupil

from napari_nonconvex_tv import simulate
from napari_nonconvex_tv.optics.imaging import Imaging, Scanning
from napari_nonconvex_tv.optics.pupil import Pupil

SHAPE, PUPIL = (15, 25, 25), Pupil(NA, WAVELENGTH, OIL, 1.36)


def misplaced(first, second):
    return np.abs(first - second).sum()


def test_astigmatism_and_coma_are_zernikes():
    ours = Imaging(PUPIL, None, VOXEL, SHAPE).psf([0, 0, 0.08, -0.05, 0.04, 0.07])
    assert misplaced(ours, through_pupil(SHAPE, (0.08, -0.05), (0.04, 0.07))) < 0.04
    assert misplaced(ours, through_pupil(SHAPE)) > 0.3


@pytest.mark.parametrize("scanning", [None, Scanning(0.488, 1.0), Scanning(WAVELENGTH, 0.0)])
def test_spherical_aberration_is_that_of_a_mismatch_of_indices(scanning):
    ours = Imaging(PUPIL, scanning, VOXEL, SHAPE).psf([6 * PUPIL.spherical_per_depth, 0, 0, 0, 0, 0])
    model, more = (simulate.confocal_psf, vars(scanning)) if scanning else (simulate.widefield_psf, {})
    radial = model(VOXEL, **LENS, sample_index=1.36, depth=6, shape=SHAPE, **more)
    assert misplaced(ours, radial) < 0.06 < misplaced(ours, radial[::-1]) / 3


def test_later_planes_are_focused_deeper():
    """In a sample of lower index steep rays bend more, so they need a longer travel to come into focus."""
    axis = simulate.widefield_psf(VOXEL, **LENS, sample_index=1.33, depth=15, shape=(21, 3, 3))[:, 1, 1]
    assert axis[-4:].sum() > 2 * axis[:4].sum()


@pytest.mark.parametrize("scanning", [None, Scanning(0.488, 1.0)])
def test_the_pullback_is_the_derivative(scanning):
    imaging, random = Imaging(PUPIL, scanning, VOXEL, (9, 13, 11)), np.random.default_rng(0)
    modes, slope = random.normal(0, 0.08, 6), random.normal(size=imaging.shape).astype(np.float32)
    ends = ([imaging.with_pullback(modes + sign * step)[0] for sign in (1, -1)] for step in 1e-3 * np.eye(6))
    rises = [np.vdot(slope, high - low) for high, low in ends]
    np.testing.assert_allclose(imaging.with_pullback(modes)[1](slope), np.divide(rises, 2e-3), 0.01, 1e-3)


def test_two_photons_excite_by_the_square_of_the_laser():
    fine = (0.3, 0.02, 0.02)
    laser = simulate.widefield_psf(fine, na=1, wavelength=0.92, immersion_index=1.333, shape=SHAPE) ** 2
    assert (
        misplaced(simulate.two_photon_psf(fine, na=1, excitation=0.92, shape=SHAPE), laser / laser.sum())
        < 0.01
    )


def test_widths_are_those_of_a_gaussian():
    widths = simulate.psf_widths(simulate.gaussian_psf((3, 2, 2), 25), (0.3, 0.1, 0.2))
    np.testing.assert_allclose(widths, 2.355 * np.array([0.9, 0.2, 0.4]), rtol=0.02)
    assert np.isnan(simulate.psf_widths(np.ones((3, 3)))).all()
