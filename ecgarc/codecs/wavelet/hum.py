"""Mains hum: one tone whose amplitude and phase drift. Wavelets spread it over a whole band."""

from __future__ import annotations

import cmath
import math
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import numpy.typing as npt

from ecgarc.codecs.wavelet.estimate import BITS_PER_SQUARE, NOISE_FLOOR
from ecgarc.codecs.wavelet.machine import inline, loop
from ecgarc.codecs.wavelet.stream import Stream
from ecgarc.codecs.wavelet.transform import Integers

_Phasors: TypeAlias = npt.NDArray[Any]

TURN_BITS = 20
"""A phase counts in this power of two to a turn."""
QUARTER_TURN = 1 << (TURN_BITS - 2)
SINE_BITS = 14
LEAST_SPACING = 6
SPACING_BITS = 3
UNIT_BITS = 12
KNOT_LIMIT = 1 << 12

_MAINS_HZ = (50, 60)
_HEADER_BITS = 50


@dataclass(frozen=True)
class Hum:
    frequency: int
    """The phase's advance in one sample."""
    spacing: int
    """Knots lie two to this power apart."""
    unit: int
    knots: Integers
    """(2, knots): the amplitudes of the sine and of the cosine, in units."""

    def add_to(self, signal: Integers) -> None:
        add_tone(signal, self.frequency, self.spacing, self.knots.ravel() * self.unit)


def code_hum(stream: Stream, known: Hum | None, n: int) -> Hum | None:
    if not stream.field(known is not None, 1):
        return None
    hum = known or Hum(0, LEAST_SPACING, 0, np.zeros(0, np.int64))
    frequency = stream.field(hum.frequency, TURN_BITS - 1)
    spacing = LEAST_SPACING + stream.field(hum.spacing - LEAST_SPACING, SPACING_BITS)
    unit = stream.field(hum.unit, UNIT_BITS)
    knots = hum.knots if known else np.zeros((2, ((n - 1) >> spacing) + 2), np.int64)
    for amplitudes in knots:
        stream.series(amplitudes, KNOT_LIMIT)
    return Hum(frequency, spacing, unit, knots)


@inline
def _sine(phase: int) -> int:
    """A parabola with one correction, good to a thousandth."""
    angle = (((phase >> (TURN_BITS - 16)) + 32768) & 65535) - 32768
    parabola = (angle * (32768 - abs(angle))) >> SINE_BITS
    return (parabola * (12698 + ((3686 * abs(parabola)) >> SINE_BITS))) >> SINE_BITS


