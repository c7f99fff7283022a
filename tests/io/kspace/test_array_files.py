"""Files that hold k-space as an array: BART, NumPy, MATLAB and fastMRI."""

from pathlib import Path

import h5py
import nibabel
import numpy as np
import pytest
from helpers.scans import forward, head, noise
from scipy.io import savemat

from napari_nonconvex_tv import write_image
from napari_nonconvex_tv.io.kspace import (
    KSpace,
    read_contents,
    read_kspace,
    write_complex_image,
    write_kspace,
)

KSPACE = forward(head((12, 16))).astype("c8")
MASK = np.random.default_rng(0).random((12, 16)) < 0.5


def save_v73(path, variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in variables.items():
            stored = np.ascontiguousarray(array.T)
            pairs = [("real", stored.real.dtype), ("imag", stored.real.dtype)]
            file[name] = stored.view(pairs) if stored.dtype.kind == "c" else stored.astype(float)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


SAVERS = {
    "v5.mat": savemat,
    "v73.mat": save_v73,
    "a.npz": lambda path, variables: np.savez(path, **variables),
}


@pytest.fixture(params=SAVERS)
def saved(request, tmp_path):
    def save(**variables):
        SAVERS[request.param](tmp_path / request.param, variables)
        return tmp_path / request.param

    return save


def test_the_likely_variable_is_picked_with_its_mask_and_maps(saved):
    kspace = read_kspace(saved(pdf=abs(KSPACE), im=KSPACE + 1, k_space=KSPACE, mask=MASK, sens=KSPACE + 2))
    assert np.array_equal(kspace.samples, KSPACE) and kspace.axes == "YX"
    assert np.array_equal(kspace.mask, MASK) and np.array_equal(kspace.coil_maps, KSPACE + 2)


def test_doubtful_variables_are_listed(saved):
    path = saved(first=KSPACE, second=2 * KSPACE)
    with pytest.raises(ValueError, match=r"'first' \(12x16 complex64\), 'second'"):
        read_kspace(path)
    with pytest.raises(ValueError, match=r"'third'.*'first'"):
        read_kspace(path, "third")
    assert np.array_equal(read_kspace(path, "second").samples, 2 * KSPACE)


def test_real_arrays_are_images_not_kspace(saved):
    path = saved(img=abs(KSPACE))
    assert np.array_equal(read_contents(path)["img"].data, abs(KSPACE))
    with pytest.raises(ValueError, match="no complex k-space"):
        read_kspace(path)


def test_axes_are_the_users_to_name(saved):
    path = saved(data=np.dstack([KSPACE] * 3), mask=MASK)
    assert read_kspace(path).axes is None
    assert np.array_equal(read_kspace(path, axes="YXC").mask, MASK)


def test_a_matlab_struct(tmp_path):
    savemat(tmp_path / "a.mat", {"scan": {"raw": KSPACE, "te": 4.0, "name": "knee"}})
    assert np.array_equal(read_kspace(tmp_path / "a.mat").samples, KSPACE)


@pytest.mark.parametrize("name", [*SAVERS, "a.npy", "a.cfl"])
@pytest.mark.parametrize("share", [0, 0.7])
def test_truncated_files_say_so(tmp_path, name, share):
    others = {
        "a.npy": lambda path, _: np.save(path, KSPACE),
        "a.cfl": lambda path, _: write_kspace(path, KSpace(KSPACE)),
    }
    path = tmp_path / name
    (SAVERS | others)[name](path, {"data": KSPACE})
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(ValueError, match="truncated"):
        read_kspace(path)


def test_a_cfl_needs_its_header(tmp_path):
    KSPACE.tofile(tmp_path / "a.cfl")
    with pytest.raises(ValueError, match=r"needs a\.hdr"):
        read_kspace(tmp_path / "a.cfl")


class Tripwire:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


@pytest.mark.parametrize(("name", "save"), [("a.npy", np.save), ("a.npz", np.savez)])
def test_pickles_are_never_loaded(tmp_path, name, save):
    save(tmp_path / name, np.array([Tripwire(tmp_path / "loaded")]))
    with pytest.raises(ValueError, match="pickled"):
        read_kspace(tmp_path / name)
    assert not (tmp_path / "loaded").exists()


@pytest.mark.parametrize("suffix", [".npz", ".cfl"])
def test_kspace_and_complex_images_survive_saving(tmp_path, suffix):
    samples = noise((2, 3, 4, 5, 12, 16)).astype("c8")
    path = tmp_path / f"é 1.5{suffix}"
    write_kspace(path, KSpace(samples, "TNCZYX", (3.0, 1.0, 0.5), MASK, crop=(5, 12, 8), slice_spacing=20.0))
    again = read_kspace(path)
    assert (again.axes, again.spacing, again.crop, again.slice_spacing) == (
        "TNCZYX",
        (3, 1, 0.5),
        (5, 12, 8),
        20,
    )
    assert np.array_equal(again.samples * (1 if again.mask is None else again.mask), samples * MASK)

    with pytest.raises(FileExistsError):
        write_complex_image(path, KSPACE)
    write_complex_image(path, KSPACE, spacing=(2, 1), overwrite=True)
    (image,) = read_contents(path).values()
    assert np.array_equal(image.data, KSPACE) and image.spacing == (2, 1)


def test_version_1_files_always_open():
    kspace = read_kspace(Path(__file__).parents[2] / "formats" / "kspace-v1.npz")
    assert np.array_equal(kspace.samples, np.arange(48).reshape(2, 2, 3, 4) * (1 + 2j))
    assert (kspace.axes, kspace.spacing, kspace.crop, kspace.slice_spacing) == (
        "NCYX",
        (1.5, 0.75),
        (3, 2),
        5,
    )
    assert (kspace.mask.sum(), kspace.noise_scan.shape, kspace.coil_maps.shape) == (16, (2, 8), (2, 2, 3, 4))


def test_a_newer_version_asks_for_an_update(tmp_path):
    np.savez(tmp_path / "a.npz", format="napari-nonconvex-tv", version=3)
    with pytest.raises(ValueError, match="Update"):
        read_kspace(tmp_path / "a.npz")


@pytest.mark.parametrize("axes", ["NYX", "NCYX"])
def test_fastmri(tmp_path, axes):
    def space(name, rows, columns):
        return (
            f"<{name}><matrixSize><x>{rows}</x><y>{columns}</y><z>1</z></matrixSize>"
            f"<fieldOfView_mm><x>{rows / 2}</x><y>{columns}</y><z>3</z></fieldOfView_mm></{name}>"
        )

    lines = np.arange(10) % 2 == 0
    with h5py.File(tmp_path / "knee.h5", "w") as file:
        file["kspace"] = samples = noise((3, 4, 16, 10)[-len(axes) :]).astype("c8") * lines
        file["mask"] = lines
        file["ismrmrd_header"] = (
            '<ismrmrdHeader xmlns="http://www.ismrm.org/ISMRMRD"><encoding>'
            f"{space('encodedSpace', 16, 10)}{space('reconSpace', 8, 8)}"
            "<trajectory>cartesian</trajectory></encoding></ismrmrdHeader>"
        )
    kspace = read_kspace(tmp_path / "knee.h5")
    assert (kspace.axes, kspace.spacing, kspace.crop) == (axes, (0.5, 1), (8, 8))
    assert np.array_equal(kspace.samples, samples) and (kspace.mask == lines).all()
    write_image(tmp_path / "knee.nii", kspace.image_file(np.ones((len(samples), 8, 8))))
    header = nibabel.load(tmp_path / "knee.nii").header
    assert (header.get_zooms(), header["sform_code"], header["qform_code"]) == ((1, 0.5, 3), 0, 0)


@pytest.mark.parametrize("axis", [-1, 0])
def test_real_and_imaginary_parts_along_an_axis(tmp_path, axis):
    samples = forward(head()).astype("c8")
    np.save(tmp_path / "a.npy", np.stack([samples.real, samples.imag], axis))
    scan = read_kspace(tmp_path / "a.npy")
    assert np.array_equal(scan.samples, samples) and "imaginary" in scan.notes[0]
    np.save(tmp_path / "b.npy", np.stack([head().real, -head().imag], axis))
    with pytest.raises(ValueError, match="only images"):
        read_kspace(tmp_path / "b.npy")


@pytest.mark.parametrize("variable", [None, "kspace"])
def test_hdf5_gives_its_labelled_axes_and_leaves_its_other_arrays_unread(tmp_path, variable):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["kspace"] = np.stack([forward(head()).T] * 3, -1)
        for axis, label in zip(file["kspace"].dims, ("readout", "ky", "Coils"), strict=True):
            axis.label = label
        file.create_dataset("results", (10**5, 10**5), "f4", chunks=True)  # reading it would be refused
    assert read_kspace(tmp_path / "a.h5", variable).axes == "XYC"
