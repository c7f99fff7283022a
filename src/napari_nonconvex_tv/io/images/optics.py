"""The microscope's optics, as far as a file states them."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from dataclasses import fields
from typing import Any

from ...optics.microscope import Optics

# The first match counts: a spinning disk also calls itself confocal, and a confocal at times wide-field.
_MODALITIES = {
    "airyscan": "airyscan",
    "sted": r"\bsted\b",
    "sim": r"structuredillumination|\bi?sim(hr|dwf)?\b",
    "localisation": r"\b(palm|palhr|storm|localisation)\b",
    "bright-field": r"brightfield|\b(dic|dicontrast|phase|phasecontrast|transmitted)\b",
    "spinning-disk": "spinning|spindisk",
    "multiphoton": "multiphoton|twophoton",
    "light-sheet": "spim|lightsheet",
    "tirf": "tirf|totalinternal",
    "confocal": "confocal",
    "widefield": "widefield",
}
_IMMERSIONS = {"oil": "oil", "water": "water|^w$", "glycerol": "glyc", "silicone": "^sil", "air": "air|dry"}


def positive(value: Any, factor: float = 1.0) -> float | None:
    """A stated quantity. Files write 0, -1 or nothing for one that is unknown."""
    try:
        number = float(value) * factor
    except (TypeError, ValueError):
        return None
    return float(f"{number:.9g}") if 0 < number < math.inf else None


def modality(*terms: object) -> str | None:
    """From any terms of a file's own vocabulary."""
    return _first_match(_MODALITIES, *terms)


def immersion(word: object) -> str | None:
    return _first_match(_IMMERSIONS, word)


def _first_match(patterns: dict[str, str], *terms: object) -> str | None:
    letters = " ".join(re.sub("[^a-z]", "", str(term).lower()) for term in terms)
    return next((name for name, pattern in patterns.items() if re.search(pattern, letters)), None)


def from_objective_name(name: object) -> Optics:
    """What a name such as "Plan-Apochromat 63x/1.40 Oil DIC" says."""
    found = re.search(r"(\d+(?:\.\d+)?)\s*x\s*/?\s*(\d[.,]\d+)\s*(\w*)", str(name), re.IGNORECASE)
    if found is None:
        return Optics()
    return Optics(positive(found[2].replace(",", ".")), positive(found[1]), immersion(found[3]))


def wavelengths(start: Any, stop: Any, lasers: Iterable[Any]) -> dict[str, Any]:
    """The middle of a detection band, and the nearest of the lit laser lines below it."""
    low, high = positive(start), positive(stop)
    lines = {line for laser in lasers if (line := positive(laser))}
    if low is None or high is None:
        return {"excitation": lines.pop() if len(lines) == 1 else None}
    return {
        "emission": positive((low + high) / 2),
        "excitation": max((line for line in lines if line <= low), default=None),
    }


def from_saved(saved: Any) -> tuple[Optics, ...]:
    """The optics from a list of their fields, as outputs hold them in JSON."""

    def value(name: str, stored: Any) -> Any:
        if name in ("immersion", "modality"):
            return stored if isinstance(stored, str) else None
        return stored if isinstance(stored, int | float) and positive(stored) else None

    names = [field.name for field in fields(Optics)]
    return tuple(Optics(*(value(name, each.get(name)) for name in names)) for each in saved or ())


def stated(channels: Iterable[Optics]) -> tuple[Optics, ...]:
    """The channels' optics, or none if nothing at all is known."""
    optics = tuple(channels)
    return optics if any(each != Optics() for each in optics) else ()
