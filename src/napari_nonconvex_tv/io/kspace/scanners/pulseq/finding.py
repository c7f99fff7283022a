"""The sequence file that belongs to a scan."""

from __future__ import annotations

import re
from contextlib import suppress
from pathlib import Path

_SIGNED_WITHIN = 1024  # chosen: bytes from the end of a file


def sequences_beside(scan: Path) -> list[Path]:
    """The one of the scan's own name first."""
    with suppress(OSError):
        found = (file for file in scan.parent.iterdir() if file.suffix.lower() == ".seq")
        return sorted(found, key=lambda file: (file.stem != scan.stem, file.name))
    return []


def sequence_beside(scan: Path, signature: str | None) -> Path | None:
    """The one whose hash the scan states, or else the one of its name."""
    found = sequences_beside(scan)
    signed = (file for file in found if signature and signature_of(file) == signature)
    return next(signed, None) or next((file for file in found if file.stem == scan.stem), None)


def signature_of(path: Path) -> str | None:
    with suppress(OSError), path.open("rb") as file:
        file.seek(max(path.stat().st_size - _SIGNED_WITHIN, 0))
        found = re.search(rb"^Hash\s+([0-9a-f]{32})", file.read(), re.MULTILINE)
        return found and found[1].decode()
    return None
