"""The pictures and the plot of a page."""

from __future__ import annotations

import base64
import io
import math
from collections.abc import Sequence
from xml.etree.ElementTree import Element

import numpy as np
from PIL import Image

from ..tasks.course import SETTLED, Course
from .markup import tag
from .sections import round_length

_WIDTH, _HEIGHT, _LEFT, _BOTTOM, _MARGIN = 480, 200, 56, 36, 10  # chosen: the plot's layout, in pixels
_TALLEST = 1.3  # chosen: a taller picture is made narrower, so that it fits a screen


def picture(
    plane: np.ndarray, limits: tuple[float, float], sizes: Sequence[float], unit: str | None, caption: str
) -> Element:
    """A plane, true to the proportions of its pixels, with a scale bar. Without a unit that counts pixels."""
    low, high = limits
    shades = np.nan_to_num((plane - low) / (high - low)).clip(0, 1)
    file = io.BytesIO()
    Image.fromarray(np.rint(255 * shades).astype(np.uint8)).save(file, "PNG")
    height, width = np.multiply(plane.shape[:2], sizes) / (1 if unit else sizes[1])
    image = tag(
        "img",
        src=f"data:image/png;base64,{base64.b64encode(file.getvalue()).decode()}",
        alt=caption.partition(".")[0],
        style=f"aspect-ratio: {width / height:.4f}",
    )
    length = round_length(width)
    bar = tag(
        "div", tag("span", f"{length:g} {unit or 'px'}"), class_="bar", style=f"width: {length / width:.2%}"
    )
    narrowed = f"width: {min(_TALLEST * width / height, 1):.0%}"
    return tag("figure", tag("div", image, bar, class_="picture", style=narrowed), tag("figcaption", caption))


def convergence_plot(course: Course) -> Element | None:
    """The relative change by iteration, on a logarithmic scale."""
    points = [(n, math.log10(c)) for n, c in zip(course.iterations, course.changes, strict=True) if c > 0]
    if not points:
        return None
    levels, last = [level for _, level in points] + [math.log10(SETTLED)], max(points[-1][0], 2)
    low, high = math.floor(min(levels) - 0.01), math.ceil(max(levels) + 0.01)
    right, foot = _WIDTH - _MARGIN, _HEIGHT - _BOTTOM

    def x(iteration: float) -> str:
        return f"{np.interp(iteration, (0, last), (_LEFT, right)):.1f}"

    def y(level: float) -> str:
        return f"{np.interp(level, (low, high), (foot, _MARGIN)):.1f}"

    def rule(level: float, **looks: str) -> Element:
        return tag("line", x1=x(0), x2=x(last), y1=y(level), y2=y(level), **looks)

    parts = []
    for level in range(low, high + 1, math.ceil((high - low) / 6)):
        label = tag(
            "text", f"1e{level}" if level else "1", x=str(_LEFT - 6), y=y(level), dy="4", text_anchor="end"
        )
        parts += [rule(level, stroke="#ddd"), label]
    for iteration in range(0, last + 1, max(int(round_length(1.5 * last)), 1)):
        parts.append(tag("text", str(iteration), x=x(iteration), y=str(foot + 16), text_anchor="middle"))
    parts += [
        tag("text", "iteration", x=x(last / 2), y=str(_HEIGHT - 4), text_anchor="middle"),
        rule(math.log10(SETTLED), stroke="#555", stroke_dasharray="4 4"),
        tag("polyline", points=" ".join(f"{x(n)},{y(c)}" for n, c in points), fill="none", stroke="#0072b2"),
        *(tag("circle", cx=x(n), cy=y(level), r="2", fill="#0072b2") for n, level in points),
    ]
    caption = (
        f"How far each iteration moved the image, relative to its size: last by {course.last_change:.2%}. "
        "Converged is below the dashed line. Of several frames or tiles, this is the least settled."
    )
    return tag("figure", tag("svg", *parts, viewBox=f"0 0 {_WIDTH} {_HEIGHT}"), tag("figcaption", caption))
