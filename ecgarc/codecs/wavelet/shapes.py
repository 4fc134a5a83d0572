"""Fits each class of beats with a mean shape, and with the main ways in which its beats vary."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ecgarc.codecs.wavelet.context import Layout, kind_of
from ecgarc.codecs.wavelet.estimate import NOISE_FLOOR, combine, combine_into, in_steps, step_code
from ecgarc.codecs.wavelet.machine import loop
from ecgarc.codecs.wavelet.payload import BEAT_WEIGHT_LIMIT, SHAPE_STEP_SHIFT, Shapes, shape_layout
from ecgarc.codecs.wavelet.rhythm import TAP_BITS, TAPS, TIME_BITS, Rhythm, add_window
from ecgarc.codecs.wavelet.transform import Integers, band_range, forward
from ecgarc.codecs.wavelet.trellis import quantise
from ecgarc.model import Floats

_TELLING_KINDS = range(3, 8)
"""From 90 Hz down to 3. Above is noise, and below is baseline."""
_COARSENESS = 1.2
"""Of the shapes' step, beside the lead's."""
_MEAN_PRICE = 2.0
_VARIATION_PRICE = 0.85
"""What a shape costs, for each bit that the estimate gives."""
_LARGEST = 1 << 38
"""Keeps the transform from overflowing."""
_FEWEST_VARYING = 12
_ROUNDING = 0.42
_ITERATIONS, _PLAIN_ITERATIONS = 8, 4


def fit_shapes(
    rest: Integers, means: Floats, rhythm: Rhythm, layout: Layout, step: float, variations: int
) -> Shapes:
    """Keep each mean that pays, and add up to so many variations. `rest` is what `remove_means` left."""
    weights: list[Integers] = []
    waveforms: list[Floats] = []
    clarity = 0.0
    for beat_class, mean in enumerate(means):
        starts, rows = rhythm.starts(beat_class), []
        room = rest.size // rhythm.length - len(waveforms)
        if starts.size > 1 and room:
            # With every class's mean gone, the windows no longer hold their neighbours' waves.
            windows = _cut(rest, starts, rhythm.length)
            change = _usual(windows, step)
            windows -= change
            mean += change
            table = _details(np.vstack([mean, windows]), layout.octave, step)
            details = table[1:]
            noise = np.einsum("ij,ij->j", details, details) / (starts.size - 1) + NOISE_FLOOR
            strength = table[0] ** 2 / noise
            if (
                starts.size * np.log2(1 + strength).sum()
                > _MEAN_PRICE * np.log2(1 + starts.size * strength).sum()
            ):
                clarity = clarity or float(np.mean(NOISE_FLOOR / noise))
                rows = [
                    np.ones(starts.size, np.int64),
                    *_variations(details, noise, min(room - 1, variations)),
                ]
                waveforms += [mean * math.sqrt(starts.size), *_regress(windows, rows[1:])]
        weights.append(np.array(rows, np.int64).reshape(len(rows), starts.size))
    if not waveforms:
        return Shapes(weights)
    joined = np.rint(np.concatenate(waveforms)).clip(-_LARGEST, _LARGEST).astype(np.int64)
    # Precision in a shape is wasted where the beats' own noise must be coded anyway.
    code = step_code(step * _COARSENESS / math.sqrt(clarity)) >> SHAPE_STEP_SHIFT << SHAPE_STEP_SHIFT
    return Shapes(weights, code, quantise(forward(joined), code, shape_layout(rhythm, layout, joined.size)))


def remove_means(signal: Integers, rhythm: Rhythm, step: float, share: float = 1.0) -> Floats:
    """Subtract a share of each class's mean from `signal`, and return what was subtracted."""
    means = np.zeros((rhythm.class_count, rhythm.length))
    for beat_class, mean in enumerate(means):
        starts = rhythm.starts(beat_class)
        if starts.size > 1:
            mean[:] = share * _usual(_cut(signal, starts, rhythm.length), step)
            _subtract(signal, starts, mean, np.zeros(rhythm.length + 4, np.int64))
    return means


@loop
def _subtract(signal: Integers, starts: Integers, mean: Floats, padded: Integers) -> None:
    for i in range(mean.size):
        padded[i + 1] = -int(mean[i])
    for beat in range(starts.size):
        add_window(signal, starts[beat], padded)


def _cut(signal: Integers, starts: Integers, length: int) -> Floats:
    """The beats' windows, each less the line through its ends, which stands for the baseline."""
    windows = np.empty((starts.size, length))
    _fill_windows(signal, starts, np.empty(length + 3, np.int64), windows)
    return windows


