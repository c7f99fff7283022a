"""What a header may claim of a file's content, before memory is set aside for it."""

from __future__ import annotations

import math
from collections.abc import Sequence

#: The most that bytes expand by: deflate's own limit, and a chosen one above what Zstandard makes of zeros.
DEFLATE, ANY_CODEC = 1032, 2**16


def check_claim(shape: Sequence[int], itemsize: int, stored: int, expansion: int = 1) -> None:
    """Refuse an array that so many bytes cannot hold."""
    if min(shape, default=0) < 0 or math.prod(shape) * itemsize > stored * expansion:
        raise ValueError(
            f"its header claims {' x '.join(map(str, shape))} values, which its {stored} bytes cannot hold"
        )
