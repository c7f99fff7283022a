"""A command-line flag for every field of the settings, under the field's own name."""

from __future__ import annotations

import argparse
from typing import Any

from ...io.settings.files import settings_from_dict, settings_to_dict
from ...io.settings.json_values import MODELS
from ...parameters import Field, fields_of
from ...tasks.settings import Settings

_PREFIX = "settings."
_FROM_A_FILE = ("aberrations", "found_blur")  # a fit's results, which saved settings carry
_METAVARS = {"axes": "AXES", "psf_axes": "AXES", "bounds": "LOW,HIGH"} | dict.fromkeys(
    ("spacing", "psf_spacing", "crop", "shape"), "Z,Y,X"
)


class Command(argparse.ArgumentParser):
    """A task's parser. `flags` lists what it accepts, with the flags that its help leaves out."""

    def __init__(self, **options: Any) -> None:
        self.flags: list[str] = []
        super().__init__(**options)

    def add_argument(self, *names: Any, group: Any = None, **how: Any) -> argparse.Action:
        action = group.add_argument(*names, **how) if group else super().add_argument(*names, **how)
        self.flags += action.option_strings
        return action


def add_settings_flags(parser: Command, kind: type[Settings], *, show_all: bool) -> None:
    """Add `--strength` and the like, and `--solver.tolerance` for a field of a field."""
    main = parser.add_argument_group(
        "settings", "These override a settings file. Lists have commas, no spaces."
    )
    inner = parser.add_argument_group("parameters of models and solvers")
    for name, field in fields_of(kind).items():
        if name in _FROM_A_FILE:
            continue
        if not field.is_group:
            parser.add_argument(flag(name), group=main, **_how(name, field, field.help, _names(kind, name)))
        groups = _groups(kind, field)
        members = {key: member for group in groups for key, member in fields_of(group).items()}
        for key, member in members.items():
            owners = [group.name for group in groups if name in MODELS and key in fields_of(group)]
            text = member.help + (f" For {', '.join(owners)}." if owners else "")
            how = _how(f"{name}.{key}", member, text if show_all or name == "optics" else None)
            parser.add_argument(flag(f"{name}.{key}"), group=inner, **how)


def apply_flags(settings: Settings, options: argparse.Namespace) -> Settings:
    """The settings with the flags that were given, checked as a settings file's values are."""
    document = settings_to_dict(settings)
    values = document["settings"]
    given = given_flags(options)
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


def given_flags(options: argparse.Namespace) -> dict[str, Any]:
    """By the names of their settings."""
    return {
        key.removeprefix(_PREFIX): value for key, value in vars(options).items() if key.startswith(_PREFIX)
    }


def _as_model(field: str, name: str, member: str) -> dict[str, Any]:
    if name in ("salt-pepper", "random"):
        return {"name": "impulses", "kind": name}
    if name == "auto":
        raise ValueError(
            f"{flag(f'{field}.{member}')} needs {flag(field)} to name the model that it belongs to."
        )
    return {"name": name}


def flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _groups(kind: type[Settings], field: Field) -> list[Any]:
    """The dataclasses that a field may hold."""
    if field.name == "noise":
        return list(kind.noise_types)
    if field.name == "prior":
        return list(kind.priors.values())
    return field.kinds if field.is_group else list(MODELS.get(field.name, {}).values())


def _names(kind: type[Settings], field: str) -> tuple[str, ...]:
    presets = tuple(kind.presets())
    special = {"noise": kind.noise_names, "prior": ("auto", *kind.priors), "preset": presets}
    return special.get(field, tuple(MODELS.get(field, ())))


def _how(name: str, field: Field, text: str | None, names: tuple[str, ...] = ()) -> dict[str, Any]:
    """The keywords of `add_argument`. With no `text`, the help leaves the flag out."""
    names += field.choices
    how: dict[str, Any] = {
        "metavar": _METAVARS.get(name, "NAME" if names and not field.takes_number else "N")
    }
    if bool in field.kinds:
        how = {"action": argparse.BooleanOptionalAction}
    elif field.shapes and (field.takes_number or not names):
        how["type"] = lambda text: _split(text, field)
    if text is not None and names and not field.takes_number:
        text = f"{text.partition(': a name')[0].rstrip('.')}: {', '.join(names)}."
    help = argparse.SUPPRESS if text is None else text.replace("%", "%%")
    return {"dest": _PREFIX + name, "default": argparse.SUPPRESS, "help": help, **how}


def _split(text: str, field: Field) -> Any:
    """Commas part the items of a list, and slashes the lists of a list."""
    if text.lower() in ("none", "auto") or (field.takes_number and "," not in text):
        return text
    if text and (item := field.shapes[0][0]).shapes:
        return [_split(part, item) for part in text.split("/")]
    return text.split(",") if text else []
