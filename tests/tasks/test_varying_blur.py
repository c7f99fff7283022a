"""A blur that changes from place to place, added as docs/architecture.md describes."""

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv import simulate
from napari_nonconvex_tv.operators.base import Operator
from napari_nonconvex_tv.operators.convolution import Convolution
from napari_nonconvex_tv.tasks.images.acquisition import Camera
from napari_nonconvex_tv.tiles import sampling
from napari_nonconvex_tv.tiles.resources import Resources
from napari_nonconvex_tv.tiles.tiling import bytes_needed, plan_tiles

SHAPE = (88, 32, 32)


def psf(width):
    return simulate.gaussian_psf((width,) * 3, 9)


class Blend(Operator):
    """Each plane of the scene is blurred by its own mix of two PSFs."""

    def __init__(self, psfs, shares, shape, dtype):
        super().__init__(shape)
        shares = shares.astype(dtype)[:, None, None]
        self.terms = [
            (Convolution(p, shape, dtype), s) for p, s in zip(psfs, (1 - shares, shares), strict=True)
        ]

    def forward(self, image):
        return sum(blur.forward(share * image) for blur, share in self.terms)

    def adjoint(self, data):
        return sum(share * blur.adjoint(data) for blur, share in self.terms)


class Deepening(Camera):
    extent = (9, 9, 9)

    def __init__(self, *widths):
        self.psfs, self.regions = [psf(width) for width in widths], []

    def operator_of(self, region, dtype):
        self.regions.append(region)
        shares = np.clip(np.array(region[0]) / SHAPE[0], 0, 1)
        return Blend(self.psfs, shares, tuple(map(len, region)), dtype)


def recorded(camera, scene, photons):
    region = tuple(range(-4, n + 4) for n in SHAPE)
    light = camera.operator_of(region, float).forward(np.pad(scene, 4, "reflect")[None])[0, 4:-4, 4:-4, 4:-4]
    return simulate.add_photon_noise(light, 1, 0, 2) if photons else simulate.add_gaussian_noise(light, 2)


def whole(image, camera):
    steps = ntv.Steps(ntv.DeblurSettings(), image, camera)
    list(steps)
    return steps.result().image


def in_tiles(image, camera):
    settings = ntv.DeblurSettings()
    memory = bytes_needed(settings.job(image, camera).resolved, camera, (68, *SHAPE[1:]))
    tiling = plan_tiles(settings, da.from_array(image), camera, Resources(memory, 1))
    assert tiling.grid.counts[0] > 1
    result = np.empty(SHAPE, np.float32)
    for index in range(tiling.grid.total):
        tile, pixels, acquisition = tiling.task(index)
        result[tiling.output.region(index)] = tile.image(np.asarray(pixels), acquisition)
    return result


@pytest.mark.parametrize("photons", [False, True])
def test_a_blur_that_varies_slightly_with_depth_does_as_well_as_the_plain_one(photons):
    scene, camera = 200 * simulate.cells(SHAPE), Deepening(1.25, 1.35)
    plain = ntv.metrics.psnr(ntv.deblur(recorded(Deepening(1.3, 1.3), scene, photons), psf(1.3)).image, scene)
    image = recorded(camera, scene, photons)
    for solve in (whole, in_tiles):
        assert ntv.metrics.psnr(solve(image, camera), scene) > plain - 0.5


def test_tiles_get_the_operator_of_their_own_depth():
    scene, camera = 200 * simulate.cells(SHAPE), Deepening(0.6, 1.8)
    image = recorded(camera, scene, False)
    ours, tiled = (ntv.metrics.psnr(solve(image, camera), scene) for solve in (whole, in_tiles))
    assert tiled > ours - 0.2 and tiled > ntv.metrics.psnr(ntv.deblur(image, psf(1.2)).image, scene) + 0.5


class Marked(Camera):
    """Notes each region that is asked for, of an image whose pixels tell where they lie."""

    extent = (3, 3)

    def operator_of(self, region, dtype):
        operator = Convolution(np.ones(self.extent) / 9, tuple(map(len, region)), dtype)
        operator.region = region
        return operator


def test_the_patches_of_a_search_know_where_they_lie_also_in_a_sample_of_a_large_image(monkeypatch):
    from napari_nonconvex_tv.tasks.search import trial

    image = ndimage.gaussian_filter(np.random.default_rng(0).random((700, 600)), 2)
    image, scores, seen = simulate.add_gaussian_noise(image, 0.005), trial.Sample.scores, []

    def checked(self, candidate, *more):
        for part in self.parts(candidate):
            inside = part.problem.data_term.weights[0] > 0
            rows, columns = np.ix_(*part.problem.operator.region)
            own = image[rows.clip(0, 699), columns.clip(0, 599)][inside]
            seen.append(np.corrcoef(own, part.problem.data_term.data[0][inside])[0, 1])
        return scores(self, candidate, *more)

    monkeypatch.setattr(trial.Sample, "scores", checked)
    monkeypatch.setattr(sampling, "SAMPLE_PIXELS", 2**18)
    plan_tiles(ntv.DeblurSettings(), da.from_array(image), Marked(), Resources(10**9, 1))
    assert seen and min(seen) > 0.999
