"""The base of every group of parameters: described, checked, and printed as the code that makes it."""

from __future__ import annotations

import dataclasses
import difflib
import math
import numbers
import sys
import types
import typing
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import cache
from typing import Any, Literal

import numpy as np

_LONGEST_NAME = 100  # chosen: comparing a longer one with each choice would only take time


def parameter(
    default: Any, help: str, low: float | None = None, high: float | None = None, *, positive: bool = False
) -> Any:
    """A dataclass field with a line of help and, for numbers, their limits."""
    about = {"help": help, "low": low, "high": high, "positive": positive}
    return dataclasses.field(default=default, metadata=about)


def unknown_name(what: str, name: object, choices: Iterable[str]) -> ValueError:
    """The error for a name that is not among `choices`, with the nearest one."""
    choices = list(choices)
    nearest = difflib.get_close_matches(str(name)[:_LONGEST_NAME], choices, 1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return ValueError(f"Unknown {what} {name!r}.{hint} The choices are {', '.join(map(repr, choices))}.")


def check_name(name: object, choices: Collection[str], what: str) -> None:
    """Refuse an unknown name, offering the nearest known one."""
    if name not in list(choices):
        raise unknown_name(what, name, choices)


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


class Field:
    """What a field may hold, read from its type hint. Checks, JSON, flags and forms all go by this.

    Attributes
    ----------
    choices
        The literal values that it allows.
    kinds
        The classes that it allows besides, in the hint's order; `object` where the hint names no class.
    shapes
        For each kind of tuple, a `Field` an item; one followed by `...` stands for any number.
    """

    def __init__(
        self, name: str, hint: Any, default: Any = None, about: Mapping[str, Any] | None = None
    ) -> None:
        about = about or {}
        self.name, self.default, self.help = name, default, about.get("help", "")
        self.low, self.high, self.positive = about.get("low"), about.get("high"), about.get("positive")
        self.choices: tuple[Any, ...] = ()
        self.kinds: list[type] = []
        self.shapes: list[list[Any]] = []
        is_union = typing.get_origin(hint) in (typing.Union, types.UnionType)
        for option in typing.get_args(hint) if is_union else (hint,):
            origin, arguments = typing.get_origin(option), typing.get_args(option)
            if origin is Literal:
                self.choices += arguments
            elif origin is tuple:
                self.kinds.append(tuple)
                self.shapes.append([item if item is ... else Field(name, item) for item in arguments])
            else:
                self.kinds.append(option if isinstance(option, type) and option is not Any else object)
        self.optional = types.NoneType in self.kinds
        self.takes_number = int in self.kinds or float in self.kinds
        self.is_group = len(self.kinds) == 1 and dataclasses.is_dataclass(self.kinds[0])

    def items(self, count: int) -> list[Field] | None:
        """What each item of a tuple of this length may hold; None if no such tuple is allowed."""
        shapes = (shape[:1] * count if ... in shape else shape for shape in self.shapes)
        return next((shape for shape in shapes if len(shape) == count), None)

    def fits(self, value: Any) -> bool:
        if isinstance(value, tuple) and self.shapes:
            items = self.items(len(value))
            return items is not None and all(map(Field.fits, items, value))
        if isinstance(value, bool):  # which Python counts as an int
            return value in self.choices or bool in self.kinds or object in self.kinds
        kinds = tuple(numbers.Real if kind is float else kind for kind in self.kinds)
        return value in self.choices or isinstance(value, kinds)

    def check(self, value: Any) -> None:
        if not self.kinds:
            check_name(value, self.choices, self.name)
        if not self.fits(value):
            raise ValueError(f"{self.name} cannot be {value!r}. {self.help}".strip())
        self._check_limits(value)

    def _check_limits(self, value: Any) -> None:
        if isinstance(value, tuple):
            for item in value:
                self._check_limits(item)
        if not isinstance(value, int | float) or isinstance(value, bool):
            return
        if isinstance(value, int) and abs(value) > sys.maxsize:
            raise ValueError(f"{self.name} is too large a number.")
        if not math.isfinite(value):
            raise ValueError(f"{self.name} must be a finite number, not {value}.")
        if self.positive and value <= 0:
            raise ValueError(f"{self.name} must be above 0, not {value}.")
        if self.low is not None and value < self.low:
            raise ValueError(f"{self.name} must be at least {self.low}, not {value}.")
        if self.high is not None and value > self.high:
            raise ValueError(f"{self.name} must be at most {self.high}, not {value}.")


def _describe(kind: type) -> dict[str, Field]:
    """The fields that a dataclass takes as arguments, by name."""
    try:
        hints = typing.get_type_hints(kind)
    except NameError:  # a subclass whose annotations name something local
        hints = {}
    return {
        field.name: Field(field.name, hints.get(field.name, Any), field.default, field.metadata)
        for field in dataclasses.fields(kind)
        if field.init
    }


fields_of: Callable[[type], dict[str, Field]] = cache(_describe)


class Parameters:
    """Mixin for frozen dataclasses whose fields come from `parameter`."""

    def __post_init__(self) -> None:
        for name, field in fields_of(type(self)).items():
            if (value := getattr(self, name)) is not field.default:  # a run makes dozens of copies
                object.__setattr__(self, name, value := _plain(value))
                field.check(value)

    def __repr__(self) -> str:
        changed = [
            f"{field.name}={getattr(self, field.name)!r}"
            for field in dataclasses.fields(self)  # type: ignore[arg-type]
            if getattr(self, field.name) != field.default
        ]
        return f"{type(self).__name__}({', '.join(changed)})"


def _plain(value: Any) -> Any:
    """Lists and NumPy values as tuples and Python numbers, so that settings compare, print and save."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    return tuple(map(_plain, value)) if isinstance(value, list | tuple) else value
