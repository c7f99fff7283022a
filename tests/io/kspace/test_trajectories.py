"""Samples off the grid, and their trajectories, from each format."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers.raw_files import blob, cfl_sizes, header, line, radial, write_cfl, write_mrd, write_twix
from helpers.scans import error, forward, head, noise, run_tool
from scipy.io import savemat

from napari_nonconvex_tv.io.kspace import KSpace, read_contents, read_kspace, read_trajectory, write_kspace
from napari_nonconvex_tv.simulate import radial_trajectory

SPOKES = radial(9, 32)
GAINS = np.array([1, 2j, 3, 4])[:, None, None]
COILS = (GAINS * blob(SPOKES)).astype("c8")
COMPLEX = SPOKES @ [1, 1j]
TURNING = np.stack([radial(27, 32)[n::3] for n in range(3)])  # other spokes in each frame
FRAMES = (GAINS * blob(TURNING)[:, None]).astype("c8")


def same(kspace, samples, axes, trajectory):
    assert kspace.axes == axes and kspace.trajectory.shape == trajectory.shape
    assert np.allclose(kspace.samples, samples, atol=1e-6) and np.allclose(
        kspace.trajectory, trajectory, atol=1e-5
    )


@pytest.mark.parametrize(
    "variables",
    [
        {"data": COILS.T, "k": COMPLEX.T, "w": abs(COMPLEX.T)},
        {"b": COILS.T, "k": COMPLEX.T, "dcf": abs(COMPLEX.T) + 1e-9j},
        {"data": COILS.T, "coord": SPOKES.T},
        {"ksp": COILS, "traj": SPOKES},
        {"kdata": COILS.transpose(1, 0, 2), "ktraj": np.pad(SPOKES, [(0, 0), (0, 0), (0, 1)]).T},
        {"raw": COILS, "kx": SPOKES[..., 1], "ky": SPOKES[..., 0]},
        {"raw": COILS, "traj": SPOKES.reshape(-1, 2)},
    ],
    ids=["complex", "weights", "stacked", "numpy", "bart", "apart", "list"],
)
def test_a_variables_trajectory_names_the_samples_axes(tmp_path, variables):
    savemat(tmp_path / "a.mat", variables)
    same(read_kspace(tmp_path / "a.mat"), COILS, "CYX", SPOKES)
    assert np.allclose(read_trajectory(tmp_path / "a.mat").reshape(SPOKES.shape), SPOKES)


def test_maps_beside_a_trajectory_give_the_images_shape(tmp_path):
    savemat(tmp_path / "a.mat", {"data": COILS.T, "k": COMPLEX.T, "sens": (maps := noise((12, 16, 4)))})
    kspace = read_kspace(tmp_path / "a.mat")
    assert kspace.shape == (12, 16) and np.array_equal(kspace.coil_maps, maps.transpose(2, 0, 1))


def test_frames_and_axes_of_equal_length(tmp_path):
    def read(axes=None, **variables):
        np.savez(tmp_path / "a.npz", **variables)
        return read_kspace(tmp_path / "a.npz", axes=axes)

    same(
        read(data=FRAMES[:, :3].transpose(3, 2, 0, 1), traj=(TURNING @ [1, 1j]).T),
        FRAMES[:, :3],
        "TCYX",
        TURNING,
    )
    square, three = radial(32, 32), radial(3, 32)
    same(read(data=blob(square).T, traj=square), blob(square), "YX", square)
    same(read(data=blob(three).T, coord=three.T), blob(three), "YX", three)
    assert np.allclose(read_trajectory(tmp_path / "a.npz"), three)
    same(read(data=COILS[:, 1], traj=SPOKES[1]), COILS[:, 1:2], "CYX", SPOKES[1:2])
    with pytest.raises(ValueError, match=r"axes XY\?\?"):
        read(data=FRAMES.T, traj=SPOKES)
    same(read("XYCZ", data=FRAMES.T, traj=SPOKES), FRAMES.swapaxes(0, 1), "CZYX", SPOKES)
    with pytest.raises(ValueError, match=r"\(8, 32, 2\), which does not fit samples of shape \(4, 9, 32\)"):
        read(data=COILS, traj=SPOKES[1:])


def test_cartesian_files_with_such_names_stay_cartesian(tmp_path):
    samples, (ky, kx) = forward(head((12, 16))), np.mgrid[-6:6, -8:8]
    for variables in (
        {"k": samples},
        {"data": samples, "k": 2 * samples},
        {"data": samples, "kx": kx, "ky": ky},
    ):
        savemat(tmp_path / "a.mat", variables)
        kspace = read_kspace(tmp_path / "a.mat")
        assert kspace.is_cartesian and np.array_equal(kspace.samples, samples)


def test_a_trajectory_may_be_a_file_or_a_name(tmp_path):
    np.save(tmp_path / "a.npy", COILS.T)
    np.save(tmp_path / "b.npy", COMPLEX)
    same(read_kspace(tmp_path / "a.npy", trajectory=tmp_path / "b.npy"), COILS, "CYX", SPOKES)
    write_cfl(tmp_path / "a.cfl", COILS.T, [1, 32, 9, 4])
    named = read_kspace(tmp_path / "a.cfl", trajectory="uniform")
    assert (named.spokes, named.axes) == ("uniform", "CYX") and np.array_equal(named.samples, COILS)
    assert np.array_equal(read_kspace(tmp_path / "a.npy", trajectory="uniform").samples, COILS)
    with pytest.raises(FileNotFoundError, match="golden-angle or uniform"):
        read_kspace(tmp_path / "a.npy", trajectory="golden")
    with pytest.raises(ValueError, match="no trajectory"):
        read_trajectory(tmp_path / "a.cfl")


def test_barts_samples_find_their_trajectory(tmp_path):
    run_tool(tmp_path, "bart traj -r -x 16 -y 5 -t 3 t")
    run_tool(tmp_path, "bart phantom -k -s 2 -t t k")
    kspace = read_kspace(tmp_path / "k.cfl")
    assert (kspace.axes, kspace.samples.shape, kspace.trajectory.shape) == (
        "TCYX",
        (3, 2, 5, 16),
        (3, 5, 16, 2),
    )
    assert np.array_equal(read_trajectory(tmp_path / "t"), kspace.trajectory)
    write_kspace(tmp_path / "again.cfl", kspace)
    for ours, theirs in (("again", "k"), ("again_traj", "t")):
        assert float(run_tool(tmp_path, f"bart nrmse {theirs} {ours}")) == 0
    with pytest.raises(ValueError, match="is a trajectory"):
        read_kspace(tmp_path / "t.cfl")
    (tmp_path / "t.cfl").unlink()
    with pytest.raises(ValueError, match="does not hold it"):
        read_kspace(tmp_path / "k.cfl")


def test_a_bart_trajectory_that_varies_in_time_but_not_by_echo(tmp_path):
    both = np.stack([FRAMES, 2 * FRAMES], 1)
    write_cfl(tmp_path / "k.cfl", both.T, [1, 32, 9, 4, 1, 2, 1, 1, 1, 1, 3])
    write_cfl(tmp_path / "t.cfl", np.pad(TURNING, [(0, 0)] * 3 + [(0, 1)]).T, [3, 32, 9, *[1] * 7, 3])
    kspace = read_kspace(tmp_path / "k.cfl", trajectory=tmp_path / "t.cfl")
    same(kspace, both.reshape(6, 4, 9, 32), "TCYX", TURNING.repeat(2, 0))


def mrd(tmp_path, lines, depth=1, label="radial"):
    """The readout is oversampled twice: 16 pixels of 2 mm."""
    image = (depth, 16, 16), (4 * depth, 32, 32)
    xml = header((depth, 9, 32), (4 * depth, 32, 64), f"<trajectory>{label}</trajectory>", image)
    return read_kspace(write_mrd(tmp_path / "a.h5", lines, xml))


@pytest.mark.parametrize("label", ["radial", "cartesian", "other"])
@pytest.mark.parametrize("unit", [1, 16, 32, 2 * np.pi, 500])
def test_ismrmrd_trajectories_in_any_units(tmp_path, label, unit):
    place = {"read_dir": (1, 0, 0), "phase_dir": (0, 1, 0), "slice_dir": (0, 0, 1), "position": (1, 2, 3)}
    lines = [line(noise((4, 20)), 0, "NOISE_MEASUREMENT")]
    for values, path in zip(COILS.swapaxes(0, 1), SPOKES, strict=True):
        columns = np.pad(np.column_stack([path[:, ::-1] * unit, abs(path).sum(1)]), [(2, 1), (0, 0)])
        padded = np.pad(values, [(0, 0), (2, 1)], constant_values=9)
        lines.append(line(padded, trajectory=columns, discard_pre=2, discard_post=1, **place))
    kspace = mrd(tmp_path, lines, label=label)
    same(kspace, COILS, "CYX", 16 * SPOKES)
    assert (kspace.shape, kspace.spacing, kspace.trajectory_units) == ((16, 16), (2, 2), "cycles-per-fov")
    assert (kspace.position, kspace.slice_thickness, kspace.noise_scan.shape) == ((1, 2, 3), 4, (4, 20))


def test_ismrmrd_frames_with_their_own_spokes(tmp_path):
    lines = [
        line(FRAMES[time, :, n], n, trajectory=TURNING[time, n, :, ::-1], repetition=time, slice=index)
        for time in range(3)
        for index in range(2)
        for n in range(9 - time)
    ]
    kspace = mrd(tmp_path, lines)
    assert kspace.axes == "TNCYX" and kspace.mask[:, 1, :, 0].sum(1).tolist() == [9, 8, 7]
    assert np.allclose(kspace.trajectory[2, 1, :7], 16 * TURNING[2, :7], atol=1e-5)
    assert np.array_equal(kspace.samples[2, 1, :, :7], FRAMES[2, :, :7])


@pytest.mark.parametrize("columns", [2, 3])
def test_ismrmrd_stack_of_stars(tmp_path, columns):
    gains = np.array([1, 2, 9, 3])
    lines = [
        line(
            gains[z] * COILS[:, n],
            n,
            trajectory=np.column_stack([SPOKES[n, :, ::-1], np.full(32, z / 4 - 0.5)])[:, :columns],
            kspace_encode_step_2=z * (columns == 2),
        )
        for n in range(9)
        for z in range(4)
    ]
    kspace = mrd(tmp_path, lines, depth=4)
    same(kspace, COILS[:, None] * gains[:, None, None], "CZYX", 16 * SPOKES)
    assert (kspace.shape, kspace.spacing, kspace.image_axes) == ((4, 16, 16), (4, 2, 2), "ZYX")


def test_ismrmrd_volume_and_a_grid_with_its_coordinates(tmp_path):
    paths = np.linspace(-0.5, 0.5, 32)[:, None] * np.sin(np.arange(27).reshape(9, 1, 3))
    kspace = mrd(tmp_path, [line(blob(path), trajectory=path[:, ::-1]) for path in paths], depth=8)
    same(kspace, blob(paths), "YX", paths * (8, 16, 16))
    assert (kspace.shape, kspace.image_axes) == ((8, 16, 16), "ZYX")
    grid = np.stack(np.mgrid[-4:5, -16:16][::-1], -1)
    lines = [line(values, n, trajectory=grid[n]) for n, values in enumerate(forward(head((9, 32))))]
    assert mrd(tmp_path, lines, label="cartesian").is_cartesian


def test_twix_spokes_ask_for_their_name(tmp_path):
    lines = [{"values": COILS[0, n], "Lin": n} for n in np.argsort(np.arange(9) % 2)]
    encoding = {"lBaseResolution": 16, "ucTrajectory": 2}
    path = write_twix(tmp_path / "a.dat", lines, encoding, (3, 32, 32), centre=(0, 4))
    kspace = read_kspace(path)
    assert np.array_equal(kspace.samples, COILS[0]) and "golden-angle or uniform" in kspace.notes[-1]
    assert (kspace.off_grid, kspace.shape, kspace.spacing) == ("radial", (16, 16), (2, 2))
    write_twix(path, [{"values": values} for values in COILS[0]], encoding, (3, 32, 32), sequence="pulseq")
    assert not read_contents(path).is_cartesian
    same(read_kspace(path, trajectory=SPOKES), COILS[0], "YX", SPOKES)


SAVED = KSpace(
    FRAMES, "TCYX", (2, 2), trajectory=16 * TURNING, shape=(16, 16), trajectory_units="cycles-per-fov"
)


@pytest.mark.parametrize("suffix", [".npz", ".cfl"])
def test_saved_kspace_carries_its_trajectory(tmp_path, suffix):
    stack = KSpace(FRAMES.swapaxes(0, 1), "CZYX", (4, 2, 2), trajectory=16 * SPOKES, shape=(3, 16, 16))
    for kspace in (
        SAVED,
        stack,
        replace(SAVED, samples=COILS[:, :1], axes="CYX", trajectory=16 * SPOKES[:1]),
    ):
        write_kspace(tmp_path / f"k{suffix}", kspace, overwrite=True)
        again = read_kspace(tmp_path / f"k{suffix}")
        same(again, kspace.samples, kspace.axes, kspace.trajectory)
        assert (again.shape, again.spacing) == (kspace.shape, kspace.spacing)
    write_kspace(tmp_path / f"named{suffix}", KSpace(COILS, "CYX", spokes="uniform"))
    named = read_kspace(tmp_path / f"named{suffix}")
    assert named.spokes == "uniform" or np.allclose(named.trajectory, radial_trajectory(32, 9, "uniform", 32))


def test_bart_can_use_a_saved_trajectory_and_none_is_overwritten(tmp_path):
    image = head((16, 16))
    places = np.stack(np.mgrid[-8:8, -8:8], -1)
    samples = (
        np.exp(-2j * np.pi * np.tensordot(SPOKES, places, (2, 2))).reshape(9, 32, -1) @ image.ravel() / 16
    )
    kspace = KSpace(samples, trajectory=2 * np.pi * SPOKES, shape=(16, 16), trajectory_units="radians")
    write_kspace(tmp_path / "k.cfl", kspace)
    write_cfl(tmp_path / "image.cfl", image, [16, 16])
    run_tool(tmp_path, "bart nufft k_traj image theirs")
    assert cfl_sizes(tmp_path / "k.cfl")[:4] == [1, 32, 9, 1]
    assert error(read_kspace(tmp_path / "theirs.cfl").samples, samples) < 0.02
    for name in ("k.cfl", "k.hdr"):
        (tmp_path / name).unlink()
    with pytest.raises(FileExistsError, match="k_traj"):
        write_kspace(tmp_path / "k.cfl", kspace)
    assert not (tmp_path / "k.cfl").exists()


@pytest.mark.parametrize("name", ["kspace-v2.npz", "kspace-v2.cfl"])
def test_version_2_files_always_open(name):
    kspace = read_kspace(Path(__file__).parents[2] / "formats" / name)
    same(kspace, np.arange(48).reshape(2, 3, 8) * (1 + 2j), "CYX", 8 * radial(3, 8))
    assert (kspace.shape, kspace.spacing, kspace.trajectory_units) == ((8, 8), (2, 2), "cycles-per-fov")
    assert (kspace.slice_thickness, kspace.position, kspace.orientation[0]) == (5, (1, 2, 3), (0, 0, 1))
