"""Keeps a widget's plot, buttons and words in step with its runs."""

from __future__ import annotations

import weakref
from collections import defaultdict
from collections.abc import Callable

from ..forms.panel import Panel
from ..layers import stacking
from ..runs.run import Run
from ..runs.session import Session
from .comparison import Comparison
from .findings import Findings
from .panel import Inspector
from .run_bar import RunBar


class Reporter:
    """The progress is the latest run's; notes, warnings and the reason for ending are of the one on show."""

    def __init__(
        self,
        panel: Panel,
        session: Session,
        inspector: Inspector,
        bar: RunBar,
        comparison: Comparison,
        findings: Findings,
    ) -> None:
        self._panel, self._session, self._inspector = panel, session, inspector
        self._bar, self._comparison, self._findings = bar, comparison, findings
        self._said = ""
        self._described: Callable[[], Run | None] = lambda: None
        session.started.connect(self._started)
        session.changed.connect(self._progressed)
        session.ended.connect(self._ended)
        session.kept_changed.connect(self._kept_progressed)
        inspector.refreshed.connect(self._inspected)
        inspector.plot.chosen.connect(comparison.mark)
        comparison.clicked.connect(self._show_compared)

    def inspect_latest(self) -> None:
        session = self._session
        if self._inspector.run is not session.current:
            self._inspector.follow(session.series, session.current, session.are_channels)
            self._comparison.mark(None)

    def _started(self) -> None:
        if len(self._session.series) == 1:
            self._said = ""
            self._panel.message.say("")
        self.inspect_latest()
        self._progressed()

    def _progressed(self) -> None:
        self._bar.follow(self._session.current)
        self._inspector.drop_discarded()
        if self._inspector.run is None:
            self._inspected()
        else:
            self._inspector.refresh()  # which ends in `_inspected`

    def _ended(self, label: str, run: Run) -> None:
        if not self._session.are_channels:
            self._comparison.add(label, run)
            self._comparison.mark(label)

    def _inspected(self) -> None:
        run, latest = self._inspector.run, self._session.current
        if run is not None and run is not self._described() and run.state != "running":
            self._bar.explain(run)
        self._described = (lambda: None) if run is None else weakref.ref(run)
        at_hand = latest is not None and (latest is run or latest.state in ("running", "paused"))
        self._bar.pause_button.enabled = latest is not None and at_hand and latest.can_go_on
        self._bar.offer_stop(latest, self._session.is_solving_again)
        self._say_findings()

    def _say_findings(self) -> None:
        """Of a comparison, only those of the run on show: they are much alike."""
        session, message, on_show = self._session, self._panel.message, self._inspector.run
        titled = {label and (run.request.title or label): run for label, run in session.series.items()}
        runs = {title: run for title, run in titled.items() if session.are_channels or run is on_show}
        titles = defaultdict(list)
        for title, run in runs.items():
            for text in run.warnings:
                titles[text].append(title)
        shared = "All channels" if len(runs) > 1 else ""
        warnings = [
            (shared if shared and len(own) == len(runs) else ", ".join(own), text)
            for text, own in titles.items()
        ]
        had_verdict = bool(self._findings.verdict.value)
        self._findings.show(list(runs.values()), on_show, warnings)
        errors = [f"{title}: " * bool(title) + run.error for title, run in titled.items() if run.error]
        text = "\n".join([*errors, *self._findings.in_brief(warnings)])
        is_news = text != self._said
        if is_news:
            self._said = text
            message.say(text, "error" if errors else "warning")
        if self._findings.verdict.value and not had_verdict and not session.is_trial:
            self._panel.scroll_to(self._comparison.results, self._inspector, self._findings.verdict)
        elif is_news and text and (len(titled) == 1 or session.are_channels):  # not away from the table
            self._panel.scroll_to(message)

    def _show_compared(self, label: str) -> None:
        layer, run = self._comparison.layers.get(label), self._session.series.get(label)
        if layer is None or layer not in self._panel.viewer.layers:
            self._bar.status.say("The layer of that run is gone.")
        elif run is not None and run.layer is layer:
            self._inspector.inspect(label)
        else:
            stacking.reveal(self._panel.viewer, layer)

    def _kept_progressed(self, run: Run) -> None:
        if run.error:
            self._panel.message.fail(run.error)
        elif run.state == "running":
            self._bar.status.say(f"Solving again for {run.request.name}.")
        elif run.layer is not None:
            self._bar.status.say(f"Kept as {run.layer.name}." if run.state == "finished" else "Not kept.")
        self._bar.offer_stop(self._session.current, self._session.is_solving_again)
