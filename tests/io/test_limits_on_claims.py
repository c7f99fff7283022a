"""Headers and settings that claim too much are refused in a sentence, before they cost anything."""

import io
import subprocess
import sys
import tracemalloc
import zipfile
from pathlib import Path

import h5py
import nibabel
import numpy as np
import pytest
import tifffile
from helpers.stacks import command

import napari_nonconvex_tv as ntv

HUGE = (20000, 20000)


def nifti(path):
    header = nibabel.Nifti1Header()
    header.set_data_shape(HUGE)
    with nibabel.openers.Opener(path, "wb") as file:
        header.write_to(file)
        file.write(bytes(100))


def numpy_file(path):
    np.lib.format.write_array_header_1_0(
        content := io.BytesIO(), {"descr": "<c8", "fortran_order": False, "shape": HUGE}
    )
    if path.suffix == ".npy":
        return path.write_bytes(content.getvalue())
    with zipfile.ZipFile(path, "w") as archive:
        return archive.writestr("kspace.npy", content.getvalue())


def hdf5(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("kspace", HUGE, np.complex64, chunks=True)


def tiff(path):
    tifffile.imwrite(path, np.ones((8, 8), np.uint16), compression="zlib", metadata=None)
    with tifffile.TiffFile(path, mode="r+") as file:
        for name in ("ImageWidth", "ImageLength", "RowsPerStrip"):
            file.pages[0].tags[name].overwrite(HUGE[0])


def ome(letter):
    def write(path):
        tifffile.imwrite(path, np.ones((2, 2, 2), np.uint16), metadata={"axes": "CYX"})
        xml = tifffile.tiffcomment(path).replace(f'Size{letter}="2"', f'Size{letter}="200000000"')
        tifffile.tiffcomment(path, xml)

    return write


@pytest.mark.parametrize(
    ("name", "write", "read"),
    [
        ("a.nii", nifti, ntv.read_image),
        ("a.nii.gz", nifti, ntv.read_image),
        ("a.tif", tiff, ntv.read_image),
        ("c.ome.tif", ome("C"), ntv.read_image),
        ("a.npy", numpy_file, ntv.read_kspace),
        ("a.npz", numpy_file, ntv.read_kspace),
        ("a.h5", hdf5, ntv.read_kspace),
    ],
)
def test_a_header_that_claims_more_than_its_file_holds(tmp_path, name, write, read):
    write(tmp_path / name)
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="header claims"):
            read(tmp_path / name)
        assert tracemalloc.get_traced_memory()[1] < 5e7
    finally:
        tracemalloc.stop()


def test_a_header_about_other_planes_is_set_aside(tmp_path):
    ome("X")(tmp_path / "a.ome.tif")
    with pytest.warns(UserWarning, match="is another image's"):
        assert ntv.read_image(tmp_path / "a.ome.tif").data.shape == (2, 2, 2)


@pytest.mark.parametrize(
    ("value", "words"),
    [("[" * 10**5, "nested"), ("[" * 99 + "]" * 99, "nested"), ("9" * 5000, "digits"), (" " * 2**23, "MB")],
    ids=["unclosed", "deep", "long", "large"],
)
def test_outsized_settings_get_a_sentence(tmp_path, value, words, capsys):
    (tmp_path / "s.json").write_text(f'{{"task": "denoise", "settings": {{"weight": {value}}}}}')
    assert command("denoise", "a.tif", "-o", tmp_path / "b.tif", "-s", tmp_path / "s.json") == 2
    said = capsys.readouterr().err
    assert words in said and len(said) < 200


@pytest.mark.skipif(sys.platform != "linux", reason="The caps are Linux's.")
def test_damaged_texts_are_read_or_refused():
    script = Path(__file__).parents[1] / "helpers" / "fuzz.py"
    done = subprocess.run([sys.executable, script, "1300"], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, ""), done.stderr
