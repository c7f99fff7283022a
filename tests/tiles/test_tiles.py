import dask.array as da
import numpy as np
import pytest
import zarr
from helpers.disks import free_bytes
from helpers.stacks import budget, noisy, share_of, slices_of_kspace
from hypothesis import given, settings
from hypothesis import strategies as st
from skimage import data

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv import simulate
from napari_nonconvex_tv.io.images.ome_zarr import chunks_within
from napari_nonconvex_tv.metrics import psnr
from napari_nonconvex_tv.tiles import sampling
from napari_nonconvex_tv.tiles.grid import TileGrid, subdivided
from napari_nonconvex_tv.tiles.lazy import fill_store, restore_lazily

PHOTO = data.camera()[80:240, 140:332] / 255
VOLUME = simulate.cells((104, 10, 104), 10, 0)
PSF_2D, PSF_3D = simulate.gaussian_psf(1.3, 7), simulate.gaussian_psf((1, 1, 1), 5)
LONG_VOLUME = simulate.cells((8, 16, 200), 10, 0)


def blurred(truth, psf):
    return simulate.add_gaussian_noise(simulate.blur(truth, psf), 0.01)


CASES = {
    "denoise 2D": (ntv.DenoiseSettings(), PHOTO, simulate.add_gaussian_noise(PHOTO, 0.08), ()),
    "photons 2D": (ntv.DenoiseSettings(), PHOTO, simulate.add_photon_noise(PHOTO, 0.02), ()),
    "denoise 3D": (ntv.DenoiseSettings(), VOLUME, simulate.add_gaussian_noise(VOLUME, 0.1), ()),
    "deblur 2D": (ntv.DeblurSettings(), PHOTO, blurred(PHOTO, PSF_2D), (PSF_2D,)),
    "deblur 3D": (ntv.DeblurSettings(), LONG_VOLUME, blurred(LONG_VOLUME, PSF_3D), (PSF_3D,)),
    "impulses 2D": (ntv.ImpulseSettings(), PHOTO, simulate.add_impulses(PHOTO, "salt-pepper", 0.3), ()),
}


def rms(values):
    return np.sqrt(np.mean(values**2))


@pytest.mark.parametrize("case", CASES)
def test_tiles_agree_with_the_whole_and_leave_no_seam(case):
    chosen, truth, image, arrays = CASES[case]
    function = getattr(ntv, chosen.function)
    whole = function(image, *arrays)
    with budget(
        share_of(whole.resolved, image.shape, 0.7 if arrays else 0.6, arrays[0].shape if arrays else None)
    ):
        lazy = function(da.from_array(image, chunks=50), *arrays)
    assert lazy.resolved == whole.resolved
    assert lazy.history.empty and lazy.image.npartitions > 1
    tiled = lazy.image.compute()
    assert tiled.dtype == whole.image.dtype
    assert psnr(tiled, truth) == pytest.approx(psnr(whole.image, truth), abs=0.1)

    seams = np.zeros(image.shape, bool)
    for axis, sizes in enumerate(lazy.image.chunks):
        for edge in np.cumsum(sizes)[:-1]:
            np.moveaxis(seams, axis, 0)[edge - 2 : edge + 2] = True
    error = rms((whole.image - truth)[seams])
    assert rms((tiled - truth)[seams]) < 1.02 * error
    assert rms((tiled - whole.image)[seams]) < 0.25 * error


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.lists(st.integers(1, 150), min_size=2, max_size=3), st.integers(1, 20), st.integers(1, 10**5))
def test_cores_cover_each_pixel_once_and_windows_hold_their_halo(shape, halo, most):
    shape = tuple(shape)
    grid = subdivided(TileGrid(shape, shape, (halo,) * len(shape)), lambda tile: np.prod(tile) <= most)
    covered = np.zeros(shape, int)
    for index in range(grid.total):
        window = covered[grid.window(index)]
        window[grid.core_within(index)] += 1
        assert np.all(np.less_equal(window.shape, grid.largest))
        for core, outer, size in zip(grid.region(index), grid.window(index), shape, strict=True):
            assert outer.start == 0 or core.start - outer.start == halo
            assert outer.stop == size or outer.stop - core.stop == halo
    assert (covered == 1).all()


@settings(derandomize=True, deadline=None)
@given(st.tuples(*[st.integers(1, 3000)] * 3), st.tuples(*[st.integers(1, 3)] * 3))
def test_no_two_tiles_write_to_one_chunk(core, counts):
    shape = tuple(np.multiply(core, counts))
    for size, count, chunk in zip(core, counts, chunks_within(core, shape, "ZYX"), strict=True):
        assert count == 1 or size % chunk == 0


@pytest.mark.parametrize(
    ("axes", "shape", "tiles"),
    [("TCYX", (3, 2, 24, 32), 3), ("YXNT", (24, 32, 2, 3), 6), ("TYXS", (2, 24, 32, 4), 2)],
)
def test_independent_axes_are_split_and_give_the_same_pixels(axes, shape, tiles):
    image = noisy(shape)
    lazy = ntv.denoise(zarr.array(image), axes=axes, prior="tv")
    assert lazy.image.npartitions == tiles
    np.testing.assert_allclose(lazy.image, ntv.denoise(image, axes=axes, prior="tv").image, rtol=1e-5)


