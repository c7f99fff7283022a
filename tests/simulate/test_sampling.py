import numpy as np
import pytest
from helpers.scans import error, forward, head, inverse

from napari_nonconvex_tv import simulate

RANDOM = [simulate.variable_density_mask, simulate.poisson_disc_mask, simulate.cartesian_mask]


@pytest.mark.parametrize(
    ("kind", "lines", "counts"),
    [("rotated", 8, (2608, 4195)), ("rotated", 6, (1680, 2687)), ("symmetric", 8, (2025, 2025))],
)
def test_radial_masks_have_the_counts_of_the_phantom_experiments(kind, lines, counts):
    assert simulate.mask_counts(simulate.radial_mask(256, lines, kind)) == counts


@pytest.mark.parametrize("shape", [(31, 48), (32, 32), (17, 19)])
def test_constraints_are_the_rank_of_sampling_a_real_image(shape):
    mask = np.random.default_rng(0).random(shape) < 0.1
    rows = inverse(np.eye(mask.size)[mask.ravel()].reshape(-1, *shape)).reshape(-1, mask.size)
    assert simulate.mask_counts(mask)[1] == np.linalg.matrix_rank(np.vstack([rows.real, rows.imag]))
    samples, constraints = simulate.mask_counts(simulate.radial_mask(shape, 5))
    assert samples == constraints


@pytest.mark.parametrize("make", RANDOM)
@pytest.mark.parametrize("acceleration", [1, 2.5, 6])
def test_random_masks_meet_the_acceleration_and_keep_the_centre(make, acceleration):
    mask = make((60, 75), acceleration, 8)
    assert mask.dtype == bool and mask.shape == (60, 75)
    assert mask.size / mask.sum() == pytest.approx(acceleration, rel=0.01)
    assert mask[26:34, 33:41].all()


@pytest.mark.parametrize("make", RANDOM)
def test_random_masks_follow_their_seed_and_thin_outwards(make):
    mask = make(96, 4, 8, seed=1)
    assert np.array_equal(mask, make(96, 4, 8, seed=1))
    assert not np.array_equal(mask, make(96, 4, 8, seed=2))
    assert mask[32:44, 32:64].mean() > 1.5 * mask[:12].mean()


def test_poisson_disc_samples_keep_apart():
    rim = simulate.poisson_disc_mask(96, 8, 8)[:20]
    assert rim.sum() > 50
    assert not (rim[1:] & rim[:-1]).any() and not (rim[:, 1:] & rim[:, :-1]).any()


def test_regular_and_partial_fourier_lines():
    regular = simulate.cartesian_mask((4, 13), 3, 3, "regular", axis=1)
    assert regular.all(0).nonzero()[0].tolist() == [0, 3, 5, 6, 7, 9, 12]
    assert simulate.partial_fourier_mask((16, 3), 0.75).sum(1).tolist() == [3] * 12 + [0] * 4


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: simulate.cartesian_mask(64, 8, 24), "smaller centre"),
        (lambda: simulate.poisson_disc_mask(64, 0.5), "1 or more"),
        (lambda: simulate.radial_mask(64, 0), "positive"),
        (lambda: simulate.radial_mask(64, 4, "golden"), "Unknown kind"),
        (lambda: simulate.partial_fourier_mask(64, 0.4), "more than 0.5"),
        (lambda: simulate.to_kspace(np.ones((8, 8)), np.ones((4, 4))), "mask has the shape"),
        (lambda: simulate.to_kspace(np.full((8, 8), np.nan)), "NaN"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_simulated_kspace_is_centred_unitary_and_has_the_stated_noise():
    image, mask = head((63, 65)), simulate.radial_mask((63, 65), 9)
    assert error(simulate.to_kspace(image, mask), forward(image) * mask) < 1e-12
    coils = simulate.to_kspace(image, coils=5)
    assert error(np.linalg.norm(inverse(coils), axis=0), abs(image)) < 1e-12
    assert (simulate.to_kspace(image, coils=5, sigma=0.1) - coils).imag.std() == pytest.approx(0.1, rel=0.03)
