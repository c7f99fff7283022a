"""What a widget says of its result: one line of verdict, the warnings in brief, and the rest folded away."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence

from ...tasks.result import Result, verdict
from ..forms.controls import Fold, Message
from ..runs.run import Run

NOTES = "Notes and assumptions"
# All chosen: more characters or lines of warnings would push the plot out of a small screen, and fewer
# characters do not say what is wrong.
_MOST_IN_FULL, _MOST_LINES, _LEAST_HEADLINE = 220, 3, 30


class Findings:
    def __init__(self) -> None:
        self.verdict, self.notes = Message(bold=True), Message()
        self.fold = Fold(
            NOTES, [self.notes], "What was estimated, chosen and assumed, and the warnings in full."
        )
        self.fold.visible = False
        self.reword: Callable[[str], str] = str

    def show(self, runs: Sequence[Run], on_show: Run | None, warnings: Sequence[tuple[str, str]]) -> None:
        """The verdict is that of all `runs`, once they rest. The notes are those of the one on show."""
        results = [run.result for run in runs if run.result is not None and run.state != "running"]
        if results and len(results) == len(runs):
            failed, doubtful = any(r.passed is False for r in results), any(r.warnings for r in results)
            self.verdict.say(verdict(results), "error" if failed else "warning" if doubtful else "info")
            self.verdict.tooltip = _last_change(results)
        else:
            self.verdict.say("")
        lines = [] if on_show is None else list(on_show.notes)
        if on_show is not None and on_show.result in results:
            lines.append(_last_change([on_show.result]))
        lines = [_labelled(*each) for each in warnings] * (not self._fit(warnings)) + lines
        self.notes.say("\n".join(f"- {self.reword(line)}" for line in lines if line))
        self.fold.visible = bool(lines)

    def in_brief(self, warnings: Sequence[tuple[str, str]]) -> list[str]:
        """Each is a label, which may be empty, and a text. If they are long, only what each found is kept."""
        if self._fit(warnings):
            return [_labelled(*each) for each in warnings]
        lines = [_labelled(label, _headline(text)) for label, text in warnings[:_MOST_LINES]]
        rest = len(warnings) - len(lines)
        return [*lines, f"{rest} more are in the notes." if rest > 1 else "More is in the notes."]

    @staticmethod
    def _fit(warnings: Sequence[tuple[str, str]]) -> bool:
        return sum(len(_labelled(*each)) for each in warnings) <= _MOST_IN_FULL


def _labelled(label: str, text: str) -> str:
    return f"{label}: {text}" if label else text


def _headline(text: str) -> str:
    end = re.compile(r"[.:] |, so ").search(text, _LEAST_HEADLINE)
    return text if end is None else f"{text[: end.start()]}."


def _last_change(results: Sequence[Result]) -> str:
    changes = [course.last_change for result in results for course in result.courses]
    return f"The last iteration changed the image by {max(changes):.2%}." if changes else ""
