"""A real cluster of two worker processes, on loopback."""

import os

import dask.array as da
import numpy as np
import psutil
import pytest
import zarr
from helpers.stacks import QUICK, budget, command, noisy, share_of, write_stack

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv.tiles.lazy import fill_store

distributed = pytest.importorskip("distributed")

SETTINGS = ntv.DenoiseSettings(axes="TYX", prior="tv")


@pytest.fixture(scope="module")
def cluster():
    no_dashboard = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs=no_dashboard,
    ) as cluster:
        yield cluster


def tasks_run(client):
    return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


def test_a_lazy_result_is_the_same_on_the_active_client(cluster):
    image = noisy((2, 64, 256))
    with budget(share_of(SETTINGS, (1, 64, 256), 0.6)):
        lazy = ntv.denoise(da.from_array(image, chunks=48), settings=SETTINGS).image
    alone = lazy.compute()
    with distributed.Client(cluster) as client:
        before = tasks_run(client)
        np.testing.assert_array_equal(lazy.compute(), alone)
        assert tasks_run(client) - before >= lazy.npartitions > 2


def test_the_command_sends_small_files_whole_and_large_ones_in_tiles(cluster, tmp_path, capsys):
    write_stack(tmp_path / "in/small.tif")
    write_stack(tmp_path / "in/large.tif", (3, 64, 256), "TYX")
    (tmp_path / "in/bad.tif").write_bytes(b"II*\0")
    flags = (tmp_path / "in", *QUICK, "--memory", share_of(SETTINGS, (1, 64, 256), 0.6), "--threads", 1)
    assert command("denoise", *flags, "-o", tmp_path / "alone") == 1
    with distributed.Client(cluster, set_as_default=False) as client:
        before = tasks_run(client)
        assert (
            command("denoise", *flags, "-o", tmp_path / "many", "--scheduler", cluster.scheduler_address) == 1
        )
        assert tasks_run(client) - before >= 3 + 6
    assert capsys.readouterr().out.count("1 failed") == 2
    for name in ("small.tif", "large.tif"):
        alone, many = (ntv.read_image(tmp_path / folder / name).data for folder in ("alone", "many"))
        np.testing.assert_array_equal(many, alone)


def test_a_worker_killed_mid_run_changes_nothing(cluster, tmp_path):
    source = zarr.create_array(tmp_path / "in.zarr", data=noisy((24, 48, 64)), chunks=(1, 32, 32))
    alone = fill_store(SETTINGS, source, path=tmp_path / "alone.zarr")
    list(alone)
    with distributed.Client(cluster) as client:
        victim = psutil.Process(min(client.run(os.getpid).values()))
        many = fill_store(SETTINGS, source, path=tmp_path / "many.zarr")
        for _ in many:
            if many.done == 3:
                victim.kill()
        assert victim.pid not in client.run(os.getpid, on_error="ignore").values()
    assert many.done == 24
    np.testing.assert_array_equal(many.array[:], alone.array[:])
