"""How much memory a run needs, known before it starts."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from scipy.fft import next_fast_len

from ..priors import FrameletPrior
from .axes import Layout, resolve_axes
from .defaults import choose_prior

if TYPE_CHECKING:
    from .settings import Settings

_WORTH_CHECKING = 2**27


def padded_shape(shape: tuple[int, ...], psf_shape: tuple[int, ...]) -> tuple[int, ...]:
    """The frame and all that shines into it, grown to a fast FFT size."""
    return tuple(
        n if k == 1 else next_fast_len(n + k + 1, True) for n, k in zip(shape, psf_shape, strict=True)
    )


def needed(settings: Settings, shape: tuple[int, ...], psf_shape: tuple[int, ...] | None) -> int:
    """Peak bytes: the result, and the working arrays of one part."""
    mri = settings.task == "mri"
    psf_shape = psf_shape and psf_shape[next((n for n, k in enumerate(psf_shape[:-2]) if k > 1), -2) :]
    layout = Layout(shape, resolve_axes(shape, settings.axes, mri), planewise=len(psf_shape or ()) == 2)
    grid, ndim = layout.spatial_shape, len(layout.spatial)
    if psf_shape and len(psf_shape) == ndim and settings.boundary != "periodic":
        grid = padded_shape(grid, tuple(min(k, 2 * n - 1) for n, k in zip(grid, psf_shape, strict=True)))
    prior = choose_prior(settings, ndim)
    copies = 20 if psf_shape or settings.task != "denoise" else 10
    if isinstance(prior, FrameletPrior):
        coefficients = (3**ndim - 1) * (prior.levels or 1) * (2 if settings.solver.proximal else 1)
        copies += coefficients + (prior.levels or 1) + 1
    copies += 8 * (settings.refine or (settings.refine is None and settings.prior == "auto"))
    copies *= 2 if settings.stop.oscillation else 1
    copies = 2 * (copies + 8 * layout.channels) if mri else copies * layout.colours
    size = 8 if settings.solver.precision == "double" else 4
    results = 8 if mri else 2 if layout.parts > 1 else 0
    return size * copies * math.prod(grid) + 4 * results * math.prod(shape)


def refuse_if_too_large(
    settings: Settings, shape: tuple[int, ...], psf_shape: tuple[int, ...] | None
) -> None:
    size = needed(settings, shape, psf_shape)
    if size < _WORTH_CHECKING:
        return
    import psutil

    free = psutil.virtual_memory().available
    if size > free:
        raise MemoryError(
            f"An array of shape {shape} needs about {size / 1e9:.1f} GB with these settings, and "
            f"{free / 1e9:.1f} GB are free. Pass it as a dask or zarr array, or use the command line, "
            "to have it solved in tiles."
        )
