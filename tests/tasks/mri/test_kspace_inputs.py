"""K-space as users bring it, through the public function."""

import numpy as np
import pytest
from helpers.scans import error, forward, head, inverse, noise

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv.simulate import cartesian_mask, coil_sensitivities, variable_density_mask

IMAGE = head()
KSPACE = forward(IMAGE) + noise(IMAGE.shape, 0.002)
LINES = cartesian_mask(IMAGE.shape, 2, 10)
MAPS = coil_sensitivities(IMAGE.shape, 4)
COILS = forward(IMAGE * MAPS) + noise(MAPS.shape, 0.002)


def image_of(*arrays, **options):
    return ntv.reconstruct_mri(*arrays, **options).image


@pytest.fixture(scope="module")
def expected():
    image = image_of(KSPACE, LINES)
    assert error(image, IMAGE) < 0.5 * error(inverse(KSPACE * LINES), IMAGE)
    return image


@pytest.fixture(scope="module")
def expected_of_coils():
    image = image_of(COILS, LINES, axes="CYX")
    assert error(abs(image), abs(IMAGE)) < 0.03
    return image


def test_odd_sizes_are_recovered_with_their_phase_and_in_place():
    image = head((63, 65))
    assert error(image_of(forward(image)), image) < 0.01


@pytest.mark.parametrize("shape", [(40, 48), (63, 65)])
@pytest.mark.parametrize(
    "transform", [lambda x: np.fft.fft2(x, norm="ortho"), lambda x: np.fft.ifftshift(forward(x))]
)
def test_dc_in_the_corner_is_a_setting_and_is_detected(shape, transform):
    image = head(shape)
    stated = image_of(transform(image), centred=False)
    assert error(stated, image) < 0.01
    with pytest.warns(UserWarning, match="centred=False"):
        assert np.array_equal(image_of(transform(image)), stated)


def test_centred_data_said_to_be_in_the_corner_warn():
    with pytest.warns(UserWarning, match="centred=True"):
        ntv.MRISettings(centred=False).resolve(KSPACE)


@pytest.mark.filterwarnings("ignore:The centre of k-space", "ignore:The peak of k-space")
@pytest.mark.parametrize("centred", [True, False])
@pytest.mark.parametrize("mask", [LINES, variable_density_mask(IMAGE.shape, 3, 6)])
def test_a_mask_in_the_other_convention_is_flagged(centred, mask):
    arrays = (KSPACE, np.fft.ifftshift(mask)) if centred else (np.fft.ifftshift(KSPACE), mask)
    with pytest.warns(UserWarning, match="fftshift"):
        ntv.MRISettings(centred=centred).resolve(*arrays)


@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_scale_does_not_matter(factor, expected, expected_of_coils):
    scaled = (KSPACE * factor).astype("c8")
    result, plain = ntv.reconstruct_mri(scaled, LINES), ntv.MRISettings().resolve(KSPACE, LINES)
    assert result.resolved.weight == pytest.approx(plain.weight * factor**2, rel=1e-5)
    assert error(result.image / factor, expected) < 6e-3  # rounding tips a few of L0's hard thresholds
    assert error(image_of(scaled, LINES, prior="tv") / factor, image_of(KSPACE, LINES, prior="tv")) < 1e-4
    assert (
        error(image_of((COILS * factor).astype("c8"), LINES, axes="CYX") / factor, expected_of_coils) < 2e-3
    )


def test_coils_first_last_or_single(expected, expected_of_coils):
    assert error(image_of(np.moveaxis(COILS, 0, -1), LINES, axes="YXC"), expected_of_coils) < 1e-4
    assert np.array_equal(image_of(KSPACE[None], LINES, axes="CYX"), expected)
    with pytest.raises(ValueError, match="ambiguous"):
        image_of(COILS)


@pytest.mark.parametrize(
    "mask",
    [LINES * np.uint8(255), LINES * 1.0, LINES * np.arange(1, 49), LINES[:, 0], LINES[:, :1], LINES[None]],
    ids=["0/255", "float", "labels", "a value a line", "column", "leading axis"],
)
def test_any_form_of_mask_gives_the_same(mask, expected):
    assert np.array_equal(image_of(KSPACE, mask), expected)


def test_samples_outside_the_mask_are_ignored_and_no_mask_means_the_nonzero_ones(expected):
    for outside in (1e9, np.nan):
        assert np.array_equal(image_of(np.where(LINES, KSPACE, outside), LINES), expected)
    assert np.array_equal(image_of(KSPACE * LINES), expected)


