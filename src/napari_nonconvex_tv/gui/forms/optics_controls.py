"""The controls of a PSF that is computed from optics, or fitted."""

from __future__ import annotations

from typing import Any

from magicgui.widgets import CheckBox

from .controls import Column, Message, button


class FitTick(Column):
    """One tick for a setting whose None and False both mean no here. It gives back the one that it got."""

    def __init__(self) -> None:
        tooltip = "Fit the lens's aberrations to the stack. They are kept only if they explain it better."
        self.box = CheckBox(text="Fit the PSF to the image", tooltip=tooltip)
        super().__init__([self.box], label="", tooltip=tooltip)
        self._no: bool | None = None

    @property
    def value(self) -> bool | None:
        return self.box.value or self._no

    @value.setter
    def value(self, value: bool | None) -> None:
        self._no, self.box.value = None if value else value, bool(value)


class Held(Column):
    """A fit's result that came with loaded settings. It can be read and dropped, but not typed."""

    def __init__(self, title: str, this: str, otherwise: str) -> None:
        self._title, self._words, self._value = title, Message(), None
        self._drop = button(f"Drop {this}", f"Go back to {otherwise}.", self.clear_value)
        super().__init__([self._words, self._drop], label="", tooltip="From an earlier fit.")

    def clear_value(self) -> None:
        self.value = None

    @property
    def value(self) -> Any:
        return self._value

    @value.setter
    def value(self, value: Any) -> None:
        self._value, each = value, value if isinstance(value, tuple) else (value,) * (value is not None)
        self._words.say(" ".join(f"{self._title}: {own.in_words()}." for own in each))
        self._drop.visible = bool(each)
