"""Text that is safe to show, whatever a file is called."""

from __future__ import annotations

from typing import TextIO

from tqdm import tqdm

from ..io.text import printable


def show(line: str, stream: TextIO) -> None:
    """Print above any progress bars. A name that the console cannot spell must not end the run."""
    encoding = getattr(stream, "encoding", None) or "utf-8"
    tqdm.write(printable(line).encode(encoding, "backslashreplace").decode(encoding), stream)
