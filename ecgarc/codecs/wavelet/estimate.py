"""Quick estimates of error and size, which steer the encoder's choices."""

from __future__ import annotations

import math

import numpy as np
from numba.cpython.unsafe.numbers import leading_zeros

from ecgarc.codecs.wavelet.bands import BAND_GAINS, GAIN_BITS, STEP_CODE_BITS
from ecgarc.codecs.wavelet.machine import loop, part
from ecgarc.codecs.wavelet.transform import Integers, band_range, depth
from ecgarc.model import Floats

LAST_CODE = (1 << STEP_CODE_BITS) - 1
NOISE_FLOOR = 0.35
"""A coefficient x is taken to cost log2(1 + x² / NOISE_FLOOR) / 2 bits, its error included."""
BITS_PER_SQUARE = 0.5 / math.log(2)
"""What a little more energy costs, as a share of the energy that is there."""
_BINS = 256
_BIN_SIZES = np.array([(4.5 + i % 4) * 2.0 ** (i // 4) - 4.5 for i in range(_BINS)])


def step_size(code: float) -> float:
    """A step code's size, in the units of a coefficient."""
    octave, rest = divmod(code, 256)
    return (1 + rest / 256) * 2.0**octave


def step_code(size: float) -> int:
    size = min(max(size, 1.0), step_size(LAST_CODE))
    octave = int(size).bit_length() - 1
    return round(256 * (octave - 1 + size / 2**octave))


def in_steps(coefficients: Integers, step: float) -> Floats:
    """Scale each band so that its own step is 1, and squares add up to the signal's."""
    values = np.empty(coefficients.size)
    _scale(coefficients, step, values)
    return values


@loop
def _scale(coefficients: Integers, step: float, values: Floats) -> None:
    for level in range(1, depth(values.size) + 2):
        start, stop = band_range(values.size, level)
        scale = (1 << GAIN_BITS) / (step * BAND_GAINS[level])
        source, target = coefficients[start:stop], values[start:stop]
        for i in range(source.size):
            target[i] = source[i] * scale


def combine(weights: Floats, rows: Floats) -> Floats:
    """`weights @ rows`, summed in one order on every machine, which BLAS doesn't promise."""
    total = np.empty(rows.shape[1])
    _combine(weights, rows, total)
    return total


@part
def combine_into(weights: Floats, rows: Floats, total: Floats) -> None:
    for j in range(total.size):
        total[j] = 0.0
    for i in range(weights.size):
        weight, row = weights[i], rows[i]
        for j in range(total.size):
            total[j] += weight * row[j]


@loop
def _combine(weights: Floats, rows: Floats, total: Floats) -> None:
    combine_into(weights, rows, total)


class Census:
    """How many coefficients there are of each size."""

    def __init__(self, coefficients: Integers) -> None:
        counts = np.zeros(_BINS, np.int64)
        _count(coefficients, counts)
        self._counts, self._squares = counts[counts > 0], _BIN_SIZES[counts > 0] ** 2

    def bits(self, step: float) -> float:
        """The cost of coding at this step, with the error priced in bits."""
        return float((self._counts * np.log2(1 + self._squares / (NOISE_FLOOR * step**2))).sum()) / 2

    def energy(self, step: float) -> float:
        """The squared error: small coefficients are lost, and large ones are rounded."""
        return _energy(self._counts, self._squares, step)

    def step_for(self, energy: float) -> float:
        return _step_for(self._counts, self._squares, float(energy))


@loop
def _step_for(counts: Integers, squares: Floats, energy: float) -> float:
    step, factor = 1.0, 2.0**16
    for _ in range(STEP_CODE_BITS - 1):
        step = step * factor if _energy(counts, squares, step * factor) <= energy else step
        factor = math.sqrt(factor)
    return step


@loop
def _energy(counts: Integers, squares: Floats, step: float) -> float:
    total = 0.0
    for size in range(counts.size):
        square = squares[size] / step**2
        # A curve drawn to match what the trellis leaves of a coefficient, on average.
        total += counts[size] * min(square, 0.29 + 0.9 / (1 + square * square / 2))
    return total * step**2


@loop
def _count(coefficients: Integers, counts: Integers) -> None:
    for level in range(1, depth(coefficients.size) + 2):
        start, stop = band_range(coefficients.size, level)
        scale, band = (1 << (GAIN_BITS + 8)) // BAND_GAINS[level], coefficients[start:stop]
        for i in range(band.size):
            padded = ((min(abs(band[i]), 1 << 48) * scale) >> 8) + 4
            bits = 64 - leading_zeros(padded)
            counts[np.uint64(4 * (bits - 3) + ((padded >> (bits - 3)) & 3))] += 1
