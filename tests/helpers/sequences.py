"""Pulseq sequences, with the samples that they take. The places are kept count of here, not integrated."""

import numpy as np
import pytest

from .raw_files import header, line, write_mrd
from .scans import exact_samples

SIDE, FOV, THICKNESS = 24, 0.24, 0.005


class Scanner:
    """`place` is (x, y, z) in cycles per field of view."""

    def __init__(self, depth=THICKNESS):
        self.pp = pp = pytest.importorskip("pypulseq")
        self.system = pp.Opts(max_grad=200, grad_unit="mT/m", max_slew=1000, slew_unit="T/m/s")
        self.sequence, self.view = pp.Sequence(self.system), np.array([FOV, FOV, depth])
        self.sequence.set_definition("FOV", self.view.tolist())
        self.place, self.readouts = np.zeros(3), []

    def excite(self, offset=0.0):
        options = {"slice_thickness": THICKNESS, "return_gz": True, "use": "excitation", "duration": 5e-4}
        pulse, select, rephase = self.pp.make_sinc_pulse(0.3, system=self.system, **options)
        pulse.freq_offset = select.amplitude * offset
        self.sequence.add_block(pulse, select)
        self.sequence.add_block(rephase)
        self.place = np.zeros(3)

    def refocus(self):
        self.sequence.add_block(self.pp.make_block_pulse(np.pi, duration=2e-4, use="refocusing"))
        self.place = -self.place

    def label(self, **values):
        self.sequence.add_block(*(self.pp.make_label(name, "SET", n) for name, n in values.items()))

    def move(self, to):
        areas = zip("xyz", (np.array(to) - self.place) / self.view, strict=True)
        options = {"duration": 4e-4, "system": self.system}
        if lobes := [
            self.pp.make_trapezoid(a, area=area, **options) for a, area in areas if abs(area) > 1e-9
        ]:
            self.sequence.add_block(*lobes)
        self.place = np.array(to, float)

    def read(self, image, first, last, points=SIDE):
        """Evenly, from half a step after `first` to half a step before `last`."""
        span, flat, rise = np.subtract(last, first), 1e-5 * 2 * SIDE, 4e-5
        self.move(first - span * rise / 2 / flat)
        options = {"flat_time": flat, "rise_time": rise, "system": self.system}
        areas = zip("xyz", span / self.view, strict=True)
        lobes = [
            self.pp.make_trapezoid(a, flat_area=area, **options) for a, area in areas if abs(area) > 1e-9
        ]
        self.sequence.add_block(*lobes, self.pp.make_adc(points, duration=flat, delay=rise))
        self.place = last + span * rise / 2 / flat
        places = first + np.outer((np.arange(points) + 0.5) / points, span)
        self.readouts.append(exact_samples(image, places[:, image.ndim - 1 :: -1]))

    def line(self, image, y, z=0, backwards=False, points=SIDE):
        ends = [(x, y - SIDE // 2, z) for x in (-SIDE / 2, SIDE / 2)]
        self.read(image, *ends[:: -1 if backwards else 1], points)

    def save(self, folder, name="scan.seq"):
        """The scan, whose header and counters say nothing."""
        self.signature = self.sequence.write(str(folder / name), check_timing=False)
        lines = [line(values) for values in self.readouts]
        return write_mrd(folder / "scan.h5", lines, header((1, 8, 8), (1, 500, 500)))
