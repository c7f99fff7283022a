"""The plot, the history, the views, and trying things out."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from helpers.viewer import NOISY, PATIENCE, QUICK, TRUTH, click_plot, finish, on_canvas, under_way
from qtpy.QtGui import QPainter, QPicture
from qtpy.QtWidgets import QApplication

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv import metrics, simulate
from napari_nonconvex_tv.gui.inspector.plot import QUANTITIES, Plot, Trace
from napari_nonconvex_tv.gui.napari_versions import camera
from napari_nonconvex_tv.tasks.search import choice

pytestmark = pytest.mark.search(False)

DCA = ntv.DenoiseSettings(
    prior="l1-l2",
    noise="gaussian",
    solver=ntv.Solver(outer_iterations=4, inner_iterations=6, tolerance=0, measure_every=1),
)


def at(settings, iteration):
    return ntv.denoise(NOISY, settings=settings, stop=ntv.Stopping(at_iteration=iteration)).image


@pytest.fixture
def watched(viewer, denoiser):
    denoiser.reference.value = viewer.add_image(TRUTH, name="truth")
    denoiser.settings = DCA
    return denoiser


def test_the_plot_shows_the_history_and_its_marks(watched):
    run = finish(watched.run())
    inspector, plot, history = watched.inspector, watched.inspector.plot, run.result.history
    assert inspector.quantity.value == "PSNR (dB)"
    np.testing.assert_allclose(plot.curves["PSNR"].getOriginalDataset()[1], history.psnr)
    assert history.psnr.iloc[-1] == pytest.approx(metrics.psnr(run.layer.data, TRUTH), abs=1e-3)
    assert plot.outer_marks.xvals == list(history.iteration[history.ends_outer])
    assert plot.best_mark.xData[0] == history.iteration[history.error.idxmin()]
    assert plot.stop_mark.isVisible() and plot.stop_mark.value() == run.result.iteration
    inspector.against.value = "seconds"
    for quantity in QUANTITIES:
        inspector.quantity.value = quantity
        watched.wait(PATIENCE)
        assert plot.getAxis("left").logMode == (quantity not in ("PSNR (dB)", "SSIM"))
        assert next(iter(plot.curves.values())).getOriginalDataset()[0][-1] == history.seconds.iloc[-1]


def test_mdal_shows_the_raw_and_the_mean_sequence(watched):
    watched.settings = ntv.DenoiseSettings(prior="framelet-l0", noise="gaussian")
    finish(watched.run())
    assert list(watched.inspector.plot.curves) == ["PSNR", "PSNR before averaging"]


def test_slider_and_cursor_move_together(viewer, watched):
    watched.inspector.history.value = "outer"
    run = finish(watched.run())
    layer, plot = run.layers["history"], watched.inspector.plot
    assert layer.data.shape == (4, 48, 48) and run.layer.data.shape == (48, 48)
    assert viewer.dims.current_step[0] == 3
    viewer.dims.set_current_step(0, 1)
    assert plot.cursor_mark.value() == 12
    np.testing.assert_array_equal(layer.data[1], at(DCA, 12))
    click_plot(watched, 17)
    watched.wait(PATIENCE)
    assert (viewer.dims.current_step[0], plot.cursor_mark.value()) == (2, 17)
    np.testing.assert_array_equal(on_canvas(viewer), at(DCA, 17))


def test_the_history_has_a_slider_of_its_own_beside_a_stack(viewer, denoiser):
    viewer.add_image(np.zeros((7, 48, 48)), scale=(3, 1, 1))
    denoiser.settings, denoiser.inspector.history.value = DCA, "outer"
    layer = finish(denoiser.run()).layers["history"]
    assert viewer.dims.nsteps == (4, 7, 48, 48)
    viewer.dims.current_step = (0, 5, 0, 0)
    assert layer.get_value((0, 15, 20, 20), world=True) == at(DCA, 6)[20, 20]


def test_the_history_is_thinned_under_its_cap_and_says_so(denoiser):
    inspector = denoiser.inspector
    inspector.history.value, inspector.megabytes.value = "every", 1
    denoiser.settings = dataclasses.replace(QUICK, stop=ntv.Stopping(at_iteration=300))
    run = finish(denoiser.run())
    frames = np.asarray(run.layers["history"].data)
    assert 0.5e6 < frames.nbytes <= 1e6
    assert set(np.diff(run.frames[:-1])) == {4} and run.frames[-1] == 299
    assert "thinned to one frame in 4" in denoiser.notes.value


@pytest.mark.parametrize(
    ("history", "settings", "row"),
    [("outer", DCA, 8), (None, ntv.DenoiseSettings(), 3), ("every", ntv.DenoiseSettings(), -1)],
)
def test_a_kept_iterate_equals_its_settings_in_a_script(denoiser, history, settings, row):
    denoiser.settings, denoiser.inspector.history.value = settings, history
    run = finish(denoiser.run())
    denoiser.inspector.pick(row % len(run.rows))
    kept = finish(denoiser.keep())
    scripted = ntv.denoise(NOISY, settings=kept.layer.metadata["resolved"])
    np.testing.assert_array_equal(kept.layer.data, scripted.image)
    assert scripted.iteration == run.rows[row]["iteration"]
    assert np.array_equal(kept.layer.data, run.layer.data) == (row == -1)


def test_a_kept_iterate_of_several_channels_equals_its_settings(viewer, denoiser):
    image = np.stack([NOISY, 5 * NOISY.T])
    denoiser.image.value = viewer.add_image(image, axis_labels=("channel", "y", "x"))
    denoiser.settings, denoiser.inspector.history.value = DCA, "every"
    kept = finish(finish(denoiser.run()).keep(30))
    np.testing.assert_array_equal(kept.layer.data, ntv.denoise(image, settings=kept.result.resolved).image)
    assert kept.result.iteration == 7


def test_step_pause_resume_and_continue(denoiser):
    denoiser.settings, bar = DCA, denoiser.bar
    for iteration in (1, 2):
        bar.step_button.native.click()
        denoiser.wait(PATIENCE)
        np.testing.assert_array_equal(denoiser.last_run.layer.data, at(DCA, iteration))
    run = denoiser.last_run
    assert (run.state, bar.pause_button.text, run.layer.name) == (
        "paused",
        "Resume",
        "noisy denoised (paused)",
    )
    bar.pause_button.native.click()
    np.testing.assert_array_equal(finish(run).layer.data, ntv.denoise(NOISY, settings=DCA).image)
    assert (bar.pause_button.text, run.layer.name) == ("Continue", "noisy denoised")
    denoiser.more.value = 5
    bar.pause_button.native.click()
    assert finish(run).result.iteration == 29
    np.testing.assert_array_equal(run.layer.data, ntv.denoise(NOISY, settings=run.result.resolved).image)


def test_resume_straight_after_pause_goes_on(denoiser):
    run = under_way(denoiser)
    run.pause()
    run.resume()
    with pytest.raises(TimeoutError):
        run.wait(0.3)
    denoiser.bar.stop_button.native.click()
    run.wait(PATIENCE)
    assert run.state == "stopped"


def test_the_best_iterate_rule_marks_where_it_stopped(watched):
    watched.settings = dataclasses.replace(DCA, strength=3, stop=ntv.Stopping(best_reference=True))
    run = finish(watched.run())
    best = run.result.history.error.idxmin() + 1
    assert watched.inspector.plot.stop_mark.value() == best < len(run.rows)
    np.testing.assert_array_equal(run.layer.data, run.result.image)


def test_views_come_and_go_on_request(viewer, watched):
    views = watched.inspector.views
    views["change"].value = True
    run = finish(watched.run())
    views["residual"].value = views["error"].value = True
    watched.wait(PATIENCE)
    np.testing.assert_allclose(run.layers["residual"].data, NOISY - run.layer.data, atol=1e-5)
    np.testing.assert_allclose(run.layers["error"].data, run.layer.data - TRUTH, atol=1e-6)
    np.testing.assert_allclose(run.layers["change"].data, at(DCA, 24) - at(DCA, 23), atol=1e-6)
    views["residual"].value = False
    watched.wait(PATIENCE)
    assert "noisy denoised residual" not in viewer.layers and run.state == "finished"


def test_the_residual_covers_every_time_point(viewer, denoiser):
    image = np.stack([NOISY, NOISY.T])
    denoiser.image.value = viewer.add_image(image, axis_labels=("t", "y", "x"))
    run = finish(denoiser.run())
    denoiser.inspector.views["residual"].value = True
    denoiser.wait(PATIENCE)
    np.testing.assert_allclose(run.layers["residual"].data, image - run.layer.data, atol=1e-5)


def test_a_preview_of_a_rectangle_predicts_the_whole_run(viewer, denoiser):
    image = ntv.simulate.add_gaussian_noise(np.tile(TRUTH, (4, 4)), 0.1)  # tiled noise would be stripes
    image = image * np.linspace(1, 3, 192, dtype=np.float32)
    layer = denoiser.image.value = viewer.add_image(image, scale=(2, 2), translate=(10, 0))
    denoiser.region.value = viewer.add_shapes([[(130, 140), (188, 218)]], shape_type="rectangle")
    preview, whole = finish(denoiser.preview()), finish(denoiser.run())
    assert preview.layer.data.shape == (30, 40)
    assert preview.layer.data_to_world((0, 0)) == layer.data_to_world((60, 70))
    assert preview.result.resolved.weight == whole.result.resolved.weight
    np.testing.assert_allclose(preview.layer.data, whole.layer.data[60:90, 70:110], atol=0.03)


def test_a_preview_takes_the_part_and_the_time_point_in_view(viewer, denoiser):
    image = np.stack([np.tile(NOISY, (4, 4)) + time for time in range(3)])
    denoiser.image.value = viewer.add_image(image, axis_labels=("t", "y", "x"))
    viewer.dims.set_current_step(0, 2)
    camera(viewer).center, camera(viewer).zoom = (0, 100, 100), 16
    viewer.screenshot(flash=False)
    layer = finish(denoiser.preview()).layer
    assert layer.data.shape[0] == 1 and max(layer.data.shape) < 96
    assert layer.get_value((2, 100, 100), world=True) == pytest.approx(2 + TRUTH[4, 4], abs=0.15)


def test_the_newest_strength_wins_in_one_layer(viewer, denoiser):
    denoiser.live.value = True
    denoiser.strength.slider.value = -20
    denoiser.wait(PATIENCE)
    layer = denoiser.last_run.layer
    for tick in (-10, 5, 30):
        denoiser.strength.slider.value = tick
        denoiser._try(preview=False)
    denoiser.wait(PATIENCE)
    assert list(viewer.layers)[1:] == [layer] and layer.name == "noisy denoised"
    np.testing.assert_array_equal(layer.data, ntv.denoise(NOISY, settings=QUICK, strength=10).image)


def test_compare_gives_layers_curves_and_a_table(viewer, watched, tmp_path):
    comparison = watched.comparison
    comparison.priors["tv"].value = comparison.priors["l1-l2"].value = True
    comparison.strengths.text.value = "0.5 2"
    watched.compare()
    watched.wait(PATIENCE)
    labels = ["tv x0.5", "tv x2", "l1-l2 x0.5", "l1-l2 x2"]
    assert list(watched.inspector.plot.curves) == labels
    titles = ["TV x0.5", "TV x2", "L1 - alpha L2 x0.5", "L1 - alpha L2 x2"]
    closer = watched.look_closer()
    closer.wait(PATIENCE)
    for number, title in enumerate(titles):
        image = viewer.layers[f"noisy denoised {title}"].data
        np.testing.assert_array_equal(closer.pictures.images[1 + number].image, image)
        assert comparison.table.item(number, 0).text() == title
        psnr = metrics.psnr(image, TRUTH)
        assert float(comparison.table.item(number, 1).text()) == pytest.approx(psnr, abs=0.01)
    watched.export_history(tmp_path / "all.csv")
    assert list(pd.read_csv(tmp_path / "all.csv").run.unique()) == labels


def test_stop_ends_a_whole_comparison(viewer, denoiser):
    under_way(denoiser)
    denoiser.compare()
    denoiser.stop()
    denoiser.wait(PATIENCE)
    assert len(denoiser.comparison.records) == 1 and len(viewer.layers) == 3


@pytest.mark.parametrize("ends", [(1, 0.02), (1, 1e-9), (0.9, 0.15), (4.13e5, 4.11e5), (3e-12, 1e-12)])
def test_logarithmic_labels_are_true_and_apart_over_any_range(qtbot, ends):
    plot = Plot()
    qtbot.addWidget(plot)
    rows = [{"part": 0, "iteration": n, "refined": 0, "objective": value} for n, value in enumerate(ends)]
    plot.draw([Trace(rows)], "Objective", "iteration", None)
    for _ in range(3):  # the axis widens to its labels
        plot.grab()
        QApplication.processEvents()
    axis, picture = plot.getAxis("left"), QPicture()
    painter = QPainter(picture)
    labels = axis.generateDrawSpecs(painter)[2]
    painter.end()
    heights = np.array([box.center().y() for box, _, _ in labels])
    assert len(labels) >= 2 and np.diff(np.sort(heights)).min() >= 12
    low, high = axis.range
    expected = [(high - np.log10(float(text))) / (high - low) * axis.height() for _, _, text in labels]
    np.testing.assert_allclose(heights, expected, atol=2)


@pytest.mark.search(True)
def test_compare_ranks_by_estimated_error_and_no_strength_searches_again(viewer, denoiser, monkeypatch):
    searches, search = [], choice._Search.run
    monkeypatch.setattr(choice._Search, "run", lambda *given: searches.append(1) or search(*given))
    truth = simulate.shapes(80)
    denoiser.image.value = viewer.add_image(simulate.add_gaussian_noise(truth, 0.1, seed=5), name="shapes")
    denoiser.settings, comparison = ntv.DenoiseSettings(), denoiser.comparison
    comparison.strengths.value = (0.25, 1, 8)
    denoiser.compare()
    denoiser.wait(PATIENCE)
    shown = [comparison.table.item(number, 0).text() for number in range(3)]
    assert shown == sorted(shown, key=lambda label: -metrics.psnr(comparison.layers[label].data, truth))
    assert (
        shown[0] == "auto x1" and len(searches) == 1 and "Second by estimated error" in denoiser.notes.value
    )

    denoiser.settings = each = ntv.DenoiseSettings(prior=(ntv.TTV(), ntv.FrameletL0()), refine=(False, True))
    assert (denoiser.settings.prior, denoiser.settings.refine) == (each.prior, each.refine)


def test_compare_runs_richardson_lucy_beside_the_widgets_model(viewer):
    psf = simulate.gaussian_psf(1.5)
    image = simulate.add_photon_noise(
        100 + 300 * simulate.blur(simulate.spots(48, 8), psf).clip(0), 2, 100, 3
    )
    widget = viewer.window.add_plugin_dock_widget("napari-nonconvex-tv", "Deblur")[1]
    widget.psf.value, widget.image.value = viewer.add_image(psf), viewer.add_image(image)
    widget.settings = ntv.DeblurSettings(prior="root-hessian", strength=2)
    for box in widget.comparison.baselines.values():
        box.value = True
    widget.compare()
    widget.wait(PATIENCE)
    layers = widget.comparison.layers
    assert set(layers) == {"root-hessian", "richardson-lucy", "richardson-lucy-accelerated"}
    np.testing.assert_array_equal(
        layers["richardson-lucy"].data, ntv.deblur(image, psf, preset="richardson-lucy").image
    )
