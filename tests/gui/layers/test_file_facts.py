"""What a file says reaches its layers, and the files that they are saved as."""

import nibabel
import numpy as np
import pytest
import tifffile
from helpers.viewer import PATIENCE

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv.gui.forms.docking import PLUGIN
from napari_nonconvex_tv.gui.layers.properties import layer_spacing

STACK = np.random.default_rng(0).integers(1, 250, (5, 2, 9, 11), np.uint16)


def ome_pixels(path):
    return tifffile.xml2dict(tifffile.tiffcomment(path))["OME"]["Image"]["Pixels"]


def test_open_stack_reaches_every_series_and_saving_keeps_its_facts(viewer, dock, tmp_path):
    channels = {"Name": ["DAPI", "GFP"], "Color": [65535, 16711935], "EmissionWavelength": [461, 525]}
    facts = {"axes": "ZCYX", "Channel": channels, "PhysicalSizeX": 0.1, "PhysicalSizeY": 0.1}
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as file:
        file.write(STACK, metadata=facts | {"Name": "left"})
        file.write(STACK + 1, metadata=facts | {"Name": "right", "PhysicalSizeZ": 0.5})
    widget = dock("Open stack")
    widget.path.value = tmp_path / "a.ome.tif"
    widget.open().wait(PATIENCE)
    green = viewer.layers["a left GFP"]
    assert "holds 2 images" in widget.message.value and "along Z" in widget.message.value
    assert green.metadata["optics"] == (ntv.Optics(emission=525),)
    assert green.colormap.colors[-1].tolist() == [0, 1, 0, 1]
    assert layer_spacing(green) is None
    green.save(tmp_path / "green.ome.tif", plugin=PLUGIN)
    pixels = ome_pixels(tmp_path / "green.ome.tif")
    assert (pixels["PhysicalSizeX"], pixels.get("PhysicalSizeZ")) == (0.1, None)
    assert [pixels["Channel"][key] for key in channels] == ["GFP", 16711935, 525]

    widget.series.value, widget.split.value = 1, False
    widget.open().wait(PATIENCE)
    viewer.layers["a right"].save(tmp_path / "both.ome.tif", plugin=PLUGIN)
    pixels = ome_pixels(tmp_path / "both.ome.tif")
    assert (pixels["PhysicalSizeZ"], [each["Name"] for each in pixels["Channel"]]) == (0.5, ["DAPI", "GFP"])
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "both.ome.tif"), STACK.swapaxes(0, 1) + 1)

    affine = np.array([[0, -2, 0, 90], [1.5, 0, 0, -20], [0, 0, 3, 5], [0, 0, 0, 1]])
    nibabel.save(nibabel.Nifti1Image(STACK[:, 0].T, affine), tmp_path / "scan.nii")
    widget.path.value, widget.axes.value = tmp_path / "scan.nii", "NYX"
    widget.open().wait(PATIENCE)
    assert not widget.series.enabled
    viewer.layers["scan"].save(str(tmp_path / "again.nii"))
    np.testing.assert_allclose(nibabel.load(tmp_path / "again.nii").affine, affine)


def test_a_tiff_that_napari_opened_is_saved_as_imagej_measures_it(viewer, tmp_path):
    facts = {"axes": "ZCYX", "spacing": 0.5, "unit": "um", "cf": 0, "c0": -32768, "c1": 1}
    tifffile.imwrite(tmp_path / "a.tif", STACK + 32760, imagej=True, resolution=(8, 8), metadata=facts)
    (layer,) = viewer.open(tmp_path / "a.tif", plugin="napari")
    layer.save(tmp_path / "b.ome.tif", plugin=PLUGIN)
    pixels = ome_pixels(tmp_path / "b.ome.tif")
    assert [pixels[key] for key in ("SizeC", "PhysicalSizeZ", "PhysicalSizeX")] == pytest.approx(
        [2, 0.5, 0.125]
    )
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "b.ome.tif"), STACK.astype(int) - 8)
    layer.scale = (0.5, 1, 0.125, 0.125)
    layer.save(tmp_path / "c.ome.tif", plugin=PLUGIN)
    assert ome_pixels(tmp_path / "c.ome.tif")["PhysicalSizeXUnit"] == "µm"
