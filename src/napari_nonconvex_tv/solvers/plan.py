"""Solver options with every automatic choice made."""

from __future__ import annotations

from dataclasses import dataclass

PENALTIES = ("penalty", "data_penalty", "bounds_penalty")


@dataclass(frozen=True, kw_only=True)
class Plan:
    """`Solver`'s fields as numbers. The defaults are for the knobs that an algorithm does not have."""

    algorithm: str
    has_outer_steps: bool
    outer_iterations: int
    inner_iterations: int
    tolerance: float
    majoriser: str = "reweight"
    penalty: float = 0.0
    data_penalty: float = 0.0
    bounds_penalty: float = 0.0
    proximal: float = 0.0
    relaxation: float = 1.0
    warm_start: bool = True
    start: str = "data"
    add_back_every: int = 1
    burn_in: int | None = None
    continuation: float = 1.0
    continuation_steps: int | None = None
    penalty_growth: float = 1.0
    perturbation: float = 0.0
    seed: int = 0

    def continued(self, outer: int) -> float:
        """The factor on the weight in this outer step."""
        steps = self.continuation_steps or max(1, self.outer_iterations // 2)
        return float(self.continuation ** max(0.0, 1 - (outer - 1) / steps))
