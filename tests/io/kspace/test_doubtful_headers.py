"""Scanner files whose headers are silent or wrong. The samples decide."""

import numpy as np
import pytest
from helpers.raw_files import blob, header, line, radial, space, write_mrd, write_twix
from helpers.scans import forward, head, noise

from napari_nonconvex_tv.io.kspace import read_kspace
from napari_nonconvex_tv.simulate import coil_sensitivities

IMAGE = head((32, 32))
KSPACE = forward(IMAGE).astype("c8")
WIDE = forward(np.pad(IMAGE, [(0, 0), (16, 16)])).astype("c8")  # the readout is oversampled twice
PLAIN = header((1, 32, 32))


def limits(centre):
    step = f"<kspace_encoding_step_1><center>{centre}</center></kspace_encoding_step_1>"
    return f"<encodingLimits>{step}</encodingLimits>"


@pytest.fixture
def mrd(tmp_path):
    def read(lines=KSPACE, xml=PLAIN, first=0, **fields):
        if isinstance(lines, np.ndarray):
            lines = [line(values, first + n, **fields) for n, values in enumerate(lines)]
        return read_kspace(write_mrd(tmp_path / "a.h5", lines, xml))

    return read


@pytest.fixture
def twix(tmp_path):
    def read(samples, base=32, counted=True, encoding=None, **options):
        lines = [{"values": values, "Lin": n * counted} for n, values in enumerate(samples)]
        encoding = {"lBaseResolution": base, "lPhaseEncodingLines": base} | (encoding or {})
        return read_kspace(write_twix(tmp_path / "a.dat", lines, encoding, (3, 64, 64), **options))

    return read


@pytest.mark.parametrize(
    "xml",
    [
        header((1, 32, 32), more="<trajectory>\n  Cartesian </trajectory>"),
        header((1, "32.0", " 32 "), (5, 64, 64), "<trajectory>trajectoryType.CARTESIAN</trajectory>"),
        b'\n <?xml version="1.0" encoding="utf-8"?><!-- M\xfcller -->'
        + PLAIN.upper().encode().replace(b"XMLNS", b"a"),
        f"<header><encoding>{space('reconSpace', (1, 32, 32), (5, 64, 64))}</encoding></header>",
        header((0, 0, 0), (5, 64, 64)),
    ],
    ids=["case", "numbers", "bytes", "one space", "no matrix"],
)
def test_other_writers_spellings(mrd, xml):
    kspace = mrd(xml=xml, encoding_space_ref=1)
    assert np.array_equal(kspace.samples, KSPACE) and (kspace.spacing, kspace.crop) == ((2, 2), None)


@pytest.mark.parametrize(
    ("xml", "options", "said"),
    [
        (header((1, 32, 32), more=limits(0)), {}, "at line 0"),
        (header((1, 32, 32), more=limits(100)), {}, "at line 100"),
        (header((1, 32, 32), more=limits(5)), {}, "at line 5"),
        (PLAIN, {"first": 1}, "at line 15"),
        (PLAIN, {"center_sample": 30}, "at sample 30"),
        (header((1, 16, 20), (5, 64, 64), limits(16)), {}, "do not fit"),
        (header((8, 32, 32)), {}, "8 partitions"),
        (header((1, 32, 64), image=((1, 32, 32), (5, 64, 64))), {}, "oversampled by 2"),
    ],
    ids=range(8),
)
def test_the_samples_overrule_the_header(mrd, xml, options, said):
    kspace = mrd(xml=xml, **options)
    assert np.array_equal(kspace.samples, KSPACE) and (kspace.spacing, kspace.crop) == ((2, 2), None)
    assert said in " ".join(kspace.notes)


def test_partial_fourier_without_a_centre_and_oversampling_without_a_word(mrd):
    assert np.array_equal(mrd(KSPACE[10:], header((1, 32, 32), more=limits(0))).samples[10:], KSPACE[10:])
    kspace = mrd(WIDE)
    assert (kspace.spacing, kspace.crop) == ((2, 2), (32, 32))


def test_a_shifted_echo_and_a_spike_leave_the_header_alone(mrd):
    samples = np.roll(KSPACE, (2, -3), (0, 1))
    samples[3, 4] = 1.5 * abs(KSPACE).max()
    kspace = mrd(samples)
    assert np.array_equal(kspace.samples, samples) and not kspace.notes


def test_a_noisy_grid_is_not_taken_for_spokes(mrd):
    for seed in range(8):
        assert mrd(forward(head((56, 53))) + noise((56, 53), 0.5, seed), header((1, 56, 53))).is_cartesian


