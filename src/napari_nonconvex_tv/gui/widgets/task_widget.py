"""What the four restoration widgets share: the layout, and what their buttons do."""

from __future__ import annotations

import dataclasses
import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, cast

import napari
from magicgui.types import FileDialogMode
from magicgui.widgets import CheckBox, FileEdit, SpinBox, Widget
from napari.layers import Shapes
from numpy.typing import DTypeLike
from qtpy.QtCore import QTimer

from ...io.atomic import check_target
from ...io.settings.files import load_settings, save_settings
from ...solvers.options import Stopping
from ...tasks.acquisition import Acquisition
from ...tasks.job import RESIDUALS
from ...tasks.settings import Settings
from ...tiles.resources import memory_budget
from ...tiles.tiling import bytes_needed
from ..background import Background, explain, wait_until
from ..closer.dock import CloserLook
from ..forms.controls import Fold, button, type_box
from ..forms.fields import Entry
from ..forms.panel import Panel
from ..forms.settings_form import DATA_FOLD, MODEL_FOLD, OPTICS_FOLD, SOLVER_FOLD, STOPPING_FOLD, SettingsForm
from ..forms.wording import reworded
from ..inspector.comparison import Comparison
from ..inspector.findings import Findings
from ..inspector.panel import Inspector
from ..inspector.plot import NEED_REFERENCE
from ..inspector.reporter import Reporter
from ..inspector.run_bar import RunBar
from ..layers import stacking
from ..layers.properties import role_of
from ..runs.history import release_axis
from ..runs.run import NO_STEPS, Run
from ..runs.saving import Runs, report_writer, result_writer
from ..runs.session import Session
from ..solving.pieces import RESULT
from ..solving.request import Request, TileStorage
from ..solving.warm_up import compile_ahead
from .sharing import add_saved_array, python_code, sharing_buttons, write_histories

_RERUN_DELAY_MS = 80


class Variant(NamedTuple):
    """One run of a comparison."""

    title: str
    settings: Settings
    request: Callable[[Settings], Request]


