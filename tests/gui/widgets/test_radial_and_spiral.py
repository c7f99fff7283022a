"""Radial and spiral scans in the viewer."""

import dataclasses
import json

import numpy as np
import pytest
from helpers.viewer import finish
from napari.layers import Layer
from scipy.io import savemat

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv import metrics, simulate
from napari_nonconvex_tv.gui.layers.files.mri import get_reader, write_kept_shots
from napari_nonconvex_tv.gui.layers.kspace import kspace_layer_data
from napari_nonconvex_tv.gui.layers.shots import fewer_shots
from napari_nonconvex_tv.io.kspace import KSpace, read_kspace, write_kspace

SHORT = ntv.MRISettings(prior="tv", stop=ntv.Stopping(max_iterations=8), gradient_delay="off", widen=1)
TRUTH = simulate.shepp_logan(32).astype(np.float32)
SPOKES = simulate.radial_trajectory(32, 40)
SAMPLES = simulate.to_kspace(TRUTH, sigma=0.002, trajectory=SPOKES)


def add(viewer, scan):
    return [viewer.add_layer(Layer.create(*each)) for each in kspace_layer_data(scan, "scan")]


def on(trajectory):
    return KSpace(np.ones(trajectory.shape[:2], np.complex64), "YX", trajectory=trajectory)


def is_shown(control):
    return control.native.isVisibleTo(control.native.window())


@pytest.mark.parametrize(
    ("trajectory", "expected"),
    [
        (SPOKES, range(10)),
        (simulate.radial_trajectory((8, 8, 8), 200), range(10)),
        (simulate.radial_trajectory(32, 40, "uniform"), range(0, 40, 4)),
        (simulate.radial_trajectory((8, 8, 8), 200, "uniform"), range(0, 200, 20)),
        (simulate.spiral_trajectory(32, 20), range(0, 20, 2)),
    ],
)
def test_the_shots_that_are_kept_are_well_spread(trajectory, expected):
    assert np.flatnonzero(fewer_shots(on(trajectory), 10)).tolist() == list(expected)


def test_each_frames_lines_lie_over_its_own_samples():
    spokes = simulate.radial_trajectory((32, 48), 6).reshape(3, 2, -1, 2)
    scan = KSpace(np.ones((4, *spokes.shape[:-1]), np.complex64), "CTYX", trajectory=spokes, shape=(32, 48))
    (picture, _, _), (lines, _, _) = kspace_layer_data(scan)
    assert picture.shape == (3, 32, 48) and lines[:, 0, 0].tolist() == [0, 0, 1, 1, 2, 2]
    np.testing.assert_allclose(
        lines[:, 0, 1:], spokes[:, :, 0].reshape(-1, 2) + np.array([16, 24]), atol=1e-4
    )
    frames, rows, columns = np.rint(lines[:, 0] + 0.2 * lines[:, 1]).astype(int).T
    assert (picture[frames, rows, columns] > -0.01).all()
    assert (picture[frames - 1, rows, columns] < -4).all()


def test_spokes_without_a_trajectory_are_asked_for_and_can_be_thinned(viewer, dock, tmp_path):
    savemat(tmp_path / "spokes.mat", {"k": SAMPLES.T})
    widget = dock("MRI reconstruction")
    (layer,) = viewer.open(tmp_path / "spokes.mat", plugin="napari-nonconvex-tv")
    widget.settings = SHORT
    assert '"Trajectory"' in widget.message.value and is_shown(widget.trajectory)
    with pytest.raises(ValueError, match='"Trajectory"'):
        widget.run()
    widget.trajectory.value = "golden-angle"
    assert not widget.message.value and is_shown(widget.shots) and not is_shown(widget.mask)
    widget.settings = dataclasses.replace(SHORT, shape=(32, 32))
    assert metrics.psnr(finish(widget.run()).layer.data, TRUTH) > 20

    viewer.layers.remove("spokes trajectory")
    layer.name, widget.shots.value = "renamed", 13
    widget.wait()
    run, lines = widget.last_run, viewer.layers["renamed trajectory"]
    expected = ntv.reconstruct_mri(SAMPLES, np.arange(40) < 13, trajectory=SPOKES, settings=SHORT)
    np.testing.assert_allclose(run.result.image, expected.image, atol=1e-3)
    assert len(lines.data) == 13 and run.layers["zero-filled"].name == "renamed image from 13 spokes gridded"
    names = {"viewer": viewer}
    exec(widget.as_python(), names)
    np.testing.assert_array_equal(names["result"].image, run.result.image)

    write_kept_shots(str(tmp_path / "few.mri.npz"), [each.as_layer_data_tuple() for each in (layer, lines)])
    saved = read_kspace(tmp_path / "few.mri.npz")
    assert saved.spokes == "golden-angle" and saved.mask.all(1).tolist() == [True] * 13 + [False] * 27


