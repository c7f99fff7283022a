"""The four widgets: their samples, their forms and their size."""

import dataclasses

import napari
import numpy as np
import pytest
from helpers.viewer import NOISY, TRUTH, finish
from qtpy import QT5
from qtpy.QtWidgets import QApplication, QScrollArea

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv import __main__, metrics, simulate
from napari_nonconvex_tv.gui.launch import PLUGIN, SAMPLE_WIDGETS, open_sample
from napari_nonconvex_tv.gui.napari_versions import dock_widgets
from napari_nonconvex_tv.priors import PRIORS
from napari_nonconvex_tv.tasks.presets import PRESETS

WIDGETS = sorted(set(SAMPLE_WIDGETS.values()))


@pytest.mark.painted
@pytest.mark.parametrize("sample", SAMPLE_WIDGETS)
def test_a_sample_and_run_give_a_better_image(viewer, sample):
    widget = open_sample(viewer, sample)
    truth = widget.reference.value.data
    if sample == "mri":
        measured = widget.kspace.value.metadata["kspace"].samples * widget.mask.value.data
        before = np.fft.fftshift(np.fft.ifft2(np.fft.ifftshift(measured), norm="ortho"))
    elif sample == "radial":
        widget.settings = ntv.MRISettings(prior="tv", stop=ntv.Stopping(max_iterations=20))
        widget.shots.value = 34
    else:
        before = widget.image.value.data
    run = finish(widget.run())
    if sample == "radial":
        before = run.layers["zero-filled"].data
    assert metrics.psnr(run.layer.data, truth) > metrics.psnr(before, truth) + 2
    assert not run.warnings and "Model:" in widget.notes.value


def test_the_oscillation_sample_dips_and_then_oscillates(viewer):
    errors = finish(open_sample(viewer, "oscillation").run()).result.history.error.to_numpy()
    best = errors.argmin()
    turns = np.count_nonzero(np.diff(np.sign(np.diff(errors[best:]))))
    assert best < len(errors) / 2 and errors[-1] > 1.03 * errors[best] and turns > 5


def test_widgets_that_are_open_choose_each_new_samples_layers(viewer, dock):
    widget = dock("Impulse noise (TVSCAD)")
    for sample, expected in [
        ("impulses", ["impulses", "impulses PSF", "impulses truth"]),
        ("oscillation", ["noisy", None, "noisy truth"]),
    ]:
        viewer.open_sample(PLUGIN, sample)
        chosen = [
            picker.value and picker.value.name for picker in (widget.image, widget.psf, widget.reference)
        ]
        assert chosen == expected


def test_the_command_opens_a_sample_with_its_widget(viewer, monkeypatch):
    monkeypatch.setattr(napari, "Viewer", lambda: viewer)
    monkeypatch.setattr(napari, "run", lambda: None)
    __main__.main(["deblur"])
    (widget,) = dock_widgets(viewer).values()
    assert (widget.image.value.name, widget.psf.value.name) == ("shaken", "shaken PSF")


def test_the_widgets_are_in_the_filter_menu(viewer):
    viewer.window.layers_menu.rebuild()  # in napari 0.5, closing another test's window empties all menus
    (menu,) = [action.menu() for action in viewer.window.layers_menu.actions() if action.text() == "Filter"]
    titles = " ".join(action.text() for action in menu.actions())
    assert all(name in titles for name in WIDGETS)


@pytest.mark.parametrize("name", WIDGETS)
def test_every_setting_is_reachable_within_400_pixels(viewer, dock, name):
    widget = dock(name)
    kind = type(widget.settings)
    assert widget.settings == kind()
    for fold in widget.folds.values():
        fold.expand()
    widget.axes.value = "TYX"  # Across time waits for a film
    for field in dataclasses.fields(kind):
        control = widget.form.controls[field.name]
        # Spokes are chosen under Trajectory, once a scan needs one.
        refused = (
            field.name in ("refine", "spokes", "first_spoke", "clockwise", "tiny_golden")
            and kind.task == "mri"
        )
        assert control.native.isVisibleTo(widget.native) != refused, field.name
    presets = [preset for preset in PRESETS if PRESETS[preset].task == kind.task]
    variants = [kind(preset=preset) for preset in presets] + [
        kind(**PRESETS[preset].fields) for preset in presets
    ]
    variants += [kind(prior=prior()) for prior in PRIORS.values()] + [
        kind(noise=noise) for noise in kind.noise_names
    ]
    variants += [
        kind(noise=(noise(), noise()), weight=(1e-7, 2.0), spacing=(0.1,)) for noise in kind.noise_types
    ]
    content = widget.native.findChild(QScrollArea).widget()
    for settings in variants:
        widget.settings = settings
        assert widget.settings == settings
        assert content.minimumSizeHint().width() <= 380


