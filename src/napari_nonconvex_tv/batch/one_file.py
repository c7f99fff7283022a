"""Restoring one file: whole if it fits, else in tiles that survive an interruption."""

from __future__ import annotations

import hashlib
import math
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..io.images import image_suffix, loaded
from ..io.images.image_file import ImageFile
from ..io.images.integers import chosen_type, in_type
from ..io.images.ome_zarr import ome_order, open_for_writing
from ..io.settings.files import array_hash, settings_from_dict, settings_to_dict
from ..io.settings.record import evidence_of, recorded_result, resolved_in, software
from ..kernels.threads import limit_threads
from ..notices import collected_warnings, recorded_warnings
from ..report.subject import Subject
from ..tasks.acquisition import Acquisition
from ..tasks.result import Result
from ..tasks.search.control import supervised
from ..tasks.settings import Settings
from ..tiles.filling import Conversion, Filling, create_store
from ..tiles.grid import LARGEST_TILE
from ..tiles.resources import Resources
from ..tiles.tile import Stopped
from ..tiles.tiling import bytes_needed, plan_tiles
from .identity import Source, is_same_folder
from .inputs import Input, Item, from_optics, open_input
from .outputs.damage import is_whole
from .outputs.earlier import difference_in_reading
from .outputs.locking import locked
from .outputs.output import Output
from .outputs.pages import Page
from .recipe import VALUES, Recipe

_OPTIONS = ("values", "variable", "shots_per_frame", "series", "channels", "dtype", "clip", "sequence")


class TooLargeForOneWorker(Exception):
    """The file is better spread over the cluster, in tiles."""


