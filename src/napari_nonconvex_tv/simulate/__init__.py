"""Test scenes, PSFs, sampling masks and noise."""

from ..estimate.psf.beads import extract_psf
from ..estimate.psf.pupil_fit import fit_pupil
from ..estimate.psf.repair import repair_psf
from ..estimate.psf.widths import psf_widths
from ..optics.diffraction import confocal_psf, two_photon_psf, widefield_psf
from ..optics.shapes import average_psf, disk_psf, gaussian_psf, motion_psf
from .degrade import add_gaussian_noise, add_impulses, add_photon_noise, blur
from .films import film
from .kspace import coil_sensitivities, to_kspace
from .masks import (
    cartesian_mask,
    mask_counts,
    partial_fourier_mask,
    poisson_disc_mask,
    radial_mask,
    variable_density_mask,
)
from .scenes import binary_text, cells, shapes, shepp_logan, spots
from .trajectories import radial_trajectory, spiral_trajectory

__all__ = [
    "add_gaussian_noise",
    "add_impulses",
    "add_photon_noise",
    "average_psf",
    "binary_text",
    "blur",
    "cartesian_mask",
    "cells",
    "coil_sensitivities",
    "confocal_psf",
    "disk_psf",
    "extract_psf",
    "film",
    "fit_pupil",
    "gaussian_psf",
    "mask_counts",
    "motion_psf",
    "partial_fourier_mask",
    "poisson_disc_mask",
    "psf_widths",
    "radial_mask",
    "radial_trajectory",
    "repair_psf",
    "shapes",
    "shepp_logan",
    "spiral_trajectory",
    "spots",
    "to_kspace",
    "two_photon_psf",
    "variable_density_mask",
    "widefield_psf",
]
