"""Running dask tasks a few at a time, on threads or on a cluster, and seeing each one end."""

from __future__ import annotations

import threading
from collections.abc import Generator, Iterable
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

Key = TypeVar("Key")

_POLL_SECONDS = 0.1


class Cancellation(threading.Event):
    """Made in a task on a cluster's worker, and set once the task is cancelled or its client is gone.

    dask cannot interrupt a task that has begun. It only marks it, and drops the result.
    """

    def __init__(self) -> None:
        from distributed import get_worker

        super().__init__()
        worker = get_worker()
        self._task = worker.state.tasks[worker.get_current_task()]

    def is_set(self) -> bool:
        return super().is_set() or self._task.state not in ("executing", "long-running")


def completed(
    tasks: Iterable[tuple[Key, Any]], client: Any, threads: int, stop: threading.Event
) -> Generator[tuple[Key, Any], None, None]:
    """Yield the key and the future of each delayed task as it ends, until all have or `stop` is set.

    Only a few are submitted ahead, which keeps memory flat however many there are.
    """
    waiting = iter(tasks)
    running: dict[Key, Any] = {}
    ended: SimpleQueue[Key] = SimpleQueue()
    with ThreadPoolExecutor(threads, thread_name_prefix="nonconvex-tv-tile") as pool:
        try:
            while not stop.is_set():
                room = threads if client is None else max(8, 3 * sum(client.nthreads().values()))
                for key, task in islice(waiting, max(room - len(running), 0)):
                    local = client is None
                    running[key] = (
                        pool.submit(task.compute, scheduler="sync") if local else client.compute(task)
                    )
                    running[key].add_done_callback(lambda _, key=key: ended.put(key))
                if not running:
                    return
                try:
                    key = ended.get(timeout=_POLL_SECONDS)
                except Empty:
                    continue
                yield key, running.pop(key)
        except KeyboardInterrupt:
            stop.set()  # or leaving the pool would wait for whole tiles
            raise
        finally:
            for future in running.values():
                future.cancel()
