"""Runs that are killed, interrupted, or run out of disk."""

import errno
import os
import subprocess
import sys

import numpy as np
import pytest
from helpers.disks import free_bytes, held_open
from helpers.stacks import QUICK, command, listing, write_stack
from zarr.storage import LocalStore

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv.batch.outputs import locking
from napari_nonconvex_tv.tiles.tile import Tile

TILED = (*QUICK, "--memory", "300kB", "--threads", "1")

KILLED_AT_THE_SIXTH_TILE = """
import itertools, sys, psutil
from napari_nonconvex_tv.batch.cli import main
from napari_nonconvex_tv.tiles.tile import Tile

solve, count = Tile.solve, itertools.count(1)

def solve_or_die(*arguments):
    if next(count) == 6:
        print(sorted({"napari", "qtpy", "PyQt6", "PySide6"} & set(sys.modules)), flush=True)
        psutil.Process().kill()
    return solve(*arguments)

Tile.solve = solve_or_die
main(sys.argv[1:])
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A small file, then one of twelve tiles, then another small one; and their uninterrupted results."""
    monkeypatch.chdir(tmp_path)
    write_stack(tmp_path / "in/a.tif")
    write_stack(tmp_path / "in/b é.tif", (12, 40, 48), "TYX")
    write_stack(tmp_path / "in/c.tif")
    assert command("denoise", "in", "-o", "expected", *TILED, "-q") == 0
    return tmp_path


@pytest.fixture
def solved(monkeypatch):
    """The tiles solved in this process. Setting `solved.fail_at` raises Ctrl-C at that one."""

    class Solved(list):
        fail_at = None

    tiles, solve = Solved(), Tile.solve

    def counted(tile, *arguments):
        tiles.append(tile.window[0].start)
        if len(tiles) == tiles.fail_at:
            raise KeyboardInterrupt
        return solve(tile, *arguments)

    monkeypatch.setattr(Tile, "solve", counted)
    return tiles


def visible(folder):
    return [name for name in listing(folder) if not name.startswith(".")]


def assert_complete(folder, suffix):
    assert listing(folder / "out") == [name + suffix for name in ("a", "b é", "c")]
    for expected in (folder / "expected").glob("*.tif"):
        output = ntv.read_image(folder / "out" / (expected.stem + suffix))
        np.testing.assert_array_equal(output.data, ntv.read_image(expected).data)


def test_a_killed_run_resumes_at_its_tile_and_needs_no_qt(folder, solved, capsys):
    words = ["denoise", "in", "-o", "out", *TILED]
    environment = {key: value for key, value in os.environ.items() if key != "DISPLAY"}
    killed = subprocess.run(
        [sys.executable, "-c", KILLED_AT_THE_SIXTH_TILE, *words],
        env=environment,
        capture_output=True,
        text=True,
    )
    assert killed.returncode != 0 and killed.stdout == "[]\n", killed.stderr
    assert visible(folder / "out") == ["a.tif"]
    assert command(*words) == 0
    assert solved == list(range(5, 12))
    assert capsys.readouterr().out.endswith("1 skipped, 2 done.\n")
    assert_complete(folder, ".tif")


def test_after_ctrl_c_more_memory_still_resumes(folder, solved):
    solved.fail_at = 4
    assert command("denoise", "in", "-o", "out", *TILED, "--format", "zarr") == 130
    assert visible(folder / "out") == ["a.zarr"]
    assert command("denoise", "in", "-o", "out", *TILED, "--format", "zarr", "--memory", "1GB") == 0
    assert solved == [0, 1, 2, 3, *range(3, 12)]
    assert_complete(folder, ".zarr")


def test_tiles_made_with_other_settings_are_not_reused(folder, solved):
    solved.fail_at = 4
    assert command("denoise", "in/b é.tif", "-o", "out", *TILED, "--strength", 3) == 130
    assert command("denoise", "in", "-o", "out", *TILED) == 0
    assert_complete(folder, ".tif")


def test_a_full_disk_ends_the_batch_and_keeps_the_finished_tiles(folder, solved, monkeypatch, capsys):
    write = LocalStore.set

    async def write_while_there_is_room(store, key, value):
        if len(solved) > 4:
            raise OSError(errno.ENOSPC, "No space left on device")
        await write(store, key, value)

    with monkeypatch.context() as patch:
        patch.setattr(LocalStore, "set", write_while_there_is_room)
        assert command("denoise", "in", "-o", "out", *TILED) == 3
    assert capsys.readouterr().out.endswith("1 done, 1 disk full, 1 not finished.\n")
    assert visible(folder / "out") == ["a.tif"]
    assert command("denoise", "in", "-o", "out", *TILED) == 0
    assert solved == [0, 1, 2, 3, 4, *range(4, 12)]
    assert_complete(folder, ".tif")