@loop
def _fill_windows(signal: Integers, starts: Integers, spare: Integers, windows: Floats) -> None:
    length = windows.shape[1]
    for beat in range(starts.size):
        first, eighths, window = (starts[beat] >> TIME_BITS) - 1, starts[beat] & 7, windows[beat]
        near = signal[max(first, 0) : max(first + spare.size, 0)]
        if near.size < spare.size:
            near = spare
            for i in range(near.size):
                near[i] = signal[min(max(first + i, 0), signal.size - 1)]
        a, b, c, d = TAPS[eighths, 0], TAPS[eighths, 1], TAPS[eighths, 2], TAPS[eighths, 3]
        for i in range(length):
            window[i] = (a * near[i] + b * near[i + 1] + c * near[i + 2] + d * near[i + 3]) >> TAP_BITS
        level, slope = window[0], (window[-1] - window[0]) / (length - 1)
        for i in range(length):
            window[i] -= level + slope * i


def _usual(windows: Floats, step: float) -> Floats:
    """A mean in which noisy beats count for less."""
    slopes = np.diff(windows[:, :: max(windows.shape[1] // 32, 1)])
    slopes -= slopes.sum(axis=0) / len(slopes)
    trust = 1 / (np.einsum("ij,ij->i", slopes, slopes) + slopes.shape[1] * step**2)
    return combine(trust / trust.sum(), windows)


def _regress(windows: Floats, rows: list[Integers]) -> list[Floats]:
    """The waveform that goes with each row of weights, given those before it."""
    units = [row / math.sqrt(int((row * row).sum())) for row in rows]
    waveforms: list[Floats] = []
    for unit in units:
        explained = sum((unit * other).sum() * wave for other, wave in zip(units, waveforms, strict=False))
        waveforms.append(combine(unit, windows) - explained)
    return waveforms


def _details(windows: Floats, octave: int, step: float) -> Floats:
    """Each window's wavelet coefficients in the bands where beats differ, in steps."""
    levels = [level for level in range(1, 12) if kind_of(level, octave) in _TELLING_KINDS]
    count, length = windows.shape
    padded = np.zeros((count, -(-length >> levels[-1]) << levels[-1]), np.int64)
    padded[:, :length] = windows
    values = in_steps(forward(padded.ravel()), step)
    return np.hstack([values[slice(*band_range(values.size, level))].reshape(count, -1) for level in levels])


def _variations(details: Floats, noise: Floats, most: int) -> Iterator[Integers]:
    """Factor analysis, one factor at a time while they pay. Yields each one's weights by beat."""
    count = len(details)
    if count < _FEWEST_VARYING:
        return
    squares = details * details
    unrest = np.einsum("ij,j->i", squares, 1 / noise) + 1e-9
    trust = 1 / (1 + unrest / unrest.mean())
    trust /= trust.sum()
    before = combine(trust, squares) + NOISE_FLOOR
    scores, pattern = np.empty(count), np.empty(before.size)
    for _ in range(most):
        strength = _find_factor(details, details.T.copy(), trust, before, scores, pattern)
        # At this fineness, halving the weights' step would save just the bit a beat that it costs.
        ideal = scores * math.sqrt(strength / 12)
        row = np.trunc(ideal + np.copysign(_ROUNDING, ideal)).clip(-BEAT_WEIGHT_LIMIT, BEAT_WEIGHT_LIMIT)
        power = (trust * row * row).sum()
        if not power:
            return
        pattern = combine(trust * row / power, details)
        after = np.maximum(before - power * pattern**2, NOISE_FLOOR)
        spread = min(np.abs(row).sum(), 0.85 * np.abs(np.diff(row)).sum()) / count
        cost = count * math.log2(1 + 5 * spread) + np.log2(1 + (row * row).sum() * pattern**2 / after).sum()
        if count * np.log2(before / after).sum() / 2 < _VARIATION_PRICE * cost:
            return
        yield row.astype(np.int64)
        details -= row[:, None] * pattern
        before = after


@loop
def _find_factor(
    details: Floats, transposed: Floats, trust: Floats, variances: Floats, scores: Floats, pattern: Floats
) -> float:
    """Fill `scores`, with a variance of 1, and return the factor's power against what it leaves."""
    strength = 0.0
    for j in range(pattern.size):
        pattern[j] = (variances[j] - NOISE_FLOOR) / variances[j] ** 1.5
    for iteration in range(_ITERATIONS):
        combine_into(pattern, transposed, scores)
        power = 1e-30
        for i in range(scores.size):
            power += trust[i] * scores[i] ** 2
        for i in range(scores.size):
            scores[i] *= trust[i] / math.sqrt(power)
        combine_into(scores, details, pattern)
        strength = 0.0
        for j in range(pattern.size):
            # Judged too early against what it leaves, a factor would close in on a single coefficient.
            left = variances[j] - (pattern[j] ** 2 if iteration >= _PLAIN_ITERATIONS else 0.0)
            left = max(left, NOISE_FLOOR)
            strength += pattern[j] ** 2 / left
            pattern[j] /= left
    for i in range(scores.size):
        scores[i] /= trust[i]
    return strength
