"""Whether an output is still whole, and whether one that cannot be read was ours."""

from __future__ import annotations

import math
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ...io.images import image_suffix, list_series, open_image
from ...io.images.dicom.reading import is_complete
from ...io.images.image_file import RECORD_KEY, slabs
from ...io.images.kept_open import looking_aside
from ...io.images.ome_zarr import chunk_sizes
from ...io.kspace import read_contents
from ...notices import collected_warnings

_MARKED_WITHIN = 2**20  # chosen: bytes from the start of a file


def checksum(pixels: Any) -> int:
    """The sum of the values' bits. It is the same in any order of the axes, which formats change."""
    total = 0
    for slab in slabs(pixels):
        values = slab.astype(slab.dtype.newbyteorder("=")) + slab.dtype.type(
            0
        )  # Zarr drops the sign of a zero
        total += int(values.view(f"u{min(values.itemsize, 4)}").sum(dtype=np.uint64))
    return total % 2**53  # JSON's numbers hold no more


def is_whole(target: Path, record: dict[str, Any], *, thorough: bool) -> bool:
    """By its structure, which costs little; if `thorough`, also by its pixels."""
    try:
        with collected_warnings(), looking_aside():
            if image_suffix(target) is None:  # its record lies beside it, and so says nothing of it
                return _has_sum(next(iter(read_contents(target).values())).data, record, thorough)  # type: ignore[union-attr]
            image, is_one = open_image(target), len(list_series(target)) == 1
            if image.details.dicom:  # its values were rounded after they were summed
                return is_complete(image)
            if target.is_dir():
                count, size = chunk_sizes(target)
                if "chunks" in record and count < record["chunks"]["count"]:
                    return False
                if size != record.get("chunks", {}).get("bytes"):
                    checksum(image.data)  # a chunk that is cut cannot be decoded
            elif target.suffix.lower() == ".gz" and not _ends_in_order(target, image.details.nifti):
                checksum(image.data)
            return _has_sum(image.data, record, thorough and is_one)  # OME-TIFF parts positions into series
    except MemoryError:
        raise
    except Exception:  # each library and codec fails in its own way
        return False


def _has_sum(pixels: Any, record: dict[str, Any], thorough: bool) -> bool:
    return not thorough or "checksum" not in record or checksum(pixels) == record["checksum"]


def _ends_in_order(path: Path, space: Any) -> bool:
    """gzip ends with the length of its content."""
    header = space.header
    pixels = math.prod(map(int, header.get_data_shape())) * header.get_data_dtype().itemsize
    before = header.single_vox_offset + header.extensions.get_sizeondisk()
    with path.open("rb") as file:
        file.seek(-4, 2)
        return bool(int.from_bytes(file.read(), "little") == (before + pixels) % 2**32)


def is_remnant(path: Path) -> bool:
    """Whether a file that cannot be read is empty, or names this package as its writer."""
    inner = max(path.glob("*.dcm"), key=lambda own: own.stat().st_size, default=path / "zarr.json")
    with suppress(OSError, zlib.error), (inner if path.is_dir() else path).open("rb") as file:
        start = file.read(_MARKED_WITHIN)
        if path.suffix.lower() == ".gz" and start:
            start = zlib.decompressobj(31).decompress(start, _MARKED_WITHIN) or start
        marks = (RECORD_KEY.encode(encoding) for encoding in ("ascii", "utf-16-le"))
        return any(mark in start for mark in marks) or not (start or path.is_dir())
    return False
