"""The verdict, the closer look, the report, and the voxel size that goes with what is saved."""

import numpy as np
import pytest
from helpers.pages import Page
from helpers.viewer import NOISY, PATIENCE, TRUTH, finish, press, settle
from qtpy.QtCore import QPoint, QPointF, Qt
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QPushButton

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv import simulate
from napari_nonconvex_tv.gui.launch import SAMPLE_WIDGETS
from napari_nonconvex_tv.gui.layers.from_image import stack_layers

pytestmark = pytest.mark.search(False)
VOXEL = (0.3, 0.1, 0.1)


def is_in_sight(part):
    part = getattr(part, "native", part)
    return part.isVisible() and part.visibleRegion().boundingRect().height() == part.height()


def test_two_channels_that_fail_leave_the_verdict_the_plot_and_save_in_sight(viewer, dock, tmp_path):
    optics = tuple(ntv.Optics(1.2, emission=nm, modality="confocal") for nm in (520, 680))
    counts = np.random.default_rng(0).poisson(20 + 200 * simulate.cells((6, 32, 32)), (2, 2, 6, 32, 32))
    image = ntv.ImageFile(counts, "TCZYX", VOXEL, "µm", channels=("<b>GFP", "RFP"), optics=optics)
    for layer in stack_layers(image, "cell", split=True):
        viewer.add_image(**layer)
    size = viewer.window.geometry()[2:]
    viewer.window.resize(1366, 768)
    try:
        widget = dock("Deblur")
        widget.settings = ntv.DeblurSettings(
            psf_from_optics=True, prior="tv", noise=ntv.GaussianNoise(0.5), weight=9
        )
        widget.all_channels.value = True
        widget.run()
        widget.wait(PATIENCE)
        settle()
        save = next(each for each in widget.native.findChildren(QPushButton) if each.text() == "Save result")
        assert all(map(is_in_sight, (widget.verdict, widget.message, widget.inspector.plot, save)))
    finally:
        viewer.window.resize(*size)
    assert widget.verdict.value.startswith("Check failed.") and "Assumed" not in widget.message.value
    assert all(f"{name}: The re" in widget.message.value for name in image.channels)
    assert "Assumed" in widget.notes.value and "real detail was removed" in widget.notes.value
    assert not widget.notes.native.isVisible()

    widget.save_report(tmp_path / "r.html")
    page = Page(tmp_path / "r.html")
    assert "<b>GFP: The re" in page.text and not page.all("b") and "emission 680 nm" in page.text
    widget.save_result(tmp_path / "r.tif")
    saved = ntv.read_image(tmp_path / "r.tif")
    assert (saved.axes, saved.channels, saved.optics) == ("TCZYX", image.channels, optics)
    assert (
        saved.spacing == pytest.approx(VOXEL) and saved.record["evidence"]["verdict"] == widget.verdict.value
    )


def test_a_closer_look_cuts_each_section_and_measures_a_drawn_line(viewer, dock):
    point = np.zeros((16, 32, 40), np.float32)
    point[8, 12, 25] = 1e5
    psf = simulate.gaussian_psf((1.5, 2, 2))
    stack = simulate.add_photon_noise(100 + simulate.blur(point, psf).clip(0), offset=100)
    widget = dock("Deblur")
    widget.image.value = viewer.add_image(stack, scale=(300, 100, 100), units=("nm",) * 3)
    widget.psf.value = viewer.add_image(psf, name="psf", scale=(300, 100, 100), units=("nm",) * 3)
    viewer.dims.set_point(0, 8 * 300)
    result = finish(widget.run()).result.image
    press(widget, "Look closer")
    closer = widget.look_closer()
    for section, cut, sigma in (
        ("XY", np.s_[8], 200),
        ("XZ", np.s_[:, 12], 450),
        ("YZ", np.s_[:, :, 25], 450),
    ):
        closer.section.value = section
        closer.wait(PATIENCE)
        for picture, volume in zip(closer.pictures.images, (stack, result), strict=True):
            np.testing.assert_allclose(picture.image, volume[cut], rtol=1e-6)
        assert closer.profile.widths["Before"] == pytest.approx(2.355 * sigma, rel=0.1)
        assert closer.profile.widths["After"] < 0.8 * closer.profile.widths["Before"]
    assert "nm" in closer.profile.legend.text()

    closer.section.value, closer.arrangement.value = "XY", "split"
    closer.pictures.divider.setValue(10 * 100)
    np.testing.assert_allclose(closer.pictures.images[1].image, result[8, :, 10:], rtol=1e-6)
    settle()
    view, box = closer.pictures, closer.pictures.boxes[0]
    start, end = (view.mapFromScene(box.mapViewToScene(QPointF(2550, y))) for y in (250, 2450))
    QTest.mousePress(view.viewport(), Qt.MouseButton.LeftButton, pos=start)
    for place in (start + QPoint(0, 12), end):
        settle(0.03)
        QTest.mouseMove(view.viewport(), place)
    QTest.mouseRelease(view.viewport(), Qt.MouseButton.LeftButton, pos=end)
    assert closer.profile.listDataItems()[0].xData[-1] == pytest.approx(2200, rel=0.1)
    viewer.layers.remove(widget.last_run.layer)
    closer.wait(PATIENCE)
    assert not closer.pictures.images and not closer.profile.widths


