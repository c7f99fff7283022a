"""Controls for any group of parameters, built from its dataclass."""

from __future__ import annotations

import ast
import math
import re
from collections.abc import Collection, Mapping
from typing import Any

from magicgui.widgets import CheckBox, ComboBox, Container, Slider, Widget

from ...parameters import Field, fields_of
from .controls import Column, real_box, text_box
from .wording import reworded

_LABELS = {
    "numerical_aperture": "NA", "refractive_index": "Immersion index", "emission": "Emission (nm)",
    "excitation": "Excitation (nm)", "pinhole_airy": "Pinhole (AU)", "depth": "Depth (µm)",
    "psf_spacing": "PSF voxel size", "spacing": "Voxel size", "l1": "L1 weight", "prior": "Model",
    "shape": "Image shape",
}  # fmt: skip
# Fields for which no value means none at all, and not an automatic one.
_OFF_WHEN_EMPTY = (
    "bounds", "crop", "virtual_coils", "max_iterations", "max_seconds", "change", "objective", "at_iteration",
    "numerical_aperture", "refractive_index", "emission", "excitation", "pinhole_airy", "sample_index",
)  # fmt: skip
_TICKS_PER_DECADE = 30


class Entry(Column):
    """Typed text for a number, several numbers or a word. `value` is what the text means.

    Spin boxes will not do: intensities may be near 1e-6 or 1e6, and most fields may be left automatic.
    `holds` is a `Field` or a type hint.
    """

    def __init__(self, holds: Any, default: Any, label: str, tooltip: str, placeholder: str = "") -> None:
        self.text = text_box(placeholder or ("auto" if default is None else str(default)), tooltip)
        super().__init__([self.text], label=label, tooltip=tooltip)
        self._field = holds if isinstance(holds, Field) else Field(label, holds)
        self._default = default

    @property
    def value(self) -> Any:
        text = self.text.value.strip()
        if not text or (text.lower() in ("auto", "none") and self._field.optional):
            return None if self._field.optional else self._default
        if str in self._field.kinds:
            return text
        if text.lower() in self._field.choices:
            return text.lower()
        try:
            value = ast.literal_eval(
                re.sub(r"(?<=[\w.])\s+(?=[\w.-])", ",", re.sub("(?i)none", "None", text))
            )
        except (ValueError, SyntaxError):
            raise ValueError(
                f"{self.label}: {text!r} is not a number. Write 0.5 or 1e-6, with commas between several."
            ) from None
        return value if isinstance(value, tuple | list) or self._field.takes_number else (value,)

    @value.setter
    def value(self, value: Any) -> None:
        several = isinstance(value, tuple) and len(value) > 1
        self.text.value = "" if value is None else ", ".join(map(repr, value)) if several else str(value)
        self.text.native.setCursorPosition(0)  # or a long text shows only its end


class Switch(ComboBox):
    """Auto, yes or no. It also holds the answers for each channel that resolved settings may bring."""

    def __init__(self, label: str, tooltip: str) -> None:
        answers: list[tuple[str, Any]] = [("auto", None), ("yes", True), ("no", False)]
        self._answers = answers
        super().__init__(choices=lambda _: answers, label=label, tooltip=tooltip)

    @property
    def value(self) -> Any:
        return super().value

    @value.setter
    def value(self, value: Any) -> None:
        if isinstance(value, tuple):
            self._answers[3:] = [(", ".join("yes" if each else "no" for each in value), value)]
            self.reset_choices()
        ComboBox.value.fset(self, value)  # type: ignore[attr-defined]


class Strength(Container):
    """A logarithmic slider from a tenth to ten times, beside a box for any figure."""

    def __init__(self, tooltip: str) -> None:
        self.slider = Slider(min=-_TICKS_PER_DECADE, max=_TICKS_PER_DECADE, readout=False, tooltip=tooltip)
        self._box = real_box("", 1, 0.01, 1000, 0.05, tooltip)
        self._box.native.setKeyboardTracking(False)
        self._box.max_width = 96
        parts = [self.slider, self._box]
        super().__init__(widgets=parts, layout="horizontal", labels=False, label="Strength", tooltip=tooltip)
        self.margins = (0, 0, 0, 0)
        self._value = 1.0
        self.slider.changed.connect(
            lambda tick: self._set(round(10 ** (tick / _TICKS_PER_DECADE), 2)), priority=1
        )
        self._box.changed.connect(self._set, priority=1)

    @property
    def value(self) -> float:
        return self._value

    @value.setter
    def value(self, value: float) -> None:
        self._set(value)
        self.changed.emit(self)

    def _set(self, value: float) -> None:
        self._value = value
        tick = round(math.log10(min(max(value, 0.1), 10)) * _TICKS_PER_DECADE)
        with self.slider.changed.blocked(), self._box.changed.blocked():
            self.slider.value, self._box.value = tick, min(max(value, self._box.min), self._box.max)


