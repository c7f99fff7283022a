"""Results in an integer type: rounded, scaled or clipped, and never wrapped."""

import warnings

import numpy as np
import pytest
import tifffile
from helpers.stacks import QUICK, command, noisy, slices_of_kspace, write_stack

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv.io.images.integers import in_type

pytestmark = pytest.mark.filterwarnings("always::UserWarning")


@pytest.mark.parametrize(
    ("values", "dtype", "expected", "words"),
    [
        ([0.4, 0.6, 254.5001], "uint8", [0, 1, 255], None),
        ([-3, 100, 260], "uint8", [0, 100, 255], "4 values were clipped"),
        ([0, 400, 1000], "uint8", [0, 102, 255], "multiplied by 0.255"),
        ([0, 0.5, 1], "uint16", [0, 32750, 65500], "multiplied by 65500"),
        ([np.nan, np.inf, 90, 0], "uint8", [0, 255, 90, 0], "4 values were clipped"),
    ],
)
def test_rounding_scaling_and_clipping(tmp_path, values, dtype, expected, words):
    with warnings.catch_warnings(record=True, action="always") as said:
        ntv.write_image(tmp_path / "a.tif", np.array([values] * 2), dtype=dtype)
    np.testing.assert_array_equal(
        tifffile.imread(tmp_path / "a.tif")[0], np.array(expected, dtype), strict=True
    )
    assert [words in str(each.message) for each in said] == [True] * bool(words)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("dtype", ["uint8", "int8", "uint16", "int16", "int32", "uint64", "int64"])
def test_the_order_of_values_is_kept_at_any_scale(dtype):
    rng = np.random.default_rng(0)
    for clip in [False, True] * 20:
        values = np.sort(rng.normal(rng.normal(), 1, 50) * 10.0 ** rng.uniform(-30, 30))[None]
        stored = in_type(ntv.ImageFile(values), dtype, clip=clip).data[:][0].tolist()
        assert stored == sorted(stored)


@pytest.mark.parametrize("memory", ["1GB", "1MB"])
@pytest.mark.parametrize("suffix", [".tif", ".ome.zarr", ".nii.gz"])
def test_a_batch_writes_the_inputs_type(tmp_path, suffix, memory):
    write_stack(source := tmp_path / "a.tif", (4, 24, 200), "ZYX")
    for name, flags in {"float": (), "counts": ("--dtype", "input")}.items():
        assert (
            command("denoise", source, "-o", tmp_path / (name + suffix), *QUICK, "--memory", memory, *flags)
            == 0
        )
    exact, counts = (ntv.read_image(tmp_path / (name + suffix)) for name in ("float", "counts"))
    assert exact.data.dtype == np.float32 and counts.spacing == exact.spacing
    np.testing.assert_array_equal(counts.data, np.rint(exact.data).astype(np.uint16), strict=True)
    assert counts.record["stored"] == {"dtype": "uint16", "factor": 1, "clipped": 0}


def test_the_record_undoes_the_scaling_and_counts_what_was_clipped(tmp_path):
    image = write_stack(source := tmp_path / "a.tif")
    exact = ntv.denoise(image, prior="tv", noise="gaussian").image
    words = ("denoise", source, "-o", tmp_path / "b.tif", *QUICK, "--dtype", "uint8")
    assert command(*words) == 0
    output = ntv.read_image(tmp_path / "b.tif")
    factor = output.record["stored"]["factor"]
    np.testing.assert_allclose(output.data, exact * factor, atol=0.501)
    assert output.data.max() >= 250 and any("multiplied" in w for w in output.record["evidence"]["warnings"])

    assert command(*words, "--clip") == 1
    assert command(*words, "--clip", "--overwrite") == 0
    stored = ntv.read_image(tmp_path / "b.tif").record["stored"]
    assert (stored["factor"], stored["clipped"]) == (1, np.count_nonzero(exact > 255.5))


def test_a_few_photons_stay_photons(tmp_path, capsys):
    ntv.write_image(tmp_path / "a.tif", noisy((40, 48)) // 200)
    assert command("denoise", tmp_path / "a.tif", "-o", tmp_path / "b.tif", *QUICK, "--dtype", "input") == 0
    assert ntv.read_image(tmp_path / "b.tif").data.max() <= 5 and "grey levels" in capsys.readouterr().err


def test_an_mri_magnitude_fills_the_type_and_complex_values_are_refused(tmp_path, capsys):
    samples, mask = slices_of_kspace(1)
    np.save(tmp_path / "a.npy", samples[0] * mask * 1e-6)
    words = ("mri", tmp_path / "a.npy", "--prior", "tv", "--no-search", "--dtype", "uint16", "-o")
    assert command(*words, tmp_path / "b.nii") == 0
    assert ntv.read_image(tmp_path / "b.nii").data.max() > 60000
    assert command(*words, tmp_path / "b.cfl") == 1 and "complex" in capsys.readouterr().err
