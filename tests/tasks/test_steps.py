"""The step iterator, its history and the stopping rules."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from helpers.scenes import PSF, TASKS, counts, photograph

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv import simulate

TRUTH = photograph(64)
NOISY = simulate.add_gaussian_noise(TRUTH, 0.08)
OSCILLATING = {
    "prior": ntv.L1MinusL2(1.0),
    "solver": ntv.Solver(outer_iterations=12, inner_iterations=20, tolerance=0),
}


def assert_repeats(result, task=ntv.denoise, image=NOISY):
    np.testing.assert_array_equal(task(image, settings=result.resolved).image, result.image)


@pytest.mark.parametrize("task", TASKS.values(), ids=TASKS)
@pytest.mark.parametrize(
    "fields", [{}, {"prior": ntv.L1MinusL2(None), "strength": 1.5}], ids=["auto", "l1-l2"]
)
def test_resolved_settings_repeat_the_run_and_print_as_code(task, fields):
    image = simulate.add_impulses(counts(), "random", 0.02)
    result = task(image, **fields)
    assert result.settings == type(result.settings)(**fields)
    assert eval(repr(result.resolved), vars(ntv)) == result.resolved
    assert_repeats(result, task, image)
    np.testing.assert_array_equal(task(image, reference=counts(), **fields).image, result.image)


@pytest.mark.parametrize("prior", ["auto", "gfb"])
def test_any_iterate_can_be_had_again_also_after_going_on(prior):
    steps = ntv.DeblurSettings(prior=prior, solver=ntv.Solver(inner_iterations=4)).steps(NOISY, PSF)
    kept = [(step, step.image()) for step in steps]
    np.testing.assert_array_equal(kept[-1][1], steps.result().image)
    steps.extend(6)
    kept += [(step, step.image()) for step in steps]
    assert kept[-1][0].refined == (prior == "auto")
    for step, image in kept[::2]:
        np.testing.assert_array_equal(ntv.deblur(NOISY, PSF, settings=steps.settings_at(step)).image, image)
    assert_repeats(steps.result(), TASKS["deblur"])


def test_a_step_must_be_asked_before_the_next():
    steps = ntv.DenoiseSettings().steps(NOISY)
    first = next(steps)
    objective = first.objective
    next(steps)
    assert first.objective == objective
    with pytest.raises(ValueError, match="moved on"):
        first.image()


def test_the_history_holds_what_was_measured():
    solver = ntv.Solver(outer_iterations=3, inner_iterations=4, tolerance=0, measure_every=1)
    result = ntv.denoise(NOISY, prior="ttv", solver=solver, reference=TRUTH)
    history, last = result.history, result.history.iloc[-1]
    assert list(history.outer) == [1] * 4 + [2] * 4 + [3] * 4
    assert list(history.inner) == [1, 2, 3, 4] * 3
    assert history.seconds.is_monotonic_increasing
    assert not history.isna().any(axis=None)
    assert last.psnr == pytest.approx(ntv.metrics.psnr(result.image, TRUTH))
    assert last.data_residual == pytest.approx(ntv.metrics.rms(result.image, NOISY), rel=1e-4)


def test_a_run_stopped_on_request_gives_what_it_has():
    stack = np.stack([NOISY, NOISY.T, NOISY[::-1]])
    steps = ntv.DenoiseSettings(prior="tv", axes="TYX").steps(stack)
    steps.keep_views = True
    next(step for step in steps if step.part == 1 and step.iteration == 2)
    result = steps.result()
    assert result.stop_reason == "Stopped on request at iteration 2. (Part 2 of 3.)"
    np.testing.assert_array_equal(result.image[2], stack[2])
    np.testing.assert_allclose(steps.view("residual"), stack - result.image, atol=1e-6)


@pytest.mark.parametrize(
    ("stop", "words", "check"),
    [
        (ntv.Stopping(max_iterations=5), "limit of 5", lambda h: len(h) == 5),
        (ntv.Stopping(max_seconds=1e-9), "time limit", lambda h: len(h) == 1),
        (
            ntv.Stopping(change=2e-3),
            "relative change",
            lambda h: h.change.iloc[-1] < 2e-3 <= h.change.iloc[-2],
        ),
        (
            ntv.Stopping(objective=1e-2),
            "objective",
            lambda h: list(h.objective.pct_change().abs()[-2:] < 1e-2) == [0, 1],
        ),
        (
            ntv.Stopping(discrepancy=True),
            "noise level",
            lambda h: h.data_residual.iloc[-2] < 0.08 <= h.data_residual.iloc[-1],
        ),
    ],
)
def test_simple_rules(stop, words, check):
    result = ntv.denoise(NOISY, prior="tv", weight=0.3, noise=ntv.GaussianNoise(0.08), stop=stop)
    assert words in result.stop_reason
    assert check(result.history)
    assert_repeats(result)


def test_the_best_iterate_against_a_reference():
    result = ntv.denoise(NOISY, stop=ntv.Stopping(best_reference=True), reference=TRUTH, **OSCILLATING)
    assert result.iteration == result.history.iteration[result.history.error.idxmin()] < 100
    assert ntv.metrics.relative_error(result.image, TRUTH) == pytest.approx(result.history.error.min())
    assert_repeats(result)
    with pytest.raises(ValueError, match="needs a reference"):
        ntv.denoise(NOISY, stop=ntv.Stopping(best_reference=True))


@pytest.mark.parametrize("task", ["denoise", "deblur"])
def test_the_oscillation_rule_stops_near_the_best_iterate_with_no_truth(task):
    truth = photograph(128)
    image = simulate.add_gaussian_noise(truth if task == "denoise" else simulate.blur(truth, PSF), 0.05)
    result = TASKS[task](image, stop=ntv.Stopping(oscillation=True), **OSCILLATING)
    settings = replace(result.resolved, stop=ntv.Stopping())
    scores = np.array(
        [step.psnr for step in settings.steps(image, *[PSF][: task == "deblur"], reference=truth)]
    )
    assert "oscillated" in result.stop_reason
    assert len(result.history) < 120
    assert scores[-1] + 0.2 < scores.max() - 0.3 < ntv.metrics.psnr(result.image, truth)
    assert_repeats(result, TASKS[task], image)


def test_the_oscillation_rule_with_impulses_and_kspace():
    stop, truth = ntv.Stopping(oscillation=True), photograph()
    image = simulate.add_impulses(simulate.blur(truth, PSF), "random", 0.4)
    ruled, plain = (ntv.remove_impulses(image, PSF, stop=rule).image for rule in (stop, ntv.Stopping()))
    assert ntv.metrics.psnr(ruled, truth) > ntv.metrics.psnr(plain, truth) - 2
    kspace = simulate.to_kspace(truth, simulate.variable_density_mask(truth.shape, 3), sigma=0.03)
    ruled, plain = (
        ntv.reconstruct_mri(kspace, stop=rule, **OSCILLATING).image for rule in (stop, ntv.Stopping())
    )
    assert ntv.metrics.psnr(ruled, truth) > ntv.metrics.psnr(plain, truth)


def test_the_engine_loads_neither_qt_nor_napari():
    code = "import sys, napari_nonconvex_tv; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "numba" in loaded
    assert not {"napari", "qtpy", "PyQt6", "PySide6", "magicgui", "dask", "pandas"} & set(loaded)


def estimates_and_errors(settings, *arrays):
    steps = settings.steps(*arrays)
    steps.estimate_errors = True
    errors = [np.sqrt(np.mean((step.image() - TRUTH) ** 2)) for step in steps]
    return steps.result(), np.array(errors)


@pytest.mark.parametrize("fields", [{}, {"prior": "tv"}, OSCILLATING])
def test_the_estimated_error_of_denoising_is_near_the_true_one_and_changes_no_iterate(fields):
    settings = ntv.DenoiseSettings(noise=ntv.GaussianNoise(0.08), **fields)
    result, errors = estimates_and_errors(settings, NOISY)
    np.testing.assert_allclose(result.history.estimated_error, errors, rtol=0.2)
    np.testing.assert_array_equal(result.image, ntv.denoise(NOISY, settings=settings).image)


def test_the_estimated_error_of_impulses_falls_with_the_true_one():
    result, errors = estimates_and_errors(
        ntv.ImpulseSettings(), simulate.add_impulses(TRUTH, "salt-pepper", 0.5)
    )
    assert np.corrcoef(result.history.estimated_error, errors)[0, 1] > 0.8
