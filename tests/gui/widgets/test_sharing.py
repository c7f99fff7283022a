"""Settings files, copied code and exported tables."""

import numpy as np
import pandas as pd
import pytest
from helpers.viewer import NOISY, TRUTH, finish, press
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QApplication, QFileDialog

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv import simulate
from napari_nonconvex_tv.io.settings.files import load_settings


@pytest.fixture
def deblurrer(viewer, dock):
    psf = simulate.gaussian_psf(1.0, 5)
    viewer.add_image(
        simulate.add_gaussian_noise(simulate.blur(TRUTH, psf), 0.02),
        name="it's blurred",
        scale=(2, 2),
        rotate=30,
    )
    viewer.add_image(psf, name="psf")
    widget = dock("Deblur")
    widget.settings = ntv.DeblurSettings(
        prior=ntv.L1MinusL2(0.25), strength=1 / 3, stop=ntv.Stopping(max_iterations=9)
    )
    return widget


def test_copied_code_repeats_the_run(viewer, deblurrer):
    run = finish(deblurrer.run())
    deblurrer.image.value.name = "renamed\n'since'"
    press(deblurrer, "Copy code")
    names = {"viewer": viewer}
    exec(QApplication.clipboard().text(), names)
    np.testing.assert_array_equal(names["result"].image, run.layer.data)
    added = viewer.layers[-1]
    assert added is not run.layer and added.data is names["result"].image
    np.testing.assert_array_equal(added.extent.world, run.layer.extent.world)


def test_a_settings_file_gives_the_same_image_in_widget_and_script(viewer, deblurrer, tmp_path):
    path, before = tmp_path / "mine.json", deblurrer.settings
    first = finish(deblurrer.run())
    deblurrer.save_settings(path)
    viewer.layers.remove("psf")
    deblurrer.settings = ntv.DeblurSettings()
    deblurrer.load_settings(path)
    assert deblurrer.settings == before
    np.testing.assert_array_equal(finish(deblurrer.run()).layer.data, first.layer.data)
    settings, arrays = load_settings(path)
    scripted = ntv.deblur(deblurrer.image.value.data, settings=settings, **arrays)
    np.testing.assert_array_equal(scripted.image, first.layer.data)
    with pytest.raises(FileExistsError):
        deblurrer.save_settings(path)


def test_another_tasks_file_is_refused_in_words(deblurrer, dock, tmp_path, monkeypatch):
    deblurrer.save_settings(tmp_path / "deblur.json")
    monkeypatch.setattr(QFileDialog, "getOpenFileName", lambda *_: (str(tmp_path / "deblur.json"), ""))
    denoiser = dock("Denoise")
    press(denoiser, "Load settings")
    assert "These settings are for deblur" in denoiser.message.value


@pytest.mark.parametrize("name", ["<b>a</b>", "=1+1", "../x"])
def test_a_layers_name_stays_text(viewer, denoiser, tmp_path, monkeypatch, name):
    denoiser.image.value = viewer.add_image(NOISY, name=name)
    run = finish(denoiser.run())
    finish(denoiser.keep())
    assert denoiser.image.current_choice == name and name in denoiser.bar.status.value
    assert denoiser.bar.status.native.textFormat() == Qt.TextFormat.PlainText
    monkeypatch.setattr(
        QFileDialog, "getSaveFileName", lambda _, title, offered, kinds: (str(tmp_path / offered), "")
    )
    press(denoiser, "Export CSV")
    (path,) = tmp_path.iterdir()
    table = pd.read_csv(path)
    assert set(table.run) == {f"{name} denoised".replace("=", "'=")}
    np.testing.assert_allclose(table.change, run.result.history.change)
