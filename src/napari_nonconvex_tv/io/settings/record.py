"""What an output records: the settings that made it, and the evidence that it is sound."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import asdict, replace
from importlib.metadata import version
from typing import Any

from ...tasks.course import Course
from ...tasks.result import Result, verdict
from ...tasks.settings import Settings
from .files import settings_from_dict


def software() -> str:
    return f"napari-nonconvex-tv {version('napari-nonconvex-tv')}"


def evidence_of(result: Result) -> dict[str, Any]:
    """As JSON values. A figure that is not known is None."""
    figures = {name: getattr(result, name) for name in ("light", "residual")}
    return {
        "verdict": result.verdict,
        "passed": result.passed,
        **{name: float(f"{value:.6g}") if math.isfinite(value) else None for name, value in figures.items()},
        "warnings": list(result.warnings),
        "notes": list(result.notes),
        "converged": result.converged,
        "stop_reason": result.stop_reason,
        "courses": [asdict(course) for course in result.courses],
    }


def joined_record(records: Mapping[str, dict[str, Any]]) -> dict[str, Any]:
    """That of an image whose channels were runs of their own. Under "channels" is what differs by run."""
    first = next(iter(records.values()))
    asked = settings_from_dict({"task": first["task"], "settings": first["settings"]})
    bare = Result(image=None, settings=asked, resolved=asked, stop_reason="")
    results = {name: with_evidence(bare, own.get("evidence")) for name, own in records.items()}
    evidence = {
        "verdict": verdict(list(results.values())),
        "warnings": [f"{name}: {text}" for name, result in results.items() for text in result.warnings],
    }
    channels = [
        {"name": name} | {key: own[key] for key in ("resolved", "arrays", "evidence") if key in own}
        for name, own in records.items()
    ]
    settings = first["settings"] | {"axes": None}  # they lack the channels' axis, which a file states itself
    shared = {key: value for key, value in first.items() if key != "resolved"}
    return shared | {"settings": settings, "arrays": {}, "evidence": evidence, "channels": channels}


def resolved_in(record: Mapping[str, Any]) -> Settings:
    return settings_from_dict({"task": record["task"], "settings": record["resolved"]})


def recorded_result(record: Mapping[str, Any]) -> Result:
    """The result that a batch recorded, with no image."""
    settings = settings_from_dict({"task": record["task"], "settings": record["settings"]})
    result = Result(image=None, settings=settings, resolved=resolved_in(record), stop_reason="")
    return with_evidence(result, record.get("evidence"))


def with_evidence(result: Result, kept: Any) -> Result:
    """With what `evidence_of` gave. Outputs from before 0.3.0 have none, and count as not checked."""
    try:
        return replace(
            result,
            stop_reason=str(kept["stop_reason"]),
            passed=kept["passed"],
            light=math.nan if kept["light"] is None else float(kept["light"]),
            residual=math.nan if kept["residual"] is None else float(kept["residual"]),
            warnings=tuple(map(str, kept["warnings"])),
            notes=tuple(map(str, kept["notes"])),
            courses=tuple(Course(**course) for course in kept["courses"]),
        )
    except (KeyError, TypeError, ValueError):
        return result