def test_the_slider_names_the_iteration_and_a_kept_one_keeps_its_warnings(viewer, denoiser, tmp_path):
    denoiser.image.value = viewer.add_image(np.where(np.eye(48), np.nan, NOISY))
    denoiser.reference.value = viewer.add_image(TRUTH, name="truth")
    denoiser.inspector.history.value, denoiser.inspector.every.value = "every", 3
    run = finish(denoiser.run())
    assert not run.result.history.psnr.isna().any()
    denoiser.inspector.pick(5)
    assert viewer.dims.axis_labels[0] == "iteration 6"
    viewer.dims.set_current_step(0, 0)
    assert viewer.dims.axis_labels[0] == "iteration 3"
    finish(denoiser.keep())
    denoiser.save_result(tmp_path / "a.tif")
    assert ntv.read_image(tmp_path / "a.tif").record["evidence"]["warnings"] == run.warnings != []
    denoiser.save_report(tmp_path / "a.html")
    assert "for 3 iterations" in Page(tmp_path / "a.html").text


@pytest.mark.parametrize("scale", [1, 0.5])
def test_a_voxel_size_typed_for_the_psf_reaches_the_solver_and_the_files(viewer, dock, tmp_path, scale):
    stack = np.random.default_rng(0).poisson(50, (4, 16, 16))
    layer = viewer.add_image(stack, name="stack", scale=(scale,) * 3)
    maker, widget = dock("Make a PSF"), dock("Deblur")
    maker.kind.value, maker.voxel.value = "confocal", VOXEL
    maker.make().wait(PATIENCE)
    maker.save(tmp_path / "psf.tif")
    widget.settings = ntv.DeblurSettings(prior="tv", stop=ntv.Stopping(max_iterations=2))
    widget.image.value, widget.psf.value = layer, maker.layer
    resolved = finish(widget.run()).result.resolved
    widget.save_result(tmp_path / "a.tif")
    widget.save_settings(tmp_path / "s.json")
    assert (
        resolved.spacing == resolved.psf_spacing == ntv.load_settings(tmp_path / "s.json")[0].spacing == VOXEL
    )
    for saved in map(ntv.read_image, (tmp_path / "a.tif", tmp_path / "psf.tif")):
        assert saved.spacing == pytest.approx(VOXEL) and saved.unit == "µm"


def test_settings_hold_a_voxel_size_only_if_it_was_typed(viewer, denoiser, tmp_path):
    denoiser.image.value = viewer.add_image(NOISY, scale=(0.2, 0.2))
    for typed in (None, (0.3, 0.3)):
        denoiser.form.controls["spacing"].value = typed
        denoiser.save_settings(tmp_path / "s.json", overwrite=True)
        assert ntv.load_settings(tmp_path / "s.json")[0].spacing == typed


def test_a_batch_takes_psfs_whose_folder_has_a_comma_and_their_description_is_no_warning(dock, tmp_path):
    (folder := tmp_path / "day 1, well A").mkdir()
    psfs = [folder / f"psf{n}.tif" for n in range(2)]
    for file in psfs:
        ntv.write_image(file, simulate.gaussian_psf(1.0).astype("float32"))
    counts = np.random.default_rng(0).poisson(50, (2, 32, 32)).astype("uint16")
    optics = (ntv.Optics(1.2, emission=520),) * 2
    ntv.write_image(folder / "a.ome.tif", ntv.ImageFile(counts, "CYX", (0.1, 0.1), "µm", optics=optics))
    widget = dock("Batch")
    widget.task.value, widget.input.value, widget.report.value = "deblur", folder / "a.ome.tif", True
    for name in ("files", "optics"):
        widget.psfs.line_edit.value = ", ".join(map(str, psfs)) if name == "files" else ""
        widget.psf_from_optics.value, widget.output.value = name == "optics", folder / name
        widget.run().wait(PATIENCE)
        assert widget.table.data.to_list()[0][:2] == ["a.ome.tif", "done"] and widget.open_button.enabled
        assert (folder / name / "a.ome.tif.html").exists()


def test_every_sample_can_be_launched():
    import npe2

    samples = npe2.PluginManager.instance().get_manifest("napari-nonconvex-tv").contributions.sample_data
    assert {sample.key for sample in samples} == set(SAMPLE_WIDGETS)
