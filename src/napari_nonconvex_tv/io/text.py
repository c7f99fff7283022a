"""Names that stay text, in a terminal, a page, a spreadsheet or a path."""

from __future__ import annotations

import re

# What moves the cursor, breaks the line or reverses the text; and the bytes of a name that is not UTF-8.
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_KEPT = 600  # chosen: characters


def printable(text: str) -> str:
    """One line, with control characters spelt out as in Python."""
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], text)


def shortened(text: str) -> str:
    """A message that quotes a very long value, with its start and its end."""
    return text if len(text) <= 2 * _KEPT else f"{text[:_KEPT]} ... {text[-_KEPT:]}"


def safe_file_name(name: str) -> str:
    """A layer's name as the stem of a file name that stays in its folder, on every system."""
    return re.sub(r"[^\w\- ]+", "_", name).strip("_- ")[:100] or "layer"


def safe_cell(text: str) -> str:
    """Text that a spreadsheet will not take for a formula."""
    return f"'{text}" if text.startswith(("=", "+", "-", "@", "\t", "\r")) else text
