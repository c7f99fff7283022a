"""Units of length and time, however a file spells them."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

#: The units that an image may keep. Symbol: (size in metres, OME-Zarr's name).
LENGTH_UNITS = {
    "pm": (1e-12, "picometer"),
    "Å": (1e-10, "angstrom"),
    "nm": (1e-9, "nanometer"),
    "µm": (1e-6, "micrometer"),
    "mm": (1e-3, "millimeter"),
    "cm": (1e-2, "centimeter"),
    "in": (0.0254, "inch"),
    "m": (1.0, "meter"),
}
_PREFIXES = {
    "Y": ("yotta", 24), "Z": ("zetta", 21), "E": ("exa", 18), "P": ("peta", 15), "T": ("tera", 12),
    "G": ("giga", 9), "M": ("mega", 6), "k": ("kilo", 3), "h": ("hecto", 2), "da": ("deca", 1), "": ("", 0),
    "d": ("deci", -1), "c": ("centi", -2), "m": ("milli", -3), "µ": ("micro", -6), "u": ("micro", -6),
    "n": ("nano", -9), "p": ("pico", -12), "f": ("femto", -15), "a": ("atto", -18), "z": ("zepto", -21),
    "y": ("yocto", -24),
}  # fmt: skip
_UNEVEN = 0.1  # chosen: steps that differ from the usual one by more than this share have no common one


def _with_prefixes(symbol: str, name: str) -> dict[str, float]:
    sizes = {prefix: float(f"1e{power}") for prefix, (_, power) in _PREFIXES.items()}
    return {key: sizes[p] for p, (word, _) in _PREFIXES.items() for key in (p + symbol, word + name)}


# All that the schemas of OME-XML and OME-Zarr allow, and what ImageJ's users type.
_METRES = _with_prefixes("m", "meter") | {
    spelling: size
    for spellings, size in {
        "micron": 1e-6, "Å å ångström angstrom": 1e-10, "thou": 2.54e-5, "pt point": 0.0254 / 72,
        "li line": 0.0254 / 12, "in inch inches": 0.0254, "ft foot feet": 0.3048, "yd yard": 0.9144,
        "mi mile": 1609.344, "ua": 1.495978707e11, "ly": 9.4607304725808e15,
        "pc parsec": 3.0856775814913673e16,
    }.items()
    for spelling in spellings.split()
}  # fmt: skip
_SECONDS = _with_prefixes("s", "second") | {
    spelling: size
    for spellings, size in {
        "usec µsec": 1e-6, "msec": 1e-3, "sec": 1.0, "min minute": 60.0, "h hr hour": 3600.0, "d day": 86400.0
    }.items()
    for spelling in spellings.split()
}  # fmt: skip


def _looked_up(name: object, sizes: dict[str, float]) -> float | None:
    """The case counts first, since Mm is not mm."""
    # ImageJ writes µ and Å as Java's escapes.
    text = re.sub(r"\\u([0-9a-fA-F]{4})", lambda code: chr(int(code[1], 16)), str(name))
    text = text.strip().replace("\N{GREEK SMALL LETTER MU}", "µ").replace("etre", "eter")
    return (
        sizes.get(text)
        or sizes.get(text.lower())
        or sizes.get(text.lower().removesuffix("s") * (len(text) > 3))
    )


def metres(unit: object) -> float | None:
    """The size of a unit of length; None if it is none, or not known."""
    return _looked_up(unit, _METRES)


def length_unit(name: object) -> str | None:
    """The symbol of a unit that an image may keep."""
    return next((symbol for symbol, (size, _) in LENGTH_UNITS.items() if size == metres(name)), None)


def seconds(interval: Any, unit: object) -> float | None:
    factor = _looked_up(unit, _SECONDS)
    size = abs(float(interval)) * factor if interval and factor else 0
    return size if 0 < size < np.inf else None


def even_step(places: Iterable[Any]) -> float | None:
    """The mean distance between times or positions, if they are evenly spaced."""
    steps = np.diff(np.array([*places], float))
    if not len(steps) or not np.isfinite(steps).all() or not (usual := np.median(steps)):
        return None
    return float(f"{abs(steps.mean()):.9g}") if np.allclose(steps, usual, _UNEVEN, 0) else None
