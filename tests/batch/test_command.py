import json

import nibabel
import numpy as np
import pytest
import tifffile
from helpers.stacks import QUICK, command, listing, noisy, share_of, slices_of_kspace, write_stack

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv import simulate
from napari_nonconvex_tv.batch.cli import build_parser, main
from napari_nonconvex_tv.batch.cli.flags import apply_flags
from napari_nonconvex_tv.io.kspace import read_contents
from napari_nonconvex_tv.io.settings.json_values import TASKS
from napari_nonconvex_tv.parameters import fields_of

pytestmark = pytest.mark.filterwarnings("always::UserWarning")


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def names(folder):
    return sorted(
        p.relative_to(folder).as_posix() for p in folder.rglob("*") if p.is_file() and p.suffix != ".csv"
    )


@pytest.mark.parametrize("share", [2, 0.9])
@pytest.mark.parametrize("suffix", [".tif", ".ome.tif", ".ome.zarr", ".nii.gz"])
def test_axes_voxel_size_settings_and_version_go_with_the_output(tmp_path, suffix, share, capsys):
    memory = share_of(ntv.DenoiseSettings(prior="tv", axes="TZCYX"), (3, 4, 2, 24, 32), share)
    name = f"cellule à 37 °C [1]{suffix}"
    write_stack(tmp_path / "données du jour" / name, (3, 4, 2, 24, 32), "TZCYX")
    source = ntv.read_image(tmp_path / "données du jour" / name)
    assert command("denoise", "données du jour", "-o", "résultats", *QUICK, "--memory", memory, "-v") == 0
    assert ("3 tiles" in capsys.readouterr().err) == (share < 1)
    assert listing(tmp_path / "résultats") == [name]

    output = ntv.read_image(tmp_path / "résultats" / name)
    assert (output.axes, output.spacing, output.unit) == (source.axes, (0.5, 0.25, 0.25), "µm")
    expected = ntv.denoise(source.data, prior="tv", noise="gaussian", axes=source.axes, spacing=(2, 1, 1))
    np.testing.assert_allclose(output.data, expected.image, rtol=1e-5)
    assert output.record["software"] == f"napari-nonconvex-tv {ntv.__version__}"
    assert output.record["resolved"]["weight"] == pytest.approx(expected.resolved.weight)
    assert ntv.load_settings(tmp_path / "résultats" / name)[0] == ntv.DenoiseSettings(
        prior="tv", noise="gaussian"
    )


def test_tiles_land_in_the_axis_order_of_ome_zarr(tmp_path):
    image = write_stack(tmp_path / "a.tif", (4, 2, 24, 200), "ZCYX")
    assert command("denoise", "a.tif", "-o", "a.zarr", *QUICK, "--memory", "1MB") == 0
    output = ntv.read_image("a.zarr")
    expected = ntv.denoise(image, prior="tv", noise="gaussian", axes="ZCYX", spacing=(2, 1, 1)).image
    assert output.axes == "CZYX"
    np.testing.assert_allclose(output.data.swapaxes(0, 1), expected, atol=3)


def test_patterns_keep_subfolders_and_leave_out_earlier_outputs(tmp_path):
    for name in ("day 1/a.tif", "day 2/a.tif", "day 2/._a.tif"):
        write_stack(tmp_path / name)
    for _ in range(2):
        assert command("denoise", "**/*.tif", "-o", "out", *QUICK) == 0
        assert names(tmp_path / "out") == ["day 1/a.tif", "day 2/a.tif"]


def test_bad_files_are_reported_and_the_rest_go_on(tmp_path, capsys):
    for name in ("a cut.tif", "b.tif", "c cut.zarr"):
        write_stack(tmp_path / "in" / name, (5, 24, 32), "ZYX")
    for path in (tmp_path / "in/a cut.tif", tmp_path / "in/c cut.zarr/0/c/0/0/0"):
        path.write_bytes(path.read_bytes()[:3000])
    assert command("denoise", "in", "missing.tif", "-o", "out", *QUICK) == 1
    table = capsys.readouterr().out
    assert table.count("truncated") == 2 and "missing.tif does not exist" in table
    assert table.endswith("3 failed, 1 done.\n")
    assert listing(tmp_path / "out/in") == ["b.tif"]


