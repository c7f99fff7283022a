"""Scanner files whose headers are silent or wrong. The samples decide."""

import numpy as np
import pytest
from helpers.raw_files import blob, header, line, radial, space, write_mrd, write_twix
from helpers.scans import error, forward, head, noise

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


def test_bipolar_echoes_are_no_epi(mrd):
    bipolar = [line(row[::-1], n, "REVERSE", contrast=1) for n, row in enumerate(KSPACE)]
    bipolar += [line(row, n) for n, row in enumerate(KSPACE)]
    assert np.array_equal(mrd([line(KSPACE[16], 16, "PHASECORR_DATA"), *bipolar]).samples, [KSPACE] * 2)


@pytest.mark.parametrize("counted_as_stored", [True, False])
def test_a_reversed_partial_echo_finds_its_place(mrd, counted_as_stored):
    centre = 9 if counted_as_stored else 16
    lines = [line(row[25::-1], n, "REVERSE", center_sample=centre) for n, row in enumerate(KSPACE)]
    kspace = mrd(lines)
    assert np.array_equal(kspace.samples, KSPACE * (np.arange(32) < 26)) and not kspace.notes


def test_a_user_counter_parts_images_but_not_the_lines_of_one(mrd):
    def lines(image, first):
        return [line(row, n, user=[n % 4, first, 0, 0, 0, 0, 0, 0]) for n, row in enumerate(image)]

    assert np.array_equal(mrd(lines(KSPACE, 0) + lines(-KSPACE, 5)).samples, [KSPACE, -KSPACE])
    assert np.array_equal(mrd(lines(KSPACE, 3)).samples, KSPACE)


def test_the_body_coils_readouts_are_left_out(mrd):
    coils = forward(IMAGE * coil_sensitivities((32, 32), 4)).astype("c8")
    kspace = mrd([line(coils[: 2 + 2 * n, y], y, set=n) for y in range(32) for n in range(2)])
    assert np.array_equal(kspace.samples, coils) and "body coil" in kspace.notes[0]


@pytest.mark.parametrize("step", [1, 2])
@pytest.mark.parametrize("slope", [0, 2])
def test_averages_do_not_cancel(mrd, slope, step):
    phases = np.exp(1j * (np.array([0, 2, -1.5])[:, None, None] * (1 + slope * np.linspace(-1, 1, 32))))
    passes = forward(IMAGE * phases) + noise((3, 32, 32), 0.002)
    kspace = mrd([line(own[y], y) for y in range(0, 32, step) for own in passes])
    if slope and step > 1:
        assert np.allclose(kspace.samples[:, ::2], passes[:, ::2], atol=1e-5)
    else:
        assert error(kspace.samples[::step], KSPACE[::step]) < 0.06
    assert "averages differ in phase" in kspace.notes[0]


def test_noisy_averages_in_one_phase_are_only_averaged(mrd):
    passes = KSPACE + noise((4, 32, 32), 0.3)
    kspace = mrd([line(row, y) for own in passes for y, row in enumerate(own)])
    assert np.allclose(kspace.samples, passes.mean(0), atol=1e-5) and not kspace.notes


@pytest.mark.parametrize(
    "unit", [1 / 32, 1, 1000 / 64, np.pi / 16], ids=["half", "steps", "metres", "radians"]
)
@pytest.mark.parametrize("counter", [lambda y: 31 - y, lambda y: y // 2, lambda y: 0], ids=range(3))
def test_a_trajectory_of_lines_overrules_the_counters(mrd, counter, unit):
    def stored(y, way):
        path = unit * np.stack([np.arange(32) - 16, np.full(32, y - 16)], 1)
        return line(KSPACE[y, ::way], counter(y), trajectory=path[::way])

    kspace = mrd(
        [stored(y, -1) for y in range(0, 32, 2)], header((1, 32, 32), more="<trajectory>other</trajectory>")
    )
    assert np.array_equal(kspace.samples, KSPACE * (np.arange(32) % 2 == 0)[:, None])
    assert kspace.is_cartesian and kspace.spacing == (2, 2)


def test_a_trajectory_of_the_readout_alone_leaves_the_lines_to_the_counters(mrd):
    path = np.stack([np.arange(32) - 16, np.zeros(32), np.linspace(1, 90, 32)], 1)
    for columns in (1, 2, 3):
        assert np.array_equal(mrd(trajectory=path[:, :columns]).samples, KSPACE)


def test_a_thin_slab_is_not_taken_for_spokes(mrd):
    slab = np.outer(np.exp(-(((np.arange(32) - 16) / 0.8) ** 2)), abs(np.arange(32) - 16) < 11)
    assert mrd(forward(slab) + noise((32, 32), 0.002)).is_cartesian


def test_multiband_is_refused_by_name(mrd, twix):
    more = "<parallelImaging><multiband><multiband_factor>2</multiband_factor></multiband></parallelImaging>"
    with pytest.raises(ValueError, match="multiband"):
        mrd(xml=header((1, 32, 32), more=more))
    with pytest.raises(ValueError, match="multiband"):
        twix(KSPACE, centre=(0, 16), more={"sSliceAcceleration.lMultiBandFactor": 3})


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


@pytest.mark.parametrize("counted", [True, False])
def test_unlabelled_lines_in_centric_order_are_refused(twix, counted):
    with pytest.raises(ValueError, match="order in k-space is unknown"):
        twix(KSPACE[np.argsort(abs(np.arange(32) - 16))], counted=counted)
