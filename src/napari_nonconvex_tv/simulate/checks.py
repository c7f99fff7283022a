"""Checks of the numbers that simulations take."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np


def positive(name: str, value: float | Sequence[float], count: int = 1) -> tuple[float, ...]:
    """`count` positive numbers; a single one serves for all."""
    numbers = np.asarray(value, float).ravel()
    if len(numbers) not in (1, count) or not (np.isfinite(numbers) & (numbers > 0)).all():
        choice = f", or {count} of them" if count > 1 else ""
        raise ValueError(f"{name} is {value}; give a positive number{choice}.")
    return tuple(np.broadcast_to(numbers, count).tolist())


def sizes(name: str, value: int | Sequence[int], count: int = 1) -> tuple[int, ...]:
    """`count` positive whole numbers; a single one serves for all."""
    numbers = positive(name, value, count)
    if not all(number.is_integer() for number in numbers):
        raise ValueError(f"{name} is {value}; give whole numbers of pixels.")
    return tuple(int(number) for number in numbers)


def not_negative(name: str, value: float) -> None:
    if not 0 <= value < np.inf:
        raise ValueError(f"{name} is {value}; give zero or a positive number.")