def test_outputs_are_kept_unless_overwriting_is_asked_for(tmp_path, capsys):
    write_stack(tmp_path / "a.tif")
    flags = ("denoise", "a.tif", "-o", "b.tif", *QUICK)
    assert command(*flags) == 0
    first = (tmp_path / "b.tif").read_bytes()
    assert command(*flags) == 0
    assert "1 skipped" in capsys.readouterr().out
    assert command(*flags, "--strength", 2) == 1
    write_stack(tmp_path / "a.tif", seed=1)
    assert command(*flags) == 1
    assert (tmp_path / "b.tif").read_bytes() == first
    assert command(*flags, "--overwrite") == 0
    assert (tmp_path / "b.tif").read_bytes() != first


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("denoise a.tif -o . --overwrite", "would change an input"),
        ("denoise b.zarr/0 -o b.zarr --overwrite", "would change an input"),
        ("denoise b.zarr -o b.zarr/restored", "would change an input"),
        ("denoise a.tif a.png -o out", "would both be written"),
        ("denoise a.tif a.png -o b.tif", "need a folder"),
        ("denoise *.nii -o out", "has no file"),
        ("denoise a.tif -o b.jpg", "output format"),
        ("denoise a.tif -o out --strenght 2", "Did you mean '--strength'?"),
        ("denoise a.tif -o out --strength 1,5", "must be a number"),
        ("denoise a.tif -o out --prior tvv", "Did you mean 'tv'?"),
        ("denoise a.tif -o out --prior.alpha 1", "needs --prior"),
        ("denoise a.tif -o out --memory lots", "such as '4GB'"),
        ("denoise a.tif -o out --scheduler none.json", "does not exist"),
        ("deblur a.tif -o out --blur shaky", "The choices are"),
        ("impulses a.tif -o out -s denoise.json", "not for impulses"),
    ],
)
def test_a_bad_request_exits_with_2_and_writes_nothing(tmp_path, capsys, words, cause):
    write_stack(tmp_path / "a.tif")
    ntv.write_image("a.png", noisy((24, 32)))
    ntv.save_settings("denoise.json", ntv.DenoiseSettings())
    assert command(*words.split()) == 2
    assert cause in capsys.readouterr().err
    assert names(tmp_path) == ["a.png", "a.tif", "denoise.json"]


def from_flags(task, words, start=None):
    options = build_parser()[0].parse_args([task, "in", "-o", "out", *words.split()])
    return apply_flags(start or TASKS[task](), options)


def test_flags_are_the_fields_of_the_settings():
    for task, parser in build_parser()[1].items():
        fields = set(fields_of(TASKS[task])) - {"solver", "stop", "optics", "aberrations", "found_blur"}
        assert all(f"--{name.replace('_', '-')}" in parser.format_help() for name in fields)
    assert from_flags(
        "denoise",
        "--prior.alpha 0.25 --prior l1-l2 --noise poisson --noise.gain 2 --noise.correlation 0.3,0.1/0.2 "
        "--weight 1,2 --bounds=-1,none --no-refine --solver.tolerance 1e-3 --stop.max-iterations 7",
    ) == ntv.DenoiseSettings(
        prior=ntv.L1MinusL2(0.25),
        noise=ntv.PoissonNoise(gain=2, correlation=((0.3, 0.1), (0.2,))),
        weight=(1, 2),
        bounds=(-1, None),
        refine=False,
        solver=ntv.Solver(tolerance=1e-3),
        stop=ntv.Stopping(max_iterations=7),
    )
    assert from_flags("impulses", "--noise random --noise.share 0.1").noise == ntv.ImpulseNoise("random", 0.1)
    saved = ntv.MRISettings(weight=3, real=True, crop=(8, 8))
    assert from_flags("mri", "--weight none --no-real", saved) == ntv.MRISettings(crop=(8, 8))


def test_deblurring_resamples_the_psf_and_does_not_treat_it_as_an_input(tmp_path, capsys):
    images = [write_stack(tmp_path / f"in/{name}.tif") for name in "ab"]
    psf = simulate.gaussian_psf(2, 11)
    ntv.write_image("in/bead.ome.tif", ntv.ImageFile(psf, "YX", (125, 125), "nm"))
    assert (
        command("deblur", "in", "-o", "out", "--psf", "in/bead.ome.tif", *QUICK, "--save-settings", "s.json")
        == 0
    )
    assert names(tmp_path / "out") == ["a.tif", "b.tif"]
    assert capsys.readouterr().err.count("resampled") == 2
    settings, arrays = ntv.load_settings("s.json")
    with pytest.warns(UserWarning, match="resampled"):
        expected = ntv.deblur(images[0], settings=settings, spacing=(0.25, 0.25), **arrays)
    np.testing.assert_array_equal(tifffile.imread("out/a.tif"), expected.image)


def test_axes_saved_for_one_channel_give_way_to_a_file_with_several(tmp_path, capsys):
    write_stack(tmp_path / "a.tif", (3, 2, 24, 32), "TCYX")
    ntv.save_settings("s.json", ntv.DenoiseSettings(prior="tv", axes="TYX"))
    assert command("denoise", "a.tif", "-o", "b.tif", "-s", "s.json") == 0
    assert "the file's TCYX are used" in capsys.readouterr().err
    assert len(ntv.read_image("b.tif").record["resolved"]["weight"]) == 2


