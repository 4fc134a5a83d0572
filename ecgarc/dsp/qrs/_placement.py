"""Marks each beat on its dominant deflection, at the lead's own rate.

Where the R and S waves are about as large, or two leads are, the larger one changes from beat to beat,
and RR intervals would jump with it. So one lead and one direction are chosen for all beats, and a
beat departs from them only where they show little of it. The two humps of a notched wave trade places
in the same way, so beats that resemble their mean are marked where they line up with it.
"""

from __future__ import annotations

import numpy as np

from ecgarc._jit import kernel
from ecgarc.dsp.qrs._resample import COARSE_RATE, Trace
from ecgarc.model import Floats, Positions, Samples

# In samples at `COARSE_RATE`.
_QRS_REACH = 7
_LEVEL_REACH = 10
_NOISE_REACH = 24
_SHIFTS = 16
# Leads cleaner than this, in units of their QRS, are all good enough.
_NOISE_FLOOR = 0.03
# The first lead that is this clear, relative to the clearest, is the usual one.
_USUAL_LEAD = 0.75
# A beat leaves the usual lead, or direction, where that shows less than this share of the best.
_OTHER_LEAD = 0.3
_OTHER_DIRECTION = 0.4
_LEAST_CORRELATION = 0.8
_PEAK_SECONDS = 0.012
_SMOOTHING_SECONDS = 0.008
_APART_SECONDS = 0.12

_UP, _DOWN = 0, 1
_PRODUCT, _ENERGY = 0, 1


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
    usual_directions = np.where(np.sign(heights[_UP] - heights[_DOWN]).sum(axis=1) >= 0, _UP, _DOWN)
    direction = usual_directions[lead]
    direction ^= heights[direction, lead, beat] < _OTHER_DIRECTION * heights[1 - direction, lead, beat]
    marks = times[direction, lead, beat]

    alike = (lead == usual) & (direction == usual_directions[usual])
    shape = np.zeros((len(leads), 2 * _LEVEL_REACH + 1), np.float32)
    _add_up(conditioned, marks[alike], shape)
    shifts = np.zeros(marks.size, np.int64)
    _line_up(conditioned, shape, clarity, marks, np.empty((2, _SHIFTS), np.float32), shifts)
    marks += shifts * alike

    peaks = np.rint(marks * (fs / COARSE_RATE)).astype(np.int64)
    _refine(leads, lead, 1 - 2 * direction, round(_PEAK_SECONDS * fs), round(_SMOOTHING_SECONDS * fs), peaks)
    # Two detections may have settled on one wide complex.
    peaks = peaks[np.append(True, peaks[1:] - peaks[:-1] > _APART_SECONDS * fs)]
    # An extreme on the first or last sample is the flank of a wave whose peak lies outside.
    return peaks[(peaks > 0) & (peaks < leads.shape[1] - 1)]


@kernel
def _add_up(leads: Trace, marks: Positions, shape: Trace) -> None:
    """Sum the beats, each centred on its mark."""
    for lead in range(len(leads)):
        for mark in marks:
            if _LEVEL_REACH <= mark < leads.shape[1] - _LEVEL_REACH:
                for k in range(shape.shape[1]):
                    shape[lead, k] += leads[lead, np.uint64(mark - _LEVEL_REACH + k)]


@kernel
def _line_up(
    leads: Trace, shape: Trace, clarity: Floats, marks: Positions, sums: Trace, shifts: Positions
) -> None:
    """Find each beat's best shift against the shape, if it matches well. Clear leads count most."""
    for beat in range(marks.size):
        first = marks[beat] - _LEVEL_REACH - _SHIFTS // 2
        if not 0 <= first <= leads.shape[1] - shape.shape[1] - _SHIFTS:
            continue
        shape_energy = best = 0.0
        for shift in range(sums.shape[1]):
            sums[_PRODUCT, shift] = sums[_ENERGY, shift] = 0
        for lead in range(len(leads)):
            weight = np.float32(clarity[lead, beat] * clarity[lead, beat])
            for k in range(shape.shape[1]):
                tap = shape[lead, k]
                shape_energy += weight * tap * tap
                for shift in range(sums.shape[1]):
                    value = leads[lead, np.uint64(first + k + shift)]
                    sums[_PRODUCT, shift] += weight * value * tap
                    sums[_ENERGY, shift] += weight * value * value
        for shift in range(sums.shape[1]):
            product = sums[_PRODUCT, shift]
            if product > max(best, _LEAST_CORRELATION * np.sqrt(shape_energy * sums[_ENERGY, shift])):
                shifts[beat], best = shift - _SHIFTS // 2, product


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