@dataclass(eq=False)
class FileRun:
    """The work on one file. `progress` gets the count done, the total, and what is counted."""

    item: Item
    recipe: Recipe
    resources: Resources
    stop: threading.Event
    progress: Callable[[int, int, str], None]
    on_worker: bool = False
    _warnings: list[str] = field(default_factory=list, init=False)
    _published: dict[str, Any] | None = field(default=None, init=False)

    def run(self) -> tuple[Result, bool]:
        """How it went, and whether it was done now. If not, the output already held this very result."""
        target = self.item.target
        output = Output(target, self.recipe.overwrite)
        if record := self._done(output):
            if output.folder.exists():
                with suppress(OSError), locked(target, wait=False):
                    output.discard()
            return self._from_record(record), False
        target.parent.mkdir(parents=True, exist_ok=True)
        with locked(target):
            if record := self._done(output):  # by the run that held the lock
                return self._from_record(record), False
            self._check_target(output)
            try:
                with supervised(self.stop), recorded_warnings() as self._warnings:
                    return self._restore(output), True
            except BaseException:
                output.tidy()
                raise

    @property
    def has_page(self) -> bool:
        return self._published is not None and self._page.describes(self._published)

    @cached_property
    def _page(self) -> Page:
        return Page(self.item.target, self.recipe.overwrite)

    @cached_property
    def _source(self) -> Source:
        return Source(self.item.source, self.item.members, self.stop)

    @cached_property
    def _request(self) -> dict[str, Any]:
        """All that decides the result, but the data."""
        recipe = self.recipe
        series = "" if self.item.is_default else self.item.label
        options = vars(recipe) | {"series": series, "channels": list(recipe.channels)}
        options["sequence"] = recipe.sequence and hashlib.sha256(recipe.sequence.read_bytes()).hexdigest()
        return settings_to_dict(recipe.settings) | {
            "arrays": _hashes(recipe.arrays),
            "source": {key: options[key] for key in _OPTIONS if options[key]},
            "software": software(),
        }

    def _record(self, given: Input, resolved: Settings) -> dict[str, Any]:
        return self._request | {
            "arrays": _hashes(given.arrays) if from_optics(resolved) else self._request["arrays"],
            "source": self._source.described() | self._request["source"],
            "resolved": settings_to_dict(resolved)["settings"],
        }

    def _done(self, output: Output) -> dict[str, Any] | None:
        """The output's record, if it is of this very work."""
        source, record, strict = self._source, output.record(), self.recipe.overwrite
        if not record or not _asks_alike(record, self._request, same_software=strict):
            return None
        described = record["source"]
        if not source.has_outline(described) or self._is_read_otherwise(record):
            return None
        if not (source.matches(described) or (not strict and source.resembles(described, output.target))):
            return None
        if not is_whole(output.target, record, thorough=strict):
            output.give_up_as_damaged()
            return None
        return record

    def _is_read_otherwise(self, record: dict[str, Any]) -> bool:
        """An earlier release may have taken the same bytes for another image."""
        if "checksum" in record and record.get("software") == software():
            return False
        with collected_warnings() as remarks:  # the file is not restored now
            difference = difference_in_reading(record, self._open(), self.item.target, remarks)
        if difference and not self.recipe.overwrite:
            raise FileExistsError(
                f"{self.item.target} was made by {record.get('software')}, which read the input otherwise: "
                f"{difference}. Ask to overwrite it, or choose another output."
            )
        return bool(difference)

    def _open(self) -> Input:
        recipe = self.recipe
        return open_input(
            self.item,
            recipe.settings,
            recipe.arrays,
            recipe.variable,
            recipe.shots_per_frame,
            recipe.channels,
            recipe.sequence,
        )

    def _from_record(self, record: dict[str, Any]) -> Result:
        """That of an output which is there. It gets its page, if that was not asked for at the time."""
        result = recorded_result(record)

        def subject() -> Subject:
            if self.recipe.values == "phase":
                raise ValueError("The output holds only the phase. Delete it to have both made again.")
            with collected_warnings():  # the record has them
                given = self._open()
            return self._subject(given, self._page.with_stored(given, result))

        self._report(record, subject)
        return result

    def _subject(self, given: Input, result: Result) -> Subject:
        name = self.item.source.name + (f" [{self.item.label}]" if self.item.label else "")
        return Subject(name, given.data, result, given.output, given.arrays)

    def _report(self, record: dict[str, Any], subject: Callable[[], Subject]) -> None:
        self._published = record
        self._page.drop_outdated(record)
        if self.recipe.report and not self._page.describes(record):
            with supervised(self.stop):
                self._page.write(record, subject)

    def _can_go_on(self, record: dict[str, Any]) -> bool:
        return _asks_alike(record, self._request, same_software=True) and self._source.matches(
            record["source"]
        )

    def _check_target(self, output: Output) -> None:
        target = self.item.target
        namesakes = [file for file in self.item.members if file.name.casefold() == target.name.casefold()]
        if target.exists() and any(is_same_folder(target.parent, file.parent) for file in namesakes):
            raise ValueError(f"Writing {target} would change an input. Choose another output.")
        output.check_names()

    def _last_check(self) -> None:
        self._source.check_unchanged()
        if self.stop.is_set():
            raise Stopped

    def _restore(self, output: Output) -> Result:
        if (kept := output.kept_record()) and self._can_go_on(kept):
            output.publish_draft(kept)
            return self._from_record(kept).with_words(["An earlier run had finished it."])
        given = self._open()
        output.check_format(given.output, self._type(given, output))
        plan = output.interrupted_plan()
        resumable = self._can_go_on(plan)
        if self._fits(given, resumable):
            return self._whole(given, output)
        return self._in_tiles(given, output, plan if resumable else None)

    def _fits(self, given: Input, begun_in_tiles: bool) -> bool:
        acquisition = given.settings.acquisition(**given.arrays)
        needed = bytes_needed(given.settings, acquisition, given.data.shape, given.data.dtype)
        fits = not begun_in_tiles and needed <= self.resources.memory
        if self.on_worker and not (fits and math.prod(given.data.shape) <= LARGEST_TILE[3]):
            raise TooLargeForOneWorker
        return fits and self.resources.client is None

    def _conversion(self, output: Output, dtype: np.dtype) -> Conversion:
        keep = not self.recipe.settings.kspace or output.is_complex or dtype.kind != "c"
        return VALUES[self.recipe.values or ("complex" if keep else "magnitude")]

    def _whole(self, given: Input, output: Output) -> Result:
        output.check_room(given.output_values, 8 if given.data.dtype == np.float64 else 4)
        self._source.described()  # before the pixels are read, so that a later change shows
        data = loaded(ImageFile(given.data), self.item.source.name).data
        with limit_threads(self.resources.threads):
            steps = given.settings.steps(data, **given.arrays)
            for count, _ in enumerate(steps, 1):
                if self.stop.is_set():
                    raise Stopped
                self.progress(count, max(steps.expected, count), "steps")
            result = steps.result()
        image = self._in_type(
            given, output, self._conversion(output, result.image.dtype)(result.image), result
        )
        result = result.with_words(given.notes, self._warnings)
        record = output.publish(_with_evidence(image, result), self._last_check)
        self._report(record, partial(self._subject, replace(given, data=data), result))
        return result

    def _type(self, given: Input, output: Output) -> str | None:
        """That of the output, where it is not the result's own. PNG holds only integers."""
        if self.recipe.dtype is None and image_suffix(output.target) == ".png":
            return given.data.dtype.name if given.data.dtype.name in ("uint8", "uint16") else None
        return self.recipe.dtype and chosen_type(self.recipe.dtype, given.data.dtype)

    def _in_type(self, given: Input, output: Output, pixels: Any, result: Result) -> ImageFile:
        """What is written, with its record so far."""
        image = replace(given.written(pixels), record=self._record(given, result.resolved))
        if (dtype := self._type(given, output)) is None or pixels.dtype.kind == "c":
            return image
        clip = self.recipe.clip or self.recipe.dtype is None
        return in_type(image, dtype, clip=clip, from_counts=given.data.dtype.kind in "biu")

    def _in_tiles(self, given: Input, output: Output, plan: dict[str, Any] | None) -> Result:
        settings, core = (resolved_in(plan), tuple(plan["tile"])) if plan else (given.settings, None)
        tiling = plan_tiles(settings, given.data, settings.acquisition(**given.arrays), self.resources, core)
        if self.stop.is_set():  # a search that was cut short must not be saved as the plan
            raise Stopped
        convert = self._conversion(output, tiling.dtype)
        dtype = convert(np.zeros(1, tiling.dtype)).dtype
        # The store itself becomes the output, unless that has another type or more channels.
        in_place = output.is_zarr and given.whole is None and self._type(given, output) in (None, dtype.name)
        afresh = tiling.grid.core != core or not output.store_opens()
        if afresh:
            output.restart()
        left = 1 if afresh else 1 - len(output.receipts().read()) / tiling.grid.total
        output.check_room(math.prod(tiling.output.shape), dtype.itemsize, tiles_left=left)
        record = self._record(given, tiling.resolved)
        described = replace(given.output, record=record)
        if afresh:
            create_store(output.store, tiling, described, ome=in_place, dtype=dtype)
            output.save_plan(
                record | {"tile": tiling.grid.core, "notes": tiling.notes, "warnings": tiling.warnings}
            )

        axes = str(described.axes)
        stored_axes = (ome_order(axes) if in_place else None) or axes
        order = None if stored_axes == axes else [axes.index(letter) for letter in stored_axes]
        array = open_for_writing(output.store)
        filling = Filling(tiling, array, order, output.receipts(), convert, self.stop)
        resumed = (f"Resumed after {filling.done} of {filling.total} tiles.",) if filling.done else ()
        self.progress(filling.done, filling.total, "tiles")
        for _ in filling:
            self.progress(filling.done, filling.total, "tiles")
        if filling.done < filling.total or self.stop.is_set():
            raise Stopped
        result = replace(filling.result(), settings=given.settings)
        image = described if in_place else self._in_type(given, output, array, result)
        # A resumed run is given the settings that the first one resolved, and so finds nothing to remark on.
        first = output.interrupted_plan()
        notes, warnings = (
            (*given.notes, *first.get("notes", ())),
            (*self._warnings, *first.get("warnings", ())),
        )
        result = replace(result, notes=(*result.notes, *resumed)).with_words(notes, warnings)
        image = _with_evidence(image, result)
        # The page reads the store, which is gone once the output is in place.
        self._report(image.record or {}, partial(self._subject, given, result))
        if in_place:
            self._last_check()
            output.publish_store(image.record or {})
        else:
            output.publish(image, self._last_check)
        return result


def _with_evidence(image: ImageFile, result: Result) -> ImageFile:
    return replace(image, record=(image.record or {}) | {"evidence": evidence_of(result)})


def _hashes(arrays: dict[str, Any]) -> dict[str, dict[str, str]]:
    """A lens has none: the settings and the data say all of it."""
    return {name: {"sha256": array_hash(a)} for name, a in arrays.items() if not isinstance(a, Acquisition)}


def _asks_alike(record: dict[str, Any], request: dict[str, Any], *, same_software: bool) -> bool:
    if not isinstance(source := record.get("source"), dict):
        return False
    try:  # an older release's record lacks the newer fields
        saved = {key: record.get(key) for key in ("format", "version", "task", "settings")}
        record = record | settings_to_dict(settings_from_dict(saved))
    except ValueError:
        return False
    if record["settings"].get("psf_from_optics") and not request["arrays"]:
        record["arrays"] = {}  # that PSF follows from the data and the settings
    record["source"] = {key: source[key] for key in _OPTIONS if key in source}
    return all(record.get(key) == request[key] for key in request if same_software or key != "software")
