"""The widgets among other docks, composites and newly opened files."""

import numpy as np
import pytest
from helpers.viewer import NOISY, PATIENCE, QUICK, TRUTH, finish, press, settle, under_way
from qtpy.QtWidgets import QPushButton

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv.gui.background import wait_until
from napari_nonconvex_tv.gui.forms import docking
from napari_nonconvex_tv.gui.forms.picker import shown_text
from napari_nonconvex_tv.gui.launch import open_sample
from napari_nonconvex_tv.gui.solving import warm_up
from napari_nonconvex_tv.kernels import clock

pytestmark = pytest.mark.search(False)


def in_reach(widget, text):
    button = next(each for each in widget.native.findChildren(QPushButton) if each.text() == text)
    window = button.window()
    return window.childAt(button.mapTo(window, button.rect().center())) is button


def test_three_widgets_share_a_column_and_deblur_gets_its_psf(viewer, dock):
    viewer.add_image(NOISY, scale=(0.1, 0.1), units=("µm", "µm"))
    widgets = []
    for name in ("Open stack", "Make a PSF", "Deblur"):
        widgets.append(dock(name))
        settle()
    _, maker, deblur = widgets
    for fold in deblur.folds.values():
        fold.expand()
    settle()
    assert in_reach(deblur, "Run") and deblur.native.height() > 0.75 * deblur.native.window().height()
    press(deblur, "New")
    settle()
    assert in_reach(maker, "Make PSF")
    press(maker, "Make PSF")
    wait_until(lambda: deblur.psf.value is not None, PATIENCE)
    settle()
    assert in_reach(deblur, "Run") and "Added widefield PSF" in deblur.message.value


def test_mri_gets_its_mask_and_one_that_is_painted_is_on_top(viewer):
    widget = open_sample(viewer, "mri")
    widget.settings = ntv.MRISettings(prior="tv", stop=ntv.Stopping(at_iteration=2))
    press(widget, "New")
    settle()
    docking.open_widget(viewer, "Sampling mask").make().wait(PATIENCE)
    settle()
    mask = widget.mask.value
    assert mask.name == "Variable density mask" and in_reach(widget, "Run")
    first = finish(widget.run())
    mask.mode = "erase"
    assert viewer.layers[-1] is mask and not first.layer.visible
    second = finish(widget.run())
    mask.paint((128, 128), 0)
    assert viewer.layers[-1] is mask and not second.layer.visible
    assert widget.step() is not second


def test_a_sample_opens_uncropped(viewer):
    open_sample(viewer, "deblur")
    settle(0.5)
    assert docking.shows_everything(viewer)


@pytest.fixture
def composite(viewer, dock):
    layers = viewer.add_image(np.stack([NOISY, NOISY.T]), channel_axis=0, name=["dish 7 GFP", "dish 7 DAPI"])
    widget = dock("Denoise")
    widget.settings = QUICK
    return widget, layers


@pytest.mark.parametrize("channel", [0, 1])
def test_a_restored_channel_takes_its_inputs_place_in_the_composite(viewer, composite, channel):
    widget, layers = composite
    source = widget.image.value = layers[channel]
    finish(widget.run())
    run = finish(widget.run())
    settle()
    shown = viewer.export_figure(flash=False)
    assert viewer.layers[-1] is run.layer and run.layer.colormap.name == source.colormap.name
    source.data, source.contrast_limits = run.layer.data, run.layer.contrast_limits
    press(widget, "Show before")
    settle()
    assert [layer.visible for layer in viewer.layers] == [True, True, False, False]
    np.testing.assert_allclose(shown, viewer.export_figure(flash=False), atol=2)


def test_all_channels_are_restored_flipped_and_saved_together(viewer, composite, tmp_path):
    widget, layers = composite
    assert widget.all_channels.visible
    widget.all_channels.value = True
    widget.run()
    widget.wait(PATIENCE)
    assert set(widget.inspector.plot.curves) == {"GFP", "DAPI"}
    for button, visible in (("Show before", [1, 1, 0, 0]), ("Show after", [0, 0, 1, 1])):
        press(widget, button)
        assert [layer.visible for layer in viewer.layers] == visible
    assert widget.save_result(tmp_path / "dish.ome.tif") == [tmp_path / "dish.ome.tif"]
    widget.save_result(tmp_path / "dish.ome.tif", split=True)
    whole = ntv.read_image(tmp_path / "dish.ome.tif")
    assert (whole.axes, whole.channels) == ("CYX", tuple(layer.name.split()[-1] for layer in layers))
    for layer, name, channel, lut in zip(layers, whole.channels, whole.data, whole.details.luts, strict=True):
        np.testing.assert_array_equal(channel, ntv.denoise(layer.data, settings=QUICK).image)
        np.testing.assert_array_equal(ntv.read_image(tmp_path / f"dish {name}.ome.tif").data, channel)
        np.testing.assert_allclose(lut[:, -1] / 255, layer.colormap.colors[-1, :3])
    assert [own["evidence"]["passed"] for own in whole.record["channels"]] == [True, True]
    assert ntv.load_settings(tmp_path / "dish.ome.tif")[0].prior == "tv"
    viewer.layers.remove("dish 7 GFP denoised")
    assert layers[0].visible and not layers[1].visible


