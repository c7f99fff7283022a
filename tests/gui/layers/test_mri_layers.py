"""K-space and masks in a real napari window."""

import napari
import nibabel
import numpy as np
import pytest
from helpers.raw_files import MARK, PLANES, cfl_sizes, mark_in, marked_mrd, write_cfl
from helpers.scans import error, forward, head, inverse, noise
from napari.layers import Image, Labels, Layer, Shapes
from scipy.io import savemat

from napari_nonconvex_tv.gui.layers.files.mri import get_reader
from napari_nonconvex_tv.gui.layers.kspace import (
    complex_from_layer,
    kspace_from_layers,
    kspace_layer_data,
    mask_from_layer,
)
from napari_nonconvex_tv.gui.layers.properties import derived_tag
from napari_nonconvex_tv.io.kspace import KSpace, read_contents, read_kspace, write_kspace
from napari_nonconvex_tv.simulate import cartesian_mask, radial_mask, to_kspace

pytestmark = pytest.mark.search(False)

PLUGIN = "napari-nonconvex-tv"
IMAGE = head()
LINES = cartesian_mask(IMAGE.shape, 2, 10)
COILS = to_kspace(IMAGE, LINES, coils=3).astype("c8")


@pytest.fixture(scope="module")
def window(qapp):
    viewer = napari.Viewer()
    yield viewer
    viewer.close()


@pytest.fixture
def viewer(window):
    yield window
    window.window.remove_dock_widget("all")
    window.layers.clear()


def dock(viewer, name):
    return viewer.window.add_plugin_dock_widget(PLUGIN, name)[1]


def add(viewer, kspace):
    return [viewer.add_layer(Layer.create(*data)) for data in kspace_layer_data(kspace)]


def test_dropped_files_open_as_kspace_masks_or_images(viewer, tmp_path):
    write_kspace(tmp_path / "scan.cfl", KSpace(COILS, "CYX", (2, 1)))
    layer, mask = viewer.open(tmp_path / "scan.cfl", plugin=None)
    assert np.array_equal(kspace_from_layers(layer).samples, COILS) and np.array_equal(mask.data, LINES)
    assert kspace_from_layers(layer).spacing == (2, 1) and layer.axis_labels == ("coil", "y", "x")

    savemat(tmp_path / "both.mat", {"img": abs(IMAGE), "Umask": LINES})
    assert [type(layer) for layer in viewer.open(tmp_path / "both.mat", plugin=None)] == [Image, Labels]
    savemat(tmp_path / "result.mat", {"x": IMAGE})
    (layer,) = viewer.open(tmp_path / "result.mat", plugin=None)
    assert np.array_equal(layer.metadata["complex"], IMAGE)


def test_ordinary_npy_files_are_left_to_napari(viewer, tmp_path):
    np.save(tmp_path / "plain.npy", abs(IMAGE))
    assert viewer.open(tmp_path / "plain.npy", plugin=None)[0].source.reader_plugin == "napari"
    assert viewer.layers[0].save(str(tmp_path / "unnamed"))[0].endswith(".tif")


def test_open_kspace_puts_coils_first_and_explains_failures(viewer, tmp_path):
    widget = dock(viewer, "Open k-space")
    np.save(tmp_path / "a.npy", np.moveaxis(COILS, 0, -1))
    widget.path.value, widget.axes.value = tmp_path / "a.npy", "YX"
    widget.open().wait(20)
    assert "one letter for each axis" in widget.message.value and not viewer.layers
    widget.axes.value = ""
    widget.open().wait(20)
    assert "taken as YXC" in widget.message.value
    assert np.array_equal(kspace_from_layers(viewer.layers[0]).samples, COILS)
    assert np.array_equal(viewer.layers[1].data, LINES)


@pytest.mark.parametrize("suffix", [".cfl", ".mri.npz"])
def test_layers_save_their_complex_values(viewer, tmp_path, suffix):
    layer, mask = add(viewer, KSpace(COILS, "CYX"))
    layer.save(str(tmp_path / f"k{suffix}"))
    assert np.array_equal(read_kspace(tmp_path / f"k{suffix}").samples, COILS)

    mask.data[:, :5] = 0
    viewer.layers.save(str(tmp_path / f"painted{suffix}"))
    (_, (saved, *_)) = kspace_layer_data(read_kspace(tmp_path / f"painted{suffix}"))
    assert np.array_equal(saved, mask.data)

    result = viewer.add_image(abs(IMAGE), metadata={"complex": IMAGE}, scale=(2, 1), units="mm")
    result.save(str(tmp_path / f"image{suffix}"))
    (image,) = read_contents(tmp_path / f"image{suffix}").values()
    assert error(image.data, IMAGE) < 1e-6 and image.spacing == (2, 1)


