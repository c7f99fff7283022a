"""Results keep their axes, calibration and record, read here with tifffile and zarr."""

import numpy as np
import pytest
import tifffile
import zarr
from helpers.viewer import NOISY, PATIENCE, QUICK, finish, press
from qtpy.QtWidgets import QFileDialog

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv import simulate
from napari_nonconvex_tv.gui.background import wait_until
from napari_nonconvex_tv.gui.forms.docking import PLUGIN

FILM = np.stack([np.stack([NOISY, NOISY.T, NOISY[::-1]])] * 2).astype(np.float32)


@pytest.fixture
def raw(tmp_path):
    facts = {"axes": "TZYX", "spacing": 0.5, "unit": "um", "finterval": 2.5}
    tifffile.imwrite(tmp_path / "raw.tif", FILM, imagej=True, resolution=(8, 8), metadata=facts)
    return tmp_path / "raw.tif"


@pytest.fixture(params=["napari", "Open stack"])
def restored(request, viewer, dock, raw):
    if request.param == "napari":
        viewer.open(raw, plugin="napari")
    else:
        opener = dock("Open stack")
        opener.path.value = raw
        opener.open().wait(PATIENCE)
    widget = dock("Denoise")
    widget.settings = QUICK
    assert (widget.settings.axes, widget.settings.spacing) == ("TZYX", (0.5, 0.125, 0.125))
    finish(widget.run())
    return widget


def test_the_button_and_the_writers_keep_the_calibration_and_the_record(restored, tmp_path, monkeypatch):
    run = restored.last_run
    monkeypatch.setattr(
        QFileDialog, "getSaveFileName", lambda *_: (str(tmp_path / "a"), "OME-TIFF (*.ome.tif)")
    )
    press(restored, "Save result")
    wait_until(lambda: restored.bar.status.value.startswith("Saved"), PATIENCE)
    run.layer.save(tmp_path / "b.ome.tif", plugin=PLUGIN)
    for name in ("a.ome.tif", "b.ome.tif"):
        with tifffile.TiffFile(tmp_path / name) as file:
            pixels = tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]["Pixels"]
            assert file.series[0].axes == "TZYX"
            np.testing.assert_array_equal(file.asarray(), run.layer.data)
        assert [pixels[key] for key in ("PhysicalSizeZ", "PhysicalSizeX", "TimeIncrement")] == [
            0.5,
            0.125,
            2.5,
        ]
    run.layer.save(tmp_path / "c.ome.zarr", plugin=PLUGIN)
    (pyramid,) = zarr.open_group(tmp_path / "c.ome.zarr").attrs["ome"]["multiscales"]
    assert pyramid["datasets"][0]["coordinateTransformations"][0]["scale"] == [2.5, 0.5, 0.125, 0.125]
    assert [axis["unit"] for axis in pyramid["axes"]] == ["second", *["micrometer"] * 3]
    for name in ("a.ome.tif", "c.ome.zarr"):
        settings, _ = ntv.load_settings(tmp_path / name)
        again = ntv.denoise(FILM, settings=settings, spacing=ntv.read_image(tmp_path / name).spacing)
        np.testing.assert_array_equal(again.image, run.layer.data)
        assert settings.spacing is None


def test_no_file_is_replaced_silently_and_raw_data_never(restored, raw, tmp_path):
    layer, path = restored.last_run.layer, tmp_path / "a.ome.tif"
    tifffile.imwrite(path, FILM)
    with pytest.raises(FileExistsError, match="no restored image"):
        layer.save(path, plugin=PLUGIN)
    with pytest.raises(FileExistsError, match="came from"):
        restored.save_result(raw, overwrite=True)
    with pytest.raises(FileExistsError):
        restored.save_result(path)
    restored.save_result(path, overwrite=True)
    with pytest.warns(UserWarning, match="was replaced"):
        layer.save(path, plugin=PLUGIN)
    np.testing.assert_array_equal(tifffile.imread(raw), FILM)


def test_mri_slices_are_saved_in_millimetres(viewer, dock, tmp_path):
    from napari_nonconvex_tv.gui.layers.kspace import kspace_layer_data

    samples = np.stack([simulate.to_kspace(image, sigma=0.01) for image in FILM[0]])
    widget = dock("MRI reconstruction")
    widget.add_layers(
        kspace_layer_data(ntv.KSpace(samples, "NYX", spacing=(0.8, 0.9), slice_spacing=4), "scan")
    )
    widget.settings = ntv.MRISettings(prior="tv", stop=ntv.Stopping(at_iteration=2))
    finish(widget.run())
    saved = ntv.read_image(*widget.save_result(tmp_path / "scan.ome.tif"))
    assert (saved.axes, saved.spacing, saved.unit) == ("ZYX", (4, 0.8, 0.9), "mm")
    assert "mask" in saved.record["arrays"]


@pytest.mark.parametrize("suffix", [".ome.tif", ".ome.zarr"])
def test_any_image_layer_can_be_saved(viewer, tmp_path, suffix):
    colour = (255 * np.random.default_rng(0).random((9, 11, 3))).astype(np.uint8)
    for number, (data, options) in enumerate(
        [(colour, {"rgb": True}), (FILM, {}), ([NOISY, NOISY[::2, ::2]], {})]
    ):
        viewer.add_image(data, **options).save(tmp_path / f"{number}{suffix}", plugin=PLUGIN)
        saved = ntv.read_image(tmp_path / f"{number}{suffix}")
        whole = data[0] if isinstance(data, list) else data
        assert sorted(saved.data.shape) == sorted(whole.shape) and saved.data.sum() == pytest.approx(
            whole.sum()
        )
        assert saved.spacing is None and saved.record is None


def test_a_result_is_saved_in_the_type_of_its_input(viewer, dock, tmp_path):
    widget = dock("Denoise")
    widget.image.value = viewer.add_image((1000 * NOISY + 500).astype(np.uint16))
    widget.settings = QUICK
    run = finish(widget.run())
    widget.dtype.value = "input"
    widget.save_result(tmp_path / "a.tif")
    expected = np.rint(run.layer.data).astype(np.uint16)
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "a.tif"), expected, strict=True)
    with pytest.warns(UserWarning, match="multiplied"):
        widget.save_result(tmp_path / "b.tif", dtype="uint8")
    assert ntv.read_image(tmp_path / "b.tif").record["stored"]["factor"] < 0.2
