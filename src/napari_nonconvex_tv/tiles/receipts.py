"""Checksums of finished tiles, by which a tile that the disk has lost or changed is noticed."""

from __future__ import annotations

import re
import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from ..io.atomic import flush
from ..tasks.axes import Region

_VERSION = 2  # those of version 1 were empty, and vouch for nothing


def checksum(pixels: np.ndarray) -> int:
    # Zarr stores no chunk that equals zero, so -0.0 may come back as 0.0. Adding zero makes them alike.
    return zlib.crc32(
        np.ascontiguousarray(pixels + pixels.dtype.type(0), pixels.dtype.newbyteorder("<")).data
    )


def is_intact(array: Any, region: Region, expected: int) -> bool:
    try:
        return checksum(np.asarray(array[region])) == expected
    except MemoryError:
        raise
    except Exception:  # each codec fails in its own way
        return False


@dataclass(frozen=True)
class Receipts:
    """A folder with a file for each finished tile. Those of another `plan` do not count."""

    folder: Path
    plan: str

    def read(self) -> dict[int, int]:
        """The checksums, by tile."""
        pattern = re.compile(rf"{_VERSION} {self.plan} (\d+) (\d+)\n".encode())
        matches = (pattern.fullmatch(path.read_bytes()) for path in self.folder.glob("[0-9]*"))
        return {int(match[1]): int(match[2]) for match in matches if match}

    def accounts(self, indices: Iterable[int]) -> dict[int, str]:
        """How these tiles went, where that was kept."""
        paths = {index: self._account(index) for index in indices}
        return {index: path.read_text("ascii", "replace") for index, path in paths.items() if path.exists()}

    def _account(self, index: int) -> Path:
        return self.folder / f"account-{index}"

    def write(self, index: int, total: int, array: Any, region: Region, account: str) -> None:
        """Vouch for a tile with the checksum `total`, once its chunks are on the disk."""
        sides = zip(region, array.chunks, strict=True)
        spans = (range(side.start // size, -(-side.stop // size)) for side, size in sides)
        root = Path(array.store.root, array.path)
        for place in product(*spans):
            if (chunk := root / array.metadata.encode_chunk_key(place)).exists():
                flush(chunk)
        self.folder.mkdir(exist_ok=True)
        self._account(index).write_text(account, "ascii")
        (self.folder / str(index)).write_bytes(f"{_VERSION} {self.plan} {index} {total}\n".encode())
