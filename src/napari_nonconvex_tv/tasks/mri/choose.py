"""Checking a scan, and choosing its model."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...estimate.intensity import robust_limits, sample_planes
from ...estimate.noise.models import NOISES, QUIETEST, GaussianNoise, HybridNoise
from ...kernels.threads import one_blas_thread
from ..axes import Layout, Window, has_frames
from ..job import RESIDUALS, Job
from ..model import NO_DATA, choose_weight, completed, for_channel, make_grid, resolved
from ..search.choice import choose
from ..search.rivals import MRI
from ..search.trial import Candidate, Sample, for_trials
from .cine import window_of
from .input.cartesian import Cartesian
from .input.non_cartesian import NonCartesian
from .job import MAP_VIEWS, MRIJob, crop_window
from .model import MRIModel, amplification, sampling_of
from .noise import NoiseLevel, noise_level
from .problem import MRIInput, slice_part, with_solver

_MOST_SAMPLED_PARTS = 8  # chosen: each costs an FFT a coil
# Chosen: the pixels of a slice that is worth a search, the samples of all its trials, and their groups.
_FEWEST_SEARCHED, _MOST_SEARCHED, _SEARCHED_SAMPLES, _GROUPS = 2**12, 2**20, 2**19, 48


@one_blas_thread
def mri_job(settings: Any, kspace: ArrayLike, acquisition: Cartesian | NonCartesian) -> Job:
    data = _checked(settings, kspace, acquisition)
    scan, settings, notes = data.scan, data.settings, list(data.scan.notes)
    shape = tuple(len(range(n)[kept]) for n, kept in zip(scan.layout.shape, data.crop, strict=True))
    core, halo = window_of(scan.layout) if data.in_film else Window()
    layout = Layout(shape, scan.layout.axes, window=core)
    if len(layout.spatial) != data.grid.ndim:
        raise ValueError(f"crop={settings.crop} leaves one plane of a volume: keep at least two.")
    if data.in_film:
        more = f" at a time, with {halo} more on either side" * bool(halo)
        notes.append(f"Across time: {core} frames are solved together{more}.")
    if data.band(0):
        notes.append("Partial Fourier: the missing side is filled as far as the phase is smooth.")
    model = recorded = _choose(data, notes)
    counts = np.count_nonzero(scan.mask.reshape(len(scan.mask), -1), 1)
    if data.in_film or np.ptp(counts) == 0:  # otherwise each part has penalties of its own
        operator = scan.acquisition.of_part(0).operator(settings.real, settings.solver.dtype)[0]
        term = model.squared_error(settings.exact, NO_DATA, None)
        recorded = with_solver(data, model, 0).with_penalties(data.grid, operator, term)
    return MRIJob(
        input=data,
        model=model,
        layout=layout,
        dtype=scan.samples.real.dtype if settings.real else scan.samples.dtype,
        resolved=resolved(settings, [recorded], notes, **scan.found),
        notes=tuple(notes),
        views=(*RESIDUALS, "zero-filled", *MAP_VIEWS[: 0 if scan.maps is None else scan.maps.shape[1]]),
    )


def _checked(settings: Any, kspace: ArrayLike, acquisition: Cartesian | NonCartesian) -> MRIInput:
    if settings.refine:
        raise ValueError("The Wiener step is for images, not for k-space. Leave refine unset.")
    if settings.turning and not (settings.spokes or getattr(acquisition, "spokes", None)):
        raise ValueError("first_spoke, clockwise and tiny_golden are for spokes that are given by name.")
    given = acquisition.layout(np.shape(kspace), settings.axes)
    settings = replace(settings, axes=given.axes)
    settings.check_memory(given.shape, acquisition)
    in_film = settings.across_time and has_frames(given, named=True)
    scan = acquisition.scan(kspace, settings)
    if acquisition.coil_maps is None and not settings.chosen_prior(len(scan.shape)).weighted:
        scan = scan.with_one_set()
    scan = replace(scan, acquisition=replace(scan.acquisition, all_sets=in_film))
    field_of_view = scan.acquisition.shape or scan.shape
    if scan.shape != field_of_view and settings.widen is None:
        widened = replace(settings, **scan.found)
        widened.check_memory(given.shape, widened.acquisition(**acquisition.arrays))
    crop = crop_window(scan.layout, settings.crop, field_of_view)
    return MRIInput(scan, settings, make_grid(settings, scan.layout, scan.shape), crop, in_film)


def _choose(data: MRIInput, notes: list[str]) -> MRIModel:
    given, scan = for_channel(data.settings, 0, 1), data.scan
    some = list(range(0, len(scan.samples), -(-len(scan.samples) // _MOST_SAMPLED_PARTS)))
    images = [np.abs(scan.zero_filled(index)) for index in some]
    fullest = some[int(np.argmax([image.sum() for image in images]))]
    scale, asked = given.intensity_range or robust_limits(images)[1] or 1.0, given.noise
    noise: Any = NOISES.get(asked, GaussianNoise)() if isinstance(asked, str) else asked
    if noise.sigma is None:
        level = noise_level(scan, some, fullest, scale, quick=given.exact)
    else:
        level = NoiseLevel(noise.sigma, "as given")
    notes.append(f"Noise: sigma {level.sigma:.3g} ({level.source}).")
    heavy_tails = isinstance(noise, HybridNoise)
    noise = noise.completed(level.sigma, scale) if heavy_tails else GaussianNoise(level.sigma, ())
    prior = completed(given.chosen_prior(data.grid.ndim), partial(sample_planes, images), level.sigma, {})
    # Rounded, so that the same scan in another unit gets the very same thresholds.
    sigma = max(float(f"{level.sigma / scale:.5g}"), QUIETEST)
    is_given = given.weight and (given.solver.penalty or prior.degree) and not data.in_film
    gain = 1.0 if given.exact or is_given else amplification(scan.plane(fullest)[0])
    sampled = float(np.mean([scan.acquisition.of_part(index).sampled() for index in some]))
    sampling = sampling_of(scan, fullest, gain)._replace(sampled=sampled)

    def model_of(given: Any, data: MRIInput, candidate: Candidate) -> MRIModel:
        automatic = sampling.weight(candidate.prior, sigma, data.grid.ndim)
        weight = choose_weight(given, scale ** (2 - candidate.prior.degree), automatic) * candidate.strength
        return MRIModel(scale, noise, sigma, candidate.prior, weight, given.solver, False, sampling)

    chosen = Candidate(prior)
    if not heavy_tails:
        rivals = replace(MRI, usual_may=()) if data.band(fullest) else MRI
        sample = partial(_sample, data, fullest, level.is_flat, partial(model_of, for_trials(given)))
        chosen, words = choose(given, chosen, rivals, sample)
        notes += [f"Search: {words}"] * bool(words)
    return model_of(given, data, chosen)


def _sample(
    data: MRIInput, index: int, is_flat: bool, model_of: Callable[[MRIInput, Candidate], MRIModel]
) -> Sample | None:
    """One slice, since every sample bears on every pixel.

    Its phase is left free: an estimated one holds the data's noise, which would fool the search.
    """
    scan, kept = data.scan.plane(index)
    if not _FEWEST_SEARCHED <= math.prod(scan.shape) <= _MOST_SEARCHED:
        return None
    grid = replace(data.grid, shape=scan.shape, spacing=tuple(data.grid.spacing[n] for n in kept))
    plane, taken = replace(data, scan=scan, grid=grid, in_film=False), scan.acquisition.of_part(0)
    groups = np.random.default_rng(0).integers(1, _GROUPS + 1, (1, *taken.radii().shape))
    # Off the grid even two trials are dear, so a large scan must first look as if it would gain.
    trials = max(2 if is_flat or taken.on_grid else 0, _SEARCHED_SAMPLES // taken.work(scan.samples.shape[1]))
    return Sample(lambda candidate: [slice_part(plane, model_of(plane, candidate), 0)], [groups], trials)
