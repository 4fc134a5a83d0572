"""What the two published detectors share."""

from __future__ import annotations

import numpy as np

from ecgarc.dsp.qrs._resample import COARSE_RATE, OVERHANG, Trace, coarse, resample
from ecgarc.model import Floats, Positions, Samples

# In samples at `COARSE_RATE`.
_QRS_REACH = 6
_BEAT_REACH = 50
# The steepest slope near a peak of Gaussian noise is about 3.3 times the median slope.
_LEAST_CONTRAST = 4.2
# One step of the integers.
_ROUNDING = 1.0


def at_rate(lead: Samples, fs: float, rate: float) -> Trace:
    """Return the lead at the rate that a paper's filters were designed for."""
    trace = resample(lead[None], fs, rate, (1 / rate, 1 / rate))[0]
    return (trace - trace.mean()).astype(np.float32)


def local_maxima(trace: Trace) -> Positions:
    """Return where the trace stops rising."""
    return np.flatnonzero((trace[1:-1] > trace[:-2]) & (trace[1:-1] >= trace[2:])) + 1


def around(centres: Positions, reach: int, size: int) -> Positions:
    """Return a row of the indices within `reach` of each centre, held inside an array of `size`."""
    return np.clip(centres[:, None] + np.arange(-reach, reach + 1), 0, size - 1)


def extremes_near(
    values: Samples | Trace, centres: Positions, reach: int, signs: Floats | Trace
) -> Positions:
    """Return where `values` goes furthest, in the direction of each sign, within `reach` of each centre."""
    windows = around(centres, reach, values.size)
    return windows[np.arange(centres.size), (values[windows] * signs[:, None]).argmax(axis=1)]


def stand_out(lead: Samples, fs: float, peaks: Positions) -> bool:
    """Tell whether the peaks are steeper than the rest of the lead by more than noise or hum would be."""
    if peaks.size == 0:
        return False
    slope = np.abs(np.diff(coarse(lead[None], fs)[0]))
    slope[:OVERHANG] = slope[-OVERHANG:] = 0
    centres = np.rint(peaks * (COARSE_RATE / fs)).astype(np.int64)
    steepest = slope[around(centres, _QRS_REACH, slope.size)].max(axis=1)
    reach = min(_BEAT_REACH, slope.size // 2)
    usual = np.median(slope[around(np.clip(centres, reach, slope.size - reach), reach, slope.size)], axis=1)
    # A few peaks stand out by chance more easily than many.
    contrast = _LEAST_CONTRAST * (1 + 1 / np.sqrt(peaks.size))
    return bool(np.median(steepest - np.maximum(contrast * usual, _ROUNDING)) > 0)
