"""The kind and share of impulses, if the data show any, and the ordinary noise beneath them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Final

import numpy as np

from ...operators.grid import fill_gaps
from ..intensity import grey_step, intensity_range
from ..noise.fit import fit_noise
from ..noise.models import ImpulseNoise
from .dense import random_share, scattered_share, surroundings
from .hot_pixels import SHORTEST_TRACK, abrupt_steps, deviations, lone_pixels, median, sharp_lines
from .outliers import fit_outliers

HOT: Final = "hot-pixels"
SPARSE = 0.2  # chosen: below this share, a median filter sees through the impulses
DENSE = 0.035  # chosen: from this share, impulses often lie in clusters of three
ISOLATED = 0.005  # chosen: below this share, impulses seldom touch each other
_MOST_SHARE = 0.99  # chosen: some pixels must be left to restore from
_EXTREME_MARGIN, _CANDIDATES = 0.35, 2  # chosen: salt and pepper are among the commonest values near the ends
_SPIKE = 4  # chosen: they are this many times as common as the adjacent values
_BALANCE, _NEARLY_ALL = 3, 0.97  # chosen: the most salt for pepper or the reverse, and the most of both
_OVER_A_STEP = 1.01  # chosen: against rounding
_RANGE_WINDOW, _RANGE_EXCESS = 5, 1.5  # chosen: a median this wide leaves at least 1 / 1.5 of a scene's range
_LARGE_DIFFERENCE = 0.2  # chosen: of the range; larger second differences are put down to impulses
_QUARTILE = 0.3186  # derived: a quarter of normal values lie within so many sigmas
_FEWEST_DIFFERENCES = 10  # chosen: fewer say nothing of the noise
_FALLBACK_SIGMA = 0.05  # chosen: of the range, when too few second differences are small
# Chosen shares of the pixels: in tracks and on abrupt edges at most, and with noise at least.
_MOST_TRACKS, _MOST_STEPS, _NOISY = 0.01, 0.001, 0.5


def fit_impulses(planes: Sequence[np.ndarray], known: ImpulseNoise) -> tuple[ImpulseNoise, float]:
    """Complete an impulse noise model. Also returns the intensity range of the scene."""
    planes = [plane for plane in planes if np.isfinite(plane).any()] or [np.zeros((1, 1))]
    planes = [np.where(np.isfinite(plane), plane, np.nan) for plane in planes]
    found = _dense(planes, known)
    share, marks = found.share, found.extremes or ()
    if share is None or share < SPARSE:
        found, cleaned = _with_outliers(planes, found)
        share = found.share or 0.0
    if found.kind == HOT or share < DENSE:
        noise = fit_noise([plane[None] for plane in cleaned], None, 2)[0]
        scene, sigma = intensity_range(cleaned), math.sqrt(noise.line().variance(np.nanmean(cleaned)))
    else:
        unmarked = [np.where(np.isin(plane, marks), np.nan, plane) for plane in planes]
        scene = intensity_range(unmarked)
        sigma = _noise_beneath(unmarked, 0.0 if marks else share, scene)
        if share < 2 * SPARSE:  # impulses far above the scene must not set its range
            smooth = [median(_filled(plane), _RANGE_WINDOW) for plane in unmarked]
            scene = min(scene, _RANGE_EXCESS * intensity_range(smooth))
    return replace(found, sigma=sigma if known.sigma is None else known.sigma), scene


def _dense(planes: Sequence[np.ndarray], known: ImpulseNoise) -> ImpulseNoise:
    """With the kind and the extremes, and with the share unless that is left to the count of outliers."""
    kind, extremes, share = known.kind, known.extremes, None
    if kind in ("auto", "salt-pepper"):
        scattered = _scattered_extremes(planes)
        marked = sum(scattered.values())
        # Hot pixels saturate too, so a few at one extreme are no salt.
        if kind != "auto" or marked >= DENSE or (all(scattered.values()) and marked >= ISOLATED):
            shown = tuple(value for value in scattered if scattered[value] or not marked)
            kind, extremes, share = "salt-pepper", shown if extremes is None else extremes, marked or None
    if kind in ("auto", "random"):
        share = random_share(planes, certain=kind == "random")
        is_dense = max(share, known.share or 0) >= DENSE
        kind, share = "random" if is_dense or kind != "auto" else HOT, share if share >= DENSE else None
    share = known.share if known.share is not None else share and min(share, _MOST_SHARE)
    return replace(known, kind=kind, share=share, extremes=extremes or ())


def _scattered_extremes(planes: Sequence[np.ndarray]) -> dict[float, float]:
    """Pepper and salt, each with its share. Ordinary noise may reach a little beyond them."""
    levels, counts = np.unique(np.concatenate([p[np.isfinite(p)] for p in planes]), return_counts=True)
    margin, ends = _EXTREME_MARGIN * (levels[-1] - levels[0]), {}
    spikes = counts > _SPIKE * np.maximum(np.r_[0, counts[:-1]], np.r_[counts[1:], 0])
    for sign, end in ((-1, levels[0]), (1, levels[-1])):
        near = np.flatnonzero(spikes & (np.abs(levels - end) <= margin))
        ends[sign] = dict.fromkeys([end, *levels[near[np.argsort(-counts[near])[:_CANDIDATES]]]])
    rest = [np.where(np.isin(plane, [*ends[-1], *ends[1]]), np.nan, plane) for plane in planes]
    sigma, pixels = _noise_beneath(rest, 0.0, np.inf), surroundings(planes)

    def best(sigma: float) -> dict[float, float]:
        shares = ({float(v): scattered_share(pixels, v, sign, sigma) for v in ends[sign]} for sign in ends)
        return dict(max(each.items(), key=lambda item: item[1]) for each in shares)

    found, step = best(sigma), grey_step(levels)
    low, high = min(found.values()), max(found.values())
    if sigma > step or (high < _BALANCE * low and low + high < _NEARLY_ALL):
        return found
    return best(_OVER_A_STEP * step)  # these may be a few photons, whose noise is a step


def _with_outliers(
    planes: Sequence[np.ndarray], known: ImpulseNoise
) -> tuple[ImpulseNoise, list[np.ndarray]]:
    """With all that finds single pixels and tracks; and the planes without those."""
    filled, pixels = [*map(_filled, planes)], sum(np.isfinite(plane).sum() for plane in planes)
    least, threshold = fit_outliers(filled)
    least, threshold = known.least_deviation or least, known.threshold or threshold
    noises = [deviations(plane, least) for plane in filled]
    hits = [lone_pixels(plane, noise, threshold) for plane, noise in zip(filled, noises, strict=True)]
    tracks = _may_have_tracks(filled, noises, hits, least) if known.tracks is None else known.tracks
    share = min(sum(hit.sum() for hit in hits) / pixels, _MOST_SHARE) if known.share is None else known.share
    cleaned = [
        np.where(hit, median(full), plane) for hit, full, plane in zip(hits, filled, planes, strict=True)
    ]
    return replace(
        known, share=float(share), threshold=threshold, least_deviation=least, tracks=tracks
    ), cleaned


def _may_have_tracks(
    planes: Sequence[np.ndarray], noises: Sequence[np.ndarray], hits: Sequence[np.ndarray], least: float
) -> bool:
    """Sharpness marks a ray only in a noisy scene that has no sharp lines or edges of its own."""
    covered = steps = 0
    for plane, noise, hit in zip(planes, noises, hits, strict=True):
        tracks, lines = sharp_lines(plane, noise, SHORTEST_TRACK)
        if lines.any():
            return False
        covered += int(np.sum(tracks & ~hit) - np.sum(hit))  # hot pixels line up by chance
        steps += abrupt_steps(plane, noise)
    pixels = sum(plane.size for plane in planes)
    is_noisy = np.mean([np.mean(noise > least) for noise in noises]) > _NOISY
    return bool(is_noisy and covered < _MOST_TRACKS * pixels and steps < _MOST_STEPS * pixels)


def _filled(plane: np.ndarray) -> np.ndarray:
    return np.asarray(fill_gaps(plane[None], np.isfinite(plane)[None])[0])


def _noise_beneath(planes: Sequence[np.ndarray], share: float, width: float) -> float:
    """From the smallest second differences, which come from triples of clean pixels.

    Triples with a random impulse spread evenly, so their density further out is taken off.
    """
    sizes = np.abs(np.concatenate([np.diff(plane, 2, axis).ravel() for plane in planes for axis in (0, 1)]))
    sizes = np.sort(sizes[np.isfinite(sizes)])
    if len(sizes) < _FEWEST_DIFFERENCES:
        return 0.0
    large = _LARGE_DIFFERENCE * width
    chance = np.mean((sizes > large) & (sizes < 2 * large)) / large if share else 0.0
    clean_below = (np.arange(1, len(sizes) + 1) / len(sizes) - chance * sizes) / (1 - share) ** 3
    # Second differences have variance 6 sigma^2.
    reached = np.flatnonzero((clean_below >= 0.25) & (sizes < large))
    return float(sizes[reached[0]] / (_QUARTILE * np.sqrt(6))) if len(reached) else _FALLBACK_SIGMA * width
