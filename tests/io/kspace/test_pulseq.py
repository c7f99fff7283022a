import numpy as np
import pytest
from helpers.raw_files import header, line, write_mrd, write_twix
from helpers.scans import error, head, inverse
from helpers.sequences import SIDE, Scanner
from helpers.stacks import command

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv.io.kspace.scanners.pulseq import placing

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

IMAGE = head((SIDE, SIDE))
CENTRIC = np.argsort(abs(np.arange(SIDE) - SIDE // 2), kind="stable")


def assert_shows(scan, axes, expected, within=2e-3):
    images = abs(inverse(scan.samples, tuple(range(-2 - ("Z" in axes), 0))))
    assert scan.axes == axes and error(images, abs(np.array(expected))) < within


def gradient_echo(lines=CENTRIC):
    scanner = Scanner()
    for y in lines:
        scanner.excite()
        scanner.line(IMAGE, y)
    return scanner


def test_bipolar_echoes_of_interleaved_slices_in_centric_order(tmp_path):
    scanner = Scanner(depth=0.019)  # that of the stack
    for y in CENTRIC:
        for level in (1, 0, 2):
            scanner.excite(0.007 * (level - 1))
            for echo in range(2):
                scanner.line(np.roll(IMAGE, level, 0) / (1 + echo), y, backwards=echo)
    scan = ntv.read_kspace(scanner.save(tmp_path))
    assert_shows(scan, "TNYX", [[np.roll(IMAGE, n, 0) / (1 + echo) for n in range(3)] for echo in range(2)])
    assert (*scan.spacing, scan.slice_spacing, scan.slice_thickness) == pytest.approx((10, 10, 7, 5), 0.05)


def test_a_spin_echo_train_after_a_dummy_one(tmp_path):
    scanner = Scanner()
    for lines in [[SIDE // 2] * 4, *np.arange(SIDE).reshape(4, -1).T]:
        scanner.excite()
        for y in lines:
            scanner.move((SIDE, 0, 0))
            scanner.refocus()
            scanner.line(IMAGE * (1 + 4 * (len(set(lines)) == 1)), y)
    assert_shows(ntv.read_kspace(scanner.save(tmp_path)), "YX", IMAGE)


def test_a_volume_that_is_read_along_z(tmp_path):
    volume, scanner = head((SIDE, 6, 8)), Scanner(depth=0.06)
    for y, x in np.ndindex(6, 8):
        scanner.excite()
        scanner.read(volume, (x - 4, y - 3, -SIDE / 2), (x - 4, y - 3, SIDE / 2))
    scan = ntv.read_kspace(scanner.save(tmp_path))
    assert_shows(scan, "ZYX", volume.transpose(1, 2, 0))
    assert scan.spacing == pytest.approx((40, 30, 2.5))


def test_oversampling_is_cropped_and_skipped_lines_stay_unmeasured(tmp_path):
    scanner, lines = Scanner(), [*range(6, SIDE, 2), 11, 13, SIDE - 1]
    for y in lines:
        scanner.excite()
        scanner.line(IMAGE, y, points=2 * SIDE)
    scan = ntv.read_kspace(scanner.save(tmp_path))
    assert (scan.samples.shape, scan.crop, scan.spacing) == ((SIDE, 2 * SIDE), (SIDE, SIDE), (10, 10))
    assert np.flatnonzero(scan.mask.any(1)).tolist() == sorted(lines)


@pytest.mark.parametrize(("label", "axes"), [(None, "TYX"), ("REP", "TYX"), ("SET", "TYX"), ("AVG", "YX")])
def test_repeats_are_frames_unless_they_are_labelled_as_averages(tmp_path, label, axes):
    scanner = Scanner()
    for y, n in np.ndindex(SIDE, 2):
        if label:
            scanner.label(**{label: n})
        scanner.excite()
        scanner.line(IMAGE * (1 + n), y)
    expected = 1.5 * IMAGE if label == "AVG" else [IMAGE, 2 * IMAGE]
    assert_shows(ntv.read_kspace(scanner.save(tmp_path)), axes, expected)


@pytest.mark.parametrize("labelled", [False, True])
def test_epi_with_its_navigators(tmp_path, labelled):
    scanner = Scanner()
    scanner.excite()
    for n, y in enumerate([SIDE // 2] * 3 + list(range(SIDE))):
        if labelled:
            scanner.label(NAV=int(n < 3))
        scanner.line(IMAGE * np.exp(1j * (-1) ** n * (0.2 + np.linspace(-1, 1, SIDE))), y, backwards=n % 2)
    scan = ntv.read_kspace(scanner.save(tmp_path))
    assert_shows(scan, "YX", IMAGE, within=0.03)
    assert "by the navigators" in " ".join(scan.notes)


def test_spokes_get_their_trajectory(tmp_path):
    scanner = Scanner()
    for angle in np.arange(40) * np.pi / 40:
        end = SIDE / 2 * np.array([np.cos(angle), np.sin(angle), 0])
        scanner.excite()
        scanner.read(IMAGE, -end, end, 2 * SIDE)
    scan = ntv.read_kspace(scanner.save(tmp_path))
    assert (scan.shape, scan.spacing, scan.trajectory_units) == ((SIDE, SIDE), (10, 10), "cycles-per-fov")
    image = ntv.reconstruct_mri(
        scan.samples, trajectory=scan.trajectory, shape=scan.shape, preset="sense"
    ).image
    assert error(image, IMAGE) < 0.15


def test_a_sequence_that_ran_twice_with_its_readouts_in_pieces(tmp_path):
    scanner = gradient_echo()
    scanner.save(tmp_path)
    pieces = [line(n * part) for n in (1, 3) for values in scanner.readouts for part in np.split(values, 2)]
    path = write_mrd(
        tmp_path / "scan.h5", [line(np.ones(7), 0, "NOISE_MEASUREMENT"), *pieces], header((1, 8, 8))
    )
    assert_shows(ntv.read_kspace(path), "TYX", [IMAGE, 3 * IMAGE])


def test_a_twix_scan_finds_its_sequence_by_its_hash(tmp_path):
    gradient_echo(range(SIDE)).save(tmp_path, "a.seq")
    (scanner := gradient_echo()).save(tmp_path, "external.seq")
    texts = {"Dicom": f'<ParamString."tSequenceVariant"> {{ "{scanner.signature}" }}\n'}
    lines = [{"values": values, "Lin": n} for n, values in enumerate(scanner.readouts)]
    path = write_twix(tmp_path / "a.dat", lines, {"lBaseResolution": 64}, (3, 99, 99), texts=texts)
    assert_shows(ntv.read_kspace(path), "YX", IMAGE)
    assert "another sequence's hash" in " ".join(ntv.read_kspace(path, sequence=tmp_path / "a.seq").notes)


def test_the_wrong_sequence_is_refused_and_a_missing_library_is_named(tmp_path, monkeypatch):
    gradient_echo(range(7)).save(tmp_path, "short.seq")
    path = gradient_echo(range(SIDE)).save(tmp_path)
    (tmp_path / "text.seq").write_text("no sequence")
    np.save(tmp_path / "a.npy", IMAGE)
    for scan, name, words in [
        (path, "short", "takes 7 readouts"),
        (path, "text", "text.seq"),
        ("a.npy", "scan", "TWIX"),
    ]:
        with pytest.raises(ValueError, match=words):
            ntv.read_kspace(tmp_path / scan, sequence=tmp_path / f"{name}.seq")
    monkeypatch.setattr(placing, "find_spec", lambda name: None)
    assert "[pulseq]" in ntv.read_kspace(path).notes[0]


@pytest.mark.filterwarnings("always::UserWarning")
def test_a_batch_takes_the_sequence_and_notices_another(tmp_path):
    path = gradient_echo().save(tmp_path, "other.seq")
    words = ("mri", path, "-o", tmp_path / "out.nii", "--preset", "sense")
    assert command(*words) == 1
    assert command(*words, "--sequence", tmp_path / "none.seq") == 2
    assert command(*words, "--sequence", tmp_path / "other.seq") == 0
    assert error(ntv.read_image(tmp_path / "out.nii").data, abs(IMAGE)) < 2e-3
    (tmp_path / "other.seq").rename(tmp_path / "scan.seq")
    assert command(*words, "--overwrite") == command(*words) == 0
    gradient_echo(CENTRIC[::-1]).sequence.write(str(tmp_path / "scan.seq"), check_timing=False)
    assert command(*words) == 1
