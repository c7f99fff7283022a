"""The problem of one slice or frame of a scan, from its model."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...data_terms import DataTerm
from ...estimate.noise.models import QUIETEST
from ...operators.base import Operator
from ...operators.grid import Grid
from ...solvers.splits.phase import SmoothPhase
from ..axes import Region
from ..checks import Check, check_kspace
from ..job import RESIDUALS, Part
from ..model import scaled_bounds
from .input.scan import Scan, joined
from .model import MRIModel, sampling_of
from .phase import smooth_phase, symmetric_band

View = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class MRIInput:
    """A scan with its `MRISettings`. `crop` cuts the result out of the whole image."""

    scan: Scan
    settings: Any
    grid: Grid
    crop: Region
    in_film: bool

    def band(self, index: int) -> tuple[int, ...] | None:
        """That of partial Fourier data, if their phase is to be used."""
        settings, scan = self.settings, self.scan
        is_plain = settings.real or settings.exact or not settings.chosen_prior(self.grid.ndim).weighted
        if is_plain or not (settings.smooth_phase and scan.acquisition.on_grid):
            return None
        return symmetric_band(
            np.reshape(self._ever_sampled if self.in_film else scan.mask[index], scan.shape)
        )

    @cached_property
    def _ever_sampled(self) -> np.ndarray:
        return np.asarray(self.scan.mask.any(0))

    def phase(self, model: MRIModel, index: int) -> SmoothPhase | None:
        band = self.band(index)
        return smooth_phase(self.scan, index, band, model.scale, model.sigma) if band else None

    def measured(self, model: MRIModel, index: int) -> tuple[Operator, np.ndarray, np.ndarray | None]:
        """A part's operator, its data divided by the model's scale, and their weights."""
        dtype = self.settings.solver.dtype
        operator, weights = self.scan.acquisition.of_part(index).operator(self.settings.real, dtype)
        return (
            operator,
            (self.scan.data(index) / model.scale).astype(np.result_type(dtype, np.complex64)),
            weights,
        )


class WayBack(NamedTuple):
    """The ways from a solver's image of one frame to the result, as `Part` has them."""

    write: Callable[[np.ndarray, np.ndarray], None]
    check: Callable[[np.ndarray], Check]
    residual: View


def with_solver(data: MRIInput, model: MRIModel, index: int) -> MRIModel:
    """The model with the penalties that suit a part's sampling. The frames of a film share theirs."""
    if data.settings.exact:
        return model
    sampling = model.sampling if data.in_film else sampling_of(data.scan, index, model.sampling.amplification)
    return replace(model, solver=sampling.solver(model.solver, model.prior, model.sigma))


def slice_part(data: MRIInput, model: MRIModel, index: int, phase: SmoothPhase | None = None) -> Part:
    operator, samples, weights = data.measured(model, index)
    term = model.squared_error(data.settings.exact, samples, weights)
    start, bounds = operator.back_projection(samples), scaled_bounds(data.settings.bounds, 0.0, model.scale)
    problem = model.problem(data.grid, operator, term, start, bounds=bounds, phase=phase)
    write, check, residual = readout(data, model, index, operator, term)
    return Part(problem, with_solver(data, model, index), write, check, residual_views(model, residual))


def residual_views(model: MRIModel, residual: View) -> dict[str, View]:
    """The views in `RESIDUALS`. A complex sample has the noise of both its parts."""
    noise = math.sqrt(2) * model.scale * max(model.sigma, QUIETEST)
    return dict(zip(RESIDUALS, (residual, lambda image: residual(image) / noise), strict=True))


def readout(data: MRIInput, model: MRIModel, index: int, operator: Operator, term: DataTerm) -> WayBack:
    settings, scan = data.settings, data.scan

    def write(image: np.ndarray, out: np.ndarray) -> None:
        out[0] = joined(image, settings.real)[tuple(data.crop[axis] for axis in scan.layout.spatial)]
        out *= model.scale
        if settings.bounds is not None:
            np.clip(out, *settings.bounds, out=out)

    def check(image: np.ndarray) -> Check:
        samples, misfit = term.data, term.residual(operator.forward(image))
        found = check_kspace(samples, misfit, term.count, model.sigma)
        if operator.density is not None:  # or the crowded centre would be all that counts
            share, count = np.sqrt(operator.density), len(samples) * operator.density[scan.mask[index]].sum()
            found = check_kspace(samples * share, misfit * share, round(count), model.sigma)
            found = replace(found, remedy=f"Check that the trajectory is this scan's. {found.remedy}")
        return replace(found, residual=math.nan) if settings.exact or model.sigma <= QUIETEST else found

    def residual(image: np.ndarray) -> np.ndarray:
        return model.scale * scan.acquisition.as_samples(term.residual(operator.forward(image)))

    return WayBack(write, check, residual)
