"""The report of a script and of a batch, and the batch's table."""

import base64
import csv
import io
import re
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pytest
from helpers.pages import Page
from helpers.stacks import QUICK, command, noisy, share_of, write_stack
from PIL import Image

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv import simulate
from napari_nonconvex_tv.priors import KSPACE_PRIORS, LIGHT_PRIORS, PRIORS
from napari_nonconvex_tv.report import methods
from napari_nonconvex_tv.solvers.methods import ALGORITHMS
from napari_nonconvex_tv.tiles.tile import Tile

pytestmark = [pytest.mark.search(False), pytest.mark.filterwarnings("ignore::UserWarning")]
NOISY = simulate.add_gaussian_noise(simulate.shapes(48), 0.1)
WRONG_NOISE = ("--noise", "gaussian", "--noise.sigma", 0.5, "--prior", "tv", "--weight", 50)


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def report(result, data, **more):
    ntv.save_report("r.html", result, data, overwrite=True, **more)
    return Page("r.html")


def table():
    with Path("out/nonconvex-tv-batch.csv").open(encoding="utf-8-sig", newline="") as file:
        return {row["input"]: row for row in csv.DictReader(file)}


def test_a_stack_s_page_shows_it_to_scale_and_needs_nothing_else():
    psf, voxel = simulate.gaussian_psf((1.0, 1.5, 1.5)), (0.3, 0.1, 0.1)
    stack = simulate.add_photon_noise(
        100 + 900 * simulate.blur(simulate.spots((12, 40, 48)), psf), offset=100
    )
    result = ntv.deblur(stack, psf, spacing=voxel)
    page = report(result, stack, unit="µm", name="<script>a</script>")
    assert not page.all("script") and "<script>a</script>" in page.text and result.verdict in page.text
    assert all(own.get("src", "data:").startswith("data:") and "href" not in own for _, own in page.tags)
    assert len(page.all("img")) == 6 + 3 and len(page.all("polyline")) == 1
    z = int(re.search(r"z = (\d+)", page.text)[1])
    for picture, plane in zip(page.all("img"), (stack[z], result.image[z]), strict=False):
        shown = np.asarray(Image.open(io.BytesIO(base64.b64decode(picture["src"].split(",")[1]))))
        assert np.corrcoef(shown.ravel(), plane.ravel())[0, 1] > 0.99
    assert page.all("img")[2]["style"] == f"aspect-ratio: {4.8 / 3.6:.4f}"
    bar = next(own for own in page.all("div") if own.get("class") == "bar")
    assert bar["style"] == f"width: {1 / 4.8:.2%}" and "\n1 µm\n" in page.text
    before, after = map(float, re.search(r"Lateral\n([\d.]+) µm.*\n([\d.]+) µm", page.text).groups())
    assert 0.2 <= after < before < 0.6 and "Axial" in page.text
    with pytest.raises(FileExistsError):
        ntv.save_report("r.html", result, stack)


@pytest.mark.parametrize(
    ("fields", "cited"),
    [
        ({"prior": "tv"}, {"Rudin", "Chambolle"}),
        ({"prior": "gfb"}, {"Zhang", "Chambolle"}),
        ({}, {"Dong"}),
        ({"prior": "l1-l2", "noise": "hybrid"}, {"Lou", "Yu", "Goldstein"}),
    ],
)
def test_the_methods_cite_the_model_that_ran_and_no_other(fields, cited):
    text = report(ntv.denoise(NOISY, **fields), NOISY).text
    named = {line.split()[0] for line in text.splitlines() if line in methods.REFERENCES.values()}
    assert named - {"Nieuwenhuizen"} == cited and f"[{len(named)}]" in text


def test_every_model_and_algorithm_has_its_words():
    assert set(methods.PRIORS) == set(PRIORS | LIGHT_PRIORS | KSPACE_PRIORS) and set(
        methods.ALGORITHMS
    ) == set(ALGORITHMS)
    words = " ".join([*methods.PRIORS.values(), *methods.ALGORITHMS.values()])
    assert set(re.findall(r"\[(\w+)\]", words)) <= set(methods.REFERENCES)


def test_without_independent_halves_the_page_says_so():
    hit = simulate.add_impulses(NOISY, "salt-pepper", 0.3)
    text = report(ntv.remove_impulses(hit), hit).text
    assert "not measured, as two halves" in text and "TVSCAD" in text and "Nieuwenhuizen" not in text
    mask = simulate.variable_density_mask((48, 48), 2, centre=12)
    kspace = simulate.to_kspace(simulate.shapes(48), sigma=0.01) * mask
    text = report(ntv.reconstruct_mri(kspace, mask, prior="tv"), kspace, mask=mask).text
    assert "Zero-filled, XY" in text and "not measured" in text and "recorded signal" in text
    gappy = np.where(np.eye(48), np.nan, NOISY)
    assert "padded or missing" in report(ntv.denoise(gappy, prior="tv"), gappy).text


