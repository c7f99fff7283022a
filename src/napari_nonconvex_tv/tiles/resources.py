"""The memory and threads at hand: this machine's, or those of a dask cluster's workers."""

from __future__ import annotations

import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask
from dask.utils import parse_bytes

from ..limits import cpu_count, free_memory, memory_allowance
from ..notices import warn

_MEMORY_OPTION = "nonconvex-tv.memory"
# The rest is for Python, for files in transit and for other programs.
_SHARE_OF_MEMORY = 0.6
_LOADED_LATER = 150 * 10**6  # chosen: bytes for the libraries and kernels that a run has yet to load
_UNKNOWN_WORKER_BYTES = 4 * 10**9

Memory = int | float | str | None


@dataclass(frozen=True)
class Resources:
    """What one process may use. With a `client`, that process is a worker."""

    memory: int
    threads: int
    client: Any = None


def memory_budget(memory: Memory) -> int:
    """Bytes, from a number, from text such as "4GB", from dask's configuration, or else what is free.

    A budget that a limit on this process rules out gives way to that limit.
    """
    asked, allowed = _asked(memory), memory_allowance()
    room = max(allowed - _LOADED_LATER, allowed / 2)
    if asked is None or asked > room:
        return int(_SHARE_OF_MEMORY * min(free_memory(), room))
    return asked


def _asked(memory: Memory) -> int | None:
    if memory is None and (memory := dask.config.get(_MEMORY_OPTION, None)) is None:
        return None
    try:
        size = parse_bytes(memory) if any(map(str.isdigit, str(memory))) else 0
    except ValueError:
        size = 0
    if size < 10**5:
        raise ValueError(f"memory must be a size such as '4GB' or '500MB', not {memory!r}.")
    return size


def find_resources(memory: Memory = None, threads: int | None = None, client: Any = None) -> Resources:
    """Those of the workers of this dask client or of the active one, or else of this machine."""
    if threads is not None and threads < 1:
        raise ValueError(f"At least one thread is needed, not {threads}.")
    client = client or _active_client()
    if client is None:
        return Resources(memory_budget(memory), threads or cpu_count())
    workers = client.scheduler_info()["workers"].values()
    if not workers:
        warn("The cluster has no workers yet. The work starts when one joins.")
    limits = [worker["memory_limit"] for worker in workers if worker["memory_limit"]]
    budget = _asked(memory) or int(_SHARE_OF_MEMORY * min(limits, default=_UNKNOWN_WORKER_BYTES))
    most = max((worker["nthreads"] for worker in workers), default=1)
    return Resources(budget, threads or most, client)


def connect(scheduler: str) -> Any:
    """A client for a scheduler's address or JSON file. It does not become dask's default."""
    try:
        from distributed import Client
    except ImportError:
        raise ValueError(
            "A scheduler needs dask.distributed: install this package's 'cluster' extra."
        ) from None
    if not scheduler.endswith(".json"):
        return Client(scheduler, set_as_default=False)
    if not Path(scheduler).is_file():
        raise ValueError(f"The scheduler file {scheduler} does not exist. Start the scheduler first.")
    return Client(scheduler_file=scheduler, set_as_default=False)


def _active_client() -> Any:
    if "distributed" not in sys.modules:
        return None
    try:
        return sys.modules["distributed"].default_client()
    except ValueError:
        return None
