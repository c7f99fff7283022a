"""A task's settings as controls, sorted into the few up front and the folded rest."""

from __future__ import annotations

from typing import Any

from magicgui.widgets import ComboBox, Widget
from qtpy.QtCore import Qt

from ...data_terms import IMPULSE_TERMS
from ...priors import PRIORS
from ...tasks.settings import Settings
from .fields import Choice, Form, Strength

_FRONT = ("axes", "prior", "strength")
_DATA = (
    "noise", "spacing", "psf_spacing", "bounds", "intensity_range", "padding", "saturation", "stripes",
    "real", "centred", "pad_to_centre", "crop", "virtual_coils",
)  # fmt: skip
_OWN_FOLD = ("solver", "stop")


class SettingsForm(Form):
    """The form itself lays out the model's options, and any field that is placed nowhere else."""

    def __init__(self, kind: type[Settings]) -> None:
        noises: dict[str, Any] = dict.fromkeys(kind.noise_names) | {
            noise.name: noise for noise in kind.noise_types
        }
        presets = kind.presets()
        special = {
            "prior": Choice(
                {"auto": None, **PRIORS},
                "Model",
                "What a plausible image looks like. Auto suits most images.",
            ),
            "strength": Strength("Multiplies the automatic weight: larger is smoother."),
            "noise": Choice(
                noises, "Noise", "The kind of noise. Empty figures are estimated.", kind.noise_names
            ),
            "data_term": Choice(IMPULSE_TERMS, "Data term", "How a misfit counts. SCAD ignores large ones."),
            "preset": ComboBox(
                choices=[("none", None), *((name, name) for name in presets)],
                label="Preset",
                tooltip="A paper's own settings. They fill what is left at its default.",
            ),
        }
        for number, preset in enumerate(presets.values(), 1):
            special["preset"].native.setItemData(number, preset.description, Qt.ItemDataRole.ToolTipRole)
        super().__init__(kind, special, elsewhere=_FRONT + _DATA + _OWN_FOLD)
        self.controls["refine"].visible = kind.refines
        self._from_layer: dict[str, Any] = {}

    @property
    def front(self) -> list[Any]:
        return [self.controls[name] for name in _FRONT]

    @property
    def about_data(self) -> list[Widget]:
        return [self.controls[name] for name in _DATA if name in self.controls]

    def suggest(self, values: dict[str, Any], force: bool = False) -> None:
        """Fill in what a layer says. Unless forced, what the user typed stays."""
        for name, value in values.items():
            if force or self.typed(name) is None:
                self.controls[name].value = value
            self._from_layer[name] = value
        self.controls["axes"].visible = self.controls["axes"].value not in ("YX", "YXS")

    def typed(self, name: str) -> Any:
        """What the user put in place of the layer's value, or None."""
        value = self.controls[name].value
        return None if value == self._from_layer.get(name) else value
