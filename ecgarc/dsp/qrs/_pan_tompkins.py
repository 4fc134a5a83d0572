"""Pan and Tompkins, "A real-time QRS detection algorithm", IEEE Trans. Biomed. Eng. 32(3), 1985."""

from __future__ import annotations

import numpy as np

from ecgarc._jit import kernel
from ecgarc.dsp.qrs._resample import Trace
from ecgarc.dsp.qrs._single_lead import around, at_rate, local_maxima
from ecgarc.model import Floats, Mask, Positions, Samples

_RATE = 200
# Lengths in samples at that rate.
_INTEGRATION = 30
_REFRACTORY = 40
_T_WAVE = 72
_LEARNING = 2 * _RATE
_RELEARN_AFTER = 4 * _RATE

_RR_COUNT = 8
_RR_LOW, _RR_HIGH, _RR_MISSED = 0.92, 1.16, 1.66
_PEAK_WEIGHT, _SEARCH_BACK_WEIGHT = 0.125, 0.25
_THRESHOLD_SHARE = 0.25
_FIRST_NOISE_SHARE = 0.1
_PEAK_SECONDS = 0.02
# The rows of the running peak levels, and of the RR intervals.
_SIGNAL, _NOISE = 0, 1
_RECENT, _SELECTED = 0, 1

# The paper's recursive filters as their impulse responses. Centring them takes out their delay.
_LOW_PASS = np.convolve(np.ones(6), np.ones(6)) / 36
_HIGH_PASS = (np.arange(33) == 16) - (np.arange(33) < 32) / 32
_BAND_PASS = np.convolve(_LOW_PASS, _HIGH_PASS)
_DERIVATIVE = np.array([1, 2, 0, -2, -1]) / 8
_WINDOW = (np.arange(_INTEGRATION + 1) < _INTEGRATION) / _INTEGRATION


