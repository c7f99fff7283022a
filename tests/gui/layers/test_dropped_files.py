import h5py
import numpy as np
import pytest
from helpers import microscope_files
from scipy.io import savemat

from napari_nonconvex_tv.gui.layers.files import images, mri

DATA = np.random.default_rng(0).integers(1, 4000, (2, 2, 3, 8, 10), np.uint16)
XML = """<ImageDocument><Metadata><Information><Image><Dimensions><Channels>
<Channel Name="a"><EmissionWavelength>461</EmissionWavelength></Channel><Channel Name="b"/>
</Channels></Dimensions></Image></Information><Scaling><Items>
<Distance Id="X"><Value>1e-7</Value></Distance><Distance Id="Y"><Value>1e-7</Value></Distance>
<Distance Id="Z"><Value>5e-7</Value></Distance></Items></Scaling></Metadata></ImageDocument>"""


def write(path):
    if path.suffix == ".czi":
        microscope_files.czi(path, [({"C": c, "Z": z}, DATA[0, c, z], 1) for c, z in np.ndindex(2, 3)], XML)
    elif path.suffix == ".lif":
        microscope_files.lif(path, {"a": (DATA[0], "CZYX")}, "")
    else:
        microscope_files.imaris(path, DATA[:1])


@pytest.mark.parametrize("is_large", [False, True])
@pytest.mark.parametrize("name", ["a.czi", "a.lif", "a.ims"])
def test_a_dropped_stack_is_a_calibrated_layer_for_each_channel(
    viewer, tmp_path, monkeypatch, name, is_large
):
    write(tmp_path / name)
    if is_large:
        monkeypatch.setattr(images, "LARGEST_LOADED_BYTES", 100)
    layers = viewer.open(tmp_path / name, plugin=None)
    for layer, expected in zip(layers, DATA[0], strict=True):
        data = layer.data[0] if layer.multiscale else layer.data
        assert isinstance(data, np.ndarray) != is_large
        np.testing.assert_array_equal(data, expected)
        assert layer.scale[0] == pytest.approx(0.5) and layer.axis_labels == ("z", "y", "x")
        assert str(layer.units[0]) == "micrometer"
    assert name == "a.lif" or layers[0].metadata["optics"][0].emission in (461, 525)


def test_the_kspace_reader_declines_what_is_not_mri(tmp_path):
    with h5py.File(tmp_path / "labels.h5", "w") as file:
        file["exported_data"] = DATA
    savemat(tmp_path / "table.mat", {"traces": DATA[0, 0, 0]})
    (tmp_path / "table.dat").write_text("1 2 3\n4 5 6\n")
    np.ones(100, "<u4").tofile(tmp_path / "ones.dat")
    assert not any(mri.get_reader(str(path)) for path in tmp_path.iterdir())

    with h5py.File(tmp_path / "scan.h5", "w") as file:
        file["scan/kspace"] = DATA * 1j
    assert mri.get_reader(str(tmp_path / "scan.h5"))