class TaskWidget(Panel):
    """A subclass makes the pickers of its layers, and turns what they hold into a `Request`."""

    settings_type: ClassVar[type[Settings]]
    view_names: ClassVar[tuple[str, ...]] = (*RESIDUALS, "change", "error")

    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__(napari_viewer)
        self.form = SettingsForm(self.settings_type)
        self.axes, self.prior, self.strength = (self.form.controls[n] for n in ("axes", "prior", "strength"))
        inputs, more_inputs = self._make_pickers()
        self.reference = self.picker(
            "reference", label="Reference", tooltip="The true image, for error, PSNR and SSIM.", empty="none"
        )
        self.inspector = Inspector(self.viewer, self.view_names, self.guarded(self.keep))
        self.comparison = Comparison(self.settings_type, self.guarded(self.compare))
        self.bar = RunBar(
            *map(self.guarded, (self.run, self._pause_or_resume, self._step_on_show, self.stop))
        )
        self.findings = Findings()
        self.verdict, self.notes = self.findings.verdict, self.findings.notes
        reword = partial(reworded, controls=self.form.places())
        self.message.reword = self.findings.reword = self.bar.status.reword = reword
        self.dtype = type_box("Save as type")
        self.folds = self._make_folds(more_inputs)
        saving, sharing = sharing_buttons(self)
        self.extend([*inputs, *self.form.front, self.verdict, self.message])
        self.extend([self.inspector, self.comparison.results, self.findings.fold])
        self.extend([*self.folds.values(), sharing])
        self.bar.append(saving)
        self.pin_to_bottom(self.bar)
        self._closer: CloserLook | None = None

        self._session = Session(self.viewer, self.inspector.view_options)
        self._session.started.connect(self._started)
        self._reporter = Reporter(
            self, self._session, self.inspector, self.bar, self.comparison, self.findings
        )
        self._previewing = False
        self._started_with: tuple[Any, ...] = ()
        self._rerun = QTimer()
        self._rerun.setSingleShot(True)
        self._rerun.timeout.connect(self.guarded(self._rerun_now))
        self.strength.changed.connect(self._strength_moved)
        self.listen(self.viewer.dims.events.point, self.inspector.follow_sliders)
        self.listen(self.viewer.dims.events.ndisplay, self.inspector.follow_layers)
        self.listen(self.viewer.layers.events, self.inspector.follow_layers)
        self.listen(self.viewer.layers.events.inserted, self._layer_added)
        self.listen(self.viewer.layers.events.removed, self._layer_removed)
        self.listen(self.viewer.events.theme, self.inspector.follow_theme)
        self.reference.changed.connect(self.inspector.expect_reference)
        self.inspector.expect_reference(self.reference.value)
        self._pickers[0].changed.connect(self._input_changed)
        self._input_changed()
        compile_ahead(self.settings_type)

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
        """Run the ticked priors at the listed strengths, with each ticked PSF, one after another."""
        requests = {}
        for label, (title, settings, ask) in self._variants().items():
            request = ask(settings)
            # The estimate holds a second solver, as the oscillation rule does.
            doubled = dataclasses.replace(settings, stop=Stopping(oscillation=True))
            rated = self.reference.value is None and ask(doubled).tiling is None
            requests[label] = dataclasses.replace(
                request, name=f"{request.name} {title}", title=title, rated=rated
            )
        self.comparison.begin()
        self._start_series(requests, are_channels=False)
        self.look_closer()

    def look_closer(self) -> CloserLook:
        """Open the dock with before and after side by side, or after Compare with all the results."""
        if self.inspector.run is None:
            raise ValueError("There is nothing to look at yet. Run first.")
        if self._closer is None or self._closer.is_closed:
            self._closer = CloserLook(self.viewer, self.inspector, self._session)
        self._closer.bring_up()
        return self._closer

    def step(self) -> Run:
        """Take one iteration of the last run, or the first of a new one if the settings or layers differ."""
        run = self.last_run
        if (
            run is None
            or not (run.can_go_on or run.state == "running")
            or self._chosen() != self._started_with
        ):
            return self._session.start(self._request(self.settings, preview=False), steps=1)
        self._reporter.inspect_latest()
        run.step()
        return run

    def stop(self) -> None:
        """Stop whatever this widget runs, and keep what there is."""
        self._rerun.stop()
        self._session.stop()

    def wait(self, timeout: float | None = None) -> None:
        """Keep the window alive until all of this widget's runs rest."""
        wait_until(lambda: not (self._session.busy or self._rerun.isActive()), timeout)

    def keep(self) -> Run:
        """Make the iterate at the plot's cursor a result of its own."""
        run = self.inspector.run
        row = None if run is None else run.cursor.row if run.cursor.wanted is None else run.cursor.wanted
        if run is None or row is None:
            raise ValueError("Run first, then choose an iterate in the plot.")
        return self._session.keep(run, row)

    def as_python(self, *, at_cursor: bool = False) -> str:
        """Code for napari's console that repeats the run on show, or else runs the present settings."""
        run = self.inspector.run
        if run is not None and run.result is not None and not run.request.trim and run.request.code():
            settings, row = run.result.resolved, run.cursor.row
            if at_cursor and run.watcher is not None and row is not None and row != run.cursor.result_row:
                settings = run.watcher.settings_at(row)
            return python_code(settings, run.request, run.layer)
        request = self._request(self.settings, preview=False)
        return python_code(request.settings, request, None)

    def export_history(
        self, path: str | os.PathLike[str], *, overwrite: bool = False, estimate: bool = True
    ) -> None:
        """Write the plotted runs' histories as CSV. With `estimate`, first solve again for their errors."""
        check_target(Path(path), overwrite=overwrite)
        runs = {label or run.request.name: run for label, run in self._session.series.items()}
        resting = [run for run in runs.values() if estimate and run.rows and run.state != "running"]
        for run in resting:
            run.estimate_errors(range(run.rows[-1]["part"] + 1))
        wait_until(lambda: not any(run.is_estimating for run in resting))
        write_histories(path, {name: run.rows for name, run in runs.items()}, overwrite)

    def save_result(
        self,
        path: str | os.PathLike[str],
        *,
        overwrite: bool = False,
        split: bool = False,
        dtype: str | None = None,
    ) -> list[Path]:
        """Write the result on show with its calibration and record, as `dtype` or else as `self.dtype`.

        After All channels they all go into one hyperstack or, with `split`, each into a file.
        """
        return self.result_writer(Path(path), overwrite, split, dtype)()

    def save_report(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write one HTML page on the result on show; after All channels, on all of them."""
        self.report_writer(Path(path), overwrite)()

    def result_writer(
        self, path: Path, overwrite: bool, split: bool = False, dtype: str | None = None
    ) -> Callable[[], list[Path]]:
        """As `save_result`, for another thread to call."""
        return result_writer(path, self._runs_to_save(), overwrite, split, dtype or self.dtype.value)

    def report_writer(self, path: Path, overwrite: bool) -> Callable[[], list[Path]]:
        """As `save_report`, for another thread to call."""
        return report_writer(path, self._runs_to_save(), overwrite)

    def save_settings(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the settings for scripts and the command line, with the chosen PSF, mask or maps."""
        # What came from this layer must not overrule what other files say of themselves.
        settings = dataclasses.replace(self.settings, spacing=self._typed_spacing())
        if settings.axes in ("YX", "ZYX") and self.form.typed("axes") is None and not settings.kspace:
            settings = dataclasses.replace(settings, axes=None)
        save_settings(path, settings, overwrite=overwrite, **self._arrays_to_save())

    def load_settings(self, path: str | os.PathLike[str]) -> None:
        """Take the settings of a file, and add its PSF, mask or maps as layers."""
        settings, arrays = load_settings(path)
        self.settings = settings
        for role, array in sorted(arrays.items(), key=lambda item: item[0] != "trajectory"):
            self._take_saved(array, f"{Path(path).stem} {role}", role)

    def in_background(
        self, work: Callable[[], Any], on_done: Callable[[Any], None], meanwhile: str = ""
    ) -> Background:
        """Saving must not wipe the run's warnings off the dock."""
        said = self.message.value, self.message.kind
        background = super().in_background(work, on_done, meanwhile)
        if said[1] == "warning":
            self.message.say(*said)
        return background

    def guarded(self, action: Callable[[], Any]) -> Callable[[], None]:
        """`action` for a button: what a script would get as an exception, the user gets as a message."""

        def call() -> None:
            self._pickers[0].unpin()
            try:
                action()
            except (ValueError, OSError, MemoryError) as error:
                self.message.fail(explain(error))
                self.scroll_to(self.message)

        return call

    def shut_down(self) -> None:
        super().shut_down()
        self._rerun.stop()
        self._session.close()
        self.inspector.close_down()
        if self._closer is not None:
            self._closer.close_down()

    def _make_pickers(self) -> tuple[list[Widget], list[Widget]]:
        """Those that go on top, the input's first, and the controls that are folded away."""
        raise NotImplementedError

    def _layer_facts(self) -> dict[str, Any]:
        """The settings that the chosen layers imply."""
        raise NotImplementedError

    def _request(self, settings: Settings, preview: bool) -> Request:
        raise NotImplementedError

    def _arrays_to_save(self) -> dict[str, Any]:
        raise NotImplementedError

    def _typed_spacing(self) -> tuple[float, ...] | None:
        return cast(tuple[float, ...] | None, self.form.typed("spacing"))

    def _runs_to_save(self) -> Runs:
        """Channels come in the order of their layers, whichever was restored first."""
        series, layers = self._session.series, list(self.viewer.layers)
        if not (self._session.are_channels and len(series) > 1):
            return {"": self.inspector.run}
        places = {id(layer): place for place, layer in enumerate(layers)}
        return dict(sorted(series.items(), key=lambda item: places.get(id(item[1].request.source), 0)))

    def _take_saved(self, array: Any, name: str, role: str) -> None:
        add_saved_array(self.viewer, array, name, role)

    def _tiling(
        self, settings: Settings, shape: tuple[int, ...], acquisition: Acquisition, dtype: DTypeLike = float
    ) -> TileStorage | None:
        gigabytes = self.memory.value
        if gigabytes is not None and not (isinstance(gigabytes, int | float) and gigabytes > 0):
            raise ValueError("Memory must be a positive number of gigabytes, or empty.")
        memory = None if gigabytes is None else int(gigabytes * 1e9)
        if bytes_needed(settings, acquisition, shape, dtype) <= memory_budget(memory):
            return None
        return TileStorage(Path(str(self.folder.value)), memory)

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
            OPTICS_FOLD: self.form.about_optics,
            DATA_FOLD: [*more_inputs, *self.form.about_data, self.dtype],
            MODEL_FOLD: [self.form],
            SOLVER_FOLD: [self.form.controls["solver"], self.memory, self.folder],
            STOPPING_FOLD: [self.form.controls["stop"], self.more],
            "Inspect": [self.reference, *self.inspector.folded],
            "Preview and compare": [self.region, self.live, preview, self.comparison],
        }
        return {title: Fold(title, widgets) for title, widgets in contents.items() if widgets}

    def _input_changed(self) -> None:
        self.form.suggest(self._layer_facts(), force=True)

    def _strength_moved(self) -> None:
        if self.live.value:
            self._rerun_soon()

    def _rerun_soon(self) -> None:
        if not self._rerun.isActive():
            self._rerun.start(_RERUN_DELAY_MS)

    def _rerun_now(self) -> None:
        if self._session.winding_down:  # or a dragged slider would pile up workers
            self._rerun.start(_RERUN_DELAY_MS)
        else:
            self._try(self._previewing)

    def _try(self, preview: bool) -> Run:
        request, self._previewing = self._request(self.settings, preview), preview
        return self._session.start(request, trial=True)

    def _variants(self) -> dict[str, Variant]:
        """What Compare runs, by label."""
        variants = self.comparison.variants(self.settings).items()
        return {
            label: Variant(*variant, partial(self._request, preview=False)) for label, variant in variants
        }

    def _start_series(self, requests: dict[str, Request], are_channels: bool) -> Run:
        self._previewing = False
        return self._session.start_series(requests, are_channels)

    def _chosen(self) -> tuple[Any, ...]:
        """All that the controls say about a run."""
        layers = (picker.value for picker in self._pickers if picker is not self.region)
        return self.settings, [None if layer is None else layer.unique_id for layer in layers]

    def _pause_or_resume(self) -> None:
        run = self.last_run
        if run is not None and run.state == "running" and not run.halting:
            run.pause()
        elif run is not None:
            self._reporter.inspect_latest()
            run.resume(self.more.value)
            if self._chosen() != self._started_with:
                self.message.warn("This run goes on as it began. Press Run to use the present settings.")

    def _step_on_show(self) -> None:
        request, run = self._request(self.settings, preview=False), self.last_run
        if request.tiling is not None and (
            run is None or not run.can_go_on or self._chosen() != self._started_with
        ):
            raise ValueError(NO_STEPS)
        if self.inspector.run is not run and run is not None and run.state not in ("running", "paused"):
            self._session.start(request, steps=1)  # the run on show has no solver left
        else:
            self.step()

    def _started(self) -> None:
        if len(self._session.series) == 1:
            with suppress(ValueError):
                self._started_with = self._chosen()
            if self.inspector.quantity.value in NEED_REFERENCE:
                self.inspector.expect_reference(self.reference.value)

    def _layer_added(self, event: Any) -> None:
        """Also a result that copied code adds takes its input's place."""
        if role_of(event.value) == RESULT and event.value.visible:
            stacking.make_room(self.viewer, event.value)

    def _layer_removed(self, event: Any) -> None:
        stacking.refill(self.viewer, event.value)
        release_axis(self.viewer, event.value)