def test_magnitude_saves_as_nifti_with_its_voxel_size(viewer, tmp_path):
    slices = np.stack([abs(IMAGE)] * 3)
    layer = viewer.add_image(slices, scale=(5, 2, 1), units="mm", metadata={"axes": "NYX"})
    layer.save(str(tmp_path / "a.nii.gz"))
    file = nibabel.load(tmp_path / "a.nii.gz")
    assert file.header.get_zooms() == (1, 2, 5) and np.array_equal(file.get_fdata().T, slices)


@pytest.mark.parametrize("depth", ["N", "Z"])
def test_a_result_keeps_its_place_in_the_patient(viewer, tmp_path, depth):
    kspace = read_kspace(marked_mrd(tmp_path / "a.h5", PLANES["oblique"], depth))
    source, _ = add(viewer, kspace)
    run = dock(viewer, "MRI reconstruction").run()
    run.wait()
    layer = run.layer
    assert np.allclose(layer.rotate, np.eye(3)) and layer.translate[0] == pytest.approx(source.translate[0])
    brightest = np.unravel_index(layer.data.argmax(), layer.data.shape)
    assert np.allclose(layer.data_to_world(brightest) @ np.array(kspace.orientation), MARK, atol=1.5)
    for name in ("a.nii", "a.mri.npz", "a.cfl"):
        layer.save(str(tmp_path / name))
        if name != "a.nii":
            viewer.add_layer(Layer.create(*get_reader(tmp_path / name)(tmp_path / name)[0])).save(
                str(tmp_path / "a.nii")
            )
        assert np.allclose(mark_in(tmp_path / "a.nii"), MARK, atol=0.3)
    layer.translate += (0, 0, 10)
    layer.save(str(tmp_path / "moved.nii"))
    assert np.allclose(mark_in(tmp_path / "moved.nii"), MARK + 10 * PLANES["oblique"][2], atol=0.3)


def test_layers_keep_barts_dimensions_and_sets_of_maps(viewer, tmp_path):
    times = np.stack([COILS, 2 * COILS])
    write_cfl(tmp_path / "k.cfl", times.transpose(2, 3, 1, 0), [1, 40, 48, 3, 1, 2])
    source, _ = viewer.open(tmp_path / "k.cfl", plugin=None)
    result = viewer.add_image(np.ones((2, 40, 48)), metadata={"axes": "TYX", **derived_tag("result", source)})
    for layer, coils in ((source, 3), (result, 1)):
        layer.save(str(tmp_path / "x.cfl"))
        assert cfl_sizes(tmp_path / "x.cfl")[:7] == [1, 40, 48, coils, 1, 2, 1]

    maps = noise((2, 3, 40, 48)).astype("c8")
    write_cfl(tmp_path / "maps.cfl", maps.transpose(2, 3, 1, 0), [1, 40, 48, 3, 2])
    (dropped,) = viewer.open(tmp_path / "maps.cfl", plugin=None)
    for layer in (dropped, add(viewer, read_kspace(tmp_path / "maps.cfl"))[0]):
        assert np.array_equal(complex_from_layer(layer, "CTYX"), maps[:, :, None])
    layer, _ = add(viewer, KSpace(np.moveaxis(COILS, 0, -1), "YXC", coil_maps=np.moveaxis(maps, 1, -1)))
    assert np.array_equal(kspace_from_layers(layer).coil_maps, maps)


def test_pairs_of_layers_are_kspace_and_a_magnitude_is_not():
    samples = forward(IMAGE)
    assert np.array_equal(kspace_from_layers(Image(samples.real), Image(samples.imag)).samples, samples)
    magnitude, phase = Image(abs(samples)), Image(np.angle(samples))
    assert error(kspace_from_layers(magnitude, phase, "magnitude-phase").samples, samples) < 1e-12
    with pytest.raises(ValueError, match="phase is gone"):
        kspace_from_layers(magnitude)
    with pytest.raises(ValueError, match="radians"):
        kspace_from_layers(magnitude, Image(np.angle(samples, deg=True)), "magnitude-phase")


