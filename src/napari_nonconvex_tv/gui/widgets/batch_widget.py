"""The Batch widget: the command line's work, from the viewer."""

from __future__ import annotations

import threading
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

import napari
from magicgui.widgets import CheckBox, ComboBox, FileEdit, LineEdit, ProgressBar, Table
from qtpy.QtCore import Qt, QTimer, QUrl
from qtpy.QtGui import QDesktopServices
from qtpy.QtWidgets import QAbstractItemView, QHeaderView, QStyledItemDelegate, QTableWidgetItem

from ...batch.channels import listed_channels
from ...batch.console import short_names, tally
from ...batch.inputs import Item
from ...batch.outputs.pages import Page
from ...batch.outputs.table import write_table
from ...batch.paths import find_items, output_folder, output_formats
from ...batch.recipe import VALUES, Recipe, array_files, starting_point
from ...io.atomic import is_zarr_folder
from ...io.settings.files import settings_task
from ...io.settings.json_values import TASKS
from ...tiles.resources import connect, find_resources
from ..background import Background
from ..forms.controls import Column, Fold, Message, button, row, text_box, type_box
from ..forms.panel import Panel

if TYPE_CHECKING:
    from ...batch.many_files import FileOutcome

_TASKS = {"Denoise": "denoise", "Deblur": "deblur", "Impulse noise": "impulses", "MRI reconstruction": "mri"}
_REFRESH_MILLISECONDS = 200
_ROW_HEIGHT = 22  # chosen: pixels
_MOST_NAMES = 20  # chosen: more would push the controls out of the dock


class _BatchState:
    """Written by the worker, read by the widget."""

    def __init__(self) -> None:
        self.stop = threading.Event()
        self.names: dict[Item, str] = {}
        self.passed_over: list[str] = []
        self.outcomes: list[FileOutcome] = []
        self.share, self.text = 0.0, "Starting..."
        self.page: Path | None = None

    def note(self, item: Item, done: int, total: int, unit: str) -> None:
        self.share = done / total
        self.text = f"{self.names[item]}: {done} of {total} {unit}"