def test_a_finished_run_fits_a_small_screen_in_both_themes(viewer, denoiser):
    viewer.window.resize(1366, 768)
    finish(denoiser.run())
    brightness = {}
    for theme in ("light", "dark"):
        viewer.theme = theme
        QApplication.processEvents()
        brightness[theme] = denoiser.inspector.plot.grab().toImage().pixelColor(2, 2).lightness()
        area = denoiser.native.findChild(QScrollArea)
        assert area.verticalScrollBar().maximum() <= (10 if QT5 else 0)  # Qt 5 lays it out a little taller
        assert area.horizontalScrollBar().maximum() == 0
        assert denoiser.native.width() <= 400 and denoiser.native.window().height() <= 768
    assert brightness["light"] > 200 > 60 > brightness["dark"]


def test_only_the_chosen_models_parameters_are_shown(denoiser):
    denoiser.prior.value = "l1-l2"
    alpha = denoiser.prior.parameters.controls["alpha"]
    alpha.text.value = "0.9"
    assert alpha.visible and denoiser.settings.prior == ntv.L1MinusL2(0.9)
    denoiser.prior.kind.value = "gfb"
    assert not alpha.visible and denoiser.prior.parameters.controls["theta"].visible
    assert denoiser.settings.prior == "gfb"


@pytest.mark.parametrize(
    ("field", "text", "expected"),
    [
        ("weight", "1e-6", 1e-6),
        ("bounds", "0, none", (0, None)),
        ("bounds", "-1 5", (-1, 5)),
        ("weight", "auto", None),
    ],
)
def test_typed_values(denoiser, field, text, expected):
    denoiser.form.controls[field].text.value = text
    assert getattr(denoiser.settings, field) == expected


@pytest.mark.parametrize(
    ("text", "expected"),
    [("abc", "'abc' is not a number"), ("-1", '"Weight" under Model options must be above 0')],
)
def test_a_wrong_entry_is_named_and_nothing_runs(denoiser, text, expected):
    denoiser.form.controls["weight"].text.value = text
    denoiser.bar.run_button.native.click()
    assert expected in denoiser.message.value and denoiser.last_run is None


def test_the_rejected_pixels_are_the_impulses(viewer, dock):
    image = simulate.add_impulses(0.2 + 0.6 * TRUTH, "salt-pepper", 0.2, extremes=(0, 1))
    widget = dock("Impulse noise (TVSCAD)")
    widget.image.value = viewer.add_image(image)
    widget.inspector.views["rejected"].value = True
    run = finish(widget.run())
    assert np.mean((run.layers["rejected"].data > 0) == np.isin(image, (0, 1))) > 0.97
    np.testing.assert_array_equal(run.layer.data, ntv.remove_impulses(image).image)


def test_a_labels_layer_marks_known_defects(viewer, dock):
    defects = np.zeros(NOISY.shape, np.uint8)
    defects[20:23, 20:23] = 1
    widget = dock("Impulse noise (TVSCAD)")
    widget.image.value = viewer.add_image(NOISY)
    widget.defects.value = viewer.add_labels(defects)
    run = finish(widget.run())
    np.testing.assert_array_equal(run.layer.data != NOISY, defects > 0)
    assert "Pixels replaced: 9" in widget.notes.value


def test_the_widget_shows_the_runs_check_and_what_it_found(viewer, dock):
    frame = np.random.default_rng(0).normal(100, 5, (64, 64))
    frame[:20] = 0
    viewer.add_image(frame)
    widget = dock("Denoise")
    result = widget.run().wait(120)
    assert f"its residual is {result.residual:.2f} times the noise" in widget.notes.value
    assert "look like padding" in widget.message.value
    widget.form.controls["padding"].text.value = "Off"
    assert widget.settings.padding == "off"
    widget.settings = result.resolved
    assert widget.settings.padding == 0