def test_labels_images_and_shapes_give_the_same_mask():
    mask = np.zeros(IMAGE.shape, bool)
    mask[10:21, 4:31] = True
    corners = np.array([[10, 4], [10, 30], [20, 30], [20, 4]])
    layers = [
        Labels(mask * 7),
        Image(mask * 255.0),
        Shapes([corners]),
        Shapes([corners / 2], scale=(2, 2)),
        Shapes([np.insert(corners, 0, 1, axis=1)]),  # drawn while one coil was shown
    ]
    for layer in layers:
        assert np.array_equal(mask_from_layer(layer, COILS.shape), mask)


def test_every_pattern_fits_the_kspace(viewer):
    add(viewer, KSpace(to_kspace(head((100, 120)), coils=2), "CYX"))
    widget = dock(viewer, "Sampling mask")
    for pattern in widget.pattern.choices:
        widget.pattern.value = pattern
        widget.make(replace=True).wait(20)
        mask = viewer.layers[1].data
        assert mask.shape == (100, 120) and 0 < mask.mean() < 0.7 and len(viewer.layers) == 2
        assert f"{mask.sum():,} of 12,000" in widget.counts.value
    widget.pattern.value, widget.parameters["acceleration"].value = "Cartesian lines, random", 50
    widget.make().wait(20)
    assert "smaller centre" in widget.message.value


def test_the_count_follows_painting_combining_and_undo(viewer, qtbot):
    widget = dock(viewer, "Sampling mask")
    widget.pattern.value, widget.parameters["lines"].value = "Radial, rotated row", 8
    widget.make().wait(20)
    layer = widget.mask.value
    assert (
        "2,608" in widget.counts.value and "4,195" in widget.counts.value and "25.13" in widget.counts.value
    )

    widget.edit("paint")
    layer.paint((30, 100), layer.selected_label)
    assert layer.data.sum() > 2608
    qtbot.waitUntil(lambda: f"{layer.data.sum():,}" in widget.counts.value)
    layer.undo()
    qtbot.waitUntil(lambda: "2,608" in widget.counts.value)

    first, second = layer.data != 0, radial_mask(256, 5)
    widget.other.value = viewer.add_image(second)
    for how, expected in {
        "Add": first | second,
        "Intersect": first & second,
        "Subtract": first & ~second,
    }.items():
        widget.combine(how)
        assert np.array_equal(layer.data, expected)
        layer.undo()
    viewer.layers.remove(layer)
    assert widget.counts.value == ""


@pytest.mark.parametrize(("volume", "axes", "spacing"), [(False, "CNYX", (2, 1)), (True, "CZYX", (4, 2, 1))])
def test_an_image_becomes_kspace(viewer, volume, axes, spacing):
    stack = head((6, 20, 24), phase=False)
    viewer.add_image(stack, scale=(4, 2, 1), units="mm")
    widget = dock(viewer, "Simulate k-space")
    widget.coils.value, widget.noise.value, widget.volume.value = 4, 0.1, volume
    widget.simulate().wait(20)
    kspace = kspace_from_layers(viewer.layers[1])
    assert (kspace.axes, kspace.spacing) == (axes, spacing)
    views = inverse(kspace.samples, tuple(range(-len(spacing), 0)))
    assert 0.001 < error(np.linalg.norm(views, axis=0), stack) < 0.02


def test_painting_the_mask_changes_the_next_reconstruction(viewer):
    _, mask = add(viewer, KSpace(forward(IMAGE), "YX", (2, 1)))
    widget = dock(viewer, "MRI reconstruction")
    errors = []
    for kept in (np.abs(np.arange(40) - 20)[:, None] < 3, True):
        mask.data[:] = kept
        run = widget.run()
        run.wait()
        errors.append(error(run.layer.metadata["complex"], IMAGE))
    assert errors[1] < 0.01 < errors[0] and tuple(run.layer.scale) == (2, 1)


def test_a_new_mask_is_not_tinted_by_the_scans_own(viewer):
    _, measured = add(viewer, KSpace(COILS, "CYX"))
    unrelated = viewer.add_labels(LINES.astype("u1"), name="tumour mask")
    widget = dock(viewer, "Sampling mask")
    assert measured.visible
    widget.parameters["centre"].value = 4
    widget.make().wait(20)
    assert viewer.layers[-1].visible and unrelated.visible and not measured.visible
