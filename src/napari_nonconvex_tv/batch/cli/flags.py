"""A command-line flag for every field of the settings, under the field's own name."""

from __future__ import annotations

import argparse
import dataclasses
import typing
from collections.abc import Iterator
from typing import Any, Literal

from ...io.settings.files import settings_from_dict, settings_to_dict
from ...io.settings.json_values import MODELS, alternatives, field_types
from ...tasks.presets import PRESETS
from ...tasks.settings import Settings

_PREFIX = "settings."
_LISTS = {"spacing": "Z,Y,X", "psf_spacing": "Z,Y,X", "crop": "Z,Y,X", "bounds": "LOW,HIGH"}


def add_settings_flags(parser: argparse.ArgumentParser, kind: type[Settings], *, show_all: bool) -> None:
    """Add `--strength` and the like, and `--solver.tolerance` for a field of a field."""
    main = parser.add_argument_group(
        "settings", "These override a settings file. Lists have commas, no spaces."
    )
    inner = parser.add_argument_group("parameters of models and solvers")
    for field, hint in _fields(kind):
        groups = _groups(kind, field)
        if not dataclasses.is_dataclass(field.default):
            _add(main, field.name, hint, field.metadata.get("help", ""), _names(kind, field.name))
        members = {member.name: (member, hint) for group in groups for member, hint in _fields(group)}
        for name, (member, hint) in members.items():
            owners = [group.name for group in groups if field.name in MODELS and name in field_types(group)]
            text = member.metadata.get("help", "") + (f" For {', '.join(owners)}." if owners else "")
            _add(inner, f"{field.name}.{name}", hint, text if show_all else None, ())


def apply_flags(settings: Settings, options: argparse.Namespace) -> Settings:
    """The settings with the flags that were given, checked as a settings file's values are."""
    document = settings_to_dict(settings)
    values = document["settings"]
    given = {
        key.removeprefix(_PREFIX): value for key, value in vars(options).items() if key.startswith(_PREFIX)
    }
    for key in sorted(given):  # a model before its parameters
        field, _, member = key.partition(".")
        if not member:
            values[field] = given[key]
            continue
        if isinstance(values[field], str):
            values[field] = _as_model(field, values[field], member)
        for group in values[field] if isinstance(values[field], list) else [values[field]]:
            group[member] = given[key]
    return settings_from_dict(document)


def _as_model(field: str, name: str, member: str) -> dict[str, Any]:
    if name in ("salt-pepper", "random"):
        return {"name": "impulses", "kind": name}
    if name == "auto":
        flag = field.replace("_", "-")
        raise ValueError(
            f"--{flag}.{member.replace('_', '-')} needs --{flag} to name the model that it belongs to."
        )
    return {"name": name}


def _fields(kind: Any) -> Iterator[tuple[dataclasses.Field[Any], Any]]:
    hints = field_types(kind)
    return ((field, hints[field.name]) for field in dataclasses.fields(kind) if field.init)


def _groups(kind: type[Settings], field: dataclasses.Field[Any]) -> list[Any]:
    """The dataclasses that a field may hold."""
    if field.name == "noise":
        return list(kind.noise_types)
    if field.name in MODELS:
        return list(MODELS[field.name].values())
    return [type(field.default)] if dataclasses.is_dataclass(field.default) else []


def _names(kind: type[Settings], field: str) -> tuple[str, ...]:
    presets = tuple(name for name, preset in PRESETS.items() if preset.task == kind.task)
    special = {"noise": kind.noise_names, "prior": ("auto", *MODELS["prior"]), "preset": presets}
    return special.get(field, tuple(MODELS.get(field, ())))


def _add(group: Any, name: str, hint: Any, text: str | None, names: tuple[str, ...]) -> None:
    options = alternatives(hint)
    names += tuple(
        c for option in options if typing.get_origin(option) is Literal for c in typing.get_args(option)
    )
    how: dict[str, Any] = {
        "metavar": _LISTS.get(name, "NAME" if names else "AXES" if name == "axes" else "N")
    }
    if bool in options:
        how = {"action": argparse.BooleanOptionalAction}
    elif not names and any(typing.get_origin(option) is tuple for option in options):
        single = float in options or int in options
        how["type"] = lambda text: _split(text, single=single, nested=name.endswith("correlation"))
    if text is not None and names:
        text = f"{text.partition(': a name')[0].rstrip('.')}: {', '.join(names)}."
    help = argparse.SUPPRESS if text is None else text.replace("%", "%%")
    group.add_argument(
        f"--{name.replace('_', '-')}", dest=_PREFIX + name, default=argparse.SUPPRESS, help=help, **how
    )


def _split(text: str, *, single: bool, nested: bool) -> Any:
    if text.lower() in ("none", "auto") or (single and "," not in text):
        return text
    if nested and text:
        return [_split(part, single=False, nested=False) for part in text.split("/")]
    return text.split(",") if text else []