def test_a_mask_painted_over_unmeasured_samples_does_not_make_them_zero(expected):
    result = ntv.reconstruct_mri(KSPACE * LINES, np.ones(IMAGE.shape))
    assert np.array_equal(result.image, expected)
    assert any("unmeasured" in note for note in result.notes)


def test_a_mask_without_dc_warns():
    mask = LINES.copy()
    mask[20, 24] = False
    with pytest.warns(UserWarning, match="DC"):
        assert np.isfinite(image_of(KSPACE, mask)).all()


def test_nan_samples_are_counted_and_unmeasured(expected):
    with pytest.warns(UserWarning, match=f"{(~LINES).sum()} samples are NaN"):
        assert np.array_equal(image_of(np.where(LINES, KSPACE, np.nan)), expected)


def test_readout_oversampling_is_cropped():
    wide = forward(np.pad(IMAGE, ((0, 0), (24, 24))))
    assert image_of(wide).shape == (40, 96)
    assert error(image_of(wide, crop=(40, 48)), IMAGE) < 0.01


@pytest.mark.parametrize("kept", [slice(0, 30), slice(18, None)])
def test_partial_fourier_lines_are_unmeasured_not_zero(kept):
    padded = np.zeros_like(KSPACE)
    padded[:, kept] = KSPACE[:, kept]
    image = image_of(KSPACE[:, kept], pad_to_centre=True)
    assert error(image, IMAGE) < 0.6 * error(inverse(padded), IMAGE)
    with pytest.warns(UserWarning, match="pad_to_centre"):
        assert image_of(KSPACE[:, kept]).shape == (40, 30)


def test_a_peak_slightly_off_centre_keeps_the_shape_and_the_magnitude():
    image = image_of(np.roll(KSPACE, (-1, 2), (0, 1)), pad_to_centre=True)
    assert error(abs(image), abs(IMAGE)) < 0.02


def test_slices_do_not_leak_and_a_blank_one_is_black():
    image = image_of(np.stack([COILS, 0 * COILS]), LINES, axes="NCYX")
    assert error(abs(image[0]), abs(IMAGE)) < 0.03
    assert not image[1].any()


def test_a_volume_with_coils_and_a_mask_of_its_lines():
    volume = head((16, 20, 12))
    kspace = forward(volume * coil_sensitivities(volume.shape, 4), (1, 2, 3))
    lines = variable_density_mask((16, 20), 1.7, 10)
    zero_filled = np.linalg.norm(inverse(kspace * lines[..., None], (1, 2, 3)), axis=0)
    image = image_of(kspace, lines, axes="CZYX")
    assert error(abs(image), abs(volume)) < 0.5 * error(zero_filled, abs(volume))


@pytest.mark.parametrize(
    "prior", ["tv", "tv-aniso", "l1-l2", "gfb", "ttv", "ttv-aniso", "framelet-l0", "framelet-l1"]
)
def test_sense_works_with_every_prior(prior):
    image = image_of(COILS, LINES, axes="CYX", coil_maps=MAPS, prior=prior)
    assert error(image, IMAGE) < 0.6 * error((inverse(COILS * LINES) * MAPS.conj()).sum(0), IMAGE)


def test_inputs_are_left_alone():
    arrays = {"kspace": COILS, "mask": LINES, "coil_maps": 2 * MAPS, "noise_scan": noise((4, 99), 0.002)}
    frozen = {name: array.copy() for name, array in arrays.items()}
    for array in frozen.values():
        array.flags.writeable = False
    assert error(image_of(**frozen, axes="CYX"), IMAGE / 2) < 0.05


@pytest.mark.parametrize(
    ("arrays", "options", "message"),
    [
        ((KSPACE, np.zeros(IMAGE.shape)), {}, "mask is empty"),
        ((KSPACE, LINES.T), {}, "does not fit"),
        ((KSPACE, np.ones(7)), {}, "does not fit"),
        ((abs(KSPACE),), {}, "phase"),
        ((abs(KSPACE) + 0j,), {}, "phase"),
        ((KSPACE * np.nan,), {}, "Every sample"),
        ((KSPACE[:0],), {}, "empty"),
        ((COILS, cartesian_mask(IMAGE.shape, 3, 3, "regular")), {"axes": "CYX"}, "at least 8 .* has 3 x 24"),
        ((COILS,), {"axes": "CYX", "coil_maps": MAPS[:3]}, "coil maps have the shape"),
        ((COILS,), {"axes": "CYX", "noise_scan": noise((3, 99))}, "a row a coil"),
    ],
)
def test_refusals_name_the_cause(arrays, options, message):
    with pytest.raises(ValueError, match=message):
        image_of(*arrays, **options)
