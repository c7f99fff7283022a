"""Each problem degrades a true image, and hands the same data to us and to the peers."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import ndimage

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv import simulate

from ..bart import TIME_AXIS, coils_last, spoke_arrays
from . import peers
from .peers import Peer

PHOTONS, OFFSET, READ_NOISE = 30, 100, 1.5
COILS, MRI_SIGMA, MRI_SIDE, FRAMES = 4, 0.01, 128, 8


@dataclass(frozen=True)
class Case:
    """Images are in the truth's units. Only `inside` is scored."""

    truth: np.ndarray
    ours: Callable[[], np.ndarray]
    peers: list[Peer]
    inside: np.ndarray | bool = True


def gaussian_noise(truth: np.ndarray, sigma: float = 0.07) -> Case:
    noisy = simulate.add_gaussian_noise(truth, sigma)
    return Case(truth, lambda: ntv.denoise(noisy).image, peers.denoisers(noisy, sigma))


def photon_noise(truth: np.ndarray, **fields: object) -> Case:
    """The peers are told the camera, and work on Anscombe's transform."""
    counts = simulate.add_photon_noise(OFFSET + PHOTONS * truth, 1, OFFSET, READ_NOISE)
    level = 2 * np.sqrt((counts - OFFSET + 3 / 8 + READ_NOISE**2).clip(0))
    theirs = [
        peer.then(lambda image: ((image / 2) ** 2 - 1 / 8 - READ_NOISE**2) / PHOTONS)
        for peer in peers.denoisers(level, 1.0)
    ]
    return Case(truth, lambda: (ntv.denoise(counts, **fields).image - OFFSET) / PHOTONS, theirs)


def film(still: np.ndarray) -> Case:
    truth = simulate.film(still[:96, :96], FRAMES, shake=0.5, crawl=0.2, vesicles=4, bleaching=0.02)
    return photon_noise(truth, axes="TYX", across_time=True)


def blur(psf: np.ndarray, scene: np.ndarray, sigma: float = 0.015) -> Case:
    """The frame is cut from the blurred scene, so light comes in from beyond its border."""
    frame = tuple(slice(n // 2, -(n // 2)) for n in psf.shape)
    noisy = simulate.add_gaussian_noise(simulate.blur(scene, psf)[frame], sigma)
    return Case(scene[frame], lambda: ntv.deblur(noisy, psf).image, peers.deblurrers(noisy, psf))


def impulses(scene: np.ndarray) -> Case:
    truth, psf = scene[:128, :128], simulate.gaussian_psf(1.5, 7)
    hit = simulate.add_impulses(simulate.blur(truth, psf), "random", 0.6, extremes=(0, 1))
    return Case(truth, lambda: ntv.remove_impulses(hit, psf).image, peers.cleaners(hit, psf))


def _body(scene: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A disc of the scene on a little signal, the phase that it is scanned with, and its inside."""
    from skimage.transform import resize

    y, x = np.mgrid[-1 : 1 : MRI_SIDE * 1j, -1 : 1 : MRI_SIDE * 1j]
    inside = np.hypot(x, y) < 0.85
    body = ndimage.gaussian_filter(1.0 * inside, 0.7) * (0.1 + 0.9 * resize(scene, inside.shape))
    return body, np.exp(1j * (x + 2 * y**2)), inside


def lines(kind: str, acceleration: int, scene: np.ndarray) -> Case:
    """Each side estimates its own coil maps."""
    truth, phase, inside = _body(scene)
    mask = simulate.cartesian_mask(MRI_SIDE, acceleration, 20, kind)
    kspace = simulate.to_kspace(truth * phase, mask, coils=COILS, sigma=MRI_SIGMA).astype(np.complex64)
    theirs = peers.pics("-S", "ecalib -m1 -c0 k maps", k=coils_last(kspace))
    return Case(truth, lambda: abs(ntv.reconstruct_mri(kspace, axes="CYX").image), theirs, inside)


def spokes(scene: np.ndarray) -> Case:
    """Both get the true maps. BART's scale is fitted, so its light says nothing."""
    (truth, phase, inside), places = _body(scene), simulate.radial_trajectory(MRI_SIDE, 24)
    samples = simulate.to_kspace(truth * phase, trajectory=places, coils=COILS, sigma=MRI_SIGMA)
    maps = simulate.coil_sensitivities(truth.shape, COILS)
    arrays = spoke_arrays(samples, places, MRI_SIDE) | {"maps": coils_last(maps)}
    theirs = [
        peer.then(lambda image: image * (image * truth)[inside].sum() / np.square(image[inside]).sum())
        for peer in peers.pics("-S -e -t t -p w", None, **arrays)
    ]
    ours = partial(ntv.reconstruct_mri, samples, trajectory=places, shape=truth.shape, coil_maps=maps)
    return Case(truth, lambda: abs(ours().image), theirs, inside)


def cine(scene: np.ndarray) -> Case:
    """Its middle beats. Both get the true maps."""
    (still, phase, inside), grid = _body(scene), np.indices((MRI_SIDE, MRI_SIDE)) - MRI_SIDE / 2
    heart = np.exp(-np.square(grid / (0.2 * MRI_SIDE)).sum(0))
    beats = (MRI_SIDE / 2 + grid * (1 + 0.2 * np.sin(0.8 * t) * heart) for t in range(FRAMES))
    truth = np.stack([ndimage.map_coordinates(still, places, order=1) for places in beats])
    scan = partial(simulate.to_kspace, coils=COILS, sigma=MRI_SIGMA)
    masks = (simulate.cartesian_mask(MRI_SIDE, 6, 8, seed=n) for n in range(FRAMES))
    kspace = np.stack([scan(truth[n] * phase, mask, seed=n) for n, mask in enumerate(masks)])
    maps = simulate.coil_sensitivities(still.shape, COILS)
    theirs = peers.pics_in_time(2**TIME_AXIS, k=coils_last(kspace), maps=coils_last(maps))
    ours = partial(ntv.reconstruct_mri, kspace, coil_maps=maps, axes="TCYX", across_time=True)
    return Case(truth, lambda: abs(ours().image), theirs, inside)


PROBLEMS: dict[str, Callable[[np.ndarray], Case]] = {
    "Gaussian noise": gaussian_noise,
    "photon noise": photon_noise,
    "film": film,
    "Gaussian blur": partial(blur, simulate.gaussian_psf(1.5, 9)),
    "motion blur": partial(blur, simulate.motion_psf(11, 30)),
    "impulses under a blur": impulses,
    "MRI, random lines": partial(lines, "random", 3),
    "MRI, every third line": partial(lines, "regular", 3),
    "MRI, spokes": spokes,
    "cine MRI": cine,
}
