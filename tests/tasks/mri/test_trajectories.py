"""Radial and spiral scans, through the public function."""

import dask.array
import numpy as np
import pytest
from helpers.scans import error, exact_samples, forward, head, noise

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv import simulate

pytestmark = pytest.mark.search(False)

SHAPE = (32, 32)
IMAGE = head(SHAPE)
SPOKES = simulate.radial_trajectory(SHAPE, 16)
MAPS = simulate.coil_sensitivities(SHAPE, 4)
SAMPLES = exact_samples(IMAGE, SPOKES) + noise(SPOKES.shape[:2], 0.002)
COILS = exact_samples(IMAGE * MAPS, SPOKES) + noise((4, *SPOKES.shape[:2]), 0.002)


def image_of(samples, trajectory=SPOKES, *mask, **options):
    return ntv.reconstruct_mri(samples, *mask, trajectory=trajectory, **options).image


@pytest.fixture(scope="module")
def expected():
    return image_of(SAMPLES, shape=SHAPE)


@pytest.mark.parametrize(
    "options",
    [
        {"prior": name}
        for name in ("auto", "tv", "tv-aniso", "l1-l2", "gfb", "ttv", "ttv-aniso", "framelet-l1")
    ]
    + [
        {"noise": "hybrid", "prior": "tv"},
        {"stop": ntv.Stopping(oscillation=True)},
        {"solver": ntv.Solver(precision="double")},
    ],
    ids=str,
)
def test_every_model_beats_gridding(options):
    steps = ntv.MRISettings(shape=SHAPE, **options).steps(SAMPLES, trajectory=SPOKES)
    list(steps)
    assert error(steps.result().image, IMAGE) < 0.6 * error(steps.view("zero-filled"), IMAGE)
    assert error(steps.view("residual"), SAMPLES - exact_samples(steps.result().image, SPOKES)) < 0.2


def test_tv_reaches_the_minimum_that_a_convex_solver_finds():
    import cvxpy

    spokes = simulate.radial_trajectory(10, 7)
    samples = exact_samples(head((10, 10), phase=False), spokes) + noise((7, 20), 0.05)
    matrix, u = (
        exact_samples(np.eye(100).reshape(-1, 10, 10), spokes).reshape(100, -1).T,
        cvxpy.Variable((10, 10)),
    )
    misfit = sum(
        cvxpy.sum_squares(part(matrix) @ cvxpy.vec(u, "C") - part(samples).ravel())
        for part in (np.real, np.imag)
    )
    variation = sum(cvxpy.norm1(cvxpy.vec(cvxpy.diff(u, axis=axis), "C")) for axis in (0, 1))
    cvxpy.Problem(cvxpy.Minimize(misfit / 2 + 0.05 * variation)).solve()
    model = {"prior": "tv-aniso", "weight": 0.05, "real": True, "gradient_delay": "off", "widen": 1}
    image = image_of(samples, spokes, shape=(10, 10), solver=ntv.Solver(tolerance=1e-6), **model)
    assert error(image, u.value) < 2e-3


def test_an_exact_fit_recovers_a_flat_object():
    truth = head(SHAPE, phase=False)
    options = {
        "prior": "ttv",
        "exact": True,
        "real": True,
        "bounds": (0, None),
        "solver": ntv.Solver(outer_iterations=3),
    }
    assert error(image_of(exact_samples(truth, SPOKES), **options), truth) < 0.005


