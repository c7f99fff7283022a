"""Limits on the process, and a kernel cache that fails."""

import errno
import importlib.util
import math
import os
import pickle
import sys
from pathlib import Path

import numba
import psutil
import pytest
from numba.core.caching import IndexDataCacheFile

from napari_nonconvex_tv import kernels, limits
from napari_nonconvex_tv.kernels import clock
from napari_nonconvex_tv.tiles.resources import find_resources

GB = 10**9


@pytest.fixture
def groups(tmp_path, monkeypatch):
    """Lays out control groups, on a machine of 64 cores and with no other limits."""

    def lay_out(membership, files):
        for name, text in {"membership": membership, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    monkeypatch.setattr(limits, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(limits, "_GROUPS", tmp_path)
    monkeypatch.setattr(limits, "_left_under_ulimit", lambda used: [])
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    for name in [name for name in os.environ if name.startswith("SLURM_")]:
        monkeypatch.delenv(name)
    limits.cpu_count.cache_clear()
    yield lay_out
    limits.cpu_count.cache_clear()


def test_the_tightest_group_above_the_process_counts(groups):
    job = {"memory.max": GB, "memory.current": GB // 2, "memory.stat": f"anon 5\ninactive_file {GB // 4}"}
    step = {"memory.max": "max", "memory.high": 3 * GB, "cpu.max": "max 100000"}
    files = {f"job/{name}": text for name, text in (job | {"cpu.max": "250000 100000"}).items()}
    groups("0::/job/step", files | {f"job/step/{name}": text for name, text in step.items()})
    assert (limits.memory_allowance(), limits.cpu_count()) == (0.75 * GB, 3)
    for asked in (None, "8GB"):
        resources = find_resources(asked)
        assert resources.memory < 0.5 * GB and resources.threads == 3
    assert find_resources("550MB").memory == 0.55 * GB


def test_a_container_of_version_1_sees_its_group_as_the_topmost(groups):
    files = {
        "memory/memory.limit_in_bytes": 2 * GB,
        "memory/memory.usage_in_bytes": 2 * GB,
        "memory/memory.stat": f"active_file 7\ntotal_active_file {GB}",
        "cpu/cpu.cfs_quota_us": 50000,
        "cpu/cpu.cfs_period_us": 100000,
    }
    groups("4:memory:/docker/abc\n2:cpu,cpuacct:/docker/abc\n1:name=systemd:/docker/abc", files)
    assert (limits.memory_allowance(), limits.cpu_count()) == (GB, 1)


@pytest.mark.parametrize(
    ("variables", "mebibytes", "cpus"),
    [
        ({"MEM_PER_NODE": "20000", "CPUS_PER_TASK": "4", "CPUS_ON_NODE": "8"}, 20000, 4),
        ({"MEM_PER_CPU": "3000", "CPUS_ON_NODE": "8"}, 24000, 8),
        ({"MEM_PER_NODE": "0", "CPUS_PER_TASK": "many"}, math.inf, 64),
    ],
)
def test_a_slurm_job_keeps_to_its_grant(groups, monkeypatch, variables, mebibytes, cpus):
    for name, value in variables.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    expected = mebibytes * 2**20 - psutil.Process().memory_info().rss
    assert (limits.memory_allowance(), limits.cpu_count()) == (pytest.approx(expected, rel=0.01), cpus)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces these limits")
@pytest.mark.parametrize(("name", "counted"), [("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")])
def test_the_budget_fits_under_ulimit(monkeypatch, name, counted):
    import resource

    monkeypatch.setattr(limits, "_share_one_heap", lambda: None)  # which would outlast the test
    kind = getattr(resource, name)
    before = resource.getrlimit(kind)
    resource.setrlimit(kind, (getattr(psutil.Process().memory_info(), counted) + 2 * GB, before[1]))
    try:
        budget = find_resources().memory
    finally:
        resource.setrlimit(kind, before)
    assert 0 < budget < 1.2 * GB


def test_kernels_run_when_their_cache_is_full_or_damaged(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    source = tmp_path / "doubling.py"
    source.write_text(
        "from napari_nonconvex_tv.kernels import kernel\n@kernel\ndef f(x):\n    return 2 * x\n"
    )

    def loaded_from_cache():
        spec = importlib.util.spec_from_file_location("doubling", source)
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "doubling", module)
        spec.loader.exec_module(module)
        assert module.f(21) == 42
        return bool(module.f.stats.cache_hits)

    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(IndexDataCacheFile, "_open_for_write", full)
        assert not loaded_from_cache()
    assert [loaded_from_cache(), loaded_from_cache()] == [False, True]
    for index in Path(tmp_path / "cache").rglob("*.nbi"):
        index.write_bytes(b"")
    assert [loaded_from_cache(), loaded_from_cache()] == [False, True]
    for index in Path(tmp_path / "cache").rglob("*.nbi"):  # as another version would leave it
        index.write_bytes(pickle.dumps(numba.__version__) + b"cnapari_nonconvex_tv.kernels\nGone\n.")
    assert [loaded_from_cache(), loaded_from_cache()] == [False, True]


def test_a_process_says_once_that_it_compiles(capsys, monkeypatch):
    def compile_one(module):
        scope = {"__name__": module}
        exec("def f(x):\n    return x", scope)
        kernels.kernel(scope["f"])(1)
        return capsys.readouterr().err.splitlines()

    monkeypatch.setattr(clock._without_cache, "wanted", True)
    assert compile_one("os") == []
    (line,) = compile_one(limits.__name__)
    assert "compiling" in line
    assert compile_one(limits.__name__) == []
