"""Sample data for each widget: the degraded image on top, with its truth and its PSF or mask hidden."""

from __future__ import annotations

from typing import Any

import numpy as np

from ... import simulate
from ...io.kspace import KSpace
from .kspace import LayerData, kspace_layer_data
from .properties import tag


def _layers(
    name: str, image: np.ndarray, truth: np.ndarray, psf: np.ndarray | None = None, **options: Any
) -> list[LayerData]:
    limits = (float(truth.min()), float(truth.max()))
    layers = [_truth(name, truth, **options)]
    if psf is not None:
        hidden = {"name": f"{name} PSF", "visible": False, "metadata": tag("psf", name)}
        layers.append((psf.astype(np.float32), hidden | options, "image"))
    shown = {"name": name, "contrast_limits": limits, "metadata": tag("image", name)}
    return [*layers, (image, shown | options, "image")]


def _truth(name: str, truth: np.ndarray, **options: Any) -> LayerData:
    hidden = {"name": f"{name} truth", "visible": False, "metadata": tag("reference", name)}
    return truth.astype(np.float32), hidden | options, "image"


def _camera(halved: bool = False) -> np.ndarray:
    """Lav Varshney's CC0 photograph, which is inside the scikit-image wheel."""
    from skimage import data, transform

    image = data.camera().astype(np.float32)
    return transform.downscale_local_mean(image, 2) if halved else image


def denoise() -> list[LayerData]:
    """Simulated cells under a camera with an offset of 100 counts, at 40 photons in the brightest pixel."""
    truth = (100 + 80 * simulate.cells(384)).astype(np.float32)
    return _layers("cells", simulate.add_photon_noise(truth, gain=2, offset=100, read_noise=3), truth)


def film() -> list[LayerData]:
    """Simulated cells that crawl and fade on a shaking stage, among fast vesicles, at about 20 photons."""
    from scipy import ndimage

    scene = ndimage.gaussian_filter(simulate.cells(192, count=5), 0.7)
    moving = simulate.film(scene, 24, shake=0.5, crawl=0.2, vesicles=8, bleaching=0.01)
    truth = (100 + 40 * moving).astype(np.float32)
    image = simulate.add_photon_noise(truth, gain=2, offset=100, read_noise=3)
    return _layers("film", image, truth, axis_labels=("t", "y", "x"))


def deblur() -> list[LayerData]:
    """A photograph with a motion blur of 15 pixels and a little noise."""
    truth, psf = _camera(), simulate.motion_psf(15, 30)
    return _layers("shaken", simulate.add_gaussian_noise(simulate.blur(truth, psf), 2), truth, psf)


def deblur_stack() -> list[LayerData]:
    """Simulated cells as a confocal stack with photon noise."""
    spacing = (0.25, 0.08, 0.08)
    truth = (100 + 1000 * simulate.cells((24, 128, 128), count=4)).astype(np.float32)
    psf = simulate.confocal_psf(spacing, na=1.0, wavelength=0.52, shape=(13, 21, 21))
    image = simulate.add_photon_noise(simulate.blur(truth, psf), gain=2, offset=100, read_noise=3)
    return _layers("stack", image, truth, psf, scale=spacing, axis_labels=("z", "y", "x"))


def deblur_widefield() -> list[LayerData]:
    """Simulated cells in the haze of a widefield microscope, whose lamp flickers by 1%."""
    from scipy import ndimage, signal

    spacing, shape = (0.3, 0.13, 0.13), (33, 144, 144)
    cells = ndimage.gaussian_filter(np.pad(simulate.cells((23, 128, 128), count=4), [(5,), (8,), (8,)]), 0.6)
    psf = simulate.widefield_psf(spacing, na=1.4, wavelength=0.52, stack=shape)
    lamp = np.random.default_rng(0).normal(1, 0.01, (shape[0], 1, 1))
    light = lamp * (50 + 20_000 * signal.fftconvolve(cells, psf, "same"))
    image = simulate.add_photon_noise(100 + light, gain=2, offset=100, read_noise=3).astype(np.float32)
    layers = _layers(
        "widefield", image, 150 + 20_000 * cells, psf, scale=spacing, axis_labels=("z", "y", "x")
    )
    layers[-1][1]["contrast_limits"] = (100.0, float(image.max()))  # haze is far dimmer than its source
    return layers


def impulses() -> list[LayerData]:
    """A blurred photograph with 70% of its pixels black or white."""
    truth, psf = _camera(halved=True), simulate.gaussian_psf(1.5, 7)
    image = simulate.add_impulses(simulate.blur(truth, psf), "salt-pepper", 0.7, extremes=(0, 255))
    return _layers("impulses", image, truth, psf)


def mri() -> list[LayerData]:
    """The Shepp-Logan phantom's noisy k-space, under a mask of 22 lines that can be painted on."""
    truth = simulate.shepp_logan(256).astype(np.float32)
    samples = simulate.to_kspace(truth, sigma=0.005)
    layers = kspace_layer_data(KSpace(samples, "YX", mask=simulate.radial_mask(256, 22)), "phantom")
    return [_truth("phantom", truth), *layers]


def radial() -> list[LayerData]:
    """The Shepp-Logan phantom's noisy k-space along 89 golden-angle spokes, of which fewer can be kept."""
    truth, spokes = simulate.shepp_logan(192).astype(np.float32), simulate.radial_trajectory(192, 89)
    samples = simulate.to_kspace(truth, sigma=0.005, trajectory=spokes)
    scan = KSpace(samples, "YX", trajectory=spokes, shape=truth.shape, trajectory_units="cycles-per-fov")
    # napari looks at the first layer, and the truth does not lie where k-space does.
    return [*kspace_layer_data(scan, "radial phantom"), _truth("radial phantom", truth)]


def oscillation() -> list[LayerData]:
    """A noisy photograph on which L1 - L2 is at its best early, and DAL never settles."""
    truth = _camera(halved=True) / 255
    return _layers("noisy", simulate.add_gaussian_noise(truth, 0.05), truth)
