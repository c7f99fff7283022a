"""The memory and processors that this process may use, which can be far less than its machine has.

The limits are those of `ulimit`, of control groups (Docker, Kubernetes, systemd) and of a SLURM job.
"""

from __future__ import annotations

import ctypes
import math
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import psutil

_MEMBERSHIP, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# The file of a limit, that of the use, and the prefix of memory.stat's keys; in version 2, then version 1.
_MEMORY_FILES = (
    ("memory.max", "memory.current", ""),
    ("memory.high", "memory.current", ""),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
)
_SLURM_UNIT = 2**20  # derived: SLURM counts memory in mebibytes
_STACK_BYTES = 2**23  # derived: a thread's stack, by Linux's default
_M_ARENA_MAX = -8  # derived: from glibc's malloc.h


def free_memory() -> int:
    """The bytes that this process can still take."""
    return int(min(psutil.virtual_memory().available, memory_allowance()))


def memory_allowance() -> float:
    """The bytes left under the tightest limit on this process; infinite if there is none."""
    used = psutil.Process().memory_info()
    left = [*_left_under_ulimit(used), *_left_in_groups(), *_left_in_job(used)]
    return max(min(left, default=math.inf), 0)


@cache
def cpu_count() -> int:
    """How many threads can run at once."""
    counts = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    if granted := _slurm("CPUS_PER_TASK") or _slurm("CPUS_ON_NODE"):
        counts.append(granted)
    for group in _groups("cpu"):
        words = _words(group / "cpu.max") or _words(group / "cpu.cfs_quota_us") + _words(
            group / "cpu.cfs_period_us"
        )
        if len(words) == 2 and all(map(str.isdecimal, words)):  # no quota is "max", or -1
            counts.append(math.ceil(int(words[0]) / int(words[1])))
    return max(min(counts), 1)


def _slurm(name: str) -> int:
    value = os.environ.get(f"SLURM_{name}", "")
    return int(value) if value.isdecimal() else 0


def _left_in_job(used: Any) -> Iterator[int]:
    """Some clusters use no control groups, and kill a job that they find above its grant."""
    if granted := _slurm("MEM_PER_NODE") or _slurm("MEM_PER_CPU") * _slurm("CPUS_ON_NODE"):
        yield granted * _SLURM_UNIT - used.rss


def _left_under_ulimit(used: Any) -> Iterator[int]:
    if sys.platform != "linux":  # macOS does not enforce these limits, and Windows has none
        return
    import resource

    # Derived: besides ours, zarr starts as many threads as Python's pools have by default.
    to_come = cpu_count() + min(32, (os.cpu_count() or 1) + 4) - threading.active_count()
    stacks = _STACK_BYTES * max(to_come, 0)
    for kind, size in (
        (resource.RLIMIT_AS, used.vms + stacks),
        (resource.RLIMIT_DATA, used.data + stacks),
        (resource.RLIMIT_RSS, used.rss),
    ):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            if kind == resource.RLIMIT_AS:
                _share_one_heap()
            yield limit - size


@cache
def _share_one_heap() -> None:
    """glibc sets 64 MB of addresses aside for each thread. `ulimit -v` counts them, and no budget could."""
    with suppress(AttributeError):  # another C library
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)


def _left_in_groups() -> Iterator[int]:
    for group in _groups("memory"):
        for limit_file, use_file, prefix in _MEMORY_FILES:
            if (limit := "".join(_words(group / limit_file))).isdecimal():
                words = _words(group / "memory.stat")
                counts = dict(zip(words[::2], words[1::2], strict=False))
                # Cached files count as used, but make way.
                cached = sum(int(counts.get(f"{prefix}{kind}_file", 0)) for kind in ("active", "inactive"))
                yield int(limit) - max(sum(map(int, _words(group / use_file))) - cached, 0)


def _groups(controller: str) -> Iterator[Path]:
    """This process's control group and those above it. A container sees its own as the topmost."""
    for line in _text(_MEMBERSHIP).splitlines():
        _, controllers, name = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            group = Path(name.lstrip("/"))
            yield from (_GROUPS / (controllers and controller) / folder for folder in (group, *group.parents))


def _words(path: Path) -> list[str]:
    return _text(path).split()


def _text(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:
        return ""