@pytest.mark.parametrize(
    ("shape", "axes"), [((2, 2), "YX"), ((32, 32, 4), "YXS"), ((3, 32, 32, 2), "TYXC"), ((32, 30, 9), "XYZ")]
)
def test_any_layout_has_a_page(shape, axes):
    image = np.random.default_rng(0).poisson(30, shape).astype("uint8")
    page = report(ntv.denoise(image, axes=axes, prior="tv"), image)
    assert len(page.all("img")) == 2 * (1 + ("C" in axes)) * (3 if "Z" in axes else 1)


@pytest.mark.parametrize("suffix", ["tif", "ome.zarr"])
@pytest.mark.parametrize("share", [2, 0.9])
def test_a_failed_check_stays_with_the_output_the_table_and_the_page(suffix, share, capsys):
    write_stack(Path("in/=a #1.tif"), (2, 32, 32), "TYX")
    memory = share_of(ntv.DenoiseSettings(prior="tv", axes="TYX"), (2, 32, 32), share)
    words = "denoise", "in", "-o", "out", "--format", suffix, *WRONG_NOISE, "--memory", memory
    assert command(*words) == 0 and "The check failed for 1." in capsys.readouterr().out
    evidence = ntv.read_image(f"out/=a #1.{suffix}").record["evidence"]
    assert evidence["passed"] is False and "times the assumed noise" in evidence["warnings"][0]
    first = table()["'=a #1.tif"]
    assert first["verdict"] == evidence["verdict"] and first["verdict"].startswith("Check failed")

    assert command(*words, "--report") == 0 and "1 skipped" in capsys.readouterr().out
    assert table()["'=a #1.tif"] | {"report": ""} == first
    (link,) = Page("out/nonconvex-tv-batch.html").all("a")
    page = Page(Path("out", unquote(link["href"])))
    assert evidence["warnings"][0] in page.text and len(page.all("img")) == 2 and page.all("polyline")


def test_the_tiles_of_an_interrupted_run_keep_their_say(monkeypatch):
    film = np.stack([noisy((32, 32)), *[np.full((32, 32), 50)] * 2]).astype("uint16")
    ntv.write_image("a.tif", ntv.ImageFile(film, "TYX"))
    memory = share_of(ntv.DenoiseSettings(prior="tv", axes="TYX"), film.shape, 0.9)
    words = "denoise", "a.tif", "-o", "out", *WRONG_NOISE, "--memory", memory, "--threads", 1, "--report"
    solve = Tile.solve

    def only_the_first(tile, *arguments):
        if tile.index:
            raise KeyboardInterrupt
        return solve(tile, *arguments)

    with monkeypatch.context() as patch:
        patch.setattr(Tile, "solve", only_the_first)
        assert command(*words) == 130
    assert command(*words) == 0
    row = table()["a.tif"]
    assert "Resumed after 1" in row["notes"] and "Check failed" in Page("out/a.tif.html").text


def test_the_table_gathers_commands_and_leaves_the_user_s_files_alone(capsys):
    for name in "ab":
        write_stack(Path(f"in/{name}.tif"), (32, 32), "YX")
    Path("in/c.tif").write_bytes(b"II*\0")
    Path("out").mkdir()
    Path("out/b.tif.html").write_text("mine")
    assert command("denoise", "in/a.tif", "-o", "out", *QUICK, "--report") == 0
    assert command("denoise", "in/b.tif", "in/c.tif", "-o", "out", *QUICK, "--report") == 1
    assert [row["status"] for row in table().values()] == ["done", "done", "failed"]
    assert Path("out/b.tif.html").read_text() == "mine" and "No report" in capsys.readouterr().err
    assert len(Page("out/nonconvex-tv-batch.html").all("a")) == 1

    assert command("denoise", "in/a.tif", "-o", "out", *QUICK, "--strength", 2, "--overwrite") == 0
    assert not Path("out/a.tif.html").exists() and not Page("out/nonconvex-tv-batch.html").all("a")
    Path("out/nonconvex-tv-batch.csv").write_text("my,own\n")
    assert command("denoise", "in/b.tif", "-o", "out", *QUICK) == 0
    assert Path("out/nonconvex-tv-batch.csv").read_text() == "my,own\n"
    assert "b.tif,b.tif,skipped" in Path("out/nonconvex-tv-batch-2.csv").read_text(encoding="utf-8")


@pytest.mark.parametrize("suffix", ["nii.gz", "cfl"])
def test_a_scan_gets_its_page_afterwards(suffix):
    kspace = simulate.to_kspace(np.stack([simulate.shapes(32)] * 2), sigma=0.01).astype("complex64")
    ntv.write_kspace("scan.npz", ntv.KSpace(kspace, "NYX", (1.5, 1.5)))
    for more in ((), ("--report",)):
        assert command("mri", "scan.npz", "-o", f"image.{suffix}", "--prior", "tv", *more) == 0
    assert "10 mm" in Page(f"image.{suffix}.html").text
