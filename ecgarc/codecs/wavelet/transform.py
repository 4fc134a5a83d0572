"""The CDF 9/7 wavelet transform in integers, carried on until one low-pass coefficient is left.

Coefficients lie from coarse to fine: that one first, then the bands from the highest level down to level 1.
"""

from __future__ import annotations

from typing import TypeAlias

import numpy as np
import numpy.typing as npt

from ecgarc.codecs.wavelet.machine import compile_apart, inline, loop, part

Integers: TypeAlias = npt.NDArray[np.int64]

FRACTION_BITS = 6
"""Signals and coefficients count in 64ths of a sample's step."""
COEFFICIENT_LIMIT = 1 << 44
"""Coefficients within this limit can't overflow 64 bits in `inverse_in_place`."""
LIFT_BITS = 12
ALPHA, BETA, GAMMA, DELTA = -6497, -217, 3616, 1817


@inline
def depth(n: int) -> int:
    """The number of levels that halve `n` samples to one."""
    levels = 0
    while 1 << levels < n:
        levels += 1
    return levels


@inline
def band_range(n: int, level: int) -> tuple[int, int]:
    """Where a band starts and stops. The low-pass coefficient counts as level `depth(n) + 1`."""
    stop = ((n - 1) >> (level - 1)) + 1
    return (stop + 1) >> 1 if stop > 1 else 0, stop


def forward(signal: Integers) -> Integers:
    coefficients = signal.copy()
    forward_in_place(coefficients, np.empty_like(signal))
    return coefficients


def inverse(coefficients: Integers) -> Integers:
    """Transform back, in place."""
    inverse_in_place(coefficients, np.empty_like(coefficients))
    return coefficients


@part
def fill(values: Integers, value: int) -> None:
    compile_apart()
    for i in range(values.size):
        values[i] = value


@inline
def _lifted(weight: int, pair: int) -> int:
    return (weight * pair + (1 << (LIFT_BITS - 1))) >> LIFT_BITS


@inline
def _predict(low: Integers, high: Integers, weight: int, sign: int) -> None:
    following = low[1:]
    for i in range(following.size):
        high[i] += sign * _lifted(weight, low[i] + following[i])
    if high.size == low.size:
        high[-1] += sign * _lifted(weight, 2 * low[-1])


@inline
def _update(low: Integers, high: Integers, weight: int, sign: int) -> None:
    low[0] += sign * _lifted(weight, 2 * high[0])
    inner, following = low[1:], high[1:]
    for i in range(following.size):
        inner[i] += sign * _lifted(weight, high[i] + following[i])
    if high.size < low.size:
        low[-1] += sign * _lifted(weight, 2 * high[-1])


@loop
def forward_in_place(values: Integers, scratch: Integers) -> None:
    for level in range(1, depth(values.size) + 1):
        start, stop = band_range(values.size, level)
        low, high = scratch[:start], scratch[start:stop]
        for i in range(high.size):
            low[i], high[i] = values[2 * i], values[2 * i + 1]
        if stop & 1:
            low[-1] = values[stop - 1]
        for predict, update in ((ALPHA, BETA), (GAMMA, DELTA)):
            _predict(low, high, predict, 1)
            _update(low, high, update, 1)
        for i in range(stop):
            values[i] = scratch[i]


@loop
def inverse_in_place(values: Integers, scratch: Integers) -> None:
    for level in range(depth(values.size), 0, -1):
        start, stop = band_range(values.size, level)
        for i in range(stop):
            scratch[i] = values[i]
        low, high = scratch[:start], scratch[start:stop]
        for predict, update in ((GAMMA, DELTA), (ALPHA, BETA)):
            _update(low, high, update, -1)
            _predict(low, high, predict, -1)
        for i in range(high.size):
            values[2 * i], values[2 * i + 1] = low[i], high[i]
        if stop & 1:
            values[stop - 1] = low[-1]
