"""A real cluster of two worker processes, on loopback."""

import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import dask.array as da
import numpy as np
import psutil
import pytest
import zarr
from helpers.stacks import QUICK, budget, command, noisy, share_of, write_stack

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv.batch.inputs import Item
from napari_nonconvex_tv.batch.many_files import run_batch
from napari_nonconvex_tv.batch.recipe import Recipe
from napari_nonconvex_tv.tiles.lazy import fill_store
from napari_nonconvex_tv.tiles.resources import Resources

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


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.mark.parametrize("shape", [(1, 40, 48), (2, 64, 256)], ids=["whole", "tiles"])
def test_a_worker_writes_nothing_once_the_batch_is_stopped(cluster, tmp_path, shape):
    write_stack(tmp_path / "a.tif", shape, "TYX")
    began, stop = tmp_path / "began", threading.Event()

    def hold_solvers(dask_worker):
        """Each waits, as a slow one would, until dask has cancelled its task."""
        start = dask_worker.unheld = ntv.Steps.__init__

        def held(*arguments, **more):
            began.touch()
            while dask_worker.state.tasks[dask_worker.get_current_task()].state != "cancelled":
                time.sleep(0.01)
            start(*arguments, **more)

        ntv.Steps.__init__ = held

    with distributed.Client(cluster, set_as_default=False) as client, ThreadPoolExecutor(1) as pool:
        resources = Resources(share_of(SETTINGS, (1, 64, 256), 1.1), 1, client)
        items = [Item(tmp_path / "a.tif", tmp_path / "out/b.zarr", (tmp_path / "a.tif",))]
        client.run(hold_solvers)
        batch = pool.submit(list, run_batch(items, Recipe(SETTINGS), resources, stop))
        wait_for(began.exists)
        stop.set()
        assert all(outcome.status == "stopped" for outcome in batch.result())
        wait_for(lambda: not any(client.run(lambda dask_worker: len(dask_worker.active_threads)).values()))
        client.run(lambda dask_worker: setattr(ntv.Steps, "__init__", dask_worker.unheld))
    assert not (tmp_path / "out/b.zarr").exists() and not list(tmp_path.rglob("c/*"))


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
