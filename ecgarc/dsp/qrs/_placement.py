"""Marks each beat on its dominant deflection, at the lead's own rate.

Where the R and S waves are about as large, or two leads are, the larger one changes from beat to beat,
and RR intervals would jump with it. So one lead and one direction are chosen for all beats, and a
beat departs from them only where they show little of it.
"""

from __future__ import annotations

import numpy as np

from ecgarc._jit import kernel
from ecgarc.dsp.qrs._condition import RATE
from ecgarc.dsp.qrs._resample import Trace
from ecgarc.model import Floats, Positions, Samples

# In samples at the conditioned rate.
_QRS_REACH = 7
_LEVEL_REACH = 10
_NOISE_REACH = 24
# Leads cleaner than this, in units of their QRS, are all good enough.
_NOISE_FLOOR = 0.03
# The first lead that is this clear, relative to the clearest, is the usual one.
_USUAL_LEAD = 0.5
# A beat leaves the usual lead, or direction, where that shows less than this share of the best.
_OTHER_LEAD = 0.3
_OTHER_DIRECTION = 0.4
_PEAK_SECONDS = 0.015
_SMOOTHING_SECONDS = 0.008
_APART_SECONDS = 0.12

_UP, _DOWN = 0, 1


def place(leads: Samples, fs: float, coarse: Floats, conditioned: Trace, centres: Positions) -> Positions:
    """Return the R-peaks for beats near `centres`, which count samples of `coarse` and `conditioned`."""
    if centres.size == 0:
        return centres
    clarity = np.empty((len(leads), centres.size))
    heights = np.empty((2, *clarity.shape))
    times = np.empty(heights.shape, np.int64)
    _measure(coarse, conditioned, centres, clarity, heights, times)

    typical = clarity.mean(axis=1)
    usual = np.argmax(typical >= _USUAL_LEAD * typical.max())
    lead = np.where(clarity[usual] >= _OTHER_LEAD * clarity.max(axis=0), usual, clarity.argmax(axis=0))
    beat = np.arange(centres.size)
    votes = np.sign(heights[_UP] - heights[_DOWN]).sum(axis=1)
    direction = np.where(votes >= 0, _UP, _DOWN)[lead]
    direction ^= heights[direction, lead, beat] < _OTHER_DIRECTION * heights[1 - direction, lead, beat]

    peaks = np.rint(times[direction, lead, beat] * (fs / RATE)).astype(np.int64)
    _refine(leads, lead, 1 - 2 * direction, round(_PEAK_SECONDS * fs), round(_SMOOTHING_SECONDS * fs), peaks)
    # Two detections may have settled on one wide complex.
    return peaks[np.append(True, peaks[1:] - peaks[:-1] > _APART_SECONDS * fs)]


@kernel
def _measure(
    coarse: Floats, conditioned: Trace, centres: Positions, clarity: Floats, heights: Floats, times: Positions
) -> None:
    """For each lead and beat: how far the QRS stands out, and its largest deflection each way."""
    last = coarse.shape[1] - 1
    for lead in range(len(coarse)):
        for beat in range(centres.size):
            centre = min(centres[beat], last)
            before, after = max(centre - _LEVEL_REACH, 0), min(centre + _LEVEL_REACH, last)
            level = (coarse[lead, before] + coarse[lead, after]) / 2
            top = bottom = centre
            swing = noise = 0.0
            for i in range(max(centre - _QRS_REACH, 0), min(centre + _QRS_REACH, last) + 1):
                top = i if coarse[lead, i] > coarse[lead, top] else top
                bottom = i if coarse[lead, i] < coarse[lead, bottom] else bottom
                swing = max(swing, abs(conditioned[lead, i]))
            for away in range(_LEVEL_REACH, _NOISE_REACH):
                noise += abs(conditioned[lead, max(centre - away, 0)])
                noise += abs(conditioned[lead, min(centre + away, last)])
            clarity[lead, beat] = swing / (noise / (2 * (_NOISE_REACH - _LEVEL_REACH)) + _NOISE_FLOOR)
            heights[_UP, lead, beat], times[_UP, lead, beat] = coarse[lead, top] - level, top
            heights[_DOWN, lead, beat], times[_DOWN, lead, beat] = level - coarse[lead, bottom], bottom


@kernel
def _refine(
    leads: Samples, chosen: Positions, signs: Positions, reach: int, smoothing: int, peaks: Positions
) -> None:
    """Move each peak to the extreme of its lead under a triangular window."""
    last = leads.shape[1] - 1
    for beat in range(peaks.size):
        centre, best = min(peaks[beat], last), -np.inf
        for i in range(max(centre - reach, 0), min(centre + reach, last) + 1):
            total = 0.0
            for k in range(-smoothing, smoothing + 1):
                total += (smoothing + 1 - abs(k)) * leads[chosen[beat], min(max(i + k, 0), last)]
            if total * signs[beat] > best:
                best, peaks[beat] = total * signs[beat], i
