"""One run at a time on an output. The system holds the lock, and drops it when its owner dies."""

from __future__ import annotations

import errno
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from ...notices import warn

_PATIENCE_SECONDS = 2  # chosen: about the time in which a cancelled worker lets go
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP, errno.EOPNOTSUPP)


@contextmanager
def locked(target: Path, *, wait: bool = True) -> Iterator[None]:
    path = target.with_name(f".{target.name}.lock")
    # A soft lock is a mere file: left by a job that was killed on another machine, it would block for good.
    lock = FileLock(path, fallback_to_soft=False)
    try:
        lock.acquire(timeout=_PATIENCE_SECONDS if wait else 0)
    except Timeout:
        raise OSError(f"Another run is writing {target}. Wait for it, or choose another output.") from None
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise OSError(error.errno, f"Cannot write in {target.parent}: {error.strerror}.") from error
        warn("The output's disk has no locks. Run only one command on it at a time.")
    try:
        yield
    finally:
        # Safe while held, as filelock counts no lock on a removed file. On Windows, releasing removes it.
        with suppress(OSError):
            path.unlink()
        lock.release()
