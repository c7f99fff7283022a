"""Across time in the widgets."""

import numpy as np
from helpers.viewer import PATIENCE, TRUTH, click_plot, finish, on_canvas

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv import simulate
from napari_nonconvex_tv.io.kspace import KSpace, write_kspace
from napari_nonconvex_tv.tasks.axes import Window
from napari_nonconvex_tv.tasks.mri import cine


def test_it_is_offered_for_a_t_axis_and_a_preview_leans_on_the_other_frames(viewer, denoiser):
    film = simulate.add_gaussian_noise(simulate.film(TRUTH, 5, shake=1), 0.1).astype(np.float32)
    box = denoiser.form.controls["across_time"]
    denoiser.image.value = viewer.add_image(film)
    assert box.native.isHidden()
    denoiser.axes.value = "TYX"
    assert not box.native.isHidden()
    box.value = True
    viewer.dims.set_point(0, 3)
    preview = finish(denoiser.preview())
    assert preview.layer.data.shape == (1, *TRUTH.shape) and preview.layer.translate[0] == 3
    np.testing.assert_array_equal(
        preview.layer.data[0], ntv.denoise(film, settings=denoiser.settings).image[3]
    )


def test_binned_spokes_are_solved_in_windows_that_the_inspector_follows(viewer, dock, tmp_path, monkeypatch):
    monkeypatch.setitem(cine._WINDOWS, 2, Window(3, 1))
    spokes = simulate.radial_trajectory(24, 56)
    samples = simulate.to_kspace(simulate.shapes(24), trajectory=spokes, sigma=0.01)
    write_kspace(tmp_path / "scan.npz", KSpace(samples, "YX", trajectory=spokes, shape=(24, 24)))
    opener = dock("Open k-space")
    opener.path.value, opener.shots_per_frame.value = tmp_path / "scan.npz", "8"
    opener.open().wait(PATIENCE)
    widget = dock("MRI reconstruction")
    widget.form.controls["across_time"].value = True
    widget.form.controls["stop"].value = ntv.Stopping(max_iterations=5)
    run = finish(widget.run())
    viewer.dims.set_point(0, 4)
    click_plot(widget, 2)
    run.wait(PATIENCE)
    assert widget.inspector.readout.value.startswith("Time points 3 to 5. Iteration 2")
    early = finish(run.keep(run.cursor.row))
    np.testing.assert_allclose(
        run.layers["history"].data[run.frames.index(6), 4], early.layer.data[4], atol=1e-6
    )
    np.testing.assert_array_equal(on_canvas(viewer), early.layer.data[4])
