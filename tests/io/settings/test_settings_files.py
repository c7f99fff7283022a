import json

import numpy as np
import pytest
from helpers.stacks import noisy
from scipy.io import savemat

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv.io.settings.json_values import TASKS
from napari_nonconvex_tv.priors import PRIORS
from napari_nonconvex_tv.tasks.presets import PRESETS

PSF = np.outer([1, 2, 1], [1, 3, 1]).astype(np.uint8)
ELABORATE = ntv.DeblurSettings(
    prior=ntv.L1MinusL2(0.25),
    weight=(0.1, 1e-7),
    noise=(ntv.GaussianNoise(2.0, ((0.3, 0.1), ())), ntv.PoissonNoise(gain=1.5, offset=100)),
    axes="CYX",
    bounds=(0, None),
    solver=ntv.Solver(algorithm="split-bregman", warm_start=False),
    stop=ntv.Stopping(at_iteration=(3, 4)),
)
ALL = [
    ELABORATE,
    ntv.ImpulseSettings(data_term=ntv.SCAD(), noise=ntv.ImpulseNoise("salt-pepper", extremes=(0, 255))),
    ntv.MRISettings(crop=(64, 32), real=True, virtual_coils=4),
    *(ntv.DenoiseSettings(prior=prior()) for prior in PRIORS.values()),
    *(TASKS[preset.task](preset=name) for name, preset in PRESETS.items()),
]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "réglages.json"


def test_every_kind_of_settings_comes_back_equal(path):
    for settings in ALL:
        ntv.save_settings(path, settings, overwrite=True)
        assert ntv.load_settings(path) == (settings, {})


def test_resolved_settings_from_a_file_repeat_the_run(path):
    image = noisy((2, 32, 32))
    result = ntv.denoise(image, axes="CYX")
    ntv.save_settings(path, result.resolved)
    np.testing.assert_array_equal(ntv.denoise(image, settings=ntv.load_settings(path)[0]).image, result.image)


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_editors_encodings_and_line_ends(path, encoding, line_end):
    ntv.save_settings(path, ELABORATE, psf=PSF)
    path.write_bytes(path.read_text("utf-8").replace("\n", line_end).encode(encoding))
    settings, arrays = ntv.load_settings(path)
    assert settings == ELABORATE
    np.testing.assert_array_equal(arrays["psf"], PSF, strict=True)


def test_a_file_typed_by_hand(path):
    (path.parent / "scans").mkdir()
    savemat(path.parent / "scans/mask.mat", {"Umask": PSF})
    fields = '{"real": "False", "strength": "2", "virtual_coils": 4.0, "axes": "none"}'
    path.write_text(f'{{"task": "mri", "settings": {fields}, "arrays": {{"mask": "scans\\\\mask.mat"}}}}')
    settings, arrays = ntv.load_settings(path)
    assert settings == ntv.MRISettings(strength=2, virtual_coils=4)
    np.testing.assert_array_equal(arrays["mask"], PSF)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"strength"', '"strenght"', "'strenght'. Did you mean 'strength'?"),
        ('"tolerance"', '"Tolerence"', "solver setting 'Tolerence'. Did you mean 'tolerance'?"),
        ('"alpha"', '"alfa"', "Did you mean 'alpha'?"),
        ('"l1-l2"', '"l1_l2"', "Did you mean 'l1-l2'?"),
        ('"split-bregman"', '"split bregmann"', "Did you mean 'split-bregman'?"),
        ('"arrays"', '"array"', "Did you mean 'arrays'?"),
        ('"psf":', '"pfs":', "Did you mean 'psf'?"),
        ('"version": 1', '"version": 1, "strength": 2', 'belongs inside "settings"'),
        ('"version": 1', '"version": 2', "Update"),
        ('"strength": 1.0', '"strength": 1.0, "strength": 2', "given twice"),
        ('"strength": 1.0', '"strength": "1,5"', "must be a number"),
        ('"strength": 1.0', '"strength": 1,5', "Line 10"),
        ('"strength": 1.0', '"strength": -1', "above 0"),
        ('"exact": false', '"exact": "no"', "true or false"),
        ("glages.psf", "glages.other", "should be at"),
    ],
)
def test_a_slip_is_named(path, old, new, message):
    ntv.save_settings(path, ELABORATE, psf=PSF)
    path.write_text(path.read_text("utf-8").replace(old, new), "utf-8")
    with pytest.raises(ValueError, match=path.name) as caught:
        ntv.load_settings(path)
    assert message in str(caught.value)


def test_a_legacy_code_page_is_not_guessed(path):
    ntv.save_settings(path, ELABORATE, psf=PSF)
    path.write_bytes(path.read_text("utf-8").encode("cp1252"))
    with pytest.raises(ValueError, match="Save the file as UTF-8"):
        ntv.load_settings(path)


def test_arrays_move_with_the_file_and_are_checked_by_hash(tmp_path):
    (tmp_path / "a").mkdir()
    ntv.write_image(tmp_path / "a/psf.tif", PSF)
    ntv.save_settings(tmp_path / "a/s.json", ELABORATE, psf=tmp_path / "a/psf.tif")
    moved = (tmp_path / "a").rename(tmp_path / "b")
    assert json.loads((moved / "s.json").read_text())["arrays"]["psf"]["path"] == "psf.tif"
    np.testing.assert_array_equal(ntv.load_settings(moved / "s.json")[1]["psf"], PSF)
    ntv.write_image(moved / "psf.tif", PSF.T, overwrite=True)
    with pytest.raises(ValueError, match="is not the psf that these settings were saved with"):
        ntv.load_settings(moved / "s.json")


def test_nothing_is_written_if_anything_is_in_the_way(tmp_path):
    (tmp_path / "s.psf.npy").write_text("mine")
    with pytest.raises(FileExistsError):
        ntv.save_settings(tmp_path / "s.json", ELABORATE, psf=PSF)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]


def test_a_prior_of_ones_own_is_not_saved_as_its_parent(path):
    class Mine(ntv.TV):
        pass

    with pytest.raises(ValueError, match="only built-in models, not Mine"):
        ntv.save_settings(path, ntv.DenoiseSettings(prior=Mine()))
