"""Where images lie: in the patient, and among BART's dimensions."""

import nibabel
import numpy as np
import pytest
from helpers import raw_files as raw
from helpers.raw_files import MARK, PLANES, cfl_sizes, mark_in, marked_mrd, marked_twix, write_cfl
from helpers.scans import error, forward, head, inverse, noise, run_tool

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv.batch.cli import main
from napari_nonconvex_tv.batch.inputs import Item, open_input
from napari_nonconvex_tv.batch.one_file import FileRun
from napari_nonconvex_tv.io.kspace import (
    KSpace,
    read_contents,
    read_kspace,
    write_complex_image,
    write_kspace,
)
from napari_nonconvex_tv.io.settings.files import read_array

WRITERS = {
    "a.h5": marked_mrd,
    "siemens.h5": lambda *arguments: marked_mrd(*arguments, vendor="SIEMENS"),
    "a.dat": marked_twix,
}


def as_nifti(kspace, path):
    image = abs(inverse(kspace.samples, tuple(range(-len(kspace.spacing), 0))))
    ntv.write_image(path, kspace.image_file(image), overwrite=True)
    return path


def mri(source, target, *flags):
    assert main(["mri", str(source), "-o", str(target), "-q", "--strength", "0.01", *map(str, flags)]) == 0


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("depth", ["N", "Z"])
@pytest.mark.parametrize("plane", PLANES)
def test_a_spot_on_the_patients_left_is_on_the_left(tmp_path, name, depth, plane):
    kspace = read_kspace(WRITERS[name](tmp_path / name, PLANES[plane], depth))
    assert kspace.axes == f"{depth}YX" and kspace.slice_thickness == (2 if depth == "N" else None)
    assert np.allclose(mark_in(as_nifti(kspace, tmp_path / "a.nii")), MARK, atol=0.05)


def test_twix_directions_are_those_of_twixtools(tmp_path):
    geometry = pytest.importorskip("twixtools.geometry")
    import twixtools

    path = marked_twix(tmp_path / "a.dat", PLANES["oblique"], "Z")
    (scan,) = twixtools.read_twix(str(path), parse_geometry=False, parse_pmu=False, verbose=False)
    scan["hdr"]["Config"] = {"chronSliceIndices": "-"}
    read_phase_slice = geometry.prs2sct_mdb(scan, 0) @ geometry.Geometry.rps_to_prs(None)
    assert np.allclose(read_kspace(path).orientation, read_phase_slice.T[::-1], atol=1e-5)


@pytest.mark.parametrize(("depth", "flags"), [("Z", ["--crop", "9,12,20"]), ("N", ["--memory", "600kB"])])
def test_the_command_keeps_the_place_under_a_crop_and_in_tiles(tmp_path, monkeypatch, depth, flags):
    if "--memory" in flags:
        monkeypatch.setattr(FileRun, "_fits", lambda *_: False)
    mri(marked_mrd(tmp_path / "a.h5", PLANES["oblique"], depth), tmp_path / "a.nii", *flags)
    assert np.allclose(mark_in(tmp_path / "a.nii"), MARK, atol=0.3)


@pytest.mark.parametrize("suffix", [".npz", ".cfl"])
def test_the_place_survives_saving(tmp_path, suffix):
    path = tmp_path / f"k{suffix}"
    write_kspace(path, read_kspace(marked_mrd(tmp_path / "a.h5", PLANES["oblique"], "N")))
    kspace = read_kspace(path)
    assert np.allclose(mark_in(as_nifti(kspace, tmp_path / "a.nii")), MARK, atol=0.05)
    write_complex_image(path, kspace.image_file(inverse(kspace.samples)), overwrite=True)
    (image,) = read_contents(path).values()
    assert image.details.scan.slice_thickness == 2 and image.details.scan.position == kspace.position


def slices_at(tmp_path, positions, numbered=True, **directions):
    directions = {"read_dir": (1, 0, 0), "phase_dir": (0, 1, 0), "slice_dir": (0, 0, 1)} | directions
    lines = [
        raw.line(values, y, slice=index * numbered, position=position, **directions)
        for index, position in enumerate(positions)
        for y, values in enumerate(forward(head((12, 16))))
    ]
    kspace = read_kspace(raw.write_mrd(tmp_path / "a.h5", lines, raw.header((1, 12, 16))))
    return kspace, nibabel.load(as_nifti(kspace, tmp_path / "a.nii"))


