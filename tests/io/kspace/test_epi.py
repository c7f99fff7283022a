"""EPI, from exact sums at the places that a late gradient really reaches."""

import numpy as np
import pytest
from helpers.raw_files import header, line, write_mrd, write_twix
from helpers.scans import error, exact_samples, head, inverse, noise

import napari_nonconvex_tv as ntv
from napari_nonconvex_tv.simulate import coil_sensitivities

SIDE = 48
IMAGE = head((SIDE, SIDE))
RAMP, FLAT, DELAY, POINTS = 100, 300, 30, 96  # in microseconds, but for the last
DURATION = 2 * RAMP + FLAT - 2 * DELAY


def ramped(late=0.0):
    """In cycles per field of view, by the trapezoid's own formula."""

    def area(t):
        falling = (t - RAMP - FLAT).clip(0)
        return np.minimum(t, RAMP) ** 2 / 2 / RAMP + (t - RAMP).clip(0) - falling**2 / 2 / RAMP

    times = DELAY + (np.arange(POINTS) + 0.5) * DURATION / POINTS
    return SIDE * (area(times - late) - (RAMP + FLAT) / 2) / (RAMP + FLAT - DELAY**2 / RAMP)


def echo(images, y, backwards, columns, phase=0.4):
    """In the order of time."""
    places = np.stack([np.full(len(columns), y - SIDE // 2), -columns if backwards else columns], -1)
    return exact_samples(images, places) * np.exp(1j * phase * (backwards - 0.5))


def train(images, columns, lines=range(SIDE), navigators=3, *flags, **fields):
    def one(y, backwards, *own):
        values = echo(images, y, backwards, columns)
        values += noise(values.shape, 0.002, seed=y)
        return line(values, y, *own, *["REVERSE"] * backwards, **fields)

    first = [one(SIDE // 2, n % 2 == 0, "PHASECORR_DATA") for n in range(navigators)]
    return first + [one(y, n % 2 == 1, *flags) for n, y in enumerate(lines)]


def described(**times):
    kinds = {name: "Double" if name == "dwellTime" else "Long" for name in times}
    own = "".join(
        f"<userParameter{kind}><name>{name}</name><value>{times[name]}</value></userParameter{kind}>"
        for name, kind in kinds.items()
    )
    return f"<trajectory>epi</trajectory><trajectoryDescription>{own}</trajectoryDescription>"


TIMING = described(
    rampUpTime=RAMP, flatTopTime=FLAT, rampDownTime=RAMP, numSamples=POINTS, dwellTime=DURATION / POINTS
)
LATE = np.arange(SIDE) - (SIDE - 1) / 2 - 0.7


@pytest.mark.parametrize("navigators", [0, 3])
@pytest.mark.parametrize("on_ramps", [False, True])
def test_the_ghost_goes(tmp_path, on_ramps, navigators):
    lines = train(IMAGE, ramped(late=3) if on_ramps else LATE, range(SIDE), navigators)
    xml = header((1, SIDE, SIDE), more=TIMING if on_ramps else described())
    scan = ntv.read_kspace(write_mrd(tmp_path / "a.h5", lines, xml))
    assert error(abs(inverse(scan.samples)), abs(IMAGE)) < 0.08 and scan.spacing == (2, 2)
    assert abs(inverse(scan.samples))[:2].mean() < 0.03 * 0.6
    assert ("navigators" if navigators else "image itself") in " ".join(scan.notes)


@pytest.mark.parametrize("navigators", [0, 3])
def test_every_second_line_with_a_reference_scan_of_its_own(tmp_path, navigators):
    coils = IMAGE * coil_sensitivities((SIDE, SIDE), 6)
    lines = train(coils, LATE, range(12, 36), navigators, "PARALLEL_CALIBRATION")
    lines += train(coils, LATE, range(0, SIDE, 2), navigators)
    scan = ntv.read_kspace(write_mrd(tmp_path / "a.h5", lines, header((1, SIDE, SIDE), more=described())))
    result = ntv.reconstruct_mri(
        scan.samples, scan.mask, axes="CYX", coil_maps=scan.coil_maps, preset="sense"
    )
    assert error(abs(result.image), abs(IMAGE)) < 0.1


def test_each_frame_has_its_own_navigators(tmp_path):
    lines = [*train(IMAGE, LATE), *train(IMAGE, LATE + 1.2, repetition=1)]
    scan = ntv.read_kspace(write_mrd(tmp_path / "a.h5", lines, header((1, SIDE, SIDE))))
    assert (abs(inverse(scan.samples))[:, :2].mean((1, 2)) < 0.01).all()


@pytest.mark.parametrize("shift", [0, 20, -20], ids="{} mm".format)
def test_twix_on_its_ramps_with_a_shifted_field_of_view(tmp_path, shift):
    columns = ramped(late=3)
    steady = np.diff(columns).max() * (np.arange(POINTS) - (POINTS - 1) / 2)
    place = {"position": (0, abs(shift), 0), "quaternion": (1, 0, 0, 0)}  # the readout runs along y

    def one(y, backwards, *flags):
        left_over = np.exp(2j * np.pi * shift / 96 * (columns - steady) * (-1) ** backwards)
        values = echo(IMAGE, y, backwards, columns) * left_over
        return {"values": values, "Lin": y, "flags": [*flags, *["REFLECT"] * backwards], **place}

    times = {"Rampup": RAMP, "Flattop": FLAT, "Rampdown": RAMP, "DelaySamples": DELAY}
    text = "".join(f'<ParamLong."alRegrid{name}Time"> {{ {time} 0 }}\n' for name, time in times.items())
    text += (
        f'<ParamLong."alRegridMode"> {{ 2 1 }}\n<ParamDouble."aflRegridADCDuration"> {{ {DURATION}.0 0.0 }}\n'
    )
    lines = [one(SIDE // 2, n % 2 == 0, "PHASCOR") for n in range(3)] + [
        one(y, y % 2 == 1) for y in range(SIDE)
    ]
    protocol = {"lBaseResolution": SIDE, "lPhaseEncodingLines": SIDE}
    options = {"more": {"sFastImaging.lEPIFactor": SIDE}, "texts": {"Meas": text}}
    scan = ntv.read_kspace(write_twix(tmp_path / "a.dat", lines, protocol, (3, 96, 96), (0, 24), **options))
    assert error(abs(inverse(scan.samples)), abs(IMAGE)) < 0.1 and (scan.spacing, scan.crop) == ((2, 2), None)


def test_unmarked_directions_are_refused_or_remarked_on(tmp_path):
    xml = header((1, SIDE, SIDE), more=described())
    aside = np.roll(IMAGE, 5, 1)
    lines = [line(echo(aside, y, y % 2, LATE), y) for y in range(SIDE)]
    with pytest.raises(ValueError, match="mirror image"):
        ntv.read_kspace(write_mrd(tmp_path / "a.h5", lines, xml))
    lines = [line(echo(aside, y, False, LATE), y) for y in range(SIDE)]
    assert "no ghost is removed" in ntv.read_kspace(write_mrd(tmp_path / "a.h5", lines, xml)).notes[0]