def test_epi_is_never_silent(mrd):
    zigzag = [line(row[::-1], n, "REVERSE") if n % 2 else line(row, n) for n, row in enumerate(KSPACE)]
    described = "<trajectoryDescription><identifier>ConventionalEPI</identifier></trajectoryDescription>"
    for more in (f"<trajectory>cartesian</trajectory>{described}", "<trajectory>epi</trajectory>"):
        with pytest.raises(ValueError, match="EPI"):
            mrd(xml=header((1, 32, 32), more=more))
    with pytest.raises(ValueError, match="EPI"):
        mrd([line(KSPACE[16], 16, "PHASECORR_DATA"), *zigzag])
    assert "EPI" in mrd(zigzag).notes[0]
    bipolar = [line(row[::-1], n, "REVERSE", contrast=1) for n, row in enumerate(KSPACE)]
    bipolar += [line(row, n) for n, row in enumerate(KSPACE)]
    assert np.array_equal(mrd([line(KSPACE[16], 16, "PHASECORR_DATA"), *bipolar]).samples, [KSPACE] * 2)


@pytest.mark.parametrize("mode", ["", "embedded", " Separate"])
def test_a_reference_scan_is_known_by_its_readouts(mrd, mode):
    coils = forward(IMAGE * coil_sensitivities((32, 32), 3))
    xml = header(
        (1, 32, 32), more=f"<parallelImaging><calibrationMode>{mode}</calibrationMode></parallelImaging>"
    )
    even = [line(coils[:, y], y) for y in range(0, 32, 2)]
    separate = mrd([line(0.3 * coils[:, y], y, "PARALLEL_CALIBRATION") for y in range(8, 24)] + even, xml)
    assert np.allclose(separate.samples[:, ::2], coils[:, ::2], atol=1e-6) and separate.coil_maps is not None
    embedded = mrd([line(coils[:, y], y, "PARALLEL_CALIBRATION") for y in range(9, 24, 2)] + even, xml)
    assert embedded.mask[8:25].all() and embedded.coil_maps is None


@pytest.mark.parametrize("stated", [None, 1, 2])
@pytest.mark.parametrize("samples", [KSPACE, WIDE], ids=["plain", "oversampled"])
def test_twix_oversampling_is_what_the_samples_show(twix, stated, samples):
    kspace = twix(samples, centre=(0, 16), oversampling=stated)
    assert np.array_equal(kspace.samples, samples) and kspace.spacing == (2, 2)
    assert (kspace.crop or kspace.samples.shape) == (32, 32)
    assert bool(kspace.notes) == ((stated or 2) * 32 != samples.shape[1])


@pytest.mark.parametrize("counted", [True, False])
@pytest.mark.parametrize(("base", "stated"), [(32, 1), (256, 1), (256, 2), (12, 2)])
def test_an_unlabelled_plane_is_that_plane(twix, counted, base, stated):
    encoding = {"ucDimension": 4, "lPartitions": 8, "ucTrajectory": 2}
    kspace = twix(KSPACE, base, counted, encoding, oversampling=stated, sequence="pulseq")
    assert np.array_equal(kspace.samples, KSPACE)
    assert (kspace.spacing, kspace.crop, kspace.slice_thickness) == ((2, 2), None, 3)


def test_unlabelled_repetitions_and_partitions(twix, mrd):
    assert np.array_equal(twix(np.vstack([KSPACE, 2 * KSPACE])).samples, [KSPACE, 2 * KSPACE])
    volume = forward(head((8, 32, 32)), (0, 1, 2)).astype("c8")
    kspace = twix(volume.reshape(-1, 32), counted=False)
    assert kspace.axes == "ZYX" and np.array_equal(kspace.samples, volume)
    assert np.array_equal(mrd([line(row) for row in KSPACE]).samples, KSPACE)


@pytest.mark.parametrize("counted", [True, False])
def test_unlabelled_spokes_and_echo_trains_are_no_grid(twix, counted):
    with pytest.raises(ValueError, match="not Cartesian"):
        twix(blob(radial(32, 32)), counted=counted)
    zigzag = forward(np.roll(IMAGE, 5, 1))
    zigzag[1::2] = zigzag[1::2, ::-1]
    with pytest.raises(ValueError, match="EPI"):
        twix(zigzag, counted=counted)


def test_unlabelled_lines_in_centric_order_are_refused(twix):
    with pytest.raises(ValueError, match="order in k-space is unknown"):
        twix(KSPACE[np.argsort(abs(np.arange(32) - 16))], counted=False)
