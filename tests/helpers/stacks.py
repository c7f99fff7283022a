"""Small inputs, and a way to make them count as large."""

from pathlib import Path

import dask
import numpy as np

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv import simulate
from napari_nonconvex_tv.batch.cli import main
from napari_nonconvex_tv.tiles.tiling import bytes_needed

QUICK = ("--prior", "tv", "--noise", "gaussian")


def noisy(shape, seed=0):
    """Blocks of random brightness with noise of sigma 20, as a camera's counts."""
    rng = np.random.default_rng(seed)
    blocks = rng.uniform(200, 1000, [*shape[:-2], shape[-2] // 8 + 1, shape[-1] // 8 + 1])
    scene = blocks.repeat(8, -1).repeat(8, -2)[..., : shape[-2], : shape[-1]]
    return (scene + rng.normal(0, 20, shape)).astype(np.uint16)


def write_stack(path, shape=(40, 48), axes="YX", seed=0):
    path.parent.mkdir(parents=True, exist_ok=True)
    spacing = (0.5, 0.25, 0.25)[-2 - ("Z" in axes) :]
    image = ntv.ImageFile(noisy(shape, seed), axes, spacing, "µm")
    ntv.write_image(path, image, overwrite=True)
    return image.data


def slices_of_kspace(count=3, coils=1, size=32):
    """k-space with the axes NYX or NCYX, and its mask."""
    mask = simulate.cartesian_mask((size, size), 2, 12)
    images = [np.roll(simulate.shepp_logan(size), n, 0) * (1 + n / 4) for n in range(count)]
    scans = [simulate.to_kspace(image, coils=coils, sigma=0.01, seed=n) for n, image in enumerate(images)]
    return np.stack(scans).astype(np.complex64), mask


def share_of(settings, shape, share, psf_shape=None):
    """A budget of this share of what the whole array needs."""
    return int(share * bytes_needed(settings, settings.acquisition_like(psf_shape), shape))


def budget(memory):
    return dask.config.set({"nonconvex-tv.memory": memory})


def command(*words):
    return main([str(word) for word in words])


def listing(folder):
    """Hidden files too, but not the batch's table."""
    return sorted(path.name for path in Path(folder).iterdir() if path.name != "nonconvex-tv-batch.csv")
