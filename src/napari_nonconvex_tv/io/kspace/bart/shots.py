"""Samples off the grid as BART has them: 1 x points x shots, on a trajectory of 3 x points x shots."""

from __future__ import annotations

import warnings
from dataclasses import replace

import numpy as np

from ..kspace_file import KSpace

_PER_PIXEL = {"cycles-per-pixel": 1, "radians": 2 * np.pi}


def for_bart(kspace: KSpace) -> tuple[KSpace, np.ndarray]:
    """K-space in shot order without an axis Z, and its three components in cycles per field of view.

    BART has no partitions off the grid, so theirs become further shots.
    """
    trajectory, axes = _per_field_of_view(kspace), str(kspace.axes)
    samples = kspace.samples
    if "Z" in axes:
        depth = samples.shape[-3]
        planes = np.broadcast_to(trajectory, (*trajectory.shape[:-4], depth, *trajectory.shape[-3:]))
        levels = np.broadcast_to(
            (np.arange(depth) - depth // 2)[:, None, None, None], (*planes.shape[:-1], 1)
        )
        trajectory = np.concatenate([levels, planes], -1).reshape(*planes.shape[:-4], -1, planes.shape[-2], 3)
        samples = samples.reshape(*samples.shape[:-3], -1, samples.shape[-1])
    trajectory = np.pad(trajectory, [(0, 0)] * (trajectory.ndim - 1) + [(0, 3 - trajectory.shape[-1])])
    return replace(kspace, samples=samples, axes=axes.replace("Z", "")), trajectory


def with_partitions(kspace: KSpace, depth: int) -> KSpace:
    """The stack that `for_bart` took apart. The k-space is in shot order."""
    samples, trajectory = kspace.samples, np.asarray(kspace.trajectory)
    planes = trajectory.reshape(*trajectory.shape[:-3], depth, -1, *trajectory.shape[-2:])[..., 1:]
    if planes.ndim == 4 and (planes == planes[0]).all():
        planes = planes[0]
    return replace(
        kspace,
        samples=samples.reshape(*samples.shape[:-2], depth, -1, samples.shape[-1]),
        axes=str(kspace.axes).replace("Y", "ZY"),
        trajectory=planes,
        bart_dimensions=None,
    )


def _per_field_of_view(kspace: KSpace) -> np.ndarray:
    trajectory, units = np.asarray(kspace.trajectory), kspace.trajectory_units
    if units in _PER_PIXEL and kspace.shape:
        return trajectory * np.array(kspace.shape[-trajectory.shape[-1] :]) / _PER_PIXEL[str(units)]
    if units != "cycles-per-fov" and np.abs(trajectory).max() < 4:
        warnings.warn("BART needs the trajectory in cycles per field of view.", stacklevel=5)
    return trajectory