def test_each_channel_has_its_own_preview_and_copied_code_does_not_double_one(viewer, composite):
    widget, layers = composite
    for layer in layers:
        widget.image.value = layer
        assert finish(widget.preview()).layer.colormap.name == layer.colormap.name
    run = finish(widget.run())
    exec(widget.as_python(), {"viewer": viewer})
    assert viewer.layers[-1].visible and not run.layer.visible


def test_layers_that_a_script_adds_for_other_roles_leave_the_input_as_it_was(viewer, dock):
    image = viewer.add_image(NOISY)
    widget = dock("Deblur")
    spot, truth = viewer.add_image(ntv.simulate.gaussian_psf(1.0)), viewer.add_image(TRUTH)
    widget.psf.value, widget.reference.value = spot, truth
    assert widget.image.value is image


def test_a_newly_opened_image_becomes_the_input_but_a_scripts_choice_stands(viewer, denoiser, tmp_path):
    viewer.add_image(TRUTH, name="added by the script")
    assert denoiser.image.value.name == "noisy"
    np.save(tmp_path / "opened.npy", NOISY)
    viewer.open(tmp_path / "opened.npy", plugin="napari")
    assert finish(denoiser.run()).layer.name == "opened denoised"
    denoiser.form.controls["spacing"].value = (2, 1)
    denoiser.reference.value = viewer.add_image(TRUTH, name="truth")
    assert (denoiser.image.value.name, denoiser.settings.spacing) == ("opened", (2, 1))


@pytest.mark.parametrize("entry", ["YX", "ZZZ"])
def test_the_axes_stay_in_sight_after_a_wrong_entry(viewer, denoiser, entry):
    denoiser.image.value = viewer.add_image(np.stack([NOISY] * 5))
    denoiser.axes.value = entry
    press(denoiser, "Run")
    denoiser.wait(PATIENCE)
    assert denoiser.axes.visible and "Axes" in denoiser.message.value


def test_the_picker_shows_the_end_of_a_long_name(viewer, denoiser):
    denoiser.image.value.name = "2026 a long experiment with a long name on plate four, channel DAPI"
    settle()
    shown = shown_text(denoiser.image.native)
    assert shown.endswith("channel DAPI") and not shown.startswith("2026")


def test_messages_name_the_controls(dock):
    message = dock("MRI reconstruction").message
    for text, expected in [
        ("Set pad_to_centre=True to get it.", 'Tick "Pad to centre" under Data and noise to get it.'),
        ("Set centred=False to say so.", 'Untick "Centred" under Data and noise to say so.'),
        ("So bounds need real=True.", 'So bounds need "Real" under Data and noise ticked.'),
        ("Name them, such as axes='CYX'.", 'Name them, such as "Axes" set to CYX.'),
        ("at_iteration names 2 iterations.", '"At iteration" under Stopping names 2 iterations.'),
        (
            "The noise is strong. Saved /data/read_noise.tif.",
            "The noise is strong. Saved /data/read_noise.tif.",
        ),
    ]:
        message.say(text)
        assert message.value == expected


def test_the_wait_for_the_compiler_is_named_and_stop_is_acknowledged_at_once(denoiser, monkeypatch):
    under_way(denoiser)
    monkeypatch.setattr(clock._without_cache, "depth", 1)
    wait_until(lambda: denoiser.bar.status.value == "Compiling, first run only.", PATIENCE)
    press(denoiser, "Stop")
    assert denoiser.bar.status.value == "Stopping once the compiling ends."
    assert not denoiser.bar.stop_button.enabled


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    "kind", [ntv.DenoiseSettings, ntv.DeblurSettings, ntv.ImpulseSettings, ntv.MRISettings]
)
def test_the_examples_that_compile_ahead_run_without_a_word(kind):
    for arrays in warm_up._examples(kind):
        assert len(list(kind().steps(*arrays))) > 1
