"""What a batch does with what it finds in its output folder."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tifffile
from helpers.stacks import QUICK, command, noisy, slices_of_kspace, write_stack

import napari_nonconvex_tv as ntv

pytestmark = [pytest.mark.filterwarnings("always::UserWarning"), pytest.mark.search(False)]

MRI = ("mri", "a.npy", "--prior", "tv", "--stop.max-iterations", 3, "-o")


@pytest.fixture(autouse=True)
def inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_stack(tmp_path / "a.tif", (64, 96))
    samples, mask = slices_of_kspace(1)
    np.save("a.npy", samples[0] * mask)


def words_for(suffix):
    return (
        (*MRI, "b" + suffix)
        if suffix in (".cfl", ".npz")
        else ("denoise", "a.tif", *QUICK, "-o", "b" + suffix)
    )


def pixel_file(suffix):
    path = Path("b" + suffix)
    return next(file for file in (path / "0" / "c").rglob("*") if file.is_file()) if path.is_dir() else path


SUFFIXES = [".tif", ".ome.tif", ".ome.zarr", ".nii", ".nii.gz", ".png", ".cfl", ".npz"]


@pytest.mark.parametrize("share", [0, 0.8, 0.97])
@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_cut_output_is_made_again(suffix, share, capsys):
    assert command(*words_for(suffix)) == 0
    content = (file := pixel_file(suffix)).read_bytes()
    file.write_bytes(content[: int(share * len(content))])
    assert command(*words_for(suffix)) == 0
    assert "was damaged" in capsys.readouterr().err and len(file.read_bytes()) == pytest.approx(
        len(content), 0.01
    )
    made = file.stat().st_mtime_ns
    assert command(*words_for(suffix)) == 0 and file.stat().st_mtime_ns == made


@pytest.mark.parametrize("lost", ["b.ome.zarr", "b.cfl", "b.hdr"])
def test_a_lost_part_is_made_again(lost):
    suffix = lost[1:].replace("hdr", "cfl")
    assert command(*words_for(suffix)) == 0
    (file := pixel_file(lost[1:])).unlink()
    assert command(*words_for(suffix)) == 0 and file.exists()


@pytest.mark.parametrize("suffix", [".tif", ".nii", ".cfl"])
def test_overwrite_also_finds_changed_pixels(suffix):
    assert command(*words_for(suffix)) == 0
    content = (file := pixel_file(suffix)).read_bytes()
    middle = len(content) * 2 // 3
    file.write_bytes(content[:middle] + bytes(64) + content[middle + 64 :])
    assert command(*words_for(suffix), "--overwrite") == 0
    assert file.read_bytes()[middle : middle + 64] == content[middle : middle + 64]


@pytest.mark.parametrize("name", ["b.hdr", "b.cfl.json", "b.npz.json", "b.tif", "b.nii.gz", "b.png"])
def test_a_file_of_the_users_is_never_replaced_unasked(name, capsys):
    suffix = name[1:].replace("hdr", "cfl").removesuffix(".json")
    Path(name).write_text('{"my": "notes"}')
    assert command(*words_for(suffix)) == 1 and name in capsys.readouterr().err
    assert Path(name).read_text() == '{"my": "notes"}' and len(list(Path().glob("b.*"))) == 1
    assert command(*words_for(suffix), "--overwrite") == 0


def test_a_command_that_saves_its_settings_resumes_and_keeps_other_settings():
    words = (*words_for(".tif"), "--save-settings", "s.json")
    assert command(*words) == command(*words) == 0
    assert command(*words, "--strength", 2) == 2
    assert ntv.load_settings("s.json")[0].strength == 1


def as_by_an_earlier_release(path, **resolved):
    image = ntv.read_image(path)
    record = {key: value for key, value in image.record.items() if key not in ("checksum", "evidence")}
    record |= {"software": "napari-nonconvex-tv 0.1.0", "resolved": record["resolved"] | resolved}
    ntv.write_image(path, replace(image, record=record), overwrite=True)
    return Path(path).read_bytes()


def test_an_earlier_release_is_resumed_unless_it_read_another_image(capsys):
    assert command(*words_for(".tif")) == 0
    content = as_by_an_earlier_release("b.tif")
    assert command(*words_for(".tif")) == 0 and Path("b.tif").read_bytes() == content
    content = as_by_an_earlier_release("b.tif", spacing=[1, 3])
    assert command(*words_for(".tif")) == 1 and Path("b.tif").read_bytes() == content
    assert "0.1.0, which read the input otherwise: its voxel size" in capsys.readouterr().err


def test_a_file_is_parsed_as_often_however_many_series_it_has(monkeypatch):
    opened, original = [], tifffile.TiffFile.__init__

    def counting(self, file, *arguments, **keywords):
        opened.append(str(file).endswith("many.ome.tif") and "out" not in Path(str(file)).parts)
        original(self, file, *arguments, **keywords)

    monkeypatch.setattr(tifffile.TiffFile, "__init__", counting)
    counts = []
    for count in (2, 6):
        with tifffile.TiffWriter("many.ome.tif") as file:
            for number in range(count):
                file.write(noisy((16, 16), number), compression="zlib")
        opened.clear()
        assert command("denoise", "many.ome.tif", "-o", "out", *QUICK) == 0
        counts.append(sum(opened))
        shutil.rmtree("out")
    assert counts[0] == counts[1] > 0
