"""Open stack and Batch, in a real napari window."""

import threading

import dask.array as da
import numpy as np
import pytest
import zarr
from helpers.stacks import command, noisy, write_stack

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv import simulate
from napari_nonconvex_tv.gui import background
from napari_nonconvex_tv.gui.layers.files import images
from napari_nonconvex_tv.gui.layers.properties import layer_array, layer_axes, layer_spacing
from napari_nonconvex_tv.tiles.tile import Tile


def opened(dock, path, **controls):
    widget = dock("Open stack")
    widget.path.value = path
    for name, value in controls.items():
        getattr(widget, name).value = value
    widget.open().wait(60)
    return widget


def batch(dock, **controls):
    widget = dock("Batch")
    for name, value in controls.items():
        getattr(widget, name).value = value
    return widget


@pytest.mark.parametrize("suffix", [".ome.tif", ".zarr"])
def test_channels_become_layers_with_axes_and_voxel_size(dock, viewer, tmp_path, suffix):
    data = noisy((2, 5, 2, 24, 32))
    image = ntv.ImageFile(data, "TZCYX", (400, 100, 100), "nm", interval=3, channels=("DAPI", "GFP"))
    ntv.write_image(tmp_path / f"cell{suffix}", image)
    opened(dock, tmp_path / f"cell{suffix}")
    assert [layer.name for layer in viewer.layers] == ["cell DAPI", "cell GFP"]
    for channel, layer in enumerate(viewer.layers):
        np.testing.assert_array_equal(layer.data, data[:, :, channel])
        assert (layer_axes(layer), layer_spacing(layer), layer.scale[0]) == ("TZYX", (0.4, 0.1, 0.1), 3)


@pytest.mark.parametrize(
    ("axes", "shape", "controls", "expected"),
    [
        ("YXS", (24, 32, 3), {}, "YXS"),
        ("SYX", (3, 24, 32), {}, "YXS"),
        ("ZYX", (24, 32, 3), {}, "ZYX"),
        ("ZYX", (5, 24, 32), {"axes": "tyx"}, "TYX"),
        ("ZCYX", (5, 2, 24, 32), {"split": False}, "CZYX"),
    ],
)
def test_the_file_or_the_user_says_what_the_axes_are(dock, viewer, tmp_path, axes, shape, controls, expected):
    ntv.write_image(tmp_path / "a.zarr", ntv.ImageFile(noisy(shape), axes))
    opened(dock, tmp_path / "a.zarr", **controls)
    (layer,) = viewer.layers
    assert (layer_axes(layer), layer.rgb, layer_spacing(layer)) == (expected, "S" in axes, None)


@pytest.mark.parametrize("suffix", [".tif", ".nii", ".zarr"])
def test_a_large_stack_stays_on_disk(dock, viewer, tmp_path, monkeypatch, suffix):
    monkeypatch.setattr(images, "LARGEST_LOADED_BYTES", 1000)
    data = write_stack(tmp_path / f"a{suffix}", (5, 24, 32), "ZYX")
    opened(dock, tmp_path / f"a{suffix}")
    assert isinstance(viewer.layers[0].data, da.Array)
    np.testing.assert_array_equal(viewer.layers[0].data, data)


def test_a_large_pyramid_opens_with_its_levels(dock, viewer, tmp_path, monkeypatch):
    monkeypatch.setattr(images, "LARGEST_LOADED_BYTES", 1000)
    data = write_stack(tmp_path / "a.zarr")
    group = zarr.open_group(tmp_path / "a.zarr")
    group["1"] = data[::2, ::2]
    ome = group.attrs["ome"]
    ome["multiscales"][0]["datasets"].append({"path": "1"})
    group.attrs["ome"] = ome
    opened(dock, tmp_path / "a.zarr")
    assert viewer.layers[0].multiscale
    np.testing.assert_array_equal(layer_array(viewer.layers[0]), data)


def test_a_damaged_file_gives_a_message_and_no_layer(dock, viewer, tmp_path):
    (tmp_path / "a.tif").write_bytes(b"II*\0")
    assert "truncated" in opened(dock, tmp_path / "a.tif").message.value
    assert not viewer.layers


@pytest.mark.filterwarnings("ignore:The residual is")  # the stack is sharper than this PSF allows
def test_widgets_script_and_command_give_one_image_from_one_settings_file(dock, viewer, tmp_path):
    image = write_stack(tmp_path / "in/a.tif", (6, 24, 32), "ZYX")
    opened(dock, tmp_path / "in/a.tif")
    deblur = dock("Deblur")
    deblur.image.value = viewer.layers["a"]
    deblur.psf.value = viewer.add_image(simulate.gaussian_psf((0.6, 1, 1), 5), name="psf")
    deblur.strength.value = 1.5
    run = deblur.run()
    run.wait()
    deblur.save_settings(tmp_path / "s.json")

    settings, arrays = ntv.load_settings(tmp_path / "s.json")
    assert settings.strength == pytest.approx(1.5, rel=0.05) and settings.spacing is None
    script = ntv.deblur(image, settings=settings, spacing=(0.5, 0.25, 0.25), **arrays).image
    assert command("deblur", tmp_path / "in", "-o", tmp_path / "command", "-s", tmp_path / "s.json") == 0
    batch(dock, settings=tmp_path / "s.json", input=tmp_path / "in", output=tmp_path / "batch").run().wait(
        120
    )
    np.testing.assert_array_equal(run.layer.data, script)
    np.testing.assert_array_equal(ntv.read_image(tmp_path / "command/a.tif").data, script)
    np.testing.assert_array_equal(ntv.read_image(tmp_path / "batch/a.tif").data, script)


def test_batch_lists_each_file_and_shows_why_one_failed(dock, tmp_path):
    write_stack(tmp_path / "in/=1+1.tif")
    (tmp_path / "in/b.tif").write_bytes(b"II*\0")
    (tmp_path / "in/c.oib").touch()
    widget = batch(dock)
    widget.run().wait(60)
    assert "Choose an input" in widget.message.value
    widget = batch(dock, input=tmp_path / "in", output=tmp_path / "out", format="nii")
    widget.run().wait(120)
    assert [row[:2] for row in widget.table.data.to_list()] == [["=1+1.tif", "done"], ["b.tif", "failed"]]
    assert widget.status.value == "1 done, 1 failed." and "truncated" in widget.details.value
    assert widget.passed_over.value.endswith("c.oib")
    assert widget.run_button.enabled and (tmp_path / "out/=1+1.nii").exists()


@pytest.mark.parametrize("how", ["stop", "close"])
def test_a_batch_that_is_stopped_or_closed_goes_on_later(dock, viewer, tmp_path, monkeypatch, how):
    write_stack(tmp_path / "in/a.tif", (12, 40, 48), "TYX")
    reached, solve = threading.Event(), Tile.solve

    def held_at_the_fifth(tile, *arguments):
        if tile.window[0].start == 4 and not reached.is_set():
            reached.set()
            tile.stop.wait(60)
        return solve(tile, *arguments)

    monkeypatch.setattr(Tile, "solve", held_at_the_fifth)
    controls = {"input": tmp_path / "in", "output": tmp_path / "out", "memory": "400kB"}
    widget = batch(dock, **controls)
    work = widget.run()
    background.wait_until(reached.is_set, 120)
    widget.stop() if how == "stop" else viewer.window.remove_dock_widget(widget.native)
    work.wait(60)
    assert not (tmp_path / "out/a.tif").exists()
    widget = batch(dock, **controls)
    widget.run().wait(120)
    assert widget.outcomes[0].status == "done" and "Resumed after" in widget.outcomes[0].message
