"""HTML in which no text is ever read as markup, and which loads nothing from elsewhere."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from xml.etree.ElementTree import Element, tostring

from ..io.text import printable

_GENERATOR = "napari-nonconvex-tv"
_HEAD_BYTES = 512  # derived: the generator is named within them
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 62em; margin: 2em auto; padding: 0 1em; color: #222; }
h1 { font-size: 1.5em; overflow-wrap: anywhere; }
h2 { border-bottom: 1px solid #ccc; margin-top: 1.6em; font-size: 1.25em; }
h3 { font-size: 1em; margin-bottom: .3em; }
table { border-collapse: collapse; }
th, td { text-align: left; vertical-align: top; padding: .2em 1em .2em 0; border-bottom: 1px solid #e4e4e4; }
td, li { overflow-wrap: break-word; }
th { white-space: nowrap; } td ul { margin: 0; padding-left: 1em; }
pre { white-space: pre-wrap; font-size: .85em; }
.verdict { font-weight: bold; padding: .5em .8em; border-left: 5px solid #888; background: #f3f3f3; }
.good { border-left-color: #009e73; } .doubtful { border-left-color: #e69f00; }
.bad { border-left-color: #d55e00; }
td.good, td.doubtful, td.bad { border-left-width: 4px; border-left-style: solid; padding-left: .5em; }
.row { display: flex; gap: .8em; align-items: flex-start; break-inside: avoid; }
figure { margin: 0 0 .8em; flex: 1 1 0; min-width: 0; max-width: 30.6em; }
.small figure { max-width: 14em; }
figcaption, .aside { font-size: .85em; color: #555; }
.picture { position: relative; }
.picture img { display: block; width: 100%; image-rendering: pixelated; }
.bar { position: absolute; right: 4%; bottom: 6px; border-bottom: 3px solid white; color: white;
  font-size: .8em; white-space: nowrap; direction: rtl; text-shadow: 0 0 3px black; }
.bar span { direction: ltr; unicode-bidi: isolate; }
svg text { font-size: 12px; fill: #444; }
"""


def tag(name: str, /, *parts: Element | str, **attributes: str) -> Element:
    """Strings among `parts` are text. An attribute's underscores stand for hyphens; a last one for none."""
    element = Element(name, {key.rstrip("_").replace("_", "-"): value for key, value in attributes.items()})
    for part in parts:
        if isinstance(part, Element):
            element.append(part)
        elif len(element):
            element[-1].tail = (element[-1].tail or "") + _plain(part)
        else:
            element.text = (element.text or "") + _plain(part)
    return element


def _plain(text: str) -> str:
    return "\n".join(map(printable, text.split("\n")))


def listed(items: Iterable[str], kind: str = "ul") -> Element:
    return tag(kind, *(tag("li", item) for item in items))


def table(headings: Sequence[str], rows: Iterable[Sequence[Element | str]]) -> Element:
    """A cell may be a whole `td`."""
    lines = [tag("tr", *(tag("th", heading) for heading in headings))] * bool(headings)
    for row in rows:
        cells = (cell if getattr(cell, "tag", "") == "td" else tag("td", cell) for cell in row)
        lines.append(tag("tr", *cells))
    return tag("table", *lines)


def document(title: str, body: Iterable[Element], about: str = "") -> str:
    """`about` is a word that `page_about` reads back."""
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", name="generator", content=f"{_GENERATOR} {about}"),
        tag("meta", http_equiv="Content-Security-Policy", content=policy),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", title),
        tag("style", _STYLE),
    )
    page = tag("html", head, tag("body", tag("h1", title), *body), lang="en")
    return f"<!DOCTYPE html>\n{tostring(page, 'unicode', 'html')}\n"


def page_about(path: Path) -> str | None:
    """The word that a page of ours was given; None for any other file, or for none."""
    with suppress(OSError), path.open("rb") as file:
        found = re.search(rf'name="generator" content="{_GENERATOR} (\w*)"'.encode(), file.read(_HEAD_BYTES))
        return found[1].decode() if found else None
    return None


def verdict_class(verdict: str) -> str:
    return "good" if verdict.startswith("Check passed") else "bad" if "failed" in verdict else "doubtful"