@pytest.mark.parametrize("coils", [1, 4])
def test_whole_numbers_give_the_cartesian_result(coils):
    shape, lines = (33, 30), simulate.cartesian_mask((33, 30), 1.6, 12)[:, 0]
    kspace = simulate.to_kspace(head(shape), coils=coils, sigma=0.01).reshape(coils, *shape)
    grid = np.stack(np.meshgrid(*[np.arange(n) - n // 2 for n in shape], indexing="ij"), -1)
    cartesian = ntv.reconstruct_mri(kspace, lines, axes="CYX").image
    assert np.array_equal(image_of(kspace[:, lines], grid[lines], shape=shape), cartesian)
    # A hair off the grid, the general path must agree.
    model = {
        "prior": "tv",
        "weight": 0.01,
        "coil_maps": simulate.coil_sensitivities(shape, coils),
        "axes": "CYX",
    }
    cartesian = ntv.reconstruct_mri(kspace, lines, **model).image
    assert error(image_of(kspace[:, lines], grid[lines] + 1e-3, shape=shape, **model), cartesian) < 0.01


FORMS = {
    "cycles a pixel": SPOKES / 32,
    "radians": SPOKES / 32 * 2 * np.pi,
    "complex": SPOKES @ [1, 1j] / 32,
    "components first": np.moveaxis(SPOKES, -1, 0),
    "BART": np.concatenate([SPOKES.T, 0 * SPOKES.T[:1]]).astype("c8"),
    "a name": "golden-angle",
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("points_first", [False, True])
def test_any_form_of_trajectory_gives_the_same(form, points_first, expected):
    result = ntv.reconstruct_mri(SAMPLES.T if points_first else SAMPLES, trajectory=FORMS[form], shape=SHAPE)
    assert error(result.image, expected) < 0.02
    assert any("taken to" in note for note in result.notes)


def test_the_shape_follows_from_the_trajectory_and_resolved_repeats_the_run():
    assert image_of(SAMPLES, SPOKES / 32).shape == (64, 64)
    result = ntv.reconstruct_mri(COILS, trajectory=SPOKES)
    assert error(abs(result.image), abs(IMAGE)) < 0.1
    assert np.array_equal(image_of(COILS, settings=result.resolved), result.image)


@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_scale_does_not_matter(factor, expected):
    assert error(image_of((factor * SAMPLES).astype("c8")) / factor, expected) < 0.02


def test_masked_and_broken_shots_are_left_out():
    keep, off = np.arange(16) < 12, {"gradient_delay": "off", "prior": "tv", "weight": 0.002}
    fewer = image_of(SAMPLES[keep], SPOKES[keep], shape=SHAPE, **off)
    assert error(image_of(np.where(keep[:, None], SAMPLES, 1e6), SPOKES, keep, **off), fewer) < 1e-3
    with pytest.warns(UserWarning, match="256 samples are NaN"):
        assert error(image_of(np.where(keep[:, None], SAMPLES, np.nan), **off), fewer) < 1e-3


def test_thinned_spirals_give_their_own_coil_maps():
    truth, spirals = head((48, 48)), simulate.spiral_trajectory(48, 12)[::2]
    samples = simulate.to_kspace(truth, trajectory=spirals, coils=8, sigma=0.002)
    steps = ntv.MRISettings(shape=(48, 48)).steps(samples, trajectory=spirals)
    list(steps)
    overlap = abs((steps.view("coil maps") * simulate.coil_sensitivities((48, 48), 8).conj()).sum(0))
    assert overlap[truth != 0].min() > 0.98
    assert error(abs(steps.result().image), abs(truth)) < 0.08
    assert steps.resolved.noise.sigma == pytest.approx(0.002, abs=0.008)


@pytest.mark.parametrize("delay", [(0.5, 0.5, 0), (-0.3, 0.6, 0.15), (2.2, 1.8, 0)])
@pytest.mark.parametrize("coils", [1, 4])
def test_gradient_delays_are_found_and_corrected(delay, coils):
    spokes = simulate.radial_trajectory(SHAPE, 30)
    matrix = np.array([[delay[0], delay[2]], [delay[2], delay[1]]])
    real = spokes + (spokes[:, 1:2] - spokes[:, :1]) @ matrix
    samples = simulate.to_kspace(IMAGE, trajectory=real, coils=coils, sigma=0.005)
    result = ntv.reconstruct_mri(samples, trajectory=spokes)
    assert result.resolved.gradient_delay == pytest.approx(delay, abs=0.04)
    assert error(abs(result.image), abs(IMAGE)) < 0.08


def test_no_delay_is_invented():
    assert ntv.MRISettings().resolve(COILS, trajectory=SPOKES).gradient_delay == "off"


def test_an_object_beyond_the_field_of_view_does_not_spoil_it():
    truth, spokes = head((60, 60)), simulate.radial_trajectory(60, 40)
    samples, middle = simulate.to_kspace(truth, trajectory=spokes, coils=4, sigma=0.002), np.s_[14:46, 14:46]
    result = ntv.reconstruct_mri(samples, trajectory=spokes / 60, shape=SHAPE)
    assert error(abs(result.image), abs(truth[middle]) * 32 / 60) < 0.05
    with pytest.warns(UserWarning, match="beyond the field of view"):
        ntv.MRISettings(shape=SHAPE).resolve(samples, coil_maps=MAPS, trajectory=spokes / 60)


def test_frames_have_their_own_spokes_and_slices_do_not_leak():
    spokes = simulate.radial_trajectory(SHAPE, 48).reshape(3, 16, 64, 2)
    truth = np.array([[IMAGE * (1 + t), IMAGE.T * (t != 1)] for t in range(3)])
    samples = np.array(
        [exact_samples(frame[:, None] * MAPS, own) for frame, own in zip(truth, spokes, strict=True)]
    )
    options = {"axes": "TNCYX", "shape": SHAPE, "noise": ntv.GaussianNoise(0.003)}
    image = image_of(samples, spokes, **options)
    assert error(abs(image), abs(truth)) < 0.1 and not image[1, 1].any()
    assert error(image_of(samples, "golden-angle", **options), image) < 0.03
    turned = image_of(samples.transpose(4, 3, 0, 2, 1), (spokes @ [1, 1j]).T, **options | {"axes": "XYTCN"})
    assert error(turned, image) < 1e-6


@pytest.mark.parametrize("trajectory", ["array", "golden-angle"])
def test_slices_run_in_tiles(trajectory):
    samples = np.stack([COILS, COILS[::-1], 2 * COILS], 1)
    options = {"axes": "CNYX", "shape": SHAPE, "crop": (24, 28), "prior": "tv", "weight": 0.002}
    given = SPOKES if trajectory == "array" else trajectory
    lazy = image_of(dask.array.from_array(samples, (4, 1, 16, 64)), given, **options)
    assert lazy.shape == (3, 24, 28)
    assert error(np.asarray(lazy), image_of(samples, given, **options)) < 0.01


@pytest.mark.parametrize("stack", [False, True])
def test_volumes(stack):
    shape = (12, 20, 20)
    truth = head(shape)
    spokes = simulate.radial_trajectory(shape[stack:], 14 if stack else 150, points=30)
    views = truth * simulate.coil_sensitivities(shape, 4)
    samples = exact_samples(forward(views, (1,)), spokes) if stack else exact_samples(views, spokes)
    steps = ntv.MRISettings(axes="CZYX" if stack else None, shape=shape).steps(samples, trajectory=spokes)
    list(steps)
    assert error(abs(steps.result().image), abs(truth)) < 0.7 * error(
        abs(steps.view("zero-filled")), abs(truth)
    )


@pytest.mark.search(True)
def test_auto_chooses_a_gradient_prior_for_a_flat_object():
    truth, spokes = simulate.shepp_logan(64), simulate.radial_trajectory(64, 24)
    samples = simulate.to_kspace(truth, trajectory=spokes, sigma=0.005)
    result = ntv.reconstruct_mri(samples, trajectory=spokes)
    assert isinstance(result.resolved.prior, ntv.GradientPrior)
    assert error(result.image, truth) < 0.7 * error(image_of(samples, spokes, search=False), truth)


@pytest.mark.parametrize(
    ("trajectory", "options", "message"),
    [
        (SPOKES[:, :60], {}, "does not fit"),
        (SPOKES[:1], {}, "does not fit"),
        (np.where(SPOKES > 15.7, np.nan, SPOKES), {}, "NaN or infinite"),
        (SPOKES, {"shape": (20, 32)}, "outside the image's k-space"),
        (SPOKES, {"shape": SHAPE, "trajectory_units": "radians"}, "outside the image's k-space"),
        (SPOKES, {"shape": (32, 32, 32)}, "2 components"),
        (SPOKES / 16, {"shape": SHAPE}, "trajectory_units"),
        (0 * SPOKES, {}, "zero everywhere"),
        ("golden", {}, "golden-angle"),
        (SPOKES, {"gradient_delay": (1, 2, 3, 4)}, "4 values"),
        (SPOKES, {"crop": (40, 40)}, "larger than the image"),
    ],
)
def test_refusals_name_the_cause(trajectory, options, message):
    with pytest.raises(ValueError, match=message):
        image_of(SAMPLES, trajectory, **options)


def test_a_shape_needs_a_trajectory():
    with pytest.raises(ValueError, match="along a trajectory"):
        ntv.reconstruct_mri(forward(IMAGE), shape=(20, 20))
