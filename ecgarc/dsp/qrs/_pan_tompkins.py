"""Pan and Tompkins, "A real-time QRS detection algorithm", IEEE Trans. Biomed. Eng. 32(3), 1985."""

from __future__ import annotations

import numpy as np

from ecgarc._jit import kernel
from ecgarc.dsp.qrs._resample import Trace
from ecgarc.dsp.qrs._single_lead import around, at_rate, extremes_near, local_maxima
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
_T_WAVE_SHARE = 0.5
_PEAK_SECONDS = 0.02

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
    maxima = maxima[_dominant(maxima, integrated[maxima], _INTEGRATION)]
    windows = around(maxima, _INTEGRATION // 2, filtered.size)
    marks = windows[np.arange(maxima.size), np.abs(filtered[windows]).argmax(axis=1)]
    # The integrated signal has flat tops, so the refractory period counts from the band-passed peaks.
    keep = _dominant(marks, integrated[maxima], _REFRACTORY)
    maxima, windows, marks = maxima[keep], windows[keep], marks[keep]
    if threshold is None:
        heights = np.stack([integrated[maxima], np.abs(filtered[marks])], axis=1).astype(np.float64)
        is_beat = np.zeros(marks.size, np.bool_)
        _classify(marks, heights, np.abs(slope[windows]).max(axis=1), np.zeros((4, _RR_COUNT)), is_beat)
    else:
        is_beat = integrated[maxima] > threshold * integrated.max()
    # Each peak of the band-passed signal moves to the lead's own extreme beside it.
    centres = np.rint(marks[is_beat] * (fs / _RATE)).astype(np.int64)
    return extremes_near(lead, centres, round(_PEAK_SECONDS * fs), np.sign(filtered[marks[is_beat]]))


def _centred(trace: Trace, taps: Floats) -> Trace:
    padded = np.pad(trace, taps.size // 2, mode="edge")
    out = np.zeros_like(trace)
    for delay, tap in enumerate(taps[::-1].astype(np.float32)):
        out += tap * padded[delay : delay + trace.size]
    return out


def _dominant(times: Positions, heights: Trace, reach: int) -> Mask:
    """Mark the maxima that no higher one within `reach` displaces."""
    keep = np.ones(times.size, np.bool_)
    _thin(times, heights, reach, keep)
    return keep


@kernel
def _thin(times: Positions, heights: Trace, reach: int, keep: Mask) -> None:
    held = 0
    for i in range(1, times.size):
        if times[i] - times[held] < reach:
            keep[held if heights[i] > heights[held] else i] = False
        if keep[i]:
            held = i


@kernel
def _classify(times: Positions, heights: Floats, slopes: Trace, state: Floats, is_beat: Mask) -> None:
    """Apply the paper's rules. Heights and levels come in twos: integrated, and band-passed."""
    signal, noise, recent, selected = state[0], state[1], state[2], state[3]
    last, beats, learnt, strictness = -1, 0, -_RELEARN_AFTER - 1, 1.0
    for i in range(times.size):
        if times[i] - learnt > _RELEARN_AFTER:
            _learn(times, heights, i, signal, noise)
            learnt = times[i]
        while last < i:
            found, weight = -1, _SEARCH_BACK_WEIGHT
            if beats > 1 and times[i] - times[last] > _RR_MISSED * _mean(selected):
                j = i - 1
                while j > last and times[i] - times[j] < _RELEARN_AFTER:
                    higher = found < 0 or heights[j, 0] >= heights[found, 0]
                    passes = _exceeds(heights[j], signal, noise, strictness / 2)
                    if higher and passes and not _is_t_wave(times, slopes, last, j):
                        found = j
                    j -= 1
            if found < 0:
                if not _exceeds(heights[i], signal, noise, strictness) or _is_t_wave(times, slopes, last, i):
                    _follow(noise, heights[i], _PEAK_WEIGHT)
                    break
                found, weight = i, _PEAK_WEIGHT
            _follow(signal, heights[found], weight)
            if beats > 0:
                strictness = 1.0 if _record(recent, selected, times[found] - times[last], beats) else 0.5
            is_beat[found], last, learnt, beats = True, found, times[found], beats + 1


@kernel
def _learn(times: Positions, heights: Floats, first: int, signal: Floats, noise: Floats) -> None:
    """Start the levels from the highest peak of the next two seconds."""
    for column in range(2):
        highest = 0.0
        for i in range(first, times.size):
            if times[i] - times[first] > _LEARNING:
                break
            highest = max(highest, heights[i, column])
        signal[column], noise[column] = highest, _FIRST_NOISE_SHARE * highest


@kernel
def _exceeds(height: Floats, signal: Floats, noise: Floats, strictness: float) -> bool:
    for column in range(2):
        threshold = noise[column] + _THRESHOLD_SHARE * (signal[column] - noise[column])
        if height[column] <= strictness * threshold:
            return False
    return True


@kernel
def _is_t_wave(times: Positions, slopes: Trace, last: int, i: int) -> bool:
    if last < 0:
        return False
    since = times[i] - times[last]
    return since < _REFRACTORY or (since < _T_WAVE and slopes[i] < _T_WAVE_SHARE * slopes[last])


@kernel
def _follow(level: Floats, height: Floats, weight: float) -> None:
    for column in range(2):
        level[column] += weight * (height[column] - level[column])


@kernel
def _mean(intervals: Floats) -> float:
    total = 0.0
    for interval in intervals:
        total += interval
    return total / intervals.size


@kernel
def _record(recent: Floats, selected: Floats, interval: int, beats: int) -> bool:
    """Add an RR interval to the recent ones, and to the selected if it fits. Tell whether it was regular."""
    for k in range(_RR_COUNT):
        recent[k] = recent[k + 1] if beats > 1 and k + 1 < _RR_COUNT else interval
    usual, lately = _mean(selected), _mean(recent)
    fits = _RR_LOW * usual <= interval <= _RR_HIGH * usual
    steady = True
    for k in range(_RR_COUNT):
        steady = steady and _RR_LOW * lately <= recent[k] <= _RR_HIGH * lately
    for k in range(_RR_COUNT):
        if steady:
            selected[k] = recent[k]
        elif fits:
            selected[k] = selected[k + 1] if k + 1 < _RR_COUNT else interval
    return fits or steady
