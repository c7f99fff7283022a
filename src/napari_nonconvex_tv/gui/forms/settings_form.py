"""A task's settings as controls, sorted into the few up front and the folded rest."""

from __future__ import annotations

from typing import Any

from magicgui.widgets import ComboBox, Widget
from qtpy.QtCore import Qt

from ...data_terms import IMPULSE_TERMS
from ...parameters import fields_of
from ...solvers.options import Solver, Stopping
from ...tasks.settings import Settings
from .fields import Choice, Form, Strength, label_of
from .optics_controls import FitTick, Held
from .wording import Control

_FRONT = ("axes", "across_time", "prior", "strength")
_DATA = (
    "noise", "spacing", "psf_spacing", "psf_axes", "blur_size", "found_blur", "bounds", "intensity_range",
    "padding", "saturation", "clipping", "stripes", "line_shift", "flicker", "real", "centred", "half_shift",
    "pad_to_centre", "smooth_phase", "reject_spikes", "first_spoke", "clockwise", "tiny_golden", "shape",
    "trajectory_units", "gradient_delay", "widen", "crop", "virtual_coils",
)  # fmt: skip
DATA_FOLD, MODEL_FOLD, SOLVER_FOLD, STOPPING_FOLD = "Data and noise", "Model options", "Solver", "Stopping"
OPTICS_FOLD = "Optics"
_OPTICS = ("optics", "sample_index", "depth", "direction", "aberrations")
_OWN_FOLD = ("solver", "stop")
_WITH_LAYERS = ("psf_from_optics", "fit_psf", "blur", "spokes")
_LABELS = {
    "psf_axes": "PSF axes",
    "psf_from_optics": "PSF from the file's optics",
    "fit_psf": "Fit the PSF to the image",
    "spokes": "Trajectory",
}


class SettingsForm(Form):
    """The form itself lays out the model's options, and any field that is placed nowhere else."""

    def __init__(self, kind: type[Settings]) -> None:
        noises: dict[str, Any] = dict.fromkeys(kind.noise_names) | {
            noise.name: noise for noise in kind.noise_types
        }
        presets, self._noises = kind.presets(), kind.noise_types
        self._priors = kind.priors.values()
        special = {
            "prior": Choice(
                {"auto": None, **kind.priors},
                "Model",
                "What a plausible image looks like. Auto tries several on your image.",
            ),
            "strength": Strength("Multiplies the automatic weight: larger is smoother."),
            "noise": Choice(
                noises, "Noise", "The kind of noise. Empty figures are estimated.", kind.noise_names
            ),
            "data_term": Choice(IMPULSE_TERMS, "Data term", "How a misfit counts. SCAD ignores large ones."),
            "preset": ComboBox(
                choices=[("none", None), *((name, name) for name in presets)],
                label="Preset",
                tooltip="A baseline, or a paper's own settings. They fill what is left at its default.",
            ),
        }
        if "fit_psf" in fields_of(kind):
            special |= {
                "fit_psf": FitTick(),
                "aberrations": Held("Aberrations", "these aberrations", "the data sheet, or to a new fit"),
                "found_blur": Held("Blur", "this blur", "estimating it from the image"),
            }
        for number, preset in enumerate(presets.values(), 1):
            special["preset"].native.setItemData(number, preset.description, Qt.ItemDataRole.ToolTipRole)
        super().__init__(kind, special, elsewhere=_FRONT + _DATA + _OPTICS + _OWN_FOLD + _WITH_LAYERS)
        self.controls["refine"].visible = kind.refines
        if "psf_axes" in self.controls:
            self.controls["psf_axes"].label = _LABELS["psf_axes"]
            self.controls["psf_from_optics"].text = _LABELS["psf_from_optics"]
        self._from_layer: dict[str, Any] = {}
        self._shows_axes = False
        if "across_time" in self.controls:
            for name in ("axes", "across_time"):
                self.controls[name].changed.connect(self._offer_across_time)
            self._offer_across_time()

    def _offer_across_time(self) -> None:
        box = self.controls["across_time"]
        box.visible = box.value or "T" in (self.controls["axes"].value or "").upper()

    @property
    def front(self) -> list[Any]:
        return [self.controls[name] for name in _FRONT if name in self.controls]

    @property
    def about_data(self) -> list[Widget]:
        return [self.controls[name] for name in _DATA if name in self.controls]

    @property
    def about_optics(self) -> list[Widget]:
        return [self.controls[name] for name in _OPTICS if name in self.controls]

    def places(self) -> dict[str, Control]:
        """Where each setting's control is, by the setting's name."""
        groups = [(MODEL_FOLD, self._kind), (SOLVER_FOLD, Solver), (STOPPING_FOLD, Stopping)]
        groups += [(DATA_FOLD, noise) for noise in self._noises]
        groups += [(MODEL_FOLD, loss) for loss in IMPULSE_TERMS.values()] + [
            ("", prior) for prior in self._priors
        ]
        places: dict[str, Control] = {}
        for fold, kind in groups:
            for name, field in fields_of(kind).items():
                own = "" if name in _FRONT + _WITH_LAYERS else DATA_FOLD if name in _DATA else fold
                own, is_tick = (
                    OPTICS_FOLD if name in _OPTICS else own,
                    field.kinds == [bool] or name == "fit_psf",
                )
                places.setdefault(name, Control(_LABELS.get(name) or label_of(name), own, is_tick))
        return places

    def suggest(self, values: dict[str, Any], force: bool = False) -> None:
        """Fill in what a layer says. Unless forced, what the user typed stays."""
        for name, value in values.items():
            if force or self.typed(name) is None:
                self.controls[name].value = value
            self._from_layer[name] = value
        # Once in sight it stays so for this layer, whatever is typed into it.
        plain = {self._from_layer.get("axes"), self.controls["axes"].value} <= {"YX", "YXS"}
        self._shows_axes = not plain or (self._shows_axes and not (force and "axes" in values))
        self.controls["axes"].visible = self._shows_axes

    def typed(self, name: str) -> Any:
        """What the user put in place of the layer's value, or None."""
        value = self.controls[name].value
        return None if value in (self._from_layer.get(name), "auto") else value
