"""What the four restoration widgets share: the layout, and what their buttons do."""

from __future__ import annotations

import dataclasses
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, ClassVar

import napari
from magicgui.types import FileDialogMode
from magicgui.widgets import CheckBox, FileEdit, SpinBox, Widget
from napari.layers import Shapes
from qtpy.QtCore import QTimer

from ...io.settings.files import load_settings, save_settings
from ...tasks.settings import Settings
from ...tiles.lazy import fits_in_memory
from ..background import explain, wait_until
from ..forms.controls import Fold, LayerPicker, Message, Panel, button
from ..forms.fields import Entry
from ..forms.settings_form import SettingsForm
from ..inspector.comparison import Comparison
from ..inspector.panel import Inspector
from ..inspector.plot import Trace
from ..inspector.run_bar import RunBar
from ..runs.request import Request, TileStorage
from ..runs.run import Run
from ..runs.session import Session
from .sharing import add_saved_array, python_code, sharing_buttons, write_histories

_RERUN_DELAY_MS = 80


class TaskWidget(Panel):
    """A subclass makes the pickers of its layers, and turns what they hold into a `Request`."""

    settings_type: ClassVar[type[Settings]]
    view_names: ClassVar[tuple[str, ...]] = ("residual", "change", "error")

    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__(napari_viewer)
        self.form = SettingsForm(self.settings_type)
        self.axes, self.prior, self.strength = self.form.front
        inputs, more_inputs = self._make_pickers()
        self.reference = self.picker(
            "reference", label="Reference", tooltip="The true image, for error, PSNR and SSIM.", empty="none"
        )
        self.inspector = Inspector(self.viewer, self.view_names, self.guarded(self.keep))
        self.comparison = Comparison(self.guarded(self.compare))
        self.bar = RunBar(*map(self.guarded, (self.run, self._pause_or_resume, self.step, self.stop)))
        self.notes = Message()
        self.folds = self._make_folds(more_inputs)
        self.extend([*inputs, *self.form.front, self.bar, self.message, self.inspector, self.notes])
        self.extend([*self.folds.values(), sharing_buttons(self)])

        self._session = Session(self.viewer, self.inspector.view_options)
        self._session.started.connect(self._started)
        self._session.changed.connect(self._progressed)
        self._session.compared.connect(self.comparison.add)
        self._session.kept_changed.connect(self._kept_progressed)
        self._compared: list[Trace] = []
        self._previewing, self._said = False, ""
        self._rerun = QTimer()
        self._rerun.setSingleShot(True)
        self._rerun.timeout.connect(self.guarded(self._rerun_now))
        self.strength.changed.connect(self._strength_moved)
        self.listen(self.viewer.dims.events.point, self.inspector.follow_slider)
        self.listen(self.viewer.events.theme, self.inspector.follow_theme)
        self.reference.changed.connect(self.inspector.expect_reference)
        self.inspector.expect_reference(self.reference.value)
        inputs[0].changed.connect(self._input_changed)
        self._input_changed()

    @property
    def settings(self) -> Settings:
        """What the controls say. Assign to it to set them all."""
        self.form.suggest(self._layer_facts())
        return self.form.value

    @settings.setter
    def settings(self, settings: Settings) -> None:
        if not isinstance(settings, self.settings_type):
            raise ValueError(f"These settings are for {settings.function}. Load them in that task's widget.")
        self.form.value = settings
        self.form.suggest(self._layer_facts())
        self._rerun.stop()

    @property
    def last_run(self) -> Run | None:
        return self._session.current

    def run(self) -> Run:
        """Start a run into a new layer. One that is under way stops, and keeps what it has."""
        self._previewing = False
        return self._session.start(self._request(self.settings, preview=False))

    def preview(self) -> Run:
        """Run on what is in view, or in the chosen rectangle, into the layer of the last preview."""
        return self._try(preview=True)

    def compare(self) -> None:
        """Run the ticked priors at the listed strengths, one after another."""
        requests = {}
        for label, settings in self.comparison.variants(self.settings).items():
            request = self._request(settings, preview=False)
            requests[label] = dataclasses.replace(request, name=f"{request.name} {label}")
        self._compared = []
        self.comparison.begin()
        self._session.compare(requests)

    def step(self) -> Run:
        """Take one iteration of the last run, or the first of a new one."""
        if self.last_run is None or not (self.last_run.can_go_on or self.last_run.state == "running"):
            return self._session.start(self._request(self.settings, preview=False), steps=1)
        self.last_run.step()
        return self.last_run

    def stop(self) -> None:
        """Stop whatever this widget runs, and keep what there is."""
        self._rerun.stop()
        self._session.stop()

    def wait(self, timeout: float | None = None) -> None:
        """Keep the window alive until all of this widget's runs rest."""
        wait_until(lambda: not (self._session.busy or self._rerun.isActive()), timeout)

    def keep(self) -> Run:
        """Make the iterate at the plot's cursor a result of its own."""
        if self.last_run is None or self.inspector.cursor is None:
            raise ValueError("Run first, then choose an iterate in the plot.")
        return self._session.keep(self.inspector.cursor)

    def as_python(self) -> str:
        """Code for napari's console that repeats the last run, or else runs the present settings."""
        run = self.last_run
        if run is not None and run.result is not None and not run.request.trim and run.request.code():
            return python_code(run.result.resolved, run.request.code())
        return python_code(self.settings, self._request(self.settings, preview=False).code())

    def export_history(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the last run's history as CSV, or those of a comparison."""
        runs = {} if self.last_run is None else {self.last_run.request.name: self.last_run.rows}
        write_histories(path, {trace.label: trace.rows for trace in self._compared} or runs, overwrite)

    def save_settings(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the settings for scripts and the command line, with the chosen PSF, mask or maps."""
        settings = self.settings
        if settings.axes in ("YX", "ZYX") and self.form.typed("axes") is None and not settings.kspace:
            settings = dataclasses.replace(
                settings, axes=None
            )  # a mere guess must not overrule a file's axes
        save_settings(path, settings, overwrite=overwrite, **self._arrays_to_save())

    def load_settings(self, path: str | os.PathLike[str]) -> None:
        """Take the settings of a file, and add its PSF, mask or maps as layers."""
        settings, arrays = load_settings(path)
        self.settings = settings
        for role, array in arrays.items():
            add_saved_array(self.viewer, array, f"{Path(path).stem} {role}", role)

    def guarded(self, action: Callable[[], Any]) -> Callable[[], None]:
        """`action` for a button: what a script would get as an exception, the user gets as a message."""

        def call() -> None:
            try:
                action()
            except (ValueError, OSError, MemoryError) as error:
                self.message.fail(explain(error))

        return call

    def shut_down(self) -> None:
        super().shut_down()
        self._rerun.stop()
        self._session.close()
        self.inspector.run = None

    def _make_pickers(self) -> tuple[list[LayerPicker], list[Widget]]:
        """Those that go on top, the input's first, and the controls that are folded away."""
        raise NotImplementedError

    def _layer_facts(self) -> dict[str, Any]:
        """The settings that the chosen layers imply."""
        raise NotImplementedError

    def _request(self, settings: Settings, preview: bool) -> Request:
        raise NotImplementedError

    def _arrays_to_save(self) -> dict[str, Any]:
        raise NotImplementedError

    def _tiling(
        self, settings: Settings, shape: tuple[int, ...], psf_shape: tuple[int, ...] | None
    ) -> TileStorage | None:
        gigabytes = self.memory.value
        if gigabytes is not None and not (isinstance(gigabytes, int | float) and gigabytes > 0):
            raise ValueError("Memory must be a positive number of gigabytes, or empty.")
        memory = None if gigabytes is None else int(gigabytes * 1e9)
        return (
            None
            if fits_in_memory(settings, shape, psf_shape, memory)
            else TileStorage(Path(str(self.folder.value)), memory)
        )

    def _make_folds(self, more_inputs: list[Widget]) -> dict[str, Fold]:
        self.more = SpinBox(
            value=100,
            min=1,
            max=10**6,
            label="Continue by",
            tooltip="Iterations that Continue adds to a finished run.",
        )
        self.region = self.picker(
            "region",
            label="Region",
            tooltip="The last shape drawn in this layer.",
            types=(Shapes,),
            empty="in view",
        )
        self.live = CheckBox(
            text="Rerun as the strength moves", tooltip="Repeats the preview, or else the whole run."
        )
        self.memory = Entry(float | None, None, "Memory (GB)", "An image that needs more is solved in tiles.")
        self.folder = FileEdit(
            mode=FileDialogMode.EXISTING_DIRECTORY,
            value=Path(tempfile.gettempdir()),
            label="Store tiles in",
            tooltip="The folder for results in tiles.",
        )
        self.folder.choose_btn.text = "..."
        preview = button("Preview", "Try the settings on a part of the image.", self.guarded(self.preview))
        contents: dict[str, list[Widget]] = {
            "Data and noise": [*more_inputs, *self.form.about_data],
            "Model options": [self.form],
            "Solver": [self.form.controls["solver"], self.memory, self.folder],
            "Stopping": [self.form.controls["stop"], self.more],
            "Inspect": [self.reference, *self.inspector.folded],
            "Preview and compare": [self.region, self.live, preview, self.comparison],
        }
        return {title: Fold(title, widgets) for title, widgets in contents.items()}

    def _input_changed(self) -> None:
        self.form.suggest(self._layer_facts(), force=True)

    def _strength_moved(self) -> None:
        if self.live.value and not self._rerun.isActive():
            self._rerun.start(_RERUN_DELAY_MS)

    def _rerun_now(self) -> None:
        if self._session.winding_down:  # or a dragged slider would pile up workers
            self._rerun.start(_RERUN_DELAY_MS)
        else:
            self._try(self._previewing)

    def _try(self, preview: bool) -> Run:
        request, self._previewing = self._request(self.settings, preview), preview
        return self._session.start(request, trial=True)

    def _pause_or_resume(self) -> None:
        if self.last_run is not None and self.last_run.state == "running":
            self.last_run.pause()
        elif self.last_run is not None:
            self.last_run.resume(self.more.value)

    def _started(self) -> None:
        assert self.last_run is not None
        label = self._session.label
        trace = self.inspector.follow(self.last_run, self._compared if label else (), label)
        self._compared = [*self._compared, trace] if label else []
        self._said = ""
        self.message.say("")
        self._progressed()

    def _progressed(self) -> None:
        run = self.last_run
        self.bar.follow(run)
        if run is None:
            self.inspector.clear()
            self.notes.say("")
            return
        self.inspector.refresh()
        self.notes.say(" ".join(run.notes))
        text = "\n".join([*filter(None, [run.error]), *run.warnings])
        if text != self._said:
            self._said = text
            self.message.say(text, "error" if run.error else "warning")

    def _kept_progressed(self, run: Run) -> None:
        if run.error:
            self.message.fail(run.error)
        elif run.state == "running":
            self.bar.status.say(f"Solving again for {run.request.name}.")
        elif run.layer is not None:
            self.bar.status.say(f"Kept as {run.layer.name}.")
