"""NumPy's .npy, mapped and never unpickled."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from .image_file import ImageFile


def read(path: Path) -> ImageFile:
    return ImageFile(np.lib.format.open_memmap(path, mode="r"))
