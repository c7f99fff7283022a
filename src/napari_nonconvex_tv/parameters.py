"""The base of every group of parameters: described, checked, and printed as the code that makes it."""

from __future__ import annotations

import dataclasses
import difflib
import math
import numbers
import types
import typing
from collections.abc import Iterable
from functools import cache
from typing import Any, Literal

import numpy as np


def parameter(
    default: Any, help: str, low: float | None = None, high: float | None = None, *, positive: bool = False
) -> Any:
    """A dataclass field with a line of help and, for numbers, their limits."""
    limits = {"low": 0 if positive else low, "high": high}
    metadata = {"help": help, "positive": positive} | {k: v for k, v in limits.items() if v is not None}
    return dataclasses.field(default=default, metadata=metadata)


def unknown_name(what: str, name: object, choices: Iterable[str]) -> ValueError:
    """The error for a name that is not among `choices`, with the nearest one."""
    choices = list(choices)
    nearest = difflib.get_close_matches(str(name), choices, 1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return ValueError(f"Unknown {what} {name!r}.{hint} The choices are {', '.join(map(repr, choices))}.")


class Parameters:
    """Mixin for frozen dataclasses whose fields come from `parameter`."""

    def __post_init__(self) -> None:
        hints = _hints(type(self))  # type: ignore[arg-type]
        for field in dataclasses.fields(self):  # type: ignore[arg-type]
            value = _plain(getattr(self, field.name))
            object.__setattr__(self, field.name, value)
            hint = hints.get(field.name, Any)
            if typing.get_origin(hint) is Literal and value not in typing.get_args(hint):
                raise unknown_name(field.name, value, typing.get_args(hint))
            if not _fits(value, hint):
                advice = field.metadata.get("help", "")
                raise ValueError(f"{field.name} cannot be {value!r}. {advice}".strip())
            _check_numbers(field, value)

    def __repr__(self) -> str:
        changed = [
            f"{field.name}={getattr(self, field.name)!r}"
            for field in dataclasses.fields(self)  # type: ignore[arg-type]
            if getattr(self, field.name) != field.default
        ]
        return f"{type(self).__name__}({', '.join(changed)})"


@cache
def _hints(cls: type) -> dict[str, Any]:
    try:
        return typing.get_type_hints(cls)
    except NameError:  # a subclass whose annotations name something local
        return {}


def _plain(value: Any) -> Any:
    """Lists and NumPy values as tuples and Python numbers, so that settings compare, print and save."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    return tuple(map(_plain, value)) if isinstance(value, list | tuple) else value


def _fits(value: Any, hint: Any) -> bool:
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin in (typing.Union, types.UnionType):
        return any(_fits(value, option) for option in arguments)
    if origin is Literal:
        return value in arguments
    if origin is tuple:
        if not isinstance(value, tuple):
            return False
        if arguments[-1] is Ellipsis:
            arguments = arguments[:1] * len(value)
        return len(value) == len(arguments) and all(map(_fits, value, arguments))
    if hint in (int, float):
        return isinstance(value, int if hint is int else numbers.Real) and not isinstance(value, bool)
    return hint is Any or not isinstance(hint, type) or isinstance(value, hint)


def _check_numbers(field: dataclasses.Field[Any], value: Any) -> None:
    if isinstance(value, tuple):
        for item in value:
            _check_numbers(field, item)
    if not isinstance(value, int | float) or isinstance(value, bool):
        return
    low, high = field.metadata.get("low", -math.inf), field.metadata.get("high", math.inf)
    if not math.isfinite(value):
        raise ValueError(f"{field.name} must be a finite number, not {value}.")
    if field.metadata.get("positive") and value <= 0:
        raise ValueError(f"{field.name} must be above 0, not {value}.")
    if not low <= value <= high:
        limit = f"at least {low}" if value < low else f"at most {high}"
        raise ValueError(f"{field.name} must be {limit}, not {value}.")
