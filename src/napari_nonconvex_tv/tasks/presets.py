"""The papers' own settings. Their numbers are for images in [0, 1], and are scaled to the data."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from ..data_terms import SCAD, CorrectedL1
from ..estimate.noise_models import GaussianNoise, HybridNoise, ImpulseNoise
from ..priors import GFB, FrameletL0, FrameletL1, L1MinusL2
from ..solvers.options import Solver


@dataclass(frozen=True)
class Preset:
    """`fields` fill the settings left at their default. `weight`, and a hybrid's `l1`, are for a range of 1."""

    task: str
    description: str
    fields: dict[str, Any]
    weight: float | None = None


_PERIODIC = {"boundary": "periodic", "noise": GaussianNoise(correlation=()), "refine": False}
_DCA = Solver(
    algorithm="split-bregman", majoriser="linearise", relaxation=1.0, warm_start=False, start="zero"
)
_LOU = replace(_DCA, outer_iterations=2, inner_iterations=200, tolerance=1e-6, penalty=5.0)
_LOU_MRI = replace(
    _DCA,
    majoriser="linearise-magnitude",
    outer_iterations=10,
    inner_iterations=1000,
    add_back_every=20,
    tolerance=0.0,
    penalty=10.0,
    data_penalty=1000.0,
)
_GU = replace(
    _DCA,
    start="data",
    inner_iterations=500,
    tolerance=1e-4,
    penalty=50.0,
    data_penalty=100.0,
    bounds_penalty=100.0,
    proximal=1e-5,
)
_DONG = Solver(start="zero", relaxation=1.0, bounds_penalty=0.0, inner_iterations=500, burn_in=0)
_LOU_MODEL = _PERIODIC | {"prior": L1MinusL2(0.5)}


def _gu(description: str, kind: Any, data_term: Any, outer: int, best: float, factor: float) -> Preset:
    """`best` is TV-L1's best mu; the final one is `factor` times that."""
    solver = replace(_GU, outer_iterations=outer + 1, continuation=factor, continuation_steps=outer // 2)
    fields = {
        "prior": "tv-aniso",
        "noise": ImpulseNoise(kind, extremes=()),
        "data_term": data_term,
        "solver": solver,
    }
    return Preset("impulses", description, _PERIODIC | fields, 1 / (best * factor))


def _dong(description: str, prior: Any, weight: float, **knobs: Any) -> Preset:
    return Preset(
        "deblur", description, _PERIODIC | {"prior": prior, "solver": replace(_DONG, **knobs)}, weight
    )


PRESETS: dict[str, Preset] = {
    "lou2015-denoise": Preset(
        "denoise", "L1 - 0.5 L2, two DCA steps.", _LOU_MODEL | {"solver": _LOU}, 1 / 15
    ),
    "lou2015-deblur": Preset(
        "deblur",
        "L1 - 0.5 L2, ten DCA steps.",
        _LOU_MODEL | {"solver": replace(_LOU, outer_iterations=10)},
        1 / 50,
    ),
    "lou2015-mri": Preset(
        "mri", "L1 - 0.5 L2 with exact data.", _LOU_MODEL | {"exact": True, "solver": _LOU_MRI}
    ),
    "yu-hybrid": Preset(
        "denoise",
        "L1 - 0.5 L2 with the L1 + L2 data term (DCASBI).",
        _LOU_MODEL
        | {"noise": HybridNoise(l1=0.3), "solver": replace(_LOU, tolerance=1e-4, data_penalty=0.04)},
        1 / 10,
    ),
    "zhang2023-denoise": Preset(
        "denoise",
        "GFB with theta 0.01, two DCA steps.",
        _PERIODIC | {"prior": GFB(0.01), "solver": _LOU},
        1 / 15,
    ),
    "zhang2023-mri": Preset(
        "mri",
        "GFB with theta 0.1 and exact data.",
        _PERIODIC | {"prior": GFB(0.1), "exact": True, "solver": _LOU_MRI},
    ),
    "gu2017-salt-pepper": _gu("TVSCAD for 90% salt-and-pepper noise.", "salt-pepper", SCAD(), 15, 2.0, 50.0),
    "gu2017-random": _gu("TVSCAD for 70% random-valued noise.", "random", SCAD(), 30, 2.0, 10.0),
    "gu2017-ctvl1-salt-pepper": _gu(
        "Corrected TV-L1, 90% salt-and-pepper.", "salt-pepper", CorrectedL1(), 15, 2.0, 50.0
    ),
    "gu2017-ctvl1-random": _gu("Corrected TV-L1, 70% random values.", "random", CorrectedL1(), 30, 2.0, 10.0),
    "dong2011-mdal": _dong(
        "Framelet L0 by MDAL.",
        FrameletL0(1, "halved"),
        0.5 / 255**2,
        algorithm="mdal",
        penalty=0.01,
        proximal=0.003,
        tolerance=5e-4,
    ),
    "dong2011-split-bregman": _dong(
        "Framelet L1 by split Bregman.",
        FrameletL1(1, "halved"),
        0.3 / 255,
        algorithm="split-bregman",
        penalty=0.05,
        tolerance=5e-5,
    ),
    "dong2011-pd": _dong(
        "Framelet L0 by penalty decomposition.",
        FrameletL0(1, "halved"),
        0.5 / 255**2,
        algorithm="penalty-decomposition",
        penalty=1e-3,
        tolerance=1e-5,
        inner_iterations=100,
    ),
}
