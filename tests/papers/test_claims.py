"""The papers' main claims, on the project's own images."""

import numpy as np
import pytest

import napari_nonconvex_tv as ntv
from benchmarks.reproduce import dong2011, gu2017, phantom
from benchmarks.reproduce.images import Images
from napari_nonconvex_tv import metrics, simulate


def test_lous_preset_recovers_the_phantom_from_8_lines_and_tv_does_not():
    mask = simulate.radial_mask(256, 8, "rotated")
    lou = ntv.MRISettings(preset="lou2015-mri", solver=ntv.Solver(outer_iterations=2))
    tv = ntv.MRISettings(preset="lou2015-mri", prior="tv-aniso", solver=ntv.Solver(outer_iterations=1))
    assert phantom.recovery(lou, mask)[-1] > 48
    assert phantom.recovery(tv, mask)[-1] == pytest.approx(24.2, abs=0.5)


def drawn_house():
    """Broad faces of moderate contrast, as in House. On fine, stark detail the lead is smaller."""
    y, x = np.mgrid[:96, :96]
    image = np.full((96, 96), 0.7)
    image[(y > 40) & (y < 84) & (abs(x - 48) < 30)] = 0.45
    image[(y <= 40) & (y > 12 + 0.8 * abs(x - 48))] = 0.3
    image[(abs(y - 60) < 8) & (abs(x - 38) < 7)] = 0.65
    return image


@pytest.mark.parametrize("kind", gu2017.NOISES)
def test_tvscad_leads_the_best_tv_l1_by_7_db(kind):
    truth, psf = drawn_house(), gu2017.BLURS["Gaussian"]
    data = simulate.add_impulses(simulate.blur(truth, psf, "periodic"), kind, gu2017.NOISES[kind][0])
    tvscad = metrics.snr(ntv.remove_impulses(data, psf, preset=f"gu2017-{kind}").image, truth)
    assert tvscad > gu2017.best_tv_l1(data, psf, kind, truth)[1] + 7


def test_mdal_leads_split_bregman_on_average():
    truths = [Images(forced_size=96).load("Cameraman")[1], simulate.shapes(96), simulate.shepp_logan(96)]
    mdal, bregman = (
        np.mean([dong2011.best_weight(255 * truth, method)[1] for truth in truths])
        for method in ("MDAL", "split Bregman")
    )
    assert mdal > bregman + 0.5


def test_dal_oscillates_while_its_mean_settles():
    rows = {row["iteration"]: row for row in dong2011.decay(Images(forced_size=64))}
    assert float(rows[1000]["DAL change"]) > 0.5 * float(rows[100]["DAL change"])
    assert float(rows[1000]["MDAL change"]) < 0.15 * float(rows[100]["MDAL change"])
