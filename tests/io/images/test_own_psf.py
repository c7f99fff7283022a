"""The PSF from a file's own optics."""

from dataclasses import replace

import numpy as np
import pytest

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv import simulate

GREEN = ntv.Optics(1.2, 60, "water", 1.33, emission=520, excitation=488, modality="widefield")
VOXEL = (0.1, 0.1)
LENS = {"na": 1.2, "wavelength": 0.52, "immersion_index": 1.33}
SCANNER = LENS | {"excitation": 0.488}


def plane(optics, spacing=VOXEL, unit="µm"):
    return ntv.ImageFile(np.zeros((16, 16)), "YX", spacing, unit, optics=(optics,))


@pytest.mark.parametrize(
    ("changes", "expected", "said"),
    [
        ({}, LENS, "sample of the immersion's refractive index"),
        ({"modality": None}, LENS, "Assumed: a widefield microscope"),
        ({"refractive_index": None}, LENS | {"immersion_index": 1.333}, "1.333 for the water"),
        ({"refractive_index": 1, "immersion": None}, LENS | {"immersion_index": 1.333}, "water immersion"),
        ({"modality": None, "pinhole_airy": 2}, SCANNER | {"pinhole": 2}, "as there is a pinhole"),
        ({"modality": "confocal", "pinhole": 90}, SCANNER, "pinhole of 1 Airy unit .the stated 90 µm"),
        ({"modality": "confocal", "excitation": None}, LENS | {"pinhole": 1}, "excitation at the emission"),
        (
            {"modality": "spinning-disk", "pinhole": 50},
            SCANNER | {"pinhole": 50 / 60 / (1.22 * 0.52 / 1.2)},
            "neighbouring pinholes",
        ),
        (
            {"modality": "multiphoton", "excitation": 900},
            LENS | {"wavelength": 0.9, "pinhole": 0},
            "two photons",
        ),
    ],
)
def test_what_is_not_stated_is_assumed_and_said(changes, expected, said):
    with pytest.warns(UserWarning, match=said):
        psf = ntv.psf_from_optics(plane(replace(GREEN, **changes)))
    model = simulate.confocal_psf if {"pinhole", "excitation"} & set(expected) else simulate.widefield_psf
    np.testing.assert_allclose(psf, model(VOXEL, **expected), atol=1e-9)


@pytest.mark.filterwarnings("ignore:The PSF is computed")
def test_channels_units_and_the_order_of_axes_are_followed():
    optics = GREEN, replace(GREEN, emission=650)
    stack = ntv.ImageFile(np.zeros((8, 8, 4, 2)), "YXZC", (200, 200, 600), "nm", optics=optics)
    red = simulate.widefield_psf((0.6, 0.2, 0.2), **LENS | {"wavelength": 0.65}, stack=(4, 8, 8))
    np.testing.assert_allclose(ntv.psf_from_optics(stack)[1], red.transpose(1, 2, 0), atol=1e-9)


@pytest.mark.parametrize(
    ("image", "words"),
    [
        (plane(replace(GREEN, numerical_aperture=None)), "no numerical aperture"),
        (plane(replace(GREEN, emission=None)), "no emission wavelength"),
        (plane(GREEN, None, None), "no voxel size"),
        (plane(GREEN, unit=None), "no voxel size in a unit of length along Y, X"),
        (ntv.ImageFile(np.zeros((8, 8))), "no numerical aperture and no emission wavelength and no voxel"),
        (
            ntv.ImageFile(
                np.zeros((2, 8, 8)), "CYX", VOXEL, "µm", optics=(GREEN, replace(GREEN, emission=None))
            ),
            "emission wavelength of channel 1",
        ),
        (np.zeros((8, 8)), "not its data"),
    ],
)
def test_a_missing_fact_is_named(image, words):
    with pytest.raises(ValueError, match=words):
        ntv.psf_from_optics(image)
