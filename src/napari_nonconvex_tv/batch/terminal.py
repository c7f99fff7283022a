"""Text that is safe to show, whatever a file is called."""

from __future__ import annotations

import re
from typing import TextIO

from tqdm import tqdm

# What moves the cursor, breaks the line or reverses the text; and the bytes of a name that is not UTF-8.
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str) -> str:
    """One line, with control characters spelt out as in Python."""
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], text)


def show(line: str, stream: TextIO) -> None:
    """Print above any progress bars. A name that the console cannot spell must not end the run."""
    encoding = getattr(stream, "encoding", None) or "utf-8"
    tqdm.write(printable(line).encode(encoding, "backslashreplace").decode(encoding), stream)
