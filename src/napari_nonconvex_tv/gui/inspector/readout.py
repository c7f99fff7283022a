"""The words under the plot: which iterate is on the canvas."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from ..layers import stacking
from ..runs.run import Run
from ..solving.recall import ESTIMATE

if TYPE_CHECKING:
    import napari


def read_out(viewer: napari.Viewer, run: Run, label: str, best: int | None) -> str:
    if run.request.tiling is not None and run.rows:
        return f"Tile {run.rows[-1]['tile'] + 1}. {describe(run.rows[-1])}"
    cursor = run.cursor
    part = "" if cursor.layout is None else cursor.layout.name_of(cursor.part)
    title = ", ".join(filter(None, [label, part]))
    title = title if label else title.capitalize()
    if cursor.row is None:
        if cursor.layout is None or not part:
            return ""
        if cursor.result_row is not None:
            return f"{title} has no such iterate."
        solving = cursor.layout.name_of(run.rows[-1]["part"])
        return f"{title} is not solved yet. Click the plot to go to {solving}, where the solver is."
    lines = [f"{title}. " * bool(title) + describe(run.rows[cursor.row])]
    if remark := _out_of_sight(viewer, run):
        lines.append(remark)
    if cursor.wanted is not None:
        lines.append(f"Solving again up to iteration {run.rows[cursor.wanted]['iteration']}...")
    elif best is not None and best != cursor.row:
        lines.append(f"Best: {describe(run.rows[best])}")
    recall = None if run.watcher is None else run.watcher.recall
    if recall is None and run.state != "running":
        lines.append("Its other iterates are gone with its solver. Run again to see them.")
    elif recall is not None and (recall.error or recall.estimating):
        lines.append(recall.error or "Solving again to estimate the error...")
    return "\n".join(lines)


def describe(at: dict[str, Any]) -> str:
    name = f"Iteration {at['iteration']}, outer step {at['outer']}"
    if at["refined"]:
        name = f"Wiener step after iteration {at['iteration']}"
    forms = {"psnr": "{:.2f} dB", ESTIMATE: "estimated error {:.3g}"}
    known = [form.format(at[key]) for key, form in forms.items() if not math.isnan(at.get(key, math.nan))]
    return f"{name}: " + (", ".join(known) or f"change {at['change']:.2g}")


def _out_of_sight(viewer: napari.Viewer, run: Run) -> str:
    layer = run.cursor.layer
    if layer is None or layer not in viewer.layers:
        return ""
    if not layer.visible:
        source = run.request.source
        before = source is not None and source.visible and not run.request.settings.kspace
        return (
            f"{'The input is shown in its place' if before else 'It is hidden'}. Click the plot to show it."
        )
    cover = stacking.covering(viewer, layer)
    if cover in run.cursor.views.layers:
        return f"Its {next(kind for kind, own in run.layers.items() if own is cover)} is on top."
    return "" if cover is None else f"It is under {cover.name}. Click the plot to show it."
