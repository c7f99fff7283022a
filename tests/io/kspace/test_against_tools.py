"""BART and the ISMRMRD tools as independent checks."""

import h5py
import numpy as np
import pytest
from helpers.scans import error, forward, head, noise, run_tool

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv.io.kspace import KSpace, read_kspace, write_complex_image, write_kspace
from napari_nonconvex_tv.tasks.mri.input.cartesian import prepare_scan


@pytest.mark.parametrize(("options", "axes"), [("-x 64 -s 8", "CYX"), ("-3 -x 16 -s 4", "CZYX")])
def test_maps_and_image_agree_with_barts_up_to_a_phase(tmp_path, options, axes):
    for command in (
        f"phantom -k {options} k",
        "ecalib -m1 k maps",
        "fft -i -u 7 k coils",
        "fmac -C -s 8 coils maps image",
    ):
        run_tool(tmp_path, f"bart {command}")
    kspace, maps, image = (read_kspace(tmp_path / f"{name}.cfl") for name in ("k", "maps", "image"))
    assert kspace.axes == axes
    inside = abs(image.samples) > 0.1 * abs(image.samples).max()
    ours = prepare_scan(kspace.samples, axes=axes).maps[0, 0]
    assert np.quantile(abs((ours * maps.samples.conj()).sum(0))[inside], 0.01) > 0.995
    result = ntv.reconstruct_mri(kspace.samples, axes=axes, strength=0.01).image
    assert error(abs(result)[inside], abs(image.samples)[inside]) < 0.01


@pytest.mark.parametrize("step", [2, 4])
def test_sense_agrees_with_barts(tmp_path, step):
    maps = ntv.simulate.coil_sensitivities((40, 48), 6)
    samples = (forward(head() * maps) + noise((6, 40, 48), 0.01)) * (np.arange(40)[:, None] % step == 0)
    for name, array in {"k": samples, "maps": maps}.items():
        write_kspace(tmp_path / f"{name}.cfl", KSpace(array, "CYX"))
    run_tool(tmp_path, "bart pics -w1 -l2 -r0 k maps image")
    ours = ntv.reconstruct_mri(samples, axes="CYX", coil_maps=maps, preset="sense").image
    assert error(ours, read_kspace(tmp_path / "image.cfl").samples) < 0.02


def test_bart_reads_our_files_and_shares_our_fourier_convention(tmp_path):
    image = head((31, 36))
    write_kspace(tmp_path / "k.cfl", KSpace(forward(image), spacing=(1, 2)))
    write_complex_image(tmp_path / "ours.cfl", ntv.reconstruct_mri(forward(image)).image)
    run_tool(tmp_path, "bart fft -i -u 3 k theirs")
    assert float(run_tool(tmp_path, "bart nrmse theirs ours")) < 0.01


@pytest.mark.parametrize(("dimension", "axis"), [(0, 0), (1, 2), (3, 3), (10, 4), (13, 1)])
def test_bart_finds_each_axis_in_its_place(tmp_path, dimension, axis):
    samples = noise((6, 2, 7, 3, 4)).astype("c8")
    write_kspace(tmp_path / "k.cfl", KSpace(samples, "YNXCT"))
    run_tool(tmp_path, f"bart flip {1 << dimension} k flipped")
    assert np.array_equal(
        read_kspace(tmp_path / "flipped.cfl").samples, np.flip(samples, axis).transpose(4, 1, 3, 0, 2)
    )


def reconstruct(kspace, **options):
    arrays = {"noise_scan": kspace.noise_scan, "coil_maps": kspace.coil_maps}
    return ntv.reconstruct_mri(
        kspace.samples, kspace.mask, axes=kspace.axes, crop=kspace.crop, **arrays, **options
    )


def stored(path, name):
    with h5py.File(path) as file:
        values = file[name][()].squeeze()
    return values["real"] + 1j * values["imag"] if values.dtype.names else values


def test_the_image_agrees_with_the_ismrmrd_reconstruction(tmp_path):
    run_tool(tmp_path, "ismrmrd_generate_cartesian_shepp_logan -m 48 -c 4 -n 0.002 -C -o a.h5")
    kspace = read_kspace(tmp_path / "a.h5")
    assert (kspace.samples.shape, kspace.crop, kspace.spacing) == ((4, 48, 96), (48, 48), (6.25, 6.25))
    assert kspace.noise_scan.real.std() == pytest.approx(0.002, rel=0.15)
    run_tool(tmp_path, "ismrmrd_recon_cartesian_2d a.h5")
    theirs = stored(tmp_path / "a.h5", "dataset/cpp/data") / np.sqrt(48 * 96)  # their FFT is not unitary
    assert error(abs(reconstruct(kspace).image), theirs) < 0.03


def test_an_accelerated_ismrmrd_scan_unfolds(tmp_path):
    run_tool(tmp_path, "ismrmrd_generate_cartesian_shepp_logan -m 48 -c 6 -n 0.002 -C -a 2 -w 16 -o a.h5")
    kspace = read_kspace(tmp_path / "a.h5")
    assert kspace.axes == "TCYX" and kspace.mask[..., 0].sum(1).tolist() == [32, 32]
    truth = np.linalg.norm(
        stored(tmp_path / "a.h5", "dataset/csm") * stored(tmp_path / "a.h5", "dataset/phantom"), axis=0
    )
    for image in reconstruct(kspace).image:
        assert error(abs(image), truth) < 0.05
