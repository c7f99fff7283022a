"""What a sequence does at each of its readouts, as the optional pypulseq works it out."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

_LARGEST_METRES = 10  # chosen: early files give the field of view in mm
_PULSE_POINTS = 512  # chosen


@dataclass(frozen=True, eq=False)
class Timeline:
    """Each array has an entry for each readout. Triples are (x, y, z), and lengths are in mm."""

    #: `(samples, 3)`, in cycles a mm.
    paths: list[np.ndarray]
    #: The number of the last excitation, and how far its slice lies from the centre.
    excitations: np.ndarray
    offsets: np.ndarray
    labels: dict[str, np.ndarray]
    #: 0 where the sequence does not say.
    field_of_view: np.ndarray
    thickness: float
    #: The first excitation's bandwidth over its gradient.
    excited_width: float

    def label(self, name: str, number: int) -> int:
        return int(self.labels[name][number]) if name in self.labels else 0


def read_timeline(path: Path) -> Timeline:
    import pypulseq

    # It remarks on every file of a version before its own, which it reads all the same.
    warnings.filterwarnings("ignore", "Loading older Pulseq format|Option detectRFuse")
    sequence = pypulseq.Sequence()
    sequence.read(str(path), detect_rf_use=True)  # before version 1.5 a pulse does not state its use
    adcs = (sequence.get_block(number).adc for number in sequence.block_events)
    lengths = [int(adc.num_samples) for adc in adcs if adc is not None]
    if not lengths:
        raise ValueError("it takes no samples")
    places, _, excited, _, times = sequence.calculate_kspace()
    ends = np.cumsum(lengths)
    excitations = np.searchsorted(excited, times[ends - lengths])
    view = np.zeros(3)
    stated = np.abs(np.ravel(sequence.definitions.get("FOV", ())).astype(float))[:3]
    view[: len(stated)] = stated * (1000 if stated.max(initial=0) < _LARGEST_METRES else 1)
    labels = sequence.evaluate_labels(evolution="adc")
    return Timeline(
        np.split(places.T / 1000, ends[:-1]),
        excitations,
        np.append(0, _slice_offsets(sequence))[excitations],
        {name: np.broadcast_to(values, len(lengths)) for name, values in labels.items()},
        view,
        1000 * float(np.ravel(sequence.definitions.get("SliceThickness", 0))[0]),
        _excited_width(sequence),
    )


def _excited_width(sequence: Any) -> float:
    blocks = map(sequence.get_block, sequence.block_events)
    block = next((each for each in blocks if each.rf is not None and each.rf.use == "excitation"), None)
    lobes = [getattr(block, name, None) for name in ("gx", "gy", "gz")]
    gradient = np.linalg.norm([getattr(lobe, "amplitude", 0) for lobe in lobes])  # only trapezoids have one
    if block is None or not gradient:
        return 0.0
    times = np.linspace(block.rf.t[0], block.rf.t[-1], _PULSE_POINTS)
    spectrum = np.abs(np.fft.fft(np.interp(times, block.rf.t, block.rf.signal), _PULSE_POINTS**2 // 4))
    bandwidth = np.mean(spectrum > spectrum.max() / 2) / (times[1] - times[0])
    return float(f"{1000 * bandwidth / gradient:.2g}")


def _slice_offsets(sequence: Any) -> np.ndarray:
    """A pulse excites the place where its gradient gives the spins its frequency."""
    times, pulses = sequence.rf_times()[:2]
    if not pulses[0].any():
        return np.zeros(len(times))
    waves = sequence.get_gradients()
    gradients = np.array([np.zeros(len(times)) if wave is None else wave(times) for wave in waves])
    along = np.nan_to_num(gradients[np.abs(np.nan_to_num(gradients)).sum(1).argmax()])
    return np.round(1000 * np.divide(pulses[0], along, out=np.zeros(len(times)), where=np.abs(along) > 1), 2)
