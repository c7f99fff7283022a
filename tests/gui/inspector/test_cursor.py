"""The canvas shows the iterate under the plot's cursor: the cases that random use seldom meets."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from helpers.viewer import NOISY, PATIENCE, TRUTH, click_plot, finish, on_canvas, press, settle, under_way
from qtpy.QtCore import QEvent, QPointF, Qt
from qtpy.QtGui import QMouseEvent
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv import simulate
from napari_nonconvex_tv.gui.background import wait_until
from napari_nonconvex_tv.gui.runs.frame_stack import FrameStack
from napari_nonconvex_tv.tasks.axes import Layout

pytestmark = pytest.mark.search(False)

DCA = ntv.DenoiseSettings(
    prior="l1-l2", noise="gaussian", solver=ntv.Solver(outer_iterations=4, inner_iterations=6, tolerance=0)
)
FILM = np.stack([NOISY, NOISY.T, NOISY[::-1]])


def at(iteration, image=NOISY, settings=DCA, **fields):
    return ntv.denoise(image, settings=settings, stop=ntv.Stopping(at_iteration=iteration), **fields).image


def click(widget, iteration):
    click_plot(widget, iteration)
    widget.wait(PATIENCE)


@pytest.fixture
def widget(denoiser):
    denoiser.settings = DCA
    return denoiser


@pytest.fixture
def filmer(viewer, widget):
    viewer.layers.clear()
    widget.image.value = viewer.add_image(FILM, name="film", axis_labels=("t", "y", "x"))
    viewer.dims.set_current_step(0, 1)
    return widget


def test_the_first_click_changes_the_pixels_and_only_then_is_there_a_history(viewer, widget):
    run = finish(widget.run())
    assert viewer.layers[-1] is run.layer and len(viewer.layers) == 2
    click(widget, 1)
    settle()
    first = viewer.export_figure(flash=False)
    click(widget, 20)
    assert (viewer.export_figure(flash=False) != first).any()
    np.testing.assert_array_equal(on_canvas(viewer), at(20))
    np.testing.assert_array_equal(run.layer.data, run.result.image)
    assert viewer.layers.selection.active is run.layer
    finish(widget.run())
    assert [layer.name for layer in viewer.layers] == ["noisy", "noisy denoised", "noisy denoised [1]"]


def test_dragging_moves_through_the_iterates(viewer, widget):
    finish(widget.run())
    settle()
    plot = widget.inspector.plot
    box = plot.getViewBox()
    spots = [plot.mapFromScene(box.mapViewToScene(QPointF(x, box.viewRect().center().y()))) for x in (3, 9)]
    QTest.mousePress(plot.viewport(), Qt.MouseButton.LeftButton, pos=spots[0])
    # Qt 5's QTest.mouseMove forgets that a button is held.
    held = Qt.MouseButton.NoButton, Qt.MouseButton.LeftButton, Qt.KeyboardModifier.NoModifier
    QApplication.sendEvent(plot.viewport(), QMouseEvent(QEvent.Type.MouseMove, QPointF(spots[1]), *held))
    QTest.mouseRelease(plot.viewport(), Qt.MouseButton.LeftButton, pos=spots[1])
    widget.wait(PATIENCE)
    np.testing.assert_array_equal(on_canvas(viewer), at(9))


def test_a_history_that_is_asked_for_grows_during_the_run_and_after_a_pause(viewer, widget):
    widget.inspector.history.value, widget.inspector.every.value = "every", 50
    run = under_way(widget)
    wait_until(lambda: viewer.dims.ndim == 3 and viewer.dims.nsteps[0] > 2, PATIENCE)
    assert run.state == "running"
    run.pause()
    run.wait(PATIENCE)
    length = viewer.dims.nsteps[0]
    run.resume()
    wait_until(lambda: viewer.dims.nsteps[0] > length + 1, PATIENCE)
    run.stop()
    run.wait(PATIENCE)
    assert viewer.dims.nsteps[0] == len(run.layers["history"].data) == viewer.dims.current_step[0] + 1
    np.testing.assert_array_equal(on_canvas(viewer), run.result.image)


def test_a_click_during_a_run_holds_that_iterate(viewer, widget):
    run = under_way(widget)
    wait_until(lambda: len(run.rows) > 10, PATIENCE)
    widget.inspector.pick(4)
    wait_until(lambda: widget.inspector.cursor == 4, PATIENCE)
    settle(0.4)
    assert run.state == "running" and widget.inspector.readout.value.startswith("Iteration 5,")
    np.testing.assert_array_equal(on_canvas(viewer), at(5, settings=widget.settings))


def test_every_view_follows_the_cursor(viewer, widget):
    widget.reference.value = viewer.add_image(TRUTH, visible=False)
    run = finish(widget.run())
    click(widget, 5)
    for box in widget.inspector.views.values():
        box.value = True
    for iteration in (5, 14, 24):
        widget.wait(PATIENCE) if iteration == 5 else click(widget, iteration)
        image = at(iteration)
        expected = {"residual": NOISY - image, "error": image - TRUTH, "change": image - at(iteration - 1)}
        for name, view in expected.items():
            assert run.layers[name].visible
            np.testing.assert_allclose(run.layers[name].data, view, atol=1e-5)


def test_a_film_shows_the_time_point_in_view_and_stores_only_that(viewer, filmer):
    run = finish(filmer.run())
    assert filmer.inspector.plot.curves["change"].getOriginalDataset()[0].tolist() == list(range(2, 25))
    assert sum(image.nbytes for image in run.watcher.recording.images().values()) <= 24 * FILM.nbytes
    click(filmer, 7)
    assert viewer.dims.current_step[1] == 1 and filmer.inspector.readout.value.startswith("Time point 1. ")
    np.testing.assert_array_equal(on_canvas(viewer), at(7, FILM, axes="TYX")[1])


def test_a_kept_film_can_be_played(viewer, filmer):
    finish(filmer.run())
    click(filmer, 7)
    kept = finish(filmer.keep())
    for time in (2, 0):
        viewer.dims.set_current_step(1, time)
        filmer.wait(PATIENCE)
        assert kept.layer.visible and filmer.inspector.plot.cursor_mark.value() == 7
        np.testing.assert_array_equal(on_canvas(viewer), kept.layer.data[time])
    click(filmer, 3)
    np.testing.assert_array_equal(on_canvas(viewer), at(3, FILM, axes="TYX")[0])


def test_a_time_point_that_is_not_solved_yet_says_so(viewer, filmer):
    filmer.step().wait(PATIENCE)
    assert filmer.inspector.readout.value.startswith("Time point 1 is not solved yet. Click the plot")
    click(filmer, 0.5)
    np.testing.assert_array_equal(on_canvas(viewer), at(1, FILM, axes="TYX")[0])
    assert filmer.bar.status.value == "Paused at iteration 1 of time point 0 (1 of 3)."


def test_the_history_makes_way_for_a_stack_that_is_opened_later(viewer, widget):
    finish(widget.run())
    click(widget, 7)
    stack = viewer.add_image(np.zeros((9, 48, 48)), scale=(2, 1, 1))
    widget.wait(PATIENCE)
    assert viewer.dims.nsteps[1:] == (9, 48, 48) and f"under {stack.name}" in widget.inspector.readout.value
    assert viewer.dims.rollable == (False, True, True, True)
    viewer.dims.set_current_step(1, 6)
    assert widget.inspector.cursor == 6
    click(widget, 8)
    assert viewer.dims.current_step[1] == 6
    np.testing.assert_array_equal(on_canvas(viewer), at(8))


def test_the_iterate_axis_is_not_rolled_and_new_shapes_leave_it_alone(viewer, widget):
    run = finish(widget.run())
    click(widget, 7)
    viewer.dims.roll()
    viewer.add_shapes(ndim=viewer.dims.ndim)
    widget.wait(PATIENCE)
    assert 0 not in viewer.dims.displayed and run.layers["history"].ndim == 3
    viewer.dims.order = (0, 1, 2)
    viewer.dims.set_current_step(0, 2)
    assert widget.inspector.cursor == 2


def test_saving_and_copying_mean_the_iterate_on_show(viewer, widget, tmp_path):
    finish(widget.run())
    click(widget, 7)
    with pytest.raises(ValueError, match="Keep this iterate"):
        widget.save_result(tmp_path / "a.ome.tif")
    finish(widget.keep())
    np.testing.assert_array_equal(ntv.read_image(*widget.save_result(tmp_path / "a.ome.tif")).data, at(7))
    exec(widget.as_python(at_cursor=True), {"viewer": viewer})
    np.testing.assert_array_equal(viewer.layers[-1].data, at(7))


def test_a_film_that_was_stopped_is_not_saved_as_restored(filmer, tmp_path):
    filmer.step().wait(PATIENCE)
    with pytest.warns(UserWarning, match="2 frames, slices or tiles of a.ome.tif are not restored"):
        filmer.save_result(tmp_path / "a.ome.tif")
    assert "resolved" not in ntv.read_image(tmp_path / "a.ome.tif").record


def test_two_widgets_do_not_share_the_slider(viewer, widget, dock):
    finish(widget.run())
    click(widget, 7)
    other = dock("Impulse noise (TVSCAD)")
    other.image.value = widget.image.value
    finish(other.run())
    other.inspector.pick(2)
    other.wait(PATIENCE)
    assert [layer.name for layer in viewer.layers if "history" in layer.name] == ["noisy cleaned history"]
    assert widget.inspector.cursor == 23


def test_the_history_looks_as_the_result_does(viewer, widget):
    run = finish(widget.run())
    click(widget, 7)
    run.layer.contrast_limits, run.layers["history"].gamma = (0.2, 0.6), 0.5
    assert list(run.layers["history"].contrast_limits) == [0.2, 0.6] and run.layer.gamma == 0.5


@pytest.mark.parametrize("colours", [3, 4])
def test_colour_images_have_iterates_too(viewer, widget, colours):
    image = np.stack([*FILM, np.ones_like(NOISY)][:colours], -1)
    widget.image.value = viewer.add_image(image, rgb=True)
    widget.inspector.views["change"].value = True
    finish(widget.run())
    click(widget, 7)
    np.testing.assert_array_equal(widget.last_run.layers["history"].data[6], at(7, image, axes="YXS"))


def test_a_preview_has_iterates_too(viewer, widget):
    widget.region.value = viewer.add_shapes([[(10, 10), (29, 33)]], shape_type="rectangle")
    run = finish(widget.preview())
    run.watcher.recording.clear()
    click(widget, 24)
    last = on_canvas(viewer)
    click(widget, 7)
    assert on_canvas(viewer).shape == last.shape == (20, 24)
    np.testing.assert_allclose(on_canvas(viewer), at(7)[10:30, 10:34], atol=0.05)


def test_slices_of_several_coils_have_iterates_and_residuals(viewer, dock):
    from napari_nonconvex_tv.gui.layers.kspace import kspace_layer_data

    samples = np.stack([simulate.to_kspace(image, sigma=0.01, coils=3) for image in (TRUTH, TRUTH.T)], 1)
    mask = simulate.cartesian_mask((48, 48), 2, centre=12)
    widget = dock("MRI reconstruction")
    widget.add_layers(kspace_layer_data(ntv.KSpace(samples * mask, "CNYX"), "scan"))
    widget.settings = settings = ntv.MRISettings(prior="tv", stop=ntv.Stopping(at_iteration=12))
    viewer.dims.set_current_step(1, 1)
    run = finish(widget.run())
    click(widget, 4)
    steps = dataclasses.replace(settings, axes="CNYX").steps(samples * mask)
    step = next(step for step in steps if (step.part, step.iteration) == (1, 4))
    np.testing.assert_allclose(on_canvas(viewer), abs(step.image()[1]), atol=1e-6)
    widget.inspector.views["residual"].value = widget.inspector.views["phase"].value = True
    widget.wait(PATIENCE)
    np.testing.assert_allclose(
        run.layers["residual"].data[:, 1], abs(steps.view("residual")[:, 1]), atol=1e-6
    )
    np.testing.assert_allclose(run.layers["phase"].data[1], np.angle(step.image()[1]), atol=1e-4)


def test_each_step_is_a_new_one_also_past_the_end_and_in_quick_succession(widget):
    widget.settings = ntv.DenoiseSettings(noise="gaussian", stop=ntv.Stopping(at_iteration=2))
    said = []
    for _ in range(5):
        widget.step().wait(PATIENCE)
        said.append(widget.inspector.readout.value.split(":")[0].split(",")[0])
    assert said == [
        "Iteration 1",
        "Iteration 2",
        "Wiener step after iteration 2",
        "Iteration 3",
        "Iteration 4",
    ]
    for _ in range(3):
        press(widget, "Step")
    assert widget.last_run.wait(PATIENCE).iteration == 7


def test_step_starts_anew_once_the_settings_have_changed_and_resume_says_that_it_does_not(viewer, widget):
    first = widget.step()
    first.wait(PATIENCE)
    widget.strength.value = 3
    widget.step().wait(PATIENCE)
    widget.step().wait(PATIENCE)
    np.testing.assert_array_equal(on_canvas(viewer), at(2, strength=3))
    assert first.state == "stopped"
    widget.strength.value = 1
    press(widget, "Resume")
    assert "Press Run to use the present settings" in widget.message.value


def test_compare_shows_the_result_whose_row_or_curve_is_clicked(viewer, widget):
    widget.comparison.strengths.value = (0.3, 1, 4)
    widget.inspector.quantity.value = "Objective"
    widget.compare()
    widget.wait(PATIENCE)
    widget.folds["Preview and compare"].expand()
    table = widget.comparison.table
    settle()
    cells = {table.item(row, 0).text(): table.item(row, 0) for row in range(3)}
    weakest = table.visualItemRect(cells["L1 - alpha L2 x0.3"]).center()
    QTest.mouseClick(table.viewport(), Qt.MouseButton.LeftButton, pos=weakest)
    np.testing.assert_array_equal(on_canvas(viewer), at(24, strength=0.3))
    positions, values = widget.inspector.plot.curves["l1-l2 x1"].getData()
    for iteration in (24, 15):  # the second click on a curve is on one of its iterates
        click_plot(widget, 15, np.interp(15, positions, values))
        widget.wait(PATIENCE)
        np.testing.assert_array_equal(on_canvas(viewer), at(iteration))
    assert table.currentRow() == cells["L1 - alpha L2 x1"].row()
    assert widget.inspector.readout.value.startswith("L1 - alpha L2 x1. Iteration 15")
    assert not widget.bar.pause_button.enabled
    np.testing.assert_array_equal(finish(widget.keep()).layer.data, at(15))
    for ticked in (True, False):
        widget.inspector.views["residual"].value = ticked
        widget.wait(PATIENCE)
        assert sum("residual" in layer.name for layer in viewer.layers) == 3 * ticked


def test_own_data_after_a_sample_get_a_curve_that_exists(viewer, dock):
    viewer.open_sample("napari-nonconvex-tv", "denoise")
    widget = dock("Denoise")
    assert widget.inspector.quantity.value == "PSNR (dB)"
    viewer.add_image(NOISY, name="mine")
    assert finish(widget.run()).layer.name == "mine denoised"
    assert widget.inspector.quantity.value == "Convergence"
    widget.inspector.quantity.value = "SSIM"
    assert "change" in widget.inspector.plot.curves and "needs a reference" in widget.inspector.readout.value


@pytest.mark.parametrize("beforehand", [False, True])
def test_the_estimated_error_is_plotted_and_exported(filmer, tmp_path, beforehand):
    steps = dataclasses.replace(DCA, axes="TYX").steps(FILM)
    steps.estimate_errors = True
    expected = np.array([step.estimated_error for step in steps])
    filmer.inspector.quantity.value = "Estimated error" if beforehand else "Objective"
    finish(filmer.run())
    filmer.inspector.quantity.value = "Estimated error"
    filmer.wait(PATIENCE)
    plotted = filmer.inspector.plot.curves["estimated error"].getOriginalDataset()[1]
    np.testing.assert_allclose(plotted, expected[24:48])
    filmer.export_history(tmp_path / "run.csv")
    np.testing.assert_allclose(pd.read_csv(tmp_path / "run.csv").estimated_error, expected)


def test_without_its_input_a_run_says_that_its_iterates_are_gone(viewer, widget):
    run = finish(widget.run())
    click(widget, 7)
    viewer.layers.remove("noisy")
    settle()
    click(widget, 3)
    assert list(viewer.layers) == [run.layer] and widget.inspector.cursor == 23
    assert "Run again" in widget.inspector.readout.value


@pytest.mark.parametrize(
    "key",
    [1, -1, (slice(None), 0, 2), (0, ..., 1), (2, 1, slice(None, None, -2)), ([0, 2],), (..., slice(1, 3))],
)
def test_the_stack_of_frames_is_indexed_as_an_array(key):
    random = np.random.default_rng(0)
    image = random.random((3, 4, 5))
    pieces = {0: list(random.random((3, 1, 4, 5))), 1: list(random.random((2, 1, 4, 5)))}
    frames = [np.concatenate([pieces[0][n], pieces[1][min(n, 1)], image[2:]]) for n in range(3)]
    whole = np.repeat(np.array(frames)[:, None], 2, 1)
    np.testing.assert_array_equal(
        FrameStack(image, Layout(image.shape, "TYX"), pieces, (2,))[key], whole[key]
    )