@pytest.mark.parametrize("name", ["b.tif", "b.ome.tif", "b.nii", "b.nii.gz", "b.zarr"])
def test_a_write_that_the_system_cuts_short_leaves_the_old_output(tmp_path, name, capsys):
    resource = pytest.importorskip("resource")
    write_stack(tmp_path / "a.tif", (256, 256))
    words = ("denoise", tmp_path / "a.tif", "-o", tmp_path / name, *QUICK, "--overwrite")
    assert command(*words) == 0
    old, limits = ntv.read_image(tmp_path / name).data, resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, limits[1]))
    try:
        code = command(*words, "--strength", 2)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert code == 1 and os.strerror(errno.EFBIG) in capsys.readouterr().out
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.tif", name]
    np.testing.assert_array_equal(ntv.read_image(tmp_path / name).data, old)


@pytest.mark.filterwarnings("always::UserWarning")
@pytest.mark.parametrize("format", ["tif", "zarr"])
def test_tiles_that_the_disk_lost_are_solved_again(folder, solved, format, capsys):
    words = ("denoise", "in", "-o", "out", *TILED, "--format", format)
    solved.fail_at = 7
    assert command(*words) == 130
    partial = folder / f"out/.b é.{format}.partial"
    chunks = sorted(partial.rglob("c/*/0/0"))
    chunks[0].unlink()
    chunks[1].write_bytes(chunks[1].read_bytes()[:100])
    chunks[2].write_bytes(chunks[5].read_bytes())
    (partial / "done/3").write_bytes(b"")
    (partial / "done/9").touch()
    solved.clear()
    solved.fail_at = None
    assert command(*words) == 0
    assert sorted(solved) == [0, 1, 2, 3, *range(6, 12)]
    assert "lost or changed 3" in capsys.readouterr().err
    assert_complete(folder, f".{format}")


def test_a_tile_is_on_the_disk_before_its_receipt(folder, solved, monkeypatch):
    partial, receipts = folder / "out/.b é.tif.partial", {}
    monkeypatch.setattr(
        os,
        "fsync",
        lambda file: receipts.update({os.fstat(file).st_ino: len(list(partial.glob("done/[0-9]*")))}),
    )
    solved.fail_at = 4
    assert command("denoise", "in", "-o", "out", *TILED) == 130
    assert [receipts[chunk.stat().st_ino] for chunk in sorted(partial.rglob("c/*/0/0"))] == [0, 1, 2]


def test_a_second_command_leaves_an_output_in_progress_alone(folder, monkeypatch, capsys):
    monkeypatch.setattr(locking, "_PATIENCE_SECONDS", 0)
    solve, codes = Tile.solve, []

    def with_a_rival(tile, *arguments):
        if tile.window[0].start == 5 and not codes:
            codes.append(None)
            codes[0] = command("denoise", "in/b é.tif", "-o", "out", *TILED, "--strength", 3, "--overwrite")
        return solve(tile, *arguments)

    monkeypatch.setattr(Tile, "solve", with_a_rival)
    assert command("denoise", "in", "-o", "out", *TILED) == 0
    assert codes == [1] and "Another run is writing" in capsys.readouterr().err
    assert_complete(folder, ".tif")


@pytest.mark.filterwarnings("always::UserWarning")
def test_a_disk_without_locks_is_written_with_a_warning(folder, monkeypatch, capsys):
    def refuse(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)
    assert command("denoise", "in", "-o", "out", *TILED) == 0
    assert "has no locks" in capsys.readouterr().err
    assert_complete(folder, ".tif")


@pytest.mark.parametrize(("free", "left"), [(5_000, []), (60_000, ["a.tif"])])
def test_a_disk_that_is_too_small_is_noticed_before_solving(folder, solved, free, left, capsys):
    with free_bytes(free):
        assert command("denoise", "in", "-o", "out", *TILED) == 3
    assert "MB are free" in capsys.readouterr().err
    assert not solved and listing(folder / "out") == left


@pytest.mark.parametrize("name", ["a.tif", "b é.tif", "b é.zarr"])
def test_a_result_whose_target_is_open_elsewhere_is_not_solved_again(folder, monkeypatch, name, capsys):
    target = folder / name
    words = ("denoise", f"in/{target.stem}.tif", "-o", target, *TILED, "--overwrite")
    old = write_stack(target)
    with held_open(target):
        assert command(*words) == 1
    assert "The result is kept" in capsys.readouterr().err
    np.testing.assert_array_equal(ntv.read_image(target).data, old)
    monkeypatch.delattr(ntv.Steps, "result")
    assert command(*words) == 0
    expected = ntv.read_image(folder / f"expected/{target.stem}.tif")
    np.testing.assert_array_equal(ntv.read_image(target).data, expected.data)
    assert not list(folder.glob(".*"))