def test_one_slice_has_its_thickness_and_several_their_distance(tmp_path):
    _, file = slices_at(tmp_path, [(1, 2, 3)])
    assert file.shape == (16, 12, 1)
    assert np.allclose(file.affine[:3], [[-2, 0, 0, 15], [0, -2, 0, 10], [0, 0, 5, 3]])
    _, file = slices_at(tmp_path, [(0, 0, 14), (0, 0, 0), (0, 0, 7)], numbered=False)
    assert file.shape == (16, 12, 3) and np.allclose(file.affine[2], [0, 0, 7, 0])
    assert b"thickness 5 mm" in file.header["descrip"].item()
    _, file = slices_at(tmp_path, [(0, 0, 0), (3, 0, 7)])  # only an sform can hold a shear
    assert np.allclose(file.affine[:3, 2], (-3, 0, 7)) and file.header["qform_code"] == 0


def test_no_place_is_claimed_where_none_is_known(tmp_path):
    uneven, file = slices_at(tmp_path, [(0, 0, 0), (0, 0, 7), (0, 0, 30)])
    assert "not evenly spaced" in uneven.notes[-1] and file.header["sform_code"] == 0
    _, file = slices_at(tmp_path, [(0, 0, 0)], read_dir=(0, 0, 0))
    assert (file.header["sform_code"], file.header["qform_code"]) == (0, 0)
    assert file.header["pixdim"][1:4].tolist() == [2, 2, 5]
    slices_at(tmp_path, [(0, 0, 0), (0, 0, 7)])
    assert read_kspace(tmp_path / "a.h5", axes="TYX").position is None


@pytest.mark.parametrize(
    ("sizes", "flags", "bits"),
    [
        ([1, 12, 16], [], 6),
        ([12, 1, 16, 1, 1, 2, 1, 1, 1, 1, 3, 1, 1, 2], [], 5),
        ([12, 16, 3], ["--axes", "YXN"], 3),
    ],
)
@pytest.mark.filterwarnings("ignore:The file has the axes")
def test_a_cfl_result_has_its_inputs_dimensions(tmp_path, sizes, flags, bits):
    planes = np.arange(1, np.prod(sizes) // 192 + 1)
    write_cfl(tmp_path / "k.cfl", forward(head((12, 16)))[..., None] * planes, sizes)
    mri(tmp_path / "k.cfl", tmp_path / "ours.cfl", *flags)
    assert cfl_sizes(tmp_path / "ours.cfl")[: len(sizes)] == sizes
    run_tool(tmp_path, f"bart fft -i -u {bits} k theirs")
    assert float(run_tool(tmp_path, "bart nrmse theirs ours")) < 0.01
    (image,) = read_contents(tmp_path / "ours.cfl").values()
    assert image.axes == (flags[1] if flags else read_kspace(tmp_path / "k.cfl").axes)


def test_two_sets_of_maps_lead_also_where_there_are_two_time_points(tmp_path):
    maps = noise((2, 3, 12, 16)).astype("c8")
    write_cfl(tmp_path / "maps.cfl", maps.transpose(2, 3, 1, 0), [12, 16, 1, 3, 2])
    ntv.save_settings(tmp_path / "a.json", ntv.MRISettings(), coil_maps=tmp_path / "maps.cfl")
    for arrays in (
        {"coil_maps": read_array(tmp_path / "maps.cfl")},
        ntv.load_settings(tmp_path / "a.json")[1],
    ):
        for kspace, expected in (
            (KSpace(maps[0], "CYX"), maps),
            (KSpace(maps, "TCYX"), maps[:, None]),
            (KSpace(np.moveaxis(maps[0], 0, -1), "YXC"), np.moveaxis(maps, 1, -1)),
        ):
            write_kspace(tmp_path / "k.npz", kspace, overwrite=True)
            given = open_input(Item(tmp_path / "k.npz", tmp_path / "x.nii", ()), ntv.MRISettings(), arrays)
            assert np.array_equal(given.arrays["coil_maps"], expected)
    write_kspace(tmp_path / "both.npz", KSpace(maps[0], "CYX", coil_maps=maps))
    assert error(read_kspace(tmp_path / "both.npz").coil_maps, maps) == 0
    assert (np.load(tmp_path / "both.npz")["version"], np.load(tmp_path / "k.npz")["version"]) == (2, 1)
