"""Chooses the multiples that cost least in error and bits together, by the Viterbi algorithm.

A path is one integer, so that choosing between two is a single comparison. From the top it holds its cost, what
its last few magnitudes add to the next one's expectation, and its last move: twice the state, plus the parity.
"""

from __future__ import annotations

from typing import TypeAlias

import numpy as np

from ecgarc.codecs.wavelet import priors
from ecgarc.codecs.wavelet.bands import QUIET, STEP_BITS, band_step
from ecgarc.codecs.wavelet.context import (
    GROUP,
    LAST,
    MARGIN,
    NEAR,
    NEAR_SHIFT,
    WEIGHT_BITS,
    Layout,
    Workspace,
    close_group,
    kind_of,
    next_far,
    open_band,
    open_group,
    workspace,
)
from ecgarc.codecs.wavelet.machine import inline, loop, part
from ecgarc.codecs.wavelet.stream import (
    BINS,
    CONTEXTS,
    DIRECT_BITS,
    EXPECTED_BITS,
    PRIOR_BITS,
    UNARY_LIMIT,
    Bytes,
)
from ecgarc.codecs.wavelet.transform import Integers, band_range, depth

_Paths: TypeAlias = tuple[int, int, int, int, int, int, int, int]
_Option: TypeAlias = tuple[int, int]
"""An index, as far as prices go, and what taking it adds to a path besides its price."""

BIT_PRICE = 0.36
"""The squared error, in steps, that one bit must remove."""
_SIZE_BITS = 8
"""Sizes and costs count in 256ths of a step and of its square."""
_MOVE_BITS, _COST_SHIFT = 4, 24
_MOVE, _RECENT = (1 << _MOVE_BITS) - 1, (1 << (_COST_SHIFT - _MOVE_BITS)) - 1
_UNREACHED = 1 << 60
_STATES = 8
_SKIPPED = 255
_BEFORE_ZERO = np.array([0, 2, 4, 6, 3, 1, 7, 5])
_NEGLIGIBLE = 400
"""No coefficient of this size repays the waking of a quiet group."""
_LARGEST_EXPECTED = (1 << DIRECT_BITS) - 5
_mantissas, _exponents = np.frexp(np.arange(_LARGEST_EXPECTED + 1) + 4)
_PRICE_ROWS = (UNARY_LIMIT * (4 * (_exponents - 4) + np.floor(8 * _mantissas))).astype(np.uint16)


def index_prices() -> Integers:
    """What each index costs under the priors, sign included, by quantiser and context."""
    stop = priors.CHANCES[: 2 * CONTEXTS * BINS].reshape(-1, BINS) / (1 << PRIOR_BITS)
    stop = stop[:, np.minimum(np.arange(UNARY_LIMIT), BINS - 1)]
    go_on = -np.log2(1 - stop)
    bits = np.cumsum(go_on, axis=1) - go_on - np.log2(stop) + (np.arange(UNARY_LIMIT) > 0)
    return np.rint(bits.ravel() * BIT_PRICE * (1 << _SIZE_BITS)).astype(np.int64) << _COST_SHIFT


PRICES = index_prices()


