"""The search: which models are tried in which order, and what it takes to leave the usual one."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..settings import Settings
from .memory import recalled
from .rivals import Rivals
from .trial import Model, Sample, Score

# All chosen, on generated and photographed scenes. Leads are in decibels, and evidence in standard errors.
_CLEAR_LEAD, _CLEAR_EVIDENCE = 0.7, 3.0  # for another prior
_SOME_EVIDENCE = 1.0  # for another strength
_HOPELESS_LEAD, _HOPELESS_EVIDENCE = -0.7, -2.0  # a scout so far behind ends the search for another prior
_MOST_STEPS = 4  # of the strength, in one direction


class Choice(NamedTuple):
    """The model to run, and a sentence on why; empty if there was no search."""

    model: Model
    words: str = ""


def choose(settings: Settings, usual: Model, rivals: Rivals, sample: Callable[[], Sample | None]) -> Choice:
    """The model for one channel, whose `settings` these are."""
    if not (settings.leaves_prior_open if settings.search is None else settings.search):
        return Choice(usual)
    found = sample()
    if found is None:
        return Choice(usual, "these data give it too little to go by." if settings.search else "")
    # The Wiener step belongs to the usual prior, so asking for the one keeps the other.
    any_prior = settings.leaves_prior_open and not settings.refine
    return recalled(found, usual, (any_prior, rivals), lambda: _Search(found, usual, rivals).run(any_prior))


class _Search:
    def __init__(self, sample: Sample, usual: Model, rivals: Rivals) -> None:
        self._sample, self._usual, self._rivals = sample, usual, rivals
        self._scores: dict[Model, Score] = {}

    def run(self, any_prior: bool) -> Choice:
        self._score(self._usual)
        rival = None
        if any_prior and self._scout():
            for model in self._rivals.others:
                self._score(model)
            rival = min((m for m in self._scores if m != self._usual), key=lambda m: self._scores[m].total)
            rival = self._tuned(rival)
        if rival is None or not self._clearly_beats_usual(rival):
            return self._explained(self._tuned(self._usual))
        if self._lead_over_usual(rival)[0] < 3 * _CLEAR_LEAD:  # a better strength may still catch up
            usual = self._tuned(self._usual)
            return self._explained(rival if self._clearly_beats_usual(rival) else usual)
        return self._explained(rival)

    def _score(self, model: Model) -> Score | None:
        """None once the sample's trials are used up."""
        if model not in self._scores and len(self._scores) < self._sample.trials:
            (self._scores[model],) = self._sample.scores(model)
        return self._scores.get(model)

    def _scout(self) -> bool:
        """Whether gradient priors stand a chance."""
        usual, before = self._scores[self._usual], None
        for score in self._sample.scores(self._rivals.scout, self._rivals.early):
            self._scores[self._rivals.scout] = score
            hopeless = score.lead(usual) < _HOPELESS_LEAD and score.evidence(usual) < _HOPELESS_EVIDENCE
            if hopeless and before is not None and score.total >= before.total:
                break
            before = score
        return not hopeless

    def _tuned(self, model: Model) -> Model:
        """Steps while the error falls, and ends at the lowest point of a parabola through the last three."""
        start, step = self._scores[model], self._rivals.step
        tried = {0: start}
        for direction in (1, -1):
            for n in range(direction, direction * (_MOST_STEPS + 1), direction):
                if (score := self._score(model.times(step**n))) is None:
                    break
                tried[n] = score
                if score.total >= tried[n - direction].total:
                    break
            if 2 in tried:
                break
        best = min(tried, key=lambda n: tried[n].total)
        shift = 0.0
        if best - 1 in tried and best + 1 in tried:
            below, at, above = (tried[best + n].total for n in (-1, 0, 1))
            shift = (below - above) / (2 * (below - 2 * at + above) or math.inf)
        # From the start itself, the slope is the difference between its neighbours.
        ahead, behind = (
            (tried[best], start)
            if best
            else (tried.get(int(np.sign(shift)), start), tried.get(-int(np.sign(shift)), start))
        )
        if ahead.evidence(behind) < _SOME_EVIDENCE:
            return model if abs(best) < 1 else model.times(step ** (best / 2))
        return model.times(step ** (best + shift))

    def _best_of(self, model: Model) -> Score:
        """The lowest error of that prior, at any strength."""
        alike = (score for other, score in self._scores.items() if other.times(0) == model.times(0))
        return min(alike, key=lambda score: score.total)

    def _lead_over_usual(self, rival: Model) -> tuple[float, float]:
        ours, usual = self._best_of(rival), self._best_of(self._usual)
        return ours.lead(usual), ours.evidence(usual)

    def _clearly_beats_usual(self, rival: Model) -> bool:
        lead, evidence = self._lead_over_usual(rival)
        return lead >= _CLEAR_LEAD and evidence >= _CLEAR_EVIDENCE

    def _explained(self, model: Model) -> Choice:
        words = f"{model.prior.label} at strength {model.strength:g}"
        others = [other for other in self._scores if other.times(0) != model.times(0)]
        if not others:
            return Choice(model, f"{words} had the lowest estimated error.")
        second = min(others, key=lambda other: self._scores[other].total)
        lead = self._best_of(model).lead(self._scores[second])
        gap = f"{lead:.1f} dB behind" if lead >= 0 else f"{-lead:.1f} dB ahead, which is no clear evidence"
        return Choice(model, f"{words}. Second by estimated error came {second.prior.label}, {gap}.")
