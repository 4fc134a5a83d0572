"""QRS detection by Martínez et al., "A wavelet-based ECG delineator", IEEE Trans. Biomed. Eng. 51(4), 2004.

A QRS shows in the wavelet transform as two lines of modulus maxima, of opposite sign, that run
through all four scales. The peak is the zero crossing between them at the finest scale.
"""

from __future__ import annotations

import numpy as np

from ecgarc._jit import kernel
from ecgarc.dsp.qrs._resample import Trace
from ecgarc.dsp.qrs._single_lead import at_rate, extremes_near, local_maxima
from ecgarc.model import Floats, Mask, Positions, Samples

_RATE = 250
_SCALES = 4
# Each scale's threshold, as a multiple of its RMS over an excerpt.
_THRESHOLDS = np.array([1.0, 1.0, 1.0, 0.5], np.float32)
# Lengths in samples at that rate.
_EXCERPT = 1 << 16
_PAIR_REACH = 30
_REFRACTORY = 50
_T_WAVE = 90
_PADDING = 1 << _SCALES

_RR_MISSED = 1.5
_RR_WEIGHT = 0.125
_SEARCH_BACK_LEVEL = 0.5
_T_WAVE_SHARE = 0.5


def find_peaks(lead: Samples, fs: float) -> Positions:
    """Return the R-peaks of one lead."""
    details = _transform(at_rate(lead, fs, _RATE))
    for excerpt in np.array_split(details, -(-details.shape[1] // _EXCERPT), axis=1):
        rms = np.sqrt(np.mean(np.square(excerpt), axis=1, dtype=np.float64)).astype(np.float32)
        excerpt /= np.where(rms > 0, rms * _THRESHOLDS, 1)[:, None]
    times, signs, levels, sizes = _pairs(details, *_lines(details))
    is_beat = np.zeros(times.size, np.bool_)
    _select(times, levels, sizes, is_beat)
    # One sample at the detector's rate may be several of the lead's own.
    centres = np.rint(times[is_beat] * (fs / _RATE)).astype(np.int64)
    return extremes_near(lead, centres, int(fs / _RATE) + 1, signs[is_beat])


def _transform(trace: Trace) -> Trace:
    """Return the quadratic spline transform at scales 2 to 16, à trous, centred half a sample ahead."""
    smooth = np.pad(trace, _PADDING, mode="edge")
    details = np.empty((_SCALES, trace.size), np.float32)
    for scale in range(_SCALES):
        hole = 1 << scale
        start = _PADDING - 2 * (hole - 1)
        details[scale] = 2 * (smooth[hole:] - smooth[:-hole])[start : start + trace.size]
        for _ in range(3):
            smooth = (smooth[hole:] + smooth[:-hole]) / 2
    return details


def _lines(details: Trace) -> tuple[Positions, Trace, Trace, Trace]:
    """Follow the coarsest scale's maxima to the finest.

    Returns where each line ends, its sign, its least height over the thresholds, and its size.
    """
    coarsest = np.abs(details[-1])
    times = local_maxima(coarsest)
    times = times[coarsest[times] > _SEARCH_BACK_LEVEL]
    signs = np.sign(details[-1, times])
    heights = np.empty((_SCALES, times.size), np.float32)
    heights[-1] = coarsest[times]
    for scale in reversed(range(_SCALES - 1)):
        times = extremes_near(details[scale], times, 2 << scale, signs)
        heights[scale] = details[scale, times] * signs
    levels = heights.min(axis=0)
    kept = np.flatnonzero(levels > _SEARCH_BACK_LEVEL / 2)
    kept = kept[np.argsort(times[kept], kind="stable")]
    return times[kept], signs[kept], levels[kept], heights[2, kept]


def _pairs(
    details: Trace, times: Positions, signs: Trace, levels: Trace, sizes: Trace
) -> tuple[Positions, Floats, Trace, Trace]:
    """Join neighbouring lines of opposite sign, which leaves out the isolated ones."""
    first = np.flatnonzero((signs[:-1] != signs[1:]) & (np.diff(times) <= _PAIR_REACH))
    second = first + 1
    # Of several zero crossings, take the one where the slope has summed to the highest wave.
    windows = np.minimum(times[first, None] + np.arange(_PAIR_REACH), times[second, None])
    wave = np.cumsum(details[0][windows] * signs[first, None], axis=1)
    crossings = times[first] + wave.argmax(axis=1) + 1
    return (
        crossings,
        signs[first].astype(np.float64),
        np.minimum(levels[first], levels[second]),
        sizes[first] + sizes[second],
    )


@kernel
def _select(times: Positions, levels: Trace, sizes: Trace, is_beat: Mask) -> None:
    """Keep the largest pair of each refractory period, then search long intervals at lower thresholds."""
    last = -1
    for i in range(times.size):
        if levels[i] <= 1:
            continue
        if last >= 0 and times[i] - times[last] < _REFRACTORY:
            if sizes[i] > sizes[last]:
                is_beat[last], is_beat[i], last = False, True, i
        elif last < 0 or not _is_t_wave(times, sizes, last, i):
            is_beat[i], last = True, i

    last, usual = -1, float(_RATE)
    for i in range(times.size):
        if not is_beat[i]:
            continue
        while last >= 0 and last < i:
            stop = i
            while times[stop] - times[last] > _RR_MISSED * usual:
                missed = _search_back(times, levels, sizes, last, stop)
                if missed < 0:
                    break
                is_beat[missed], stop = True, missed
            usual += _RR_WEIGHT * (min(times[stop] - times[last], 2 * usual) - usual)
            last = stop
        last = i


@kernel
def _search_back(times: Positions, levels: Trace, sizes: Trace, last: int, following: int) -> int:
    """Return the largest pair between two beats that passes the lowered thresholds, or -1."""
    best = -1
    for i in range(last + 1, following):
        clear = times[last] + _REFRACTORY <= times[i] <= times[following] - _REFRACTORY
        possible = clear and levels[i] > _SEARCH_BACK_LEVEL and not _is_t_wave(times, sizes, last, i)
        if possible and (best < 0 or sizes[i] > sizes[best]):
            best = i
    return best


@kernel
def _is_t_wave(times: Positions, sizes: Trace, last: int, i: int) -> bool:
    return times[i] - times[last] < _T_WAVE and sizes[i] < _T_WAVE_SHARE * sizes[last]