class Choice(Column):
    """One of several named kinds, above the parameters of the chosen one only.

    Parameters
    ----------
    kinds
        For each name, its dataclass, or None if it is a name and no more.
    names
        Those that the settings take as a name; all by default.
    """

    def __init__(
        self, kinds: Mapping[str, Any], label: str, tooltip: str, names: Collection[str] | None = None
    ) -> None:
        self._kinds, self._names = dict(kinds), kinds if names is None else names
        self._forms: dict[str, Form] = {}
        self._given: Any = None  # an object that no form can edit, such as one noise model per channel
        self.kind = ComboBox(choices=self._choices, label=label, tooltip=tooltip)
        super().__init__([self.kind])
        self.kind.changed.connect(self._show_parameters, priority=1)
        self._show_parameters()

    @property
    def parameters(self) -> Form | None:
        return self._forms.get(self.kind.value)

    @property
    def value(self) -> Any:
        name, form = self.kind.value, self.parameters
        if name not in self._kinds:
            return self._given
        if form is None:
            return name
        chosen = form.value
        return name if name in self._names and chosen == type(chosen)() and chosen != self._given else chosen

    @value.setter
    def value(self, value: Any) -> None:
        if isinstance(value, str) and value not in self._kinds:
            raise ValueError(f"{value!r} is not among {', '.join(self._kinds)}.")
        self._given = None if isinstance(value, str) else value
        self.kind.reset_choices()
        named = (name for name, kind in self._kinds.items() if name == value or kind is type(value))
        self.kind.value = next(named, "given")
        if self.parameters is not None:
            self.parameters.value = self._kinds[value]() if isinstance(value, str) else value

    def _choices(self, _: Any = None) -> list[tuple[str, str]]:
        choices = [(getattr(kind, "label", name), name) for name, kind in self._kinds.items()]
        editable = self._given is None or type(self._given) in self._kinds.values()
        return choices if editable else [*choices, (repr(self._given), "given")]

    def _show_parameters(self, _: Any = None) -> None:
        name = self.kind.value
        if self._kinds.get(name) is not None and name not in self._forms:
            self._forms[name] = Form(self._kinds[name])
            self.append(self._forms[name])
        for other, form in self._forms.items():
            form.visible = other == name and len(form) > 0


class Form(Column):
    """A control for each field of a dataclass. `value` is the dataclass, and reading it validates.

    Parameters
    ----------
    controls
        Ready-made controls for some fields: anything with a `value`.
    elsewhere
        Fields whose controls the caller lays out.
    """

    def __init__(
        self, kind: type, controls: Mapping[str, Widget] | None = None, elsewhere: Collection[str] = ()
    ) -> None:
        self._kind, given = kind, controls or {}
        self.controls: dict[str, Any] = {
            name: given[name] if name in given else _control(field) for name, field in fields_of(kind).items()
        }
        super().__init__([control for name, control in self.controls.items() if name not in elsewhere])
        self.value = kind()

    @property
    def value(self) -> Any:
        return self._kind(**{name: control.value for name, control in self.controls.items()})

    @value.setter
    def value(self, parameters: Any) -> None:
        for name, control in self.controls.items():
            control.value = getattr(parameters, name)


def label_of(name: str) -> str:
    return _LABELS.get(name) or name.replace("_", " ").capitalize()


def _control(field: Field) -> Widget:
    label, tooltip = label_of(field.name), reworded(field.help)
    if field.is_group:
        return Form(field.kinds[0])
    if field.kinds == [bool]:
        return CheckBox(text=label, tooltip=tooltip)
    if set(field.kinds) - {tuple} == {bool, type(None)}:
        return Switch(label, tooltip)
    if set(field.kinds) <= {type(None)}:
        names = [*field.choices, None] if field.optional else field.choices
        return ComboBox(choices=[(name or "auto", name) for name in names], label=label, tooltip=tooltip)
    return Entry(field, field.default, label, tooltip, "none" if field.name in _OFF_WHEN_EMPTY else "")
