"""Samples off the grid as BART has them: 1 x points x shots, on a trajectory of 3 x points x shots."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ....tasks.mri.input.trajectory import named_trajectory, placed
from ..kspace_file import KSpace


def for_bart(kspace: KSpace) -> tuple[KSpace, np.ndarray]:
    """K-space in shot order without an axis Z, and its three components in cycles per field of view.

    BART has no partitions off the grid, so theirs become further shots.
    """
    kspace = _per_field_of_view(kspace)
    samples, trajectory, axes = kspace.samples, np.asarray(kspace.trajectory), str(kspace.axes)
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


def _per_field_of_view(kspace: KSpace) -> KSpace:
    """With an array for its trajectory, in the units and for the shape that a reconstruction would find."""
    axes, shape, trajectory = str(kspace.axes), kspace.shape, kspace.trajectory
    depth = kspace.samples.shape[-3:-2] if "Z" in axes else ()
    plane = shape and (shape[-2:] if depth else shape)
    units: Any = kspace.trajectory_units or "auto"
    if trajectory is None:
        name: Any = kspace.spokes
        spokes = named_trajectory(name, axes, kspace.samples.shape, len(plane or "YX"))
        own = [n for n, letter in enumerate(axes) if letter != "C"]
        spokes = spokes.reshape(*(spokes.shape[n] for n in own), -1)
        whole = (*(kspace.samples.shape[n] for n in own), spokes.shape[-1])
        shared = spokes.size == np.prod(whole[-3:])
        trajectory = spokes.reshape(whole[-3:]) if shared else np.broadcast_to(spokes, whole)
        units = "cycles-per-pixel"
    trajectory, _, plane = placed(np.asarray(trajectory), units, plane, [])
    return replace(kspace, trajectory=trajectory, shape=shape or (*depth, *plane))