def test_slices_get_their_place_views_and_preview(viewer, dock):
    samples = simulate.to_kspace(np.stack([TRUTH, TRUTH.T]), coils=2, sigma=0.002, trajectory=SPOKES)
    scan = KSpace(samples, "CNYX", (0.5, 0.5), trajectory=SPOKES, shape=(32, 32), slice_spacing=5)
    source, _ = add(viewer, scan)
    widget = dock("MRI reconstruction")
    widget.settings = SHORT
    for name in ("residual", "zero-filled", "coil maps"):
        widget.inspector.views[name].value = True
    viewer.dims.set_point(0, 5)
    run = finish(widget.preview())
    assert tuple(run.layer.scale) == (5, 0.5, 0.5) and tuple(run.layer.translate) == (5, 0, 0)
    assert metrics.psnr(run.layer.data[0], TRUTH.T) > 20
    assert run.layers["coil maps"].data.shape == (2, 1, 32, 32)
    result, gridded, residual = (
        run.layers[name].extent.world for name in ("result", "zero-filled", "residual")
    )
    assert source.visible and source.extent.world[1, 2] < result[0, 2] and gridded[0, 1] > result[1, 1]
    np.testing.assert_allclose(residual, [(5, *corner[1:]) for corner in source.extent.world])
    widget.folds["Data and noise"].expand()
    assert is_shown(widget.form.controls["shape"]) and not is_shown(widget.form.controls["centred"])


def test_settings_carry_a_bart_trajectory_and_the_count(viewer, dock, tmp_path):
    write_kspace(tmp_path / "bart.cfl", KSpace(SAMPLES, "YX", trajectory=SPOKES))
    np.save(tmp_path / "bare.npy", SAMPLES)
    opener, widget = dock("Open k-space"), dock("MRI reconstruction")
    opener.path.value, opener.trajectory.value = tmp_path / "bare.npy", tmp_path / "bart_traj.cfl"
    opener.open().wait()
    widget.settings, widget.shots.value = SHORT, 21
    widget.save_settings(tmp_path / "s.json")
    assert set(json.loads((tmp_path / "s.json").read_text())["arrays"]["trajectory"]) == {"path", "sha256"}

    opener.trajectory.value = None
    opener.open().wait()
    assert not is_shown(widget.shots)
    widget.load_settings(tmp_path / "s.json")
    assert widget.shots.value == 21 and widget.mask.value is None
    np.testing.assert_allclose(widget.kspace.value.metadata["kspace"].trajectory, SPOKES, atol=1e-5)
    np.save(tmp_path / "short.npy", SPOKES[:7])
    widget.trajectory.value = tmp_path / "short.npy"
    assert "does not fit" in widget.message.value and widget.trajectory.current_choice == "s trajectory"

    # A file's own trajectory would displace those of a batch's other files.
    opener.add_layers(get_reader(tmp_path / "bart.cfl")(str(tmp_path / "bart.cfl")))
    widget.save_settings(tmp_path / "own.json")
    assert "arrays" not in json.loads((tmp_path / "own.json").read_text())


def test_a_volume_is_simulated_along_spokes_or_a_stack_of_spirals(viewer, dock):
    volume = TRUTH[::2, ::2] * np.linspace(0.2, 1, 6, dtype=np.float32)[:, None, None]
    viewer.add_image(volume)
    widget = dock("Simulate k-space")
    widget.volume.value, widget.noise.value = True, 0
    for pattern, shots in [("uniform", 150), ("spiral", 3)]:
        widget.pattern.value, widget.shots.value = pattern, shots
        widget.simulate().wait()
        scan = viewer.layers[-2].metadata["kspace"]
        options = {name: getattr(scan, name) for name in ("axes", "shape", "trajectory")}
        image = ntv.reconstruct_mri(scan.samples, settings=SHORT, **options).image
        assert scan.samples.shape[-2] == shots and metrics.psnr(np.abs(image), volume) > 18
