import numpy as np
import pytest
from helpers.stacks import QUICK, command, noisy

import napari_nonconvex_tv as ntv

pytestmark = pytest.mark.filterwarnings("always::UserWarning")

LIT = ntv.Optics(1.4, None, "oil", 1.518, 520, modality="widefield")
OPTICS = (LIT, ntv.Optics(1.4, modality="bright-field"), LIT)
DATA = noisy((3, 32, 40))


@pytest.fixture(autouse=True)
def three_channels(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ntv.write_image(
        "a.ome.tif",
        ntv.ImageFile(DATA, "CYX", (0.1, 0.1), "µm", channels=("GFP", "DIC", "RFP"), optics=OPTICS),
    )


def test_channels_are_picked_by_name_or_index_in_the_order_given():
    assert command("denoise", "a.ome.tif", "-o", "b.ome.tif", *QUICK, "--channels", "rfp, 0") == 0
    output = ntv.read_image("b.ome.tif")
    assert output.channels == ("RFP", "GFP")
    expected = ntv.denoise(DATA[[2, 0]], axes="CYX", prior="tv", noise="gaussian").image
    np.testing.assert_allclose(output.data, expected, rtol=1e-5)
    assert command("denoise", "a.ome.tif", "-o", "b.ome.tif", *QUICK, "--channels", "1") == 1


@pytest.mark.parametrize(("words", "cause"), [("GPF", "'GFP'"), ("3", "Unknown channel"), ("0,GFP", "twice")])
def test_a_wrong_channel_is_named(words, cause, capsys):
    assert command("denoise", "a.ome.tif", "-o", "b.tif", "--channels", words) == 1
    assert cause in capsys.readouterr().err


@pytest.mark.parametrize("memory", ["1GB", "1MB"])
def test_transmitted_light_is_copied_and_the_rest_deconvolved(memory, capsys):
    words = ("deblur", "a.ome.tif", "--psf-from-optics", *QUICK, "--memory", memory, "-o")
    assert command(*words, "all.zarr", "--report") == 0
    assert "(DIC) has no wavelength" in capsys.readouterr().err
    assert command(*words, "lit.zarr", "--channels", "GFP,RFP") == 0
    whole, lit = ntv.read_image("all.zarr"), ntv.read_image("lit.zarr")
    np.testing.assert_array_equal(whole.data[1], DATA[1])
    np.testing.assert_array_equal(whole.data[::2], lit.data)
    assert whole.channels == ("GFP", "DIC", "RFP") and not np.allclose(lit.data, DATA[::2], atol=1)
