"""Disks that behave as another system's do, or as a full one."""

import errno
import math
import shutil
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from unittest.mock import patch

from napari_nonconvex_tv.io import atomic


@contextmanager
def held_open(path, times=math.inf):
    """Windows neither renames nor replaces what another program has open."""
    replace, tries = Path.replace, count()

    def refusing(old, new):
        if path in (old, new) and next(tries) < times:
            raise PermissionError(errno.EACCES, "Access is denied")
        return replace(old, new)

    with patch.object(Path, "replace", refusing), patch.object(atomic, "_PAUSES_IN_SECONDS", (0,)):
        yield


def free_bytes(count):
    return patch.object(shutil, "disk_usage", return_value=shutil.disk_usage(".")._replace(free=count))
