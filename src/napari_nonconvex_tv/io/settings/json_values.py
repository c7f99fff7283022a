"""Settings as plain JSON values and back, led by the dataclasses' own fields and types."""

from __future__ import annotations

import dataclasses
import types
import typing
from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any, Literal, Union

from ...data_terms import IMPULSE_TERMS
from ...estimate.noise.models import NOISES
from ...parameters import unknown_name
from ...priors import PRIORS
from ...tasks.images.impulses import ImpulseSettings
from ...tasks.images.settings import DeblurSettings, DenoiseSettings
from ...tasks.mri.job import MRISettings
from ...tasks.settings import Settings

TASKS: dict[str, type[Settings]] = {
    kind.task: kind for kind in (DenoiseSettings, DeblurSettings, ImpulseSettings, MRISettings)
}
# The fields that hold one of several named models.
MODELS: dict[str, Mapping[str, Any]] = {"prior": PRIORS, "noise": NOISES, "data_term": IMPULSE_TERMS}

_WORDS = {type(None): "null", bool: "true or false", int: "a whole number", float: "a number", str: "text"}


class _WrongType(ValueError):
    pass


def check_name(name: object, known: Collection[str], what: str) -> None:
    """Refuse an unknown name, offering the nearest known one."""
    if name not in list(known):
        raise unknown_name(what, name, known)


def field_types(kind: Any) -> dict[str, Any]:
    hints = typing.get_type_hints(kind)
    return {field.name: hints[field.name] for field in dataclasses.fields(kind) if field.init}


def alternatives(hint: Any) -> tuple[Any, ...]:
    return typing.get_args(hint) if typing.get_origin(hint) in (Union, types.UnionType) else (hint,)


def encode(value: Any, field: str = "") -> Any:
    if isinstance(value, tuple | list):
        return [encode(item, field) for item in value]
    if not dataclasses.is_dataclass(value):
        return value
    fields = {name: encode(getattr(value, name), name) for name in field_types(type(value))}
    if field not in MODELS:
        return fields
    for name, kind in MODELS[field].items():
        if kind is type(value):
            return {"name": name, **fields}
    raise ValueError(f"A settings file holds only built-in models, not {type(value).__name__}. Use a script.")


def decode(kind: Any, values: Mapping[str, Any], where: str = "") -> Any:
    """Build a settings dataclass. Numbers and truth values may be text, as flags and people give them."""
    hints, fields = field_types(kind), {}
    for name, value in values.items():
        check_name(name, hints, f"{where[:-1] or kind.task} setting")
        try:
            fields[name] = _convert(value, hints[name], where + name)
        except _WrongType:
            wanted = " or ".join(dict.fromkeys(map(_in_words, alternatives(hints[name]))))
            raise ValueError(f'"{where}{name}" must be {wanted}, not {value!r}.') from None
    return kind(**fields)


def _convert(value: Any, hint: Any, where: str) -> Any:
    options = alternatives(hint)
    if isinstance(value, Mapping) and where in MODELS:
        parameters = dict(value)
        if "name" not in parameters:
            raise ValueError(f'"{where}" needs a "name": one of {", ".join(MODELS[where])}.')
        name = parameters.pop("name")
        check_name(name, MODELS[where], where.replace("_", " "))
        return decode(MODELS[where][name], parameters, f"{where}.")
    for option in options:
        with suppress(_WrongType):
            return _convert_exactly(value, option, where)
    if isinstance(value, str):
        with suppress(_WrongType):
            return _from_text(value.strip(), options)
        choices = [
            c for option in options if typing.get_origin(option) is Literal for c in typing.get_args(option)
        ]
        if choices:
            check_name(value, choices, where)
    raise _WrongType


def _convert_exactly(value: Any, option: Any, where: str) -> Any:
    origin, arguments = typing.get_origin(option), typing.get_args(option)
    if origin is tuple and isinstance(value, list | tuple):
        items = arguments[:1] * len(value) if arguments[-1] is ... else arguments
        if len(items) == len(value):
            return tuple(_convert(item, hint, where) for item, hint in zip(value, items, strict=True))
    elif dataclasses.is_dataclass(option) and isinstance(value, Mapping):
        return decode(option, value, f"{where}.")
    elif option is str and str(value).lower() in ("none", "null"):
        pass
    elif type(value) is option or (origin is Literal and value in arguments):
        return value
    elif (option is float and type(value) is int) or (
        option is int and type(value) is float and value % 1 == 0
    ):
        return option(value)
    raise _WrongType


def _from_text(text: str, options: tuple[Any, ...]) -> Any:
    if type(None) in options and text.lower() in ("none", "null", "auto"):
        return None
    if bool in options and text.lower() in ("true", "false"):
        return text.lower() == "true"
    for number in (int, float):
        if number in options:
            with suppress(ValueError):
                return number(text)
    raise _WrongType


def _in_words(option: Any) -> str:
    origin, arguments = typing.get_origin(option), typing.get_args(option)
    if origin is Literal:
        return " or ".join(f'"{choice}"' for choice in arguments)
    if origin is tuple:
        return "a list" if arguments[-1] is ... else f"a list of {len(arguments)} values"
    return _WORDS.get(option, "an object in { }")
