"""Saving, under the rules of Windows and of a power cut."""

import os
from pathlib import Path

import numpy as np
import pytest
from helpers.disks import held_open

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv.io import atomic

OLD, NEW = np.zeros((4, 5), np.float32), np.ones((4, 5), np.float32)


def test_the_scratch_folder_has_the_rights_of_any_other(tmp_path):
    (tmp_path / "plain").mkdir()
    with atomic.atomic_path(tmp_path / "a.txt") as scratch:
        assert scratch.parent.stat().st_mode == (tmp_path / "plain").stat().st_mode
        scratch.touch()


@pytest.mark.parametrize("name", ["a.tif", "a.zarr"])
def test_a_result_is_kept_when_its_target_is_open_elsewhere(tmp_path, name):
    ntv.write_image(tmp_path / name, OLD)
    for kept in (f"new1-{name}", f"new2-{name}"):
        with held_open(tmp_path / name), pytest.raises(PermissionError, match=f"another program.*{kept}"):
            ntv.write_image(tmp_path / name, NEW, overwrite=True)
        np.testing.assert_array_equal(ntv.read_image(tmp_path / kept).data, NEW)
    np.testing.assert_array_equal(ntv.read_image(tmp_path / name).data, OLD)
    assert len(list(tmp_path.iterdir())) == 3


def test_a_file_that_is_held_for_a_moment_is_replaced(tmp_path):
    ntv.write_image(tmp_path / "a.tif", OLD)
    with held_open(tmp_path / "a.tif", times=1):
        ntv.write_image(tmp_path / "a.tif", NEW, overwrite=True)
    np.testing.assert_array_equal(ntv.read_image(tmp_path / "a.tif").data, NEW)


def test_every_file_is_on_the_disk_before_it_gets_its_name(tmp_path, monkeypatch):
    target, flushed = tmp_path / "a.zarr", set()
    monkeypatch.setattr(os, "fsync", lambda file: target.exists() or flushed.add(os.fstat(file).st_ino))
    ntv.write_image(target, NEW)
    files = {path.stat().st_ino for path in filter(Path.is_file, target.rglob("*"))}
    assert len(files) == 3 and files <= flushed
