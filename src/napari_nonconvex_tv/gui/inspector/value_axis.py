"""A plot's vertical axis whose logarithmic labels stay legible over any range."""

from __future__ import annotations

import math
import re

import pyqtgraph as pg

_MOST_LABELS = 6


class ValueAxis(pg.AxisItem):
    """pyqtgraph's own labels 1 to 9 in each decade: they pile up, and a narrow range gets none."""

    def logTickValues(self, low: float, high: float, *_: object) -> list[tuple[float, list[float]]]:
        low, high = sorted((low, high))
        if not -300 < low < high < 300:  # the range of linear values, just before it is replaced
            return []
        return [(1.0, [math.log10(value) for value in _round_values(low, high)])]

    def logTickStrings(self, values: list[float], *_: object) -> list[str]:
        return [_short(10.0**value) for value in values]


def _round_values(low: float, high: float) -> list[float]:
    """A few round numbers between two powers of ten."""
    if high - low > 2:
        stride = math.ceil((high - low) / _MOST_LABELS)
        return [10.0**power for power in range(math.ceil(low), math.floor(high) + 1, stride)]
    first, last = 10**low, 10**high
    if high - low > 0.8:
        values = [digit * 10.0 ** (math.floor(low) + n) for n in range(3) for digit in (1, 2, 5)]
        return [value for value in values if first <= value <= last]
    least = max((last - first) / (_MOST_LABELS - 1), last * 1e-7)
    unit = 10.0 ** math.floor(math.log10(least))
    step = next(digit * unit for digit in (1, 2, 5, 10, 20) if digit * unit >= least)
    return [n * step for n in range(math.ceil(first / step), math.floor(last / step) + 1)]


def _short(value: float) -> str:
    return f"{value:.8g}" if 5e-4 < value < 5e4 else re.sub(r"\.?0*e\+?(-?)0*", r"e\1", f"{value:.7e}")
