"""Settings as plain JSON values and back, led by the dataclasses' own fields and types."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from ...data_terms import IMPULSE_TERMS
from ...estimate.noise.models import NOISES
from ...parameters import Field, check_name, fields_of
from ...priors import KSPACE_PRIORS, LIGHT_PRIORS, PRIORS
from ...tasks.images.settings import DeblurSettings, DenoiseSettings, ImpulseSettings
from ...tasks.mri.settings import MRISettings
from ...tasks.settings import Settings

TASKS: dict[str, type[Settings]] = {
    kind.task: kind for kind in (DenoiseSettings, DeblurSettings, ImpulseSettings, MRISettings)
}
# The fields that hold one of several named models.
MODELS: dict[str, Mapping[str, Any]] = {
    "prior": PRIORS | LIGHT_PRIORS | KSPACE_PRIORS,
    "noise": NOISES,
    "data_term": IMPULSE_TERMS,
}

_WORDS = {type(None): "null", bool: "true or false", int: "a whole number", float: "a number", str: "text"}


class _WrongType(ValueError):
    pass


def encode(value: Any, field: str = "") -> Any:
    if isinstance(value, tuple | list):
        return [encode(item, field) for item in value]
    if not dataclasses.is_dataclass(value):
        return value
    fields = {name: encode(getattr(value, name), name) for name in fields_of(type(value))}
    if field not in MODELS:
        return fields
    for name, kind in MODELS[field].items():
        if kind is type(value):
            return {"name": name, **fields}
    raise ValueError(f"A settings file holds only built-in models, not {type(value).__name__}. Use a script.")


def decode(kind: Any, values: Mapping[str, Any], where: str = "") -> Any:
    """Build a settings dataclass. Numbers and truth values may be text, as flags and people give them."""
    fields, converted = fields_of(kind), {}
    for name, value in values.items():
        check_name(name, fields, f"{where[:-1] or kind.task} setting")
        try:
            converted[name] = _convert(value, fields[name], where + name)
        except _WrongType:
            raise ValueError(f'"{where}{name}" must be {_in_words(fields[name])}, not {value!r}.') from None
    return kind(**converted)


def _convert(value: Any, field: Field, where: str) -> Any:
    if isinstance(value, Mapping) and where in MODELS:
        parameters = dict(value)
        if "name" not in parameters:
            raise ValueError(f'"{where}" needs a "name": one of {", ".join(MODELS[where])}.')
        name = parameters.pop("name")
        check_name(name, MODELS[where], where.replace("_", " "))
        return decode(MODELS[where][name], parameters, f"{where}.")
    if isinstance(value, Mapping) and any(map(dataclasses.is_dataclass, field.kinds[:1])):
        return decode(field.kinds[0], value, f"{where}.")
    if isinstance(value, list | tuple):
        if (items := field.items(len(value))) is not None:
            return tuple(_convert(each, item, where) for each, item in zip(value, items, strict=True))
    elif value in field.choices:
        return value
    elif isinstance(value, str):
        return _from_text(value, field, where)
    elif type(value) in field.kinds:
        return value
    elif type(value) is int and float in field.kinds:
        return float(value)
    elif type(value) is float and int in field.kinds and value.is_integer():
        return int(value)
    raise _WrongType


def _from_text(text: str, field: Field, where: str) -> Any:
    word = text.strip().lower()
    if str in field.kinds and text.lower() not in ("none", "null"):
        return text
    if field.optional and word in ("none", "null", "auto"):
        return None
    if bool in field.kinds and word in ("true", "false"):
        return word == "true"
    for number in (int, float):
        if number in field.kinds:
            with suppress(ValueError):
                return number(word)
    if field.choices:
        check_name(text, field.choices, where)
    raise _WrongType


def _in_words(field: Field) -> str:
    lists = ("a list" if ... in shape else f"a list of {len(shape)} values" for shape in field.shapes)
    kinds = (next(lists) if kind is tuple else _WORDS.get(kind, "an object in { }") for kind in field.kinds)
    return " or ".join(dict.fromkeys([*(f'"{choice}"' for choice in field.choices), *kinds]))
