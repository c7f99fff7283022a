"""The table that a batch leaves in its output folder, and the page that links the files' reports."""

from __future__ import annotations

import csv
import math
import os
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

from ...io.atomic import atomic_path
from ...io.text import printable, safe_cell
from ...notices import warn
from ...report.markup import document, listed, page_about, table, tag, verdict_class
from ..inputs import Item
from .locking import locked

if TYPE_CHECKING:
    from ..many_files import FileOutcome

STEM = "nonconvex-tv-batch"
_COLUMNS = [
    "input",
    "output",
    "status",
    "verdict",
    "light",
    "residual",
    "seconds",
    "warnings",
    "notes",
    "report",
]
_INDEX = "index"
Row = dict[str, str]


def write_table(
    folder: Path, outcomes: Sequence[FileOutcome], names: Mapping[Item, str], with_index: bool
) -> Path | None:
    """Add these files to the folder's table. Returns the page of links, if there is one."""
    if not outcomes:
        return None
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with locked(folder / STEM):  # another command may be filling the same folder
            path, rows = _own_table(folder)
            for outcome in outcomes:
                row = _row(outcome, names[outcome.item], folder)
                earlier = rows.get(row["output"], {})
                if outcome.status == "skipped" and earlier.get("status") == "done":
                    row |= {key: earlier[key] for key in ("status", "seconds", "notes")}
                rows[row["output"]] = row
            with (
                atomic_path(path, overwrite=True) as scratch,
                # Excel takes a file for UTF-8 only if it has the byte-order mark.
                scratch.open("w", newline="", encoding="utf-8-sig") as file,
            ):
                writer = csv.DictWriter(file, _COLUMNS)
                writer.writeheader()
                writer.writerows(rows.values())
            index = path.with_suffix(".html")
            is_ours = page_about(index) == _INDEX
            if with_index or is_ours:
                with atomic_path(index, overwrite=is_ours) as scratch:
                    scratch.write_text(_index(folder.name, list(rows.values())), encoding="utf-8")
                return index
    except OSError as error:
        warn(f"The batch's table was not written. {error}")
    return None


def _own_table(folder: Path) -> tuple[Path, dict[str, Row]]:
    """With its rows, by output. A file of that name with other columns is the user's, and stays."""
    for number in count(1):
        path = folder / f"{STEM}{f'-{number}' * (number > 1)}.csv"
        if not path.exists():
            break
        with suppress(csv.Error, UnicodeError), path.open(newline="", encoding="utf-8-sig") as file:
            heading, *lines = [*filter(None, csv.reader(file))] or [[]]
            if heading == _COLUMNS and all(len(line) == len(heading) for line in lines):
                rows = (dict(zip(heading, line, strict=True)) for line in lines)
                return path, {row["output"]: row for row in rows}
    return path, {}


def _row(outcome: FileOutcome, name: str, folder: Path) -> Row:
    def figure(value: float) -> str:
        return "" if math.isnan(value) else f"{value:.4g}"

    output = outcome.item.target.relative_to(folder).as_posix()
    words: dict[str, Sequence[str]] = {
        "input": [name],
        "output": [output],
        "status": [outcome.status],
        "verdict": [outcome.verdict],
        "warnings": outcome.warnings,
        "notes": [outcome.message],
        "report": [quote(os.fsencode(f"{output}.html"))] * outcome.has_page,
    }
    figures = {key: figure(getattr(outcome, key)) for key in ("light", "residual", "seconds")}
    return figures | {key: safe_cell("\n".join(map(printable, lines))) for key, lines in words.items()}


def _index(title: str, rows: Sequence[Row]) -> str:
    def cells(row: Row) -> list[Any]:
        name, link = row["input"].removeprefix("'"), row["report"].removeprefix("'")
        is_there, words = row["status"] in ("done", "skipped"), row["verdict"] or row["status"].capitalize()
        remarks = row["warnings"].splitlines() + [row["notes"]] * (not is_there)
        return [
            tag("a", name, href=f"./{link}") if link else name,
            tag("td", words, class_=verdict_class(words) if is_there else "bad"),
            _figure(row["light"], ".1%"),
            _figure(row["residual"], ".2f"),
            listed(remarks) if remarks else "",
        ]

    kinds = Counter(row["verdict"].partition(".")[0] or row["status"].capitalize() for row in rows)
    summary = tag("p", " ".join(f"{kind}: {number}." for kind, number in kinds.items()))
    headings = ("Input", "Verdict", "Light or signal", "Residual", "Warnings")
    return document(f"Batch: {title}", [summary, table(headings, map(cells, rows))], _INDEX)


def _figure(text: str, style: str) -> str:
    """A spreadsheet may have rewritten it."""
    try:
        return format(float(text), style)
    except ValueError:
        return text
