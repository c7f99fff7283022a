"""PSFs on the command line: one a channel, and from each file's optics."""

import json
from pathlib import Path

import numpy as np
import pytest
import tifffile
from helpers.lenses import OPTICS, VOXEL, aberrated
from helpers.stacks import QUICK, command, listing, noisy

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv import simulate
from napari_nonconvex_tv.tasks.images.optical import lens

pytestmark = pytest.mark.filterwarnings("always::UserWarning")

IMAGE = noisy((3, 2, 16, 24))
PSFS = [simulate.gaussian_psf(sigma, 5).astype("float32") for sigma in (0.6, 1.2)]
FIELDS = {"prior": "tv", "noise": "gaussian", "stop": ntv.Stopping(max_iterations=3)}


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ntv.write_image("in.tif", ntv.ImageFile(IMAGE, "ZCYX"))


def deblur(*words):
    return command("deblur", *words, *QUICK, "--stop.max-iterations", 3)


def test_channels_get_their_psfs_from_one_file_or_from_several(capsys):
    ntv.write_image("both.tif", ntv.ImageFile(np.stack(PSFS), "CYX"))
    np.save("a.npy", PSFS[0])
    np.save("b.npy", PSFS[1])
    Path("typed.json").write_text(json.dumps({"task": "deblur", "arrays": {"psf": "both.tif"}}))
    assert deblur("in.tif", "-o", "1.tif", "--psf", "both.tif") == 0
    assert deblur("in.tif", "-o", "2.tif", "--psfs", "a.npy", "b.npy", "--save-settings", "s.json") == 0
    assert deblur("in.tif", "-o", "3.tif", "-s", "typed.json") == 0
    for name in "123":
        alone = ntv.deblur(IMAGE[:, 1], PSFS[1], **FIELDS).image
        np.testing.assert_array_equal(ntv.read_image(f"{name}.tif").data[:, 1], alone)
    assert deblur("in.tif", "-o", "2.tif", "-s", "s.json") == 0
    assert capsys.readouterr().out.endswith("1 skipped.\n")
    assert deblur("in.tif", "-o", "2.tif", "--psfs", "b.npy", "a.npy") == 1
    assert deblur("in.tif", "-o", "4.tif", "--psfs", "a.npy", "b.npy", "a.npy") == 1
    assert "PSFs for 3 channels" in capsys.readouterr().err
    assert deblur("in.tif", "-o", "4.tif", "--psfs", "a.npy", "both.tif") == 2


def test_the_planes_of_a_bead_that_were_saved_as_channels_are_planes():
    bead = simulate.gaussian_psf((1, 1, 1), 5).astype("float32")
    tifffile.imwrite("bead.tif", bead, imagej=True)
    assert ntv.read_image("bead.tif").axes == "CYX"
    assert deblur("in.tif", "-o", "out.tif", "--psf", "bead.tif") == 0
    expected = ntv.deblur(IMAGE, bead, axes="ZCYX", **FIELDS).image
    np.testing.assert_array_equal(ntv.read_image("out.tif").data, expected)


def test_each_file_gets_the_psf_of_its_own_optics(capsys):
    def write(name, emission):
        optics = tuple(ntv.Optics(1.2, refractive_index=1.33, emission=nm) for nm in (emission, 680))
        image = ntv.ImageFile(IMAGE[0], "CYX", (0.1, 0.1), "µm", optics=optics)
        ntv.write_image(f"raw/{name}.ome.tif", image, overwrite=True)

    def run(*words):
        return deblur("raw", "-o", "out", *words)

    Path("raw").mkdir()
    write("a", 450)
    write("b", 600)
    assert run("--psf-from-optics", "--save-settings", "s.json") == 0
    assert "Assumed" not in capsys.readouterr().err
    first, second = (ntv.read_image(f"out/{name}.ome.tif") for name in "ab")
    assert "Assumed: a widefield microscope" in first.record["evidence"]["notes"][0]
    psf = simulate.widefield_psf((0.1, 0.1), na=1.2, wavelength=0.6, immersion_index=1.33)
    np.testing.assert_allclose(second.data[0], ntv.deblur(IMAGE[0, 0], psf, **FIELDS).image, rtol=1e-5)
    assert first.record["arrays"]["psf"] != second.record["arrays"]["psf"]
    write("b", 520)
    assert run("-s", "s.json", "--overwrite") == 0
    assert capsys.readouterr().out.endswith("1 skipped, 1 done.\n")
    assert deblur("in.tif", "-o", "bare.tif", "--psf-from-optics") == 1
    assert "no numerical aperture" in capsys.readouterr().err
    np.save("a.npy", PSFS[0])
    assert run("--psf-from-optics", "--psf", "a.npy") == 2
    assert run("-s", "s.json", "--psf", "a.npy") == 1  # the outputs were made with other PSFs


def test_a_psf_that_only_the_settings_name_is_not_overwritten(capsys):
    ntv.write_image("psf.tif", PSFS[0])
    ntv.save_settings("s.json", ntv.DeblurSettings(), psf="psf.tif")
    assert deblur("in.tif", "-o", "psf.tif", "-s", "s.json", "--overwrite") == 2
    assert "would change an input" in capsys.readouterr().err
    assert deblur(".", "-o", "out", "-s", "s.json") == 0
    assert listing("out") == ["in.tif"]


def test_a_batch_fits_each_stack_and_its_record_repeats_the_fit(capsys, monkeypatch):
    stack = aberrated((0.08, -0.04), (0.0, 0.07))[0].astype("u2")
    ntv.write_image("a.ome.tif", ntv.ImageFile(stack, "ZYX", VOXEL, "µm", optics=(OPTICS,)))
    ntv.write_image("bare.tif", ntv.ImageFile(stack, "ZYX", VOXEL, "µm"))
    assert deblur("a.ome.tif", "-o", "1.tif", "--fit-psf") == 0
    first = ntv.read_image("1.tif")
    assert first.record["resolved"]["aberrations"]["astigmatism"][0] == pytest.approx(0.08, abs=0.025)

    monkeypatch.delattr(lens, "fit_aberrations")
    assert deblur("a.ome.tif", "-o", "1.tif", "--fit-psf") == 0
    assert capsys.readouterr().out.endswith("1 skipped.\n")
    Path("s.json").write_text(json.dumps({"task": "deblur", "settings": first.record["resolved"]}))
    typed = "--optics.numerical-aperture", 1.25, "--optics.emission", 550, "--optics.refractive-index", 1.515
    assert command("deblur", "bare.tif", "-o", "2.tif", "-s", "s.json", "--no-psf-from-optics", *typed) == 0
    np.testing.assert_array_equal(ntv.read_image("2.tif").data, first.data)
    np.save("a.npy", PSFS[0])
    for words in (["--fit-psf"], typed):
        assert deblur("a.ome.tif", "-o", "3.tif", "--psf", "a.npy", *words) == 2
