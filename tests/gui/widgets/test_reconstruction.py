"""The MRI reconstruction widget."""

import dataclasses

import numpy as np
import pytest
from helpers.scans import head
from helpers.sequences import SIDE, Scanner
from helpers.viewer import PATIENCE, TRUTH, finish

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv import metrics, simulate
from napari_nonconvex_tv.gui.layers.kspace import kspace_layer_data
from napari_nonconvex_tv.gui.napari_versions import camera
from napari_nonconvex_tv.io.kspace import KSpace

SHORT = ntv.MRISettings(prior="tv", stop=ntv.Stopping(max_iterations=15))
IMAGE = TRUTH * np.exp(1j * np.linspace(-1, 1, 48)).astype(np.complex64)
SAMPLES = simulate.to_kspace(IMAGE, sigma=0.005)
MASK = simulate.cartesian_mask(48, 1.5, 24)


@pytest.fixture
def widget(dock):
    widget = dock("MRI reconstruction")
    widget.settings = SHORT
    return widget


def add(viewer, kspace, name="scan"):
    for data, options, kind in kspace_layer_data(kspace, name):
        getattr(viewer, f"add_{kind}")(data, **options)


def assert_code_repeats(viewer, widget):
    names = {"viewer": viewer}
    exec(widget.as_python(), names)
    np.testing.assert_array_equal(names["result"].image, widget.last_run.result.image)


def test_the_result_is_a_magnitude_that_keeps_its_complex_values(viewer, widget):
    add(viewer, KSpace(SAMPLES, "YX", mask=MASK))
    for name in ("phase", "zero-filled", "residual"):
        widget.inspector.views[name].value = True
    run = finish(widget.run())
    expected = ntv.reconstruct_mri(SAMPLES, MASK, settings=SHORT).image
    np.testing.assert_array_equal(run.layer.metadata["complex"], expected)
    np.testing.assert_array_equal(run.layer.data, np.abs(expected))
    np.testing.assert_array_equal(run.layers["phase"].data, np.angle(expected))
    zero_filled = np.fft.fftshift(np.fft.ifft2(np.fft.ifftshift(SAMPLES * MASK), norm="ortho"))
    np.testing.assert_allclose(run.layers["zero-filled"].data, np.abs(zero_filled), atol=1e-5)
    residual = np.abs(SAMPLES - simulate.to_kspace(expected)) * MASK
    np.testing.assert_allclose(run.layers["residual"].data, residual, atol=1e-4)
    assert_code_repeats(viewer, widget)


def test_masks_of_any_kind_and_joined_masks_give_the_same_result(viewer, widget):
    add(viewer, KSpace(SAMPLES, "YX"))
    band = np.zeros((48, 48), bool)
    band[10:39] = True
    left = band & (np.arange(48) < 20)
    expected = ntv.reconstruct_mri(SAMPLES, band, settings=SHORT).image
    for first, second in [
        (viewer.add_image(255.0 * band), None),
        (viewer.add_shapes([[(9.8, -1), (38.2, 48)]], shape_type="rectangle"), None),
        (viewer.add_labels(3 * left), viewer.add_labels(1 * (band & ~left))),
    ]:
        widget.mask.value, widget.second_mask.value = first, second
        np.testing.assert_array_equal(finish(widget.run()).result.image, expected)
    assert_code_repeats(viewer, widget)


def test_painting_counts_from_the_next_run(viewer, widget):
    add(viewer, KSpace(SAMPLES, "YX", mask=simulate.radial_mask(48, 4)))
    first = widget.run()
    widget.mask.value.data[:] = 1
    finish(first)
    assert metrics.psnr(finish(widget.run()).layer.data, TRUTH) > metrics.psnr(first.layer.data, TRUTH) + 10


@pytest.mark.parametrize(
    ("pair", "parts"), [("real-imaginary", (np.real, np.imag)), ("magnitude-phase", (np.abs, np.angle))]
)
def test_a_pair_of_layers_is_kspace_and_one_alone_is_refused(viewer, widget, pair, parts):
    first, second = (viewer.add_image(part(SAMPLES)) for part in parts)
    widget.kspace.value = first
    with pytest.raises(ValueError, match="phase is gone"):
        widget.run()
    widget.second.value, widget.pair.value = second, pair
    expected = ntv.reconstruct_mri(SAMPLES, settings=SHORT).image
    np.testing.assert_allclose(finish(widget.run()).result.image, expected, atol=1e-3)
    assert_code_repeats(viewer, widget)


def test_slices_and_coils_get_their_geometry_maps_and_preview(viewer, widget):
    samples = simulate.to_kspace(np.stack([IMAGE, IMAGE.T]), MASK, coils=3, sigma=0.005)
    add(viewer, KSpace(samples, "CNYX", spacing=(0.5, 0.8), crop=(48, 40), slice_spacing=5))
    widget.inspector.views["coil maps"].value = True
    run = finish(widget.run())
    assert run.layer.data.shape == (2, 48, 40) and run.layer.metadata["axes"] == "NYX"
    assert tuple(run.layer.scale) == (5, 0.5, 0.8) and {str(unit) for unit in run.layer.units} == {
        "millimeter"
    }
    assert metrics.psnr(run.layer.data[1], TRUTH.T[:, 4:44]) > 25
    assert camera(viewer).center[1:] == pytest.approx((47 * 0.5 / 2, 39 * 0.8 / 2))
    maps = run.layers["coil maps"]
    assert maps.data_to_world((0, 1, 9, 4))[1:] == pytest.approx(run.layer.data_to_world((1, 9, 0)))

    widget.inspector.views["coil maps"].value = False
    widget.coil_maps.value = viewer.add_image(maps.data, metadata={"complex": 1j * maps.metadata["complex"]})
    turned = finish(widget.run())
    np.testing.assert_allclose(1j * turned.result.image, run.result.image, atol=0.02)

    viewer.layers.remove(run.layer), viewer.layers.remove(turned.layer)
    viewer.dims.set_point(1, 5)
    preview = finish(widget.preview()).layer
    assert preview.data.shape == (1, 48, 40) and preview.translate[0] == 5
    assert metrics.psnr(preview.data[0], TRUTH.T[:, 4:44]) > 25


def test_many_slices_are_solved_into_a_store(viewer, widget, tmp_path):
    samples = np.stack([SAMPLES * MASK] * 40)
    add(viewer, KSpace(samples, "NYX"))
    widget.folder.value, widget.memory.value = tmp_path, 0.0015
    run = finish(widget.run())
    assert run.request.tiling is not None
    expected = ntv.reconstruct_mri(
        samples[0], settings=dataclasses.replace(run.result.resolved, axes="YX")
    ).image
    np.testing.assert_allclose(run.layer.data[39], np.abs(expected), atol=1e-5)


def test_a_scan_is_opened_with_its_sequence_and_compared_with_sense(viewer, dock, widget, tmp_path):
    scanner, truth = Scanner(), head((SIDE, SIDE))
    for y in np.random.default_rng(0).permutation(SIDE):
        scanner.excite()
        scanner.line(truth, y)
    opener = dock("Open k-space")
    opener.path.value, opener.sequence.value = scanner.save(tmp_path, "other.seq"), tmp_path / "other.seq"
    opener.open().wait(PATIENCE)
    widget.comparison.baselines["sense"].value = True
    widget.compare()
    widget.wait(PATIENCE)
    assert [record["model"] for record in widget.comparison.records] == ["tv", "sense"]
    np.testing.assert_allclose(widget.comparison.layers["sense"].data, abs(truth), atol=1e-3)