class Batch(Panel):
    """Applies a settings file to a folder, or to the files that match a pattern."""

    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__(napari_viewer)
        self.settings = _file(
            "Settings", "Saved from a task's widget.", "defaults", filter="Settings (*.json)"
        )
        self.task = ComboBox(label="Task", choices=list(_TASKS.items()), tooltip="A settings file sets this.")
        self.psf = _file("PSF", "Replaces the settings file's. It may have channels.", "the settings file's")
        self.psfs = _file("PSFs", "A file for each channel, in their order.", "one a channel", mode="rm")
        self.psf_from_optics = CheckBox(
            text="PSF from each file's optics", label="", tooltip="Replaces the PSF of the settings file."
        )
        tooltip = "Fit the aberrations of each stack. The optics are its own, or those in the settings file."
        self.fit_psf = CheckBox(text="Fit the PSF to each image", label="", tooltip=tooltip)
        self.defects = _file("Defects", "A dark frame, or a mask of bad pixels.", "the settings file's")
        self.mask = _file("Mask", "Replaces the mask of the settings file.", "the settings' or the scan's")
        tooltip = "A file, golden-angle or uniform. Replaces the settings file's and the scan's."
        self.trajectory = _file("Trajectory", tooltip, "the settings' or the scan's")
        self.sequence = _file("Sequence", "The Pulseq file of all scans.", "the one beside each scan")
        self.input = _file(
            "Input", "A folder, a file, or a pattern such as data/**/*.tif.", "folder", mode="d"
        )
        self.output = _file("Output", "The folder for the results.", "folder", mode="d")
        self.format = ComboBox(label="Format", choices=self._formats, tooltip="The format of the results.")
        self.values = ComboBox(
            label="Values",
            choices=[("automatic", None), *((name, name) for name in VALUES)],
            tooltip="Automatic is the magnitude, but complex in cfl and npz.",
        )
        self.dtype = type_box()
        self.clip = CheckBox(
            text="Clip, never scale", label="", tooltip="For values that do not fit the type."
        )
        self.channels = text_box("all", "Restore and write only these: names, or indices from 0.", "Channels")
        tooltip = "A page beside each result, with its pictures, checks and methods; and one that links them."
        self.report = CheckBox(text="Write reports", label="", tooltip=tooltip)
        self.overwrite = CheckBox(
            text="Overwrite", label="", tooltip="Replace results that were made in another way."
        )
        self.memory = LineEdit(label="Memory", tooltip="The budget, such as 4GB. Larger images are tiled.")
        self.memory.native.setPlaceholderText("most of what is free")
        self.scheduler = LineEdit(label="Cluster", tooltip="A dask scheduler's address or file.")
        self.scheduler.native.setPlaceholderText("this machine")
        self.run_button = button("Run", "Restore every file. Finished ones are skipped.", self.run)
        self.stop_button = button("Stop", "Run again later to go on from here.", self.stop)
        self.open_button = button("Open report", "Show the batch's page in a browser.", self._open_report)
        self.stop_button.enabled = self.open_button.enabled = False
        self.bar = ProgressBar(max=1000, label="", visible=False)
        self.status, self.details, self.passed_over = Message(bold=True), Message(), Message()
        self.passed_over.reword = str  # these are file names
        self.table = self._make_table()
        of_data = self.channels, self.sequence, self.values, self.dtype, self.clip
        more = Fold(
            "More",
            [*of_data, self.overwrite, self.memory, self.scheduler],
        )
        self.extend(
            [self.settings, self.task, self.psf, self.psfs, self.psf_from_optics, self.fit_psf, self.defects]
        )
        self.extend([self.mask, self.trajectory, self.input, self.output, self.format, self.report, more])
        self.extend([self.message, self.table, self.details, self.passed_over])
        self.pin_to_bottom(
            Column([self.status, self.bar, row(self.run_button, self.stop_button, self.open_button)])
        )

        self._progress = _BatchState()
        self._running: Background | None = None
        self._timer = QTimer(self.native)
        self._timer.timeout.connect(self._show_progress)
        self.task.changed.connect(self._fit_to_task)
        self.settings.changed.connect(self._read_task)
        self._fit_to_task()

    @property
    def outcomes(self) -> list[FileOutcome]:
        """What became of each file of the last run."""
        return self._progress.outcomes

    def run(self) -> Background:
        """Start the batch, unless one is running."""
        if self._running is not None and self._running.running:
            return self._running
        task, format, overwrite = self.task.value, self.format.value, self.overwrite.value
        settings_file, source, target = _typed(self.settings), _typed(self.input), _typed(self.output)
        given = {name: _typed(getattr(self, name)) for name in ("psf", "defects", "mask", "trajectory")}
        files = {
            name: [Path(path)] for name, path in given.items() if path and name in TASKS[task].saved_arrays
        }
        blurred = "psf" in TASKS[task].saved_arrays
        psfs = _typed_paths(self.psfs) if blurred else []
        optics = (self.psf_from_optics.value and blurred) or None
        fits = self.fit_psf.value and TASKS[task].needs_psf
        memory, scheduler = self.memory.value.strip() or None, self.scheduler.value.strip()
        values = self.values.value if TASKS[task].kspace else None
        report = self.report.value
        writing: dict[str, Any] = {"report": report, "dtype": self.dtype.value, "clip": self.clip.value}
        writing["channels"] = () if TASKS[task].kspace else listed_channels(self.channels.value)
        sequence = TASKS[task].kspace and _typed(self.sequence)
        writing["sequence"] = Path(sequence).absolute() if sequence else None
        progress = self._progress = _BatchState()

        def work() -> None:
            from ...batch.many_files import run_batch

            if not source or not target:
                raise ValueError("Choose an input and an output folder.")
            if psfs and files.setdefault("psf", psfs) != psfs:
                raise ValueError("Fill in PSF or PSFs, not both.")
            recipe = Recipe(
                *starting_point(task, settings_file, files, optics, fits), overwrite, values, **writing
            )
            items, passed = find_items(task, [source], target, format, array_files(settings_file, files))
            progress.names = short_names(items)
            progress.passed_over = [
                line
                for expected in (False, True)
                for line in passed.lines(expected=expected, most=_MOST_NAMES)
            ]
            with ExitStack() as stack:
                client = stack.enter_context(connect(scheduler)) if scheduler else None
                resources = find_resources(memory, client=client)
                for outcome in run_batch(items, recipe, resources, progress.stop, progress.note):
                    progress.share, progress.text = 0.0, ""
                    progress.outcomes.append(outcome)
            if folder := output_folder(target):
                progress.page = write_table(folder, progress.outcomes, progress.names, report)
            elif progress.outcomes and progress.outcomes[0].has_page:
                progress.page = Page(items[0].target).path

        self.message.say("")
        self.details.say("")
        self.table.native.setRowCount(0)
        self.table.column_headers = (
            "File",
            "Status",
            "Signal" if TASKS[task].kspace else "Light",
            "Residual",
        )
        self._running = Background(
            work, lambda _: self._end(), self._end, self.message.warn, progress.stop.set
        )
        self._timer.start(_REFRESH_MILLISECONDS)
        self._set_running(True)
        return self._running

    def stop(self) -> None:
        self._progress.stop.set()

    def shut_down(self) -> None:
        super().shut_down()
        if self._running is not None:
            self._running.cancel()

    def _make_table(self) -> Table:
        table = Table(columns=("File", "Status", "Light", "Residual"), label="", visible=False)
        table.native.setItemDelegate(QStyledItemDelegate(table.native))  # magicgui's shows 0.77 as 0.7700
        table.native.verticalHeader().hide()
        table.native.verticalHeader().setDefaultSectionSize(_ROW_HEIGHT)
        table.native.setWordWrap(False)
        table.native.setTextElideMode(Qt.TextElideMode.ElideMiddle)
        table.native.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        table.native.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        table.native.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        table.native.horizontalHeader().setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
        table.native.currentCellChanged.connect(lambda index, *_: self._show_details(index))
        return table

    def _formats(self, _: object = None) -> list[tuple[str, str | None]]:
        task = self.task.value
        return [
            ("nii.gz" if TASKS[task].kspace else "as the input", None),
            *((f, f) for f in output_formats(task)),
        ]

    def _fit_to_task(self) -> None:
        arrays = TASKS[self.task.value].saved_arrays
        self.psf.visible, self.mask.visible = "psf" in arrays, "mask" in arrays
        self.defects.visible = "defects" in arrays
        self.psfs.visible = self.psf_from_optics.visible = "psf" in arrays
        self.fit_psf.visible = TASKS[self.task.value].needs_psf
        self.values.visible = self.trajectory.visible = self.sequence.visible = TASKS[self.task.value].kspace
        self.channels.visible = not TASKS[self.task.value].kspace
        self.format.reset_choices()

    def _read_task(self) -> None:
        self.message.say("")
        if (path := _typed(self.settings)) and Path(path).is_file():
            try:
                self.task.value = settings_task(path)
            except (ValueError, OSError) as error:
                self.message.fail(str(error))

    def _set_running(self, running: bool) -> None:
        self.run_button.enabled, self.stop_button.enabled, self.bar.visible = not running, running, running
        self.open_button.enabled = self._progress.page is not None

    def _show_progress(self) -> None:
        progress, table = self._progress, self.table.native
        outcomes = list(progress.outcomes)
        self.bar.value = round(
            self.bar.max * min((len(outcomes) + progress.share) / max(len(progress.names), 1), 1)
        )
        self.status.say(progress.text or tally(outcomes, len(progress.names)))
        for outcome in outcomes[table.rowCount() :]:
            index = table.rowCount()
            table.insertRow(index)
            remark = "check failed" if outcome.passed is False else "warning" * bool(outcome.warnings)
            status = remark if remark and outcome.status in ("done", "skipped") else outcome.status
            for column, text in enumerate((progress.names[outcome.item], status, *outcome.checks)):
                table.setItem(index, column, QTableWidgetItem(text))
        self.passed_over.say("\n".join(progress.passed_over))
        self.table.visible = bool(outcomes)

    def _show_details(self, index: int) -> None:
        if 0 <= index < len(self.outcomes):
            outcome = self.outcomes[index]
            failed = outcome.status in ("failed", "disk full")
            # With warnings, the notes would bury them. They are in the folder's table.
            lines = [
                outcome.verdict,
                *(outcome.warnings if outcome.warnings and not failed else [outcome.message]),
            ]
            lines += outcome.warnings if failed else []
            kind = "error" if failed else "warning" if outcome.warnings else "info"
            self.details.say("\n".join(filter(None, [self._progress.names[outcome.item], *lines])), kind)

    def _open_report(self) -> None:
        QDesktopServices.openUrl(QUrl.fromLocalFile(str(self._progress.page)))

    def _end(self, error: str = "") -> None:
        self._timer.stop()
        self._show_progress()
        self._set_running(False)
        self.status.say(tally(self.outcomes, len(self._progress.names)) if self._progress.names else "")
        if error:
            self.message.fail(error)
        grave = [(each.status not in ("done", "skipped"), each.passed is False) for each in self.outcomes]
        self.table.native.setCurrentCell(grave.index(max(grave)) if grave else 0, 0)
        self.scroll_to(self.details, self.table, self.message)


def _file(label: str, tooltip: str, placeholder: str, **options: str) -> FileEdit:
    edit = FileEdit(label=label, tooltip=tooltip, **options)  # type: ignore[arg-type]
    edit.line_edit.native.setPlaceholderText(placeholder)
    edit.choose_btn.text = "..."
    return edit


def _typed(edit: FileEdit) -> str:
    """Empty when nothing is chosen, where `edit.value` would be the current folder."""
    return str(edit.line_edit.value).strip()


def _typed_paths(edit: FileEdit) -> list[Path]:
    """magicgui joins them with ", ", which a name may hold too, so pieces are joined until they exist."""
    paths, pieces = [], []
    for piece in _typed(edit).split(", "):
        pieces.append(piece)
        if (path := Path(", ".join(pieces).strip()).expanduser()).is_file() or is_zarr_folder(path):
            paths.append(path)
            pieces = []
    return paths + [Path(", ".join(pieces))] * any(pieces)