def test_png_is_rounded_only_when_asked_for(tmp_path):
    image = noisy((24, 32))
    image[5, 7] = 60000
    ntv.write_image("a.png", image)
    assert command("impulses", "a.png", "-o", "out") == command("impulses", "a.png", "-o", "b.png") == 0
    exact, rounded = ntv.read_image("out/a.tif").data, ntv.read_image("b.png").data
    assert exact.dtype == np.float32 and exact[5, 7] < 1200
    np.testing.assert_array_equal(rounded, np.rint(exact).astype(np.uint16), strict=True)


def test_a_format_without_room_for_the_axes_is_refused_before_solving(tmp_path, monkeypatch, capsys):
    write_stack(tmp_path / "a.tif", (5, 24, 32), "ZYX")
    monkeypatch.delattr(ntv.DenoiseSettings, "steps")
    assert command("denoise", "a.tif", "-o", "b.png") == 1
    assert "PNG holds one plane" in capsys.readouterr().out


@pytest.mark.parametrize("share", [2, 0.9])
def test_mri_takes_mask_crop_and_geometry_from_the_scan(tmp_path, share, capsys):
    kspace, mask = slices_of_kspace(4)
    memory = share_of(ntv.MRISettings(prior="tv", axes="NYX"), kspace.shape, share)
    scan = ntv.KSpace(kspace, "NYX", (2.0, 1.5), np.stack([mask] * 4), crop=(32, 24), slice_spacing=4.0)
    ntv.write_kspace("scan.npz", scan)
    flags = ("mri", "scan.npz", "--prior", "tv", "--stop.max-iterations", 10, "--memory", memory, "-v")
    fields = {"axes": "NYX", "spacing": (2, 1.5), "crop": (32, 24), "stop": ntv.Stopping(max_iterations=10)}
    expected = ntv.reconstruct_mri(kspace, mask, prior="tv", **fields).image
    assert command(*flags, "-o", "out") == 0
    assert ("4 tiles" in capsys.readouterr().err) == (share < 1)
    magnitude = nibabel.load("out/scan.nii.gz")
    assert magnitude.header.get_zooms() == (1.5, 2, 4)
    np.testing.assert_allclose(magnitude.get_fdata().T, abs(expected), atol=1e-5)

    assert command(*flags, "-o", "complex.zarr", "--values", "complex") == 0
    np.testing.assert_allclose(ntv.read_image("complex.zarr").data, expected, atol=1e-5)
    assert command(*flags, "-o", "image.cfl") == command(*flags, "-o", "image.cfl") == 0
    assert "1 skipped" in capsys.readouterr().out
    written = read_contents("image.cfl")
    values = written.samples if isinstance(written, ntv.KSpace) else written["image"].data
    assert np.sort(abs(values), None) == pytest.approx(np.sort(abs(expected), None), abs=1e-5)
    assert json.loads((tmp_path / "image.cfl.json").read_text())["settings"]["prior"] == "tv"


def test_an_output_of_an_older_release_still_counts_as_done(tmp_path, capsys):
    source, target = tmp_path / "a.tif", tmp_path / "b.tif"
    ntv.write_image(source, ntv.ImageFile(noisy((24, 32)), "YX"))
    arguments = ["denoise", str(source), "-o", str(target), "--prior", "tv"]
    assert main(arguments) == 0
    output = ntv.read_image(target)
    del output.record["settings"]["relative_weight"]  # which 0.1.0 did not have
    ntv.write_image(target, output, overwrite=True)
    assert main(arguments) == 0
    assert "1 skipped" in capsys.readouterr().out


@pytest.mark.parametrize("budget", [[], ["--memory", "1MB"]], ids=["whole", "tiles"])
def test_the_report_shows_each_files_check(tmp_path, capsys, budget):
    frame = ntv.simulate.add_gaussian_noise(200 + 800 * ntv.simulate.shapes(96), 20)
    ntv.write_image(tmp_path / "a.tif", ntv.ImageFile(frame.astype(np.uint16), "YX"))
    arguments = ["denoise", str(tmp_path / "a.tif"), "--padding", "off", "--saturation", "4095", *budget]
    assert main([*arguments, "-o", str(tmp_path / "b.tif")]) == 0
    heading, row = (line.split() for line in capsys.readouterr().out.splitlines()[:2])
    figures = dict(zip(heading, row, strict=True))
    assert figures["light"] == "100.0%" and 0.7 < float(figures["residual"]) < 1.1
    assert (
        main([*arguments, "-o", str(tmp_path / "c.tif"), "--noise", "gaussian", "--noise.sigma", "200"]) == 0
    )
    assert "the noise is not what was assumed" in capsys.readouterr().err