def test_a_2d_psf_of_another_voxel_size_splits_a_stack_into_planes():
    image = noisy((3, 24, 32))
    fields = {"prior": "tv", "spacing": (1, 0.2, 0.2), "psf_spacing": (0.1, 0.1)}
    with pytest.warns(UserWarning, match="resampled"):
        whole, lazy = (ntv.deblur(array, PSF_2D, **fields) for array in (image, da.from_array(image)))
    assert lazy.image.numblocks == (3, 1, 1)
    assert lazy.resolved.psf_spacing == (0.1, 0.1)
    np.testing.assert_allclose(lazy.image, whole.image, rtol=1e-3)


@pytest.mark.parametrize("maps", ["estimated", "shared", "per slice"])
def test_mri_is_split_by_slice(maps):
    kspace, mask = slices_of_kspace(coils=4)
    shared = simulate.coil_sensitivities((32, 32), 4)
    own = np.stack([shared * np.exp(1j * n) for n in range(3)])
    fields = {"axes": "NCYX", "crop": (24, 32), "prior": "tv", "stop": ntv.Stopping(max_iterations=10)}
    fields["coil_maps"] = {"estimated": None, "shared": shared, "per slice": own}[maps]
    lazy = ntv.reconstruct_mri(da.from_array(kspace), mask, **fields)
    assert lazy.image.chunks == ((1, 1, 1), (24,), (32,))
    np.testing.assert_allclose(lazy.image, ntv.reconstruct_mri(kspace, mask, **fields).image, atol=1e-4)


class Counted:
    """An array on disk that counts the pixels read from it."""

    def __init__(self, array):
        self.array, self.shape, self.dtype, self.read = array, array.shape, array.dtype, 0

    def __getitem__(self, key):
        self.read += self.array[key].size
        return self.array[key]


def test_estimates_come_from_a_bounded_sample_that_sees_past_blank_margins(monkeypatch):
    monkeypatch.setattr(sampling, "SAMPLE_PIXELS", 2**15)
    image = np.stack([noisy((1024, 1024)), 3 * noisy((1024, 1024), 1)])
    image[:, :512] = 0
    source = Counted(image)
    result = restore_lazily(ntv.DenoiseSettings(axes="CYX", noise="gaussian"), source)
    assert source.read < image.size / 10
    assert [noise.sigma for noise in result.resolved.noise] == pytest.approx([20, 60], rel=0.1)
    assert result.resolved.intensity_range == pytest.approx((880, 2640), rel=0.1)


def test_a_store_fills_tile_by_tile_and_stops_on_request(tmp_path):
    image, chosen = noisy((12, 24, 32)), ntv.DenoiseSettings(axes="TYX", prior="tv")
    filling = fill_store(chosen, image, path=tmp_path / "a.zarr")
    whole = ntv.denoise(image, settings=chosen).image
    assert not filling.array[:].any()
    for region in filling:
        np.testing.assert_allclose(filling.array[region], whole[region], rtol=1e-5)
        if filling.done == 3:
            filling.stop()
    assert filling.result().stop_reason == "Stopped on request after 3 of 12 tiles."


def test_a_tile_with_nothing_but_nan_does_not_end_the_run(tmp_path):
    image = noisy((3, 24, 32)).astype(np.float32)
    image[1] = np.nan
    with pytest.warns(UserWarning) as caught:
        filling = fill_store(ntv.DenoiseSettings(axes="TYX", prior="tv"), image, path=tmp_path / "a.zarr")
        list(filling)
    assert any("stays NaN" in str(warning.message) for warning in caught)
    assert np.isnan(filling.array[:]).mean((1, 2)).tolist() == [0, 1, 0]


def test_what_cannot_be_tiled_is_refused_with_the_reason():
    image = da.from_array(noisy((256, 256)))
    assert 10**6 < ntv.DenoiseSettings().memory_needed(image.shape) < 10**9
    with budget("1MB"), pytest.raises(MemoryError, match=r"needs \d+ MB.*periodic"):
        ntv.denoise(image, boundary="periodic")
    with pytest.raises(ValueError, match="reference"):
        ntv.denoise(image, reference=image)
    with budget("plenty"), pytest.raises(ValueError, match="such as '4GB'"):
        ntv.denoise(image)


def test_a_store_is_checked_before_it_is_begun_and_when_it_is_full(tmp_path):
    image, chosen = noisy((3, 24, 32)), ntv.DenoiseSettings(axes="TYX", prior="tv")
    with free_bytes(1000), pytest.raises(OSError, match="MB are free"):
        fill_store(chosen, image, path=tmp_path / "a.zarr")
    with free_bytes(8000), pytest.warns(UserWarning, match="only if it compresses"):
        filling = fill_store(chosen, image, path=tmp_path / "a.zarr")
    regions = iter(filling)
    (tmp_path / f"a.zarr/c/{next(regions)[0].start}/0/0").unlink()
    with pytest.warns(UserWarning, match="lost or changed 1"):
        assert len(list(regions)) == 3
    np.testing.assert_allclose(filling.array[:], ntv.denoise(image, settings=chosen).image, rtol=1e-5)