def quantise(coefficients: Integers, code: int, layout: Layout) -> Integers:
    n = coefficients.size
    multiples, moves = np.zeros(n, np.int64), np.empty((n // 2 + 1) * _STATES, np.uint8)
    weights = priors.MAGNITUDE_WEIGHTS[layout.role]
    _quantise(coefficients, code, layout, weights, PRICES, workspace(n), moves, multiples)
    return multiples


@loop
def _quantise(
    coefficients: Integers,
    code: int,
    layout: Layout,
    weights: Integers,
    prices: Integers,
    work: Workspace,
    moves: Bytes,
    multiples: Integers,
) -> None:
    for level in range(depth(coefficients.size) + 1, 0, -1):
        start, stop = band_range(coefficients.size, level)
        band, scale = coefficients[start:stop], (1 << (STEP_BITS + _SIZE_BITS)) / band_step(code, level)
        largest = 0
        for i in range(band.size):
            largest = max(largest, abs(band[i]))
        if largest * scale > _NEGLIGIBLE:
            row = weights[kind_of(level, layout.octave)]
            mean = open_band(multiples, level, layout, row, work)
            state = _search(band, scale, row, mean, prices, work, moves)
            _trace_back(band, scale, moves, state, multiples[start:stop])


@inline
def _multiple(size: int, move: int) -> int:
    """The magnitude to try for a coefficient of `size`, given the quantiser and parity in `move`."""
    odd, parity = (move >> 1) & 1, move & 1
    below = ((size >> _SIZE_BITS) + odd) >> 1
    index = below + ((below ^ parity) & 1)
    # Near 1, the odd quantiser's 0 is almost as close as its 3, and much cheaper.
    return 0 if (move & 3) == 2 and size < 7 << (_SIZE_BITS - 2) else 2 * index - odd


@inline
def _option(size: int, move: int, gain: int) -> _Option:
    multiple = _multiple(size, move)
    error = (size - (multiple << _SIZE_BITS)) ** 2 >> _SIZE_BITS
    added = (error << _COST_SHIFT) + (gain * min(multiple, 255) << _MOVE_BITS) + (move & 1)
    return min((multiple + 1) >> 1, UNARY_LIMIT - 1) + ((move >> 1) & 1) * CONTEXTS * UNARY_LIMIT, added


@inline
def _extend(
    paths: _Paths, state: int, options: tuple[_Option, _Option], expected: int, decay: int, prices: Integers
) -> tuple[int, int]:
    """The path into `state`, taken on with an even index and with an odd one."""
    recent = (paths[state] >> _MOVE_BITS) & _RECENT
    row = _PRICE_ROWS[np.uint64(min(expected + recent, _LARGEST_EXPECTED))]
    path = (paths[state] & (-1 << _COST_SHIFT)) + (recent * decay >> WEIGHT_BITS << _MOVE_BITS) + 2 * state
    (even, even_added), (odd, odd_added) = options
    return path + even_added + prices[np.uint64(row + even)], path + odd_added + prices[np.uint64(row + odd)]


@inline
def _advance(paths: _Paths, size: int, expected: int, gain: int, decay: int, prices: Integers) -> _Paths:
    """`next_state` written out, which keeps the paths in registers."""
    evens = _option(size, 0, gain), _option(size, 1, gain)
    odds = _option(size, 2, gain), _option(size, 3, gain)
    a0, a2 = _extend(paths, 0, evens, expected, decay, prices)
    b2, b0 = _extend(paths, 4, evens, expected, decay, prices)
    a1, a3 = _extend(paths, 2, evens, expected, decay, prices)
    b3, b1 = _extend(paths, 6, evens, expected, decay, prices)
    a5, a7 = _extend(paths, 1, odds, expected, decay, prices)
    b7, b5 = _extend(paths, 5, odds, expected, decay, prices)
    a4, a6 = _extend(paths, 3, odds, expected, decay, prices)
    b6, b4 = _extend(paths, 7, odds, expected, decay, prices)
    return (
        min(a0, b0),
        min(a1, b1),
        min(a2, b2),
        min(a3, b3),
        min(a4, b4),
        min(a5, b5),
        min(a6, b6),
        min(a7, b7),
    )


@inline
def _best(paths: _Paths) -> int:
    return min(paths[0], paths[1], paths[2], paths[3], paths[4], paths[5], paths[6], paths[7])


@part
def _search(
    band: Integers,
    scale: float,
    weights: Integers,
    mean: int,
    prices: Integers,
    work: Workspace,
    moves: Bytes,
) -> int:
    """Fill `moves` with the best way into each state, and return the best last state."""
    # One decaying sum stands in for the coder's two nearest means.
    gain, whole = weights[LAST] + (weights[NEAR] >> NEAR_SHIFT), weights[LAST] + weights[NEAR]
    decay = ((whole - gain) << WEIGHT_BITS) // max(whole, 1)
    start = min(mean, 255 << EXPECTED_BITS) * whole >> WEIGHT_BITS << _MOVE_BITS
    paths = (start, _UNREACHED, _UNREACHED, _UNREACHED, _UNREACHED, _UNREACHED, _UNREACHED, _UNREACHED)
    far, recent = mean, mean
    for first in range(0, band.size, GROUP):
        stop, largest = min(first + GROUP, band.size), 0
        for i in range(first, stop):
            largest = max(largest, abs(band[np.uint64(i)]))
        if open_group(first, stop, far, weights, work) + recent < QUIET and largest * scale <= _NEGLIGIBLE:
            moves[np.uint64(first * _STATES)] = _SKIPPED
            paths = paths[0], paths[2], paths[4], paths[6], paths[3], paths[1], paths[7], paths[5]
            far, recent = next_far(far, first, 0), 0
            continue
        for i in range(first, stop):
            size = int(abs(band[np.uint64(i)]) * scale)
            paths = _advance(paths, size, work.expected[np.uint64(i)], gain, decay, prices)
            for state in range(_STATES):
                moves[np.uint64(i * _STATES + state)] = paths[state] & _MOVE
            # The slow means would differ little between paths, so they follow whichever leads.
            work.band[np.uint64(MARGIN + i)] = min(_multiple(size, _best(paths)), 255)
        far = next_far(far, first, close_group(first, stop, work))
        recent = (_best(paths) >> _MOVE_BITS) & _RECENT
    state = 0
    while paths[state] != _best(paths):
        state += 1
    return state


@part
def _trace_back(band: Integers, scale: float, moves: Bytes, state: int, multiples: Integers) -> None:
    for first in range((band.size - 1) // GROUP * GROUP, -1, -GROUP):
        if moves[np.uint64(first * _STATES)] == _SKIPPED:
            state = _BEFORE_ZERO[state]
            continue
        for i in range(min(first + GROUP, band.size) - 1, first - 1, -1):
            move, value = int(moves[np.uint64(i * _STATES + state)] & _MOVE), band[np.uint64(i)]
            multiple = _multiple(int(abs(value) * scale), move)
            multiples[np.uint64(i)] = -multiple if value < 0 else multiple
            state = move >> 1
