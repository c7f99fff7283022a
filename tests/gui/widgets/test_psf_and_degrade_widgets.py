import dask.array
import numpy as np
import pytest
from scipy import ndimage

from napari_nonconvex_tv import simulate


def choose(widget, **values):
    for name, value in values.items():
        getattr(widget, name).value = value


def made(start, **values):
    """The new layer from a widget's method `start`, after choosing `values`."""
    widget = start.__self__
    choose(widget, **values)
    before = widget.layer
    start().wait(60)
    assert widget.layer is not before, widget.message.value
    return widget.layer


def test_formula_psfs_take_the_images_voxel_size_in_its_units(viewer, dock):
    stack = viewer.add_image(np.zeros((8, 2, 20, 20)), scale=(300, 1, 100, 100), axis_labels=list("zcyx"))
    stack.units = ("nm", "pixel", "nm", "nm")
    widget = dock("Make a PSF")
    optics = {"spacing": (0.3, 0.1, 0.1), "na": 1.2, "wavelength": 0.6, "sample_index": 1.33}
    for values, expected in [
        (
            {"kind": "widefield", "na": 1.2, "wavelength": 600},
            simulate.widefield_psf(**optics, stack=(8, 20, 20)),
        ),
        (
            {"kind": "confocal", "pinhole": 0.5},
            simulate.confocal_psf(**optics, excitation=0.488, pinhole=0.5),
        ),
        ({"kind": "gaussian", "sigma": 1}, simulate.gaussian_psf((1, 1, 1))),
        ({"kind": "motion", "angle": 30}, simulate.motion_psf(9, 30)),
        ({"kind": "disk"}, simulate.disk_psf(3)),
        ({"kind": "average"}, simulate.average_psf(5)),
    ]:
        layer = made(widget.make, **values)
        np.testing.assert_allclose(layer.data, expected)
        assert tuple(layer.scale) == (300, 100, 100)[-expected.ndim :]
        assert set(layer.units) == {stack.units[0]}
        assert widget.na.visible == (values["kind"] in ("widefield", "confocal"))
        assert widget.image.value is stack


def test_the_psf_widget_explains_what_is_missing_and_then_works(viewer, dock):
    viewer.add_image(np.zeros((20, 20)))
    widget = dock("Make a PSF")
    assert widget.make() is None
    assert "voxel size is unknown" in widget.message.value
    choose(widget, voxel=(0.1, 0.1), immersion_index=1.0)
    widget.make().wait(60)
    assert "refractive index" in widget.message.value
    assert tuple(made(widget.make, na=0.8).scale) == (1, 1)  # as the image's, so it is not resampled later


def test_beads_give_a_psf_resampled_to_the_image(viewer, dock):
    points = np.zeros((21, 90, 90))
    points[10, [20, 25, 68], [20, 66, 40]] = 2e5
    beads = simulate.add_photon_noise(ndimage.gaussian_filter(points, 2) + 100, offset=100)
    viewer.add_image(beads, name="beads", scale=(0.2, 0.05, 0.05))
    viewer.add_image(np.zeros((9, 20, 20)), scale=(0.2, 0.1, 0.1))
    widget = dock("Make a PSF")

    layer = made(widget.make, kind="beads")
    assert "3 of the 3 beads" in widget.message.value
    assert tuple(layer.scale) == (0.2, 0.1, 0.1)
    assert layer.data.max() == pytest.approx(simulate.gaussian_psf((2, 1, 1)).max(), rel=0.1)

    bead = viewer.add_image(beads[:, :45, :45], scale=(0.2, 0.1, 0.1))
    plane = viewer.add_image(np.zeros((20, 20)), scale=(0.1, 0.1))
    focal = made(widget.make, kind="repaired", measured=bead, image=plane).data
    assert focal[len(focal) // 2, focal.shape[1] // 2] == pytest.approx(
        simulate.gaussian_psf(2).max(), rel=0.05
    )


def test_degrade_overlays_its_input_and_hands_all_three_layers_to_deblur(viewer, dock):
    clean = 100 + 1000 * simulate.cells(96)
    source = viewer.add_image(dask.array.from_array(clean), name="cells", scale=(2, 2), rotate=20)
    deblur, widget = dock("Deblur"), dock("Degrade")
    layer = made(widget.degrade, blur="gaussian", blur_sigma=2, level=3)

    noise = layer.data - ndimage.gaussian_filter(clean, 2)
    assert noise.std() == pytest.approx(30, rel=0.05)
    np.testing.assert_allclose(layer.data_to_world((5, 7)), source.data_to_world((5, 7)))
    assert widget.image.value is source
    assert deblur.image.value is layer
    np.testing.assert_allclose(deblur.psf.value.data, simulate.gaussian_psf(2))
    np.testing.assert_array_equal(deblur.reference.value.data, clean)


def test_degrade_keeps_colours_time_points_and_alpha_apart(viewer, dock):
    film = np.zeros((2, 40, 40, 4), "u1")
    film[0, 10:30, 10:30, 0], film[..., 3] = 200, 255
    viewer.add_image(film, rgb=True, axis_labels=("time", "y", "x"))
    psf = viewer.add_image(np.ones((3, 3)), name="box PSF")
    widget = dock("Degrade")
    assert widget.psf.value is psf

    blurred = made(widget.degrade, blur="psf", noise="none")
    assert blurred.rgb
    np.testing.assert_allclose(blurred.data, ndimage.uniform_filter(film * 1.0, (1, 3, 3, 1)), atol=1e-3)

    noisy = made(widget.degrade, blur="none", noise="random", share=40).data
    assert np.mean(noisy[..., :3] != film[..., :3]) == pytest.approx(0.4, abs=0.02)
    assert not np.array_equal(noisy[0, ..., 1], noisy[1, ..., 1])
    assert (noisy[..., 3] == 255).all()

    bright = made(widget.degrade, noise="photon", photons=25, read_noise=0).data[0, 10:30, 10:30, 0]
    assert bright.mean() / bright.std() == pytest.approx(5, rel=0.1)


def test_degrade_explains_what_it_cannot_do(viewer, dock):
    widget = dock("Degrade")
    assert widget.degrade() is None
    assert "Choose the image" in widget.message.value
    viewer.add_image(np.eye(9))
    choose(widget, blur="psf", psf=viewer.add_image(np.ones((3, 5, 5)), name="PSF"))
    widget.degrade().wait(60)
    assert "single plane" in widget.message.value
    assert len(viewer.layers) == 2


def test_beads_opened_last_are_not_taken_for_the_sample(viewer, dock):
    sample = viewer.add_image(np.zeros((5, 20, 20)), name="cells")
    beads = viewer.add_image(np.zeros((5, 20, 20)), name="Beads_100nm")
    widget = dock("Make a PSF")
    assert widget.image.value is sample and widget.measured.value is beads
    assert dock("Deblur").image.value is sample


def test_a_long_voxel_size_shows_from_its_start(viewer, dock):
    viewer.add_image(np.zeros((5, 20, 20)), scale=(0.125, 0.0219647046, 0.0219647046))
    box = dock("Make a PSF").voxel.text.native
    assert box.text().startswith("0.125") and box.cursorPosition() == 0
