"""Evenly spaced lines, tight fields of view and partial Fourier, as scanners sample."""

import numpy as np
import pytest
from helpers.scans import error, forward, head, noise, run_tool
from scipy import ndimage

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv import simulate
from napari_nonconvex_tv.io.kspace import KSpace, write_kspace
from napari_nonconvex_tv.solvers.iteration import Iteration, make_plan
from napari_nonconvex_tv.tasks.mri.input.off_grid import looks_non_cartesian

pytestmark = pytest.mark.search(False)


def every(step, size, centre=16):
    lines = np.arange(size)
    return ((lines % step == 0) | (abs(lines + 0.5 - size // 2) < centre / 2))[:, None]


def folded(shape=(48, 64), beyond=12):
    """Coil images of a head that is taller than the field of view, and the maps of its two layers."""
    tall = (shape[0] + 2 * beyond, *shape[1:])
    maps = simulate.coil_sensitivities(tall, 8)
    views = maps * head(tall)
    outer = np.zeros((2, 8, *shape), complex)
    for out, whole in zip(outer, (views, maps), strict=True):
        out[:, :beyond], out[:, -beyond:] = whole[:, -beyond:], whole[:, :beyond]
    return views[:, beyond:-beyond] + outer[0], np.stack([maps[:, beyond:-beyond], outer[1]])


@pytest.mark.parametrize(
    ("step", "options"), [(2, {}), (3, {}), (2, {"prior": "tv"}), (2, {"virtual_coils": 6})]
)
def test_an_object_wider_than_the_field_of_view_leaves_no_false_rim(step, options):
    views, _ = folded()
    kspace, truth = forward(views) + noise(views.shape, 0.002), np.linalg.norm(views, axis=0)
    result = ntv.reconstruct_mri(kspace, every(step, 48), axes="CYX", **options)
    assert abs(abs(result.image) - truth)[16:32].max() < 0.08
    assert error(abs(result.image), truth) < 0.03
    assert any("second set" in note for note in result.notes)


def test_two_sets_keep_the_units_under_whitening_and_only_folded_slices_get_them():
    views = np.stack([folded()[0], simulate.coil_sensitivities((48, 64), 8) * np.pad(head((32, 48)), 8)])
    colour = np.diag(np.linspace(0.5, 2, 8)) + 0.3 * noise((8, 8), seed=3)
    kspace = forward(views) + np.einsum("ij,njyx->niyx", colour, noise(views.shape, 0.001))
    steps = ntv.MRISettings(axes="NCYX").steps(
        kspace, every(2, 48), noise_scan=colour @ noise((8, 4000), 0.001)
    )
    list(steps)
    assert error(abs(steps.result().image), np.linalg.norm(views, axis=1)) < 0.03
    assert steps.view("second coil maps").any((1, 2, 3)).tolist() == [True, False]


@pytest.mark.parametrize(
    "order", [(0, 1, 2, 3), (1, 2, 3, 0), (2, 3, 1, 0)], ids=["first", "last", "as BART"]
)
def test_two_given_sets_are_accepted(order, tmp_path):
    views, _ = folded()
    kspace = forward(views) * every(2, 48)
    write_kspace(tmp_path / "k.cfl", KSpace(kspace, "CYX"))
    run_tool(tmp_path, "bart ecalib -m2 -r16 k maps")
    maps = np.fromfile(tmp_path / "maps.cfl", "c8").reshape(2, 8, 64, 48).swapaxes(2, 3)
    one, two = (
        error(
            abs(ntv.reconstruct_mri(kspace, axes="CYX", coil_maps=given).image), np.linalg.norm(views, axis=0)
        )
        for given in (maps[0], maps.transpose(order))
    )
    assert two < 0.03 < one / 2


@pytest.mark.filterwarnings("ignore:The result has", "ignore:The residual is")
@pytest.mark.parametrize(
    ("place", "level", "step"), [((48, 88), 0.03, 2), ((10, 80), 0.01, 3), ((86, 8), 0.03, 1)]
)
def test_a_faint_separate_object_is_kept(place, level, step):
    y, x = np.mgrid[:96, :96]
    vial = np.hypot(y - place[0], x - place[1]) < 4
    kspace = simulate.to_kspace(level * vial + (np.hypot(y - 44, x - 38) < 28), coils=8, sigma=level / 15)
    image = abs(ntv.reconstruct_mri(kspace, every(step, 96, 24), axes="CYX").image)
    assert image[ndimage.binary_erosion(vial)].mean() == pytest.approx(level, rel=0.1)


def test_the_weight_follows_the_noise_that_unfolding_amplifies():
    kspace = simulate.to_kspace(head((64, 64)), coils=8, sigma=0.01)
    settings = ntv.MRISettings(axes="CYX", prior="tv", noise=ntv.GaussianNoise(0.01), intensity_range=1)

    def gain(mask):
        return settings.resolve(kspace, mask).weight / settings.resolve(kspace[:1], mask).weight

    assert gain(every(1, 64)) == gain(simulate.variable_density_mask(64, 3, 16)) == 1
    assert 1 < gain(every(2, 64)) < gain(every(3, 64)) < 3


def grainy(shape, seed=0):
    """A texture, whose missing frequencies no prior can guess."""
    grain = ndimage.gaussian_filter(np.random.default_rng(seed).random(shape), 0.6)
    return grain * (head(shape, phase=False) > 0)


@pytest.mark.parametrize(
    ("shape", "axis", "coils"), [((64, 64), 0, 1), ((63, 65), 1, 4), ((16, 20, 48), 2, 1)]
)
def test_partial_fourier_uses_a_smooth_phase(shape, axis, coils):
    truth = grainy(shape)
    mask = np.indices(shape)[axis] < 0.7 * shape[axis]
    image = truth * np.exp(1j * (0.5 + np.linspace(0, 1, shape[-1])))
    kspace = simulate.to_kspace(image, mask, coils=coils, sigma=0.001, dimensions=len(shape))
    axes = "C" * (coils > 1) + "ZYX"[-len(shape) :]
    result, free = (
        ntv.reconstruct_mri(kspace, axes=axes, noise=ntv.GaussianNoise(0.001), smooth_phase=on)
        for on in (True, False)
    )
    assert error(abs(result.image), truth) < 0.4 * error(abs(free.image), truth)
    assert np.array_equal(ntv.reconstruct_mri(kspace, settings=result.resolved).image, result.image)


def test_a_rough_phase_is_not_trusted():
    truth = grainy((64, 64))
    kspace = forward(truth * np.exp(25j * grainy((64, 64), 1))) * (np.arange(64) < 44)
    held, free = (
        error(abs(ntv.reconstruct_mri(kspace, smooth_phase=on).image), truth) for on in (True, False)
    )
    assert held < 1.03 * free


def test_the_phase_term_is_minimised():
    kspace = (forward(grainy((16, 16)) * np.exp(0.7j)) + noise((16, 16), 0.01)) * (np.arange(16) < 12)
    problem = ntv.MRISettings(prior="tv", weight=0.01).steps(kspace).job.part(0).problem
    solver = Iteration(problem, make_plan(problem, ntv.Solver(inner_iterations=1500, tolerance=0)))
    while not solver.exhausted:
        solver.advance()

    def objective(image):
        return solver.objective(image, problem.operator.forward(image))

    best, random = solver.method.image, np.random.default_rng(0)
    astray = problem.phase.across(best) * problem.phase.direction * 1j
    moves = [np.concatenate([astray.real, astray.imag]), *random.normal(0, 0.01, (8, *best.shape))]
    assert problem.phase.value(best) > 0
    assert all(
        objective((best + size * move).astype("f4")) > objective(best)
        for move in moves
        for size in (-0.2, 0.2)
    )


MASKS = {
    "spokes": simulate.radial_mask(128, 22),
    "points": simulate.variable_density_mask(128, 4),
    "lines": every(2, 128),
    "half": simulate.partial_fourier_mask(128),
}


@pytest.mark.parametrize("mask", MASKS)
@pytest.mark.parametrize("sigma", [0.005, 0.05])
def test_sharp_detail_is_not_taken_for_noise(mask, sigma):
    kspace = simulate.to_kspace(simulate.shepp_logan(128), MASKS[mask], sigma=sigma)
    assert ntv.MRISettings().resolve(kspace).noise.sigma == pytest.approx(sigma, rel=0.35)


def test_the_dim_ends_of_an_oversampled_readout_do_not_set_the_noise():
    dimmed = noise((4, 64, 128), 0.05) * np.cos(np.linspace(-1.1, 1.1, 128))
    kspace = forward(
        np.pad(head((64, 64)) * simulate.coil_sensitivities((64, 64), 4), ((0, 0), (0, 0), (32, 32))) + dimmed
    )
    assert ntv.MRISettings(axes="CYX").resolve(kspace, every(2, 64)).noise.sigma > 0.038


def test_a_noise_scan_is_judged_by_whether_the_samples_show_noise():
    settings, phantom = ntv.MRISettings(), simulate.shepp_logan(128)
    clean = simulate.to_kspace(phantom, MASKS["points"], sigma=2e-4)
    assert settings.resolve(clean, noise_scan=noise((1, 2000), 2e-4)).noise.sigma == pytest.approx(
        2e-4, rel=0.1
    )
    noisy = simulate.to_kspace(phantom, MASKS["lines"], sigma=0.1)
    with pytest.warns(UserWarning, match="other units"):
        found = settings.resolve(noisy, noise_scan=noise((1, 2000), 0.1 / 16)).noise.sigma
    assert found == pytest.approx(0.1, rel=0.15)


@pytest.mark.parametrize("spiral", [False, True])
@pytest.mark.parametrize("axes", ["CYX", "YXC", "CZYX"])
def test_shots_are_not_taken_for_a_grid(spiral, axes, tmp_path):
    along = np.linspace(0 if spiral else -0.5, 0.5, 64)
    places = along * np.exp(1j * (np.arange(12)[:, None] * 1.94 + 30 * along * spiral))
    samples = np.exp(-300 * abs(places) ** 2 - 50j * places.real) * np.array([1, 2j])[:, None, None]
    samples = {"CYX": samples, "YXC": samples.T, "CZYX": samples[:, None] * np.hanning(5)[:, None, None]}[
        axes
    ]
    with pytest.raises(ValueError, match=r"not Cartesian.*trajectory"):
        ntv.reconstruct_mri(samples, axes=axes)
    np.save(tmp_path / "shots.npy", samples)
    with pytest.raises(ValueError, match="radial or spiral"):
        ntv.read_kspace(tmp_path / "shots.npy")


def test_noisy_grids_are_not_taken_for_shots():
    assert not any(
        looks_non_cartesian(forward(head((56, 53))) + noise((1, 56, 53), 0.5, seed)) for seed in range(200)
    )


def test_two_sets_shared_by_two_time_points_stay_sets():
    views, maps = folded()
    image = ntv.reconstruct_mri(np.stack([forward(views)] * 2), axes="TCYX", coil_maps=maps[:, None]).image
    assert abs(image[1, 16:32]) == pytest.approx(np.linalg.norm(views, axis=0)[16:32], abs=0.02)


@pytest.mark.parametrize("where", [np.s_[10, 4:60], np.s_[31:34, 4:60], np.s_[32, 32], np.s_[::7]])
def test_thin_objects_are_not_taken_for_shots(where):
    image = np.zeros((64, 64), complex)
    image[where] = 1j
    assert not looks_non_cartesian(forward(image)[None])