@loop
def add_tone(signal: Integers, frequency: int, spacing: int, knots: Integers) -> None:
    """`knots` are the sine's amplitudes and then the cosine's."""
    sines, cosines = knots[: knots.size // 2], knots[knots.size // 2 :]
    for knot in range(sines.size - 1):
        sine, cosine = sines[knot], cosines[knot]
        sine_rise, cosine_rise = sines[knot + 1] - sine, cosines[knot + 1] - cosine
        stretch = signal[knot << spacing : (knot + 1) << spacing]
        for i in range(stretch.size):
            phase = frequency * ((knot << spacing) + i)
            tone = (sine + ((sine_rise * i) >> spacing)) * _sine(phase)
            tone += (cosine + ((cosine_rise * i) >> spacing)) * _sine(phase + QUARTER_TURN)
            stretch[i] += tone >> SINE_BITS


@loop
def _demodulate(signal: Integers, frequency: int, spacing: int, sums: Integers) -> None:
    """Sum, stretch by stretch, the tone's products with the second difference, which is free of baseline."""
    for stretch in range(len(sums)):
        first, sine, cosine = max(stretch << spacing, 1), 0, 0
        near = signal[first - 1 : ((stretch + 1) << spacing) + 1]
        for i in range(near.size - 2):
            bend, phase = 2 * near[i + 1] - near[i] - near[i + 2], frequency * (first + i)
            sine += bend * _sine(phase) >> SINE_BITS
            cosine += bend * _sine(phase + QUARTER_TURN) >> SINE_BITS
        sums[stretch, 0], sums[stretch, 1] = sine, cosine


class _Tone:
    """What a signal holds near one frequency, stretch by stretch."""

    def __init__(self, signal: Integers, fs: float, hz: int, spacing: int) -> None:
        self.hz, self.spacing, self.frequency = hz, spacing, round(hz / fs * (1 << TURN_BITS))
        sums = np.empty((((signal.size - 1) >> spacing) + 1, 2), np.int64)
        _demodulate(signal, self.frequency, spacing, sums)
        bend_gain = 4 * math.sin(math.pi * hz / fs) ** 2
        self.amplitudes: _Phasors = (sums[:, 0] + 1j * sums[:, 1]) * (2 / bend_gain / (1 << spacing))
        # What neighbouring stretches share is hum. The turn between them is the error in the frequency.
        self.shared = complex((self.amplitudes[1:] * self.amplitudes[:-1].conj()).mean())


def _strongest(signal: Integers, fs: float) -> _Tone | None:
    spacing = min(max(round(math.log2(fs)), LEAST_SPACING), LEAST_SPACING + 4)
    possible = [hz for hz in _MAINS_HZ if 2.1 * hz < fs < hz << spacing and signal.size >= 4 << spacing]
    tones = (_Tone(signal, fs, hz, spacing) for hz in possible)
    return max(tones, key=lambda tone: abs(tone.shared), default=None)


def likely_mains(signal: Integers, fs: float) -> int:
    tone = _strongest(signal, fs)
    return tone.hz if tone else _MAINS_HZ[-1]


def fit_hum(signal: Integers, fs: float, step: float) -> Hum | None:
    """Return the hum that saves most bits, if any does."""
    tone = _strongest(signal, fs)
    if tone is None:
        return None
    stretch = 1 << tone.spacing
    noise = max((np.abs(tone.amplitudes) ** 2).mean() - abs(tone.shared), 0) * stretch / 4
    tolerated = noise + NOISE_FLOOR * step**2
    if BITS_PER_SQUARE * abs(tone.shared) * signal.size / 2 < 2 * _HEADER_BITS * tolerated:
        return None
    detuning = round(cmath.phase(tone.shared) / math.tau * (1 << TURN_BITS) / stretch)
    middles = (np.arange(tone.amplitudes.size) + 0.5) * stretch
    amplitudes = tone.amplitudes * np.exp(-1j * math.tau * detuning / (1 << TURN_BITS) * middles)
    best, most = None, 0.0
    for spacing in range(tone.spacing + 1, tone.spacing + 4):
        unit = min(math.ceil(math.sqrt(24 * tolerated / (1 << spacing))), (1 << UNIT_BITS) - 1)
        knots, removed = _fit_knots(amplitudes / unit, (1 << spacing) // stretch)
        cost = _HEADER_BITS + knots.size * math.log2(1.3 + 4 * np.abs(np.diff(knots)).mean())
        saved = BITS_PER_SQUARE * removed * unit**2 * stretch / 2 / tolerated - cost
        if saved > most:
            best, most = Hum(tone.frequency + detuning, spacing, unit, knots), saved
    return best


def _fit_knots(amplitudes: _Phasors, stride: int) -> tuple[Integers, float]:
    """Whole-numbered knots, one to `stride` amplitudes, and the sum of squares that they remove."""
    places = (np.arange(amplitudes.size) + 0.5) / stride
    before, after = places.astype(np.int64), places % 1
    sides, pulls = np.concatenate([before, before + 1]), np.concatenate([1 - after, after])
    totals = np.bincount(sides, pulls)
    knots, removed = np.zeros((2, totals.size)), 0.0
    for row, values in zip(knots, (amplitudes.real, amplitudes.imag), strict=True):
        left = values
        for _ in range(2):
            row += np.bincount(sides, pulls * np.concatenate([left, left])) / totals
            row[:] = np.rint(row).clip(-KNOT_LIMIT, KNOT_LIMIT)
            left = values - np.interp(places, np.arange(row.size), row)
        removed += float((values * values - left * left).sum())
    return knots.astype(np.int64), removed
