import numpy as np
import pytest
from skimage.io import imsave

from benchmarks.reproduce.__main__ import main
from benchmarks.reproduce.comparing import best_value
from benchmarks.reproduce.images import Images


def test_the_command_prints_a_table_from_the_users_images_and_from_stand_ins(tmp_path, capsys):
    (tmp_path / "set").mkdir()
    imsave(tmp_path / "set" / "House.png", np.random.default_rng(0).integers(0, 256, (30, 40, 3), "u1"))
    main(["lou-denoise", "zhang-brain", "--data", str(tmp_path), "--size", "24"])
    lines = capsys.readouterr().out.splitlines()
    assert sum(line.startswith("| House, ") for line in lines) == 3
    assert sum(line.startswith("| astronaut for Peppers, ") for line in lines) == 3
    assert sum(line.startswith("| cell for Brain |") for line in lines) == 2


def test_the_plainest_file_name_wins(tmp_path):
    for name, value in (("peppers512.png", 0), ("peppers.png", 255)):
        imsave(tmp_path / name, np.full((8, 8), value, "u1"), check_contrast=False)
    assert Images(tmp_path).load("Peppers")[1].min() == 1


@pytest.mark.parametrize("arguments", [["phantoms"], ["--data", "no such folder"]])
def test_a_wrong_name_is_refused(arguments, capsys):
    with pytest.raises(SystemExit):
        main(arguments)
    assert arguments[-1] in capsys.readouterr().err


@pytest.mark.parametrize("peak", [0.25, 1, 8])
def test_the_weight_search_finds_a_peak_on_either_side(peak):
    assert best_value(lambda weight: -abs(np.log(weight / peak)), 1) == pytest.approx((peak, 0))
