"""Takes a lead to a detector's own rate, so that each method has one set of filters."""

from __future__ import annotations

import functools
import math
from typing import TypeAlias

import numpy as np
import numpy.typing as npt

from ecgarc._jit import kernel
from ecgarc.model import Floats, Samples

Trace: TypeAlias = npt.NDArray[np.float32]

MAINS_PERIODS = (1 / 50, 1 / 60)
"""Moving averages of these lengths cancel either mains hum, with its harmonics."""
COARSE_RATE = 100
OVERHANG = 2
"""The samples at each end of a coarse lead where the filter overhangs, and hum doesn't cancel."""

_PHASE_BITS = 6
# Integer taps with exactly this sum make the result independent of the lead's offset.
_UNITY = 1 << 20


def coarse(leads: Samples, fs: float) -> Floats:
    """Return the leads at `COARSE_RATE`, without mains hum."""
    return resample(leads, fs, COARSE_RATE, MAINS_PERIODS)


def resample(leads: Samples, fs: float, rate: float, boxes: tuple[float, float]) -> Floats:
    """Return (leads, n) at `rate`, with no delay.

    The low-pass filter is two moving averages in a row, with the lengths in seconds of `boxes`.
    """
    out = np.empty((len(leads), int((leads.shape[1] - 1) * rate / fs) + 1))
    _filter(leads, _taps(fs, boxes), fs / rate, out)
    return out


@functools.lru_cache(maxsize=32)
def _taps(fs: float, boxes: tuple[float, float]) -> Samples:
    """Return one row of taps for each fraction of a sample."""
    first, second = boxes[0] * fs, boxes[1] * fs
    reach = math.ceil((first + second + 1) / 2)
    phases = np.arange(1 << _PHASE_BITS)[:, None] / (1 << _PHASE_BITS)
    edges = np.arange(-reach + 1, reach + 2) - 0.5 - phases

    def ramp(shift: float) -> Floats:
        return np.maximum(edges + shift / 2, 0) ** 2

    area = ramp(first + second) - ramp(first - second) - ramp(second - first) + ramp(-first - second)
    return np.diff(np.rint(area / (2 * first * second) * _UNITY)).astype(np.int32)


@kernel
def _filter(leads: Samples, taps: Samples, step: float, out: Floats) -> None:
    n, width = leads.shape[1], taps.shape[1]
    for lead in range(len(leads)):
        for i in range(out.shape[1]):
            clock = np.int64(i * step * (1 << _PHASE_BITS) + 0.5)
            phase = clock & ((1 << _PHASE_BITS) - 1)
            start = (clock >> _PHASE_BITS) - width // 2 + 1
            total = np.int64(0)
            if 0 <= start <= n - width:
                for k in range(width):
                    total += np.int64(taps[phase, k]) * leads[lead, np.uint64(start + k)]
            else:
                for k in range(width):
                    total += np.int64(taps[phase, k]) * leads[lead, min(max(start + k, 0), n - 1)]
            out[lead, i] = total / _UNITY
