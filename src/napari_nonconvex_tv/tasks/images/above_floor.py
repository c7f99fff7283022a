"""The models whose scene is light above a floor: where that floor is, and their data term."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy  # loads each subpackage on first use

from ... import fitted
from ...data_terms.lamp import Lamp
from ...data_terms.photons import Photons
from ...estimate.detail import Spectra
from ...estimate.intensity import dark_and_middle, intensity_range
from ...estimate.noise.models import QUIETEST, Noise
from ...estimate.psf.widths import principal_variances
from ...operators.framelet import coherence
from ...operators.grid import Grid
from ...priors import Nonnegative, RootHessian
from ..search.trial import Candidate
from ..weights import root_anchor
from . import photons
from .acquisition import Camera
from .domain import Domain
from .input import ImageInput
from .job import ImageModel

_USUAL_DEPTH = 3.0  # chosen: of a voxel over its width, as a microscope resolves depth that much worse
_COLOURED = 1.5  # chosen: times the power of white noise, in the pass band
_ROUND, _SYMMETRIC = 0.5, 0.88  # chosen: for a PSF, the least ratio of two spreads, and match with its turn
_MOSTLY_DARK = 0.05  # chosen: of the range, by which the median lies above the darkest level


def refusal(data: ImageInput, noise: Noise) -> str | None:
    """Why these settings and data do not suit such a model."""
    bounds = data.settings.bounds or (None, None)
    reasons = {
        "a complex image": data.is_complex,
        "an exact fit": data.settings.exact,
        "an upper bound": bounds[1] is not None,
        "hybrid noise": noise.line().l1 is not None,
    }
    return next((reason for reason, holds in reasons.items() if holds), None)


def with_floor(
    prior: Nonnegative, data: ImageInput, noise: Noise, parts: Sequence[np.ndarray]
) -> Nonnegative:
    """The prior with its floor, in the data's units. A lower bound or a measured offset only raises it."""
    if reason := refusal(data, noise):
        raise ValueError(f"The prior {prior.name!r} does not go with {reason}. Choose another prior.")
    line, floor = noise.line(), prior.floor
    if floor is None and line.floor:
        floor = line.dark
    elif floor is None:  # blur fills the scene's darkest gaps, the more so the more of the field is lit
        dark, middle = dark_and_middle(parts)
        floor = dark - (middle - dark) / 2
    limits = (data.settings.bounds or (None,))[0], line.dark if line.floor and not line.estimated else None
    return replace(prior, floor=max([floor, *(limit for limit in limits if limit is not None)]))


def candidate(
    usual: Candidate,
    data: ImageInput,
    camera: Camera,
    noise: Noise,
    parts: Sequence[np.ndarray],
    scale: float,
) -> tuple[Candidate, bool]:
    """A model with such a prior, completed from the data, and whether their noise is near enough to white.

    If not, the other priors' weights are too low, and an estimate of the error takes noise for detail.
    """
    assert isinstance(usual.prior, Nonnegative)
    usual, excess = replace(usual, prior=with_floor(usual.prior, data, noise, parts)), 1.0
    if camera.extent:
        # The contrast is a mean over a film's frames, so it goes with their mean range.
        if data.layout.frames > 1 and data.settings.follow_brightness is not False:
            scale = math.exp(np.mean([math.log(intensity_range([part])) for part in parts]))
        sigma = noise.line(0.0, scale).typical_sigma
        detail = Spectra(parts, camera.point_image).detail(noise.line())
        anchor, excess = root_anchor(detail, sigma, data.ndim, camera.noise_gain), detail.noise
    else:
        anchor = fitted.ROOT_DENOISE * coherence(noise.line().correlation) ** 0.75
    return replace(usual, anchor=float(f"{anchor:.3g}")), excess < _COLOURED


def favourite(
    data: ImageInput, camera: Camera, noise: Noise, parts: Sequence[np.ndarray], scale: float
) -> tuple[Candidate | None, bool]:
    """The prior on the root if a blurred image may be fluorescence, and whether it must face other priors.

    The blur must be a lens's. The signs are then photon noise, a stack, coloured noise, or a dark background.
    """
    if not camera.extent or noise.line(0.0, scale).typical_sigma <= QUIETEST:
        return None, True
    if len(camera.extent) == 2 and not _is_round(camera.point_image):
        return None, True
    model, is_white = candidate(Candidate(RootHessian()), data, camera, noise, parts, scale)
    dark, middle = dark_and_middle(parts)
    likely = (
        noise.line().gain or len(camera.extent) == 3 or not is_white or middle - dark < _MOSTLY_DARK * scale
    )
    return model if likely else None, is_white


def _is_round(psf: np.ndarray) -> bool:
    """Whether its spread is about the same in all directions, as a lens's is and a shake's is not."""
    spreads = principal_variances(psf)
    # This is its best match with itself after a half turn, wherever its centre lies.
    turned = scipy.signal.fftconvolve(psf, psf).max() / (psf**2).sum()
    return bool(spreads[0] > _ROUND * spreads[1] and turned > _SYMMETRIC)


def data_term(
    data: ImageInput, model: ImageModel, domain: Domain, origin: float, values: Any, weights: Any
) -> Photons:
    assert isinstance(model.prior, Nonnegative) and model.prior.floor is not None
    line, dark = model.noise.line(origin, model.scale), (model.prior.floor - origin) / model.scale
    line = line._replace(dark=dark, read=math.sqrt(line.variance(dark)))
    term = photons.likelihood(line, values, weights)
    return Photons(term, dark, line.typical_sigma**2, _lamp(data, model, domain))


def grid_of(data: ImageInput, grid: Grid) -> Grid:
    """A stack of unknown voxel size is taken to be sampled as a microscope's usually is."""
    if data.settings.spacing is not None or data.ndim < 3:
        return grid
    return replace(grid, spacing=tuple(_USUAL_DEPTH if n == data.depth_axis else 1.0 for n in range(3)))


def _lamp(data: ImageInput, model: ImageModel, domain: Domain) -> Lamp | None:
    if len(model.camera.extent) < 3 or not (isinstance(model.prior, RootHessian) and data.settings.flicker):
        return None
    axis = data.depth_axis
    profile = np.moveaxis(model.camera.point_image, axis, 0).sum((1, 2))
    return Lamp.behind(profile, axis, domain.frame[1 + axis], domain.grid.shape[axis])