def find_peaks(lead: Samples, fs: float, threshold: float | None = None) -> Positions:
    """Return the R-peaks, by adaptive thresholds or by a fixed fraction of the highest peak."""
    filtered = _centred(at_rate(lead, fs, _RATE), _BAND_PASS)
    slope = _centred(filtered, _DERIVATIVE)
    integrated = _centred(slope * slope, _WINDOW)
    maxima = local_maxima(integrated)
    maxima = maxima[_dominant(maxima, integrated[maxima])]
    windows = around(maxima, _INTEGRATION // 2, filtered.size)
    marks = windows[np.arange(maxima.size), np.abs(filtered[windows]).argmax(axis=1)]
    if threshold is None:
        heights = np.stack([integrated[maxima], np.abs(filtered[marks])], axis=1).astype(np.float64)
        is_beat = np.zeros(marks.size, np.bool_)
        _classify(marks, heights, np.abs(slope[windows]).max(axis=1), is_beat)
    else:
        is_beat = integrated[maxima] > threshold * integrated.max()
    return _at_full_rate(lead, fs, marks[is_beat], np.sign(filtered[marks[is_beat]]))


def _centred(trace: Trace, taps: Floats) -> Trace:
    padded = np.pad(trace, taps.size // 2, mode="edge")
    out = np.zeros_like(trace)
    for delay, tap in enumerate(taps[::-1].astype(np.float32)):
        out += tap * padded[delay : delay + trace.size]
    return out


def _at_full_rate(lead: Samples, fs: float, marks: Positions, signs: Trace) -> Positions:
    """Move each peak of the band-passed signal to the lead's own extreme beside it."""
    windows = around(np.rint(marks * (fs / _RATE)).astype(np.int64), round(_PEAK_SECONDS * fs), lead.size)
    return windows[np.arange(marks.size), (lead[windows] * signs[:, None]).argmax(axis=1)]


@kernel
def _dominant(times: Positions, heights: Trace) -> Mask:
    """Mark the maxima that no higher one within the refractory period displaces."""
    keep = np.empty(times.size, np.bool_)
    held = 0
    for i in range(times.size):
        keep[i] = True
        if i > 0 and times[i] - times[held] < _REFRACTORY:
            keep[held if heights[i] > heights[held] else i] = False
        if keep[i]:
            held = i
    return keep


@kernel
def _classify(times: Positions, heights: Floats, slopes: Trace, is_beat: Mask) -> None:
    """Apply the paper's rules. `heights` and `levels` have a column each for integrated and filtered."""
    levels = np.empty((2, 2))
    intervals = np.empty((2, _RR_COUNT))
    last, learnt, regular, beats = -1, -_RELEARN_AFTER - 1, True, 0
    for i in range(times.size):
        if times[i] - learnt > _RELEARN_AFTER:
            _learn(times, heights, i, levels)
            learnt = times[i]
        while beats > 1 and times[i] - times[last] > _RR_MISSED * _mean(intervals, _SELECTED):
            missed = -1
            for j in range(last + 1, i):
                possible = times[j] > times[i] - _RELEARN_AFTER and not _is_t_wave(times, slopes, last, j)
                higher = missed < 0 or heights[j, 0] > heights[missed, 0]
                if possible and higher and _exceeds(heights, j, levels, 0.5 if regular else 0.25):
                    missed = j
            if missed < 0:
                break
            _follow(levels, _SIGNAL, heights, missed, _SEARCH_BACK_WEIGHT)
            regular = _record(intervals, times[missed] - times[last], beats)
            is_beat[missed], last, learnt, beats = True, missed, times[missed], beats + 1
        if _exceeds(heights, i, levels, 1.0 if regular else 0.5) and not _is_t_wave(times, slopes, last, i):
            _follow(levels, _SIGNAL, heights, i, _PEAK_WEIGHT)
            if beats > 0:
                regular = _record(intervals, times[i] - times[last], beats)
            is_beat[i], last, learnt, beats = True, i, times[i], beats + 1
        else:
            _follow(levels, _NOISE, heights, i, _PEAK_WEIGHT)


@kernel
def _learn(times: Positions, heights: Floats, first: int, levels: Floats) -> None:
    """Start the signal level from the highest peak of the next two seconds."""
    for column in range(2):
        highest = 0.0
        for i in range(first, times.size):
            if times[i] - times[first] > _LEARNING:
                break
            highest = max(highest, heights[i, column])
        levels[_SIGNAL, column], levels[_NOISE, column] = highest, _FIRST_NOISE_SHARE * highest


@kernel
def _exceeds(heights: Floats, i: int, levels: Floats, factor: float) -> bool:
    for column in range(2):
        signal, noise = levels[_SIGNAL, column], levels[_NOISE, column]
        if heights[i, column] <= factor * (noise + _THRESHOLD_SHARE * (signal - noise)):
            return False
    return True


@kernel
def _is_t_wave(times: Positions, slopes: Trace, last: int, i: int) -> bool:
    if last < 0:
        return False
    since = times[i] - times[last]
    return since < _REFRACTORY or (since < _T_WAVE and slopes[i] < 0.5 * slopes[last])


@kernel
def _follow(levels: Floats, row: int, heights: Floats, i: int, weight: float) -> None:
    for column in range(2):
        levels[row, column] += weight * (heights[i, column] - levels[row, column])


@kernel
def _mean(intervals: Floats, row: int) -> float:
    total = 0.0
    for k in range(_RR_COUNT):
        total += intervals[row, k]
    return total / _RR_COUNT


@kernel
def _record(intervals: Floats, interval: int, beats: int) -> bool:
    """Add an RR interval to the recent ones, and to the selected if it fits. Tell whether it did."""
    if beats == 1:
        intervals[:] = interval
    intervals[_RECENT, beats % _RR_COUNT] = interval
    usual, recent = _mean(intervals, _SELECTED), _mean(intervals, _RECENT)
    fits = _RR_LOW * usual <= interval <= _RR_HIGH * usual
    steady = True
    for k in range(_RR_COUNT):
        steady = steady and _RR_LOW * recent <= intervals[_RECENT, k] <= _RR_HIGH * recent
    for k in range(_RR_COUNT):
        if steady:
            intervals[_SELECTED, k] = intervals[_RECENT, k]
        elif fits:
            intervals[_SELECTED, k] = intervals[_SELECTED, k + 1] if k + 1 < _RR_COUNT else interval
    return fits or steady
