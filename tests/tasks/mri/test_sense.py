import numpy as np
import pytest
from helpers.scans import error, forward, head, noise

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv import simulate


def test_it_is_the_dense_least_squares_solution():
    maps, mask = simulate.coil_sensitivities((12, 10), 4), np.arange(12)[:, None] % 2 == 0
    matrix = (forward(np.eye(120).reshape(120, 1, 12, 10) * maps) * mask).reshape(120, -1).T
    kspace = (forward(head((12, 10)) * maps) + noise((4, 12, 10), 0.05)) * mask
    expected = np.linalg.lstsq(matrix, kspace.ravel(), rcond=None)[0].reshape(12, 10)
    result = ntv.reconstruct_mri(kspace, axes="CYX", coil_maps=maps, preset="sense")
    assert error(result.image, expected) < 1e-4 and "no weight" in " ".join(result.notes)
    again = ntv.reconstruct_mri(kspace, coil_maps=maps, settings=result.resolved)
    assert np.array_equal(again.image, result.image)


@pytest.mark.parametrize("options", [{"exact": True}, {"real": True, "bounds": (0, 1)}, {"noise": "hybrid"}])
def test_what_it_cannot_honour_is_refused(options):
    with pytest.raises(ValueError, match="plain least squares"):
        ntv.reconstruct_mri(forward(head()) + noise((40, 48), 0.01), preset="sense", **options)
    with pytest.raises(ValueError, match="Unknown prior"):
        ntv.denoise(np.eye(8), prior=ntv.Unregularised())
