"""Chooses the multiples that cost least in error and bits together, by the Viterbi algorithm."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ecgarc.codecs.wavelet import bands, priors
from ecgarc.codecs.wavelet.bands import (
    CONTEXT_CAP,
    FAR,
    LAST,
    NEAR,
    NEAR_SHIFT,
    PROFILE,
    STEP_BITS,
    WEIGHT_BITS,
    Layout,
    Workspace,
    band_step,
    far_mean,
    follow,
    kind_of,
    next_state,
    opening,
    prepare_band,
    recall,
    remember,
)
from ecgarc.codecs.wavelet.stream import (
    BINS,
    CONTEXTS,
    EXPECTED_BITS,
    PRIOR_BITS,
    UNARY_LIMIT,
    Bytes,
    context_of,
)
from ecgarc.codecs.wavelet.transform import Integers, band_range, depth, inline, loop
from ecgarc.model import Floats

BIT_PRICE = 0.42
"""The squared error, in steps, that one bit must remove."""
_UNREACHED = 1e30


class _Paths(NamedTuple):
    """The best way into each state, and the two ways out of it, at twice the state plus the parity."""

    cost: Floats
    recent: Integers
    near: Integers
    onward_cost: Floats
    onward_near: Integers
    sources: Integers
    choices: Bytes


def index_bits() -> Floats:
    """The bits that each index costs under the priors, sign included, by quantiser and context."""
    stop = priors.CHANCES.reshape(-1, BINS)[: 2 * CONTEXTS] / (1 << PRIOR_BITS)
    stop = stop[:, np.minimum(np.arange(UNARY_LIMIT), BINS - 1)]
    go_on = -np.log2(1 - stop)
    return (np.cumsum(go_on, axis=1) - go_on - np.log2(stop) + (np.arange(UNARY_LIMIT) > 0)).ravel()


INDEX_BITS = index_bits()


def quantise(coefficients: Integers, code: int, layout: Layout) -> Integers:
    states = 1 << (bands.TRELLISES[layout.trellis][0].bit_length() - 1)
    paths = _Paths(
        np.empty(states),
        np.empty(states, np.int64),
        np.empty(states, np.int64),
        np.empty(2 * states),
        np.empty(2 * states, np.int64),
        np.empty(2 * states, np.int64),
        np.empty((coefficients.size // 2 + 1) * states, np.uint8),
    )
    multiples = np.zeros_like(coefficients)
    work = Workspace.of(coefficients.size)
    prices = BIT_PRICE * INDEX_BITS
    _quantise(coefficients, code, layout, priors.MAGNITUDE_WEIGHTS, prices, work, paths, multiples)
    return multiples


@loop
def _quantise(
    coefficients: Integers,
    code: int,
    layout: Layout,
    weights: Integers,
    prices: Floats,
    work: Workspace,
    paths: _Paths,
    multiples: Integers,
) -> None:
    for way in range(paths.sources.size):
        paths.sources[way] = -1
    for way in range(paths.sources.size):
        slot = 2 * next_state(layout.trellis, way >> 1, way & 1)
        paths.sources[slot + (paths.sources[slot] >= 0)] = way
    for level in range(depth(coefficients.size) + 1, 0, -1):
        start, stop = band_range(coefficients.size, level)
        band, scale = coefficients[start:stop], (1 << STEP_BITS) / band_step(code, level)
        largest = 0
        for i in range(band.size):
            largest = max(largest, abs(band[i]))
        if largest * scale > 1.0:
            row = weights[kind_of(level, layout.octave)]
            prepare_band(multiples, level, layout, row, work)
            saving = _search(band, scale, row, opening(multiples, start), prices, work, paths)
            if saving > 0:
                _trace_back(band, scale, paths, multiples[start:stop])


@inline
def _candidate(size: float, odd: int, parity: int) -> int:
    """The index of this parity to try for a coefficient of `size` steps."""
    if odd and not parity and size < 1.7:
        return 0
    below = int((size + odd) / 2)
    return below + ((below ^ parity) & 1)


@inline
def _option(size: float, odd: int, parity: int) -> tuple[int, float, int]:
    """A candidate, the change in squared error from leaving a zero, and its magnitude as a context."""
    index = _candidate(size, odd, parity)
    multiple = max(2 * index - odd, 0)
    return index, (size - multiple) ** 2, min(multiple, CONTEXT_CAP) << EXPECTED_BITS


@loop
def _search(
    band: Integers, scale: float, weights: Integers, mean: int, prices: Floats, work: Workspace, paths: _Paths
) -> float:
    """Fill `paths`, and return what the best one saves against a band of zeros."""
    cost, recent, near, onward_cost, onward_near, sources, choices = paths
    states, far, energy = cost.size, mean, 0.0
    last_weight, near_weight = weights[LAST], weights[NEAR]
    for state in range(states):
        cost[state] = _UNREACHED if state else 0.0
        recent[state], near[state] = mean, mean
    for i in range(band.size):
        size, phase = abs(band[i]) * scale, work.phases[i]
        energy += size * size
        shared = weights[FAR] * far + weights[PROFILE] * recall(work, phase, far)
        shared += work.inherited[i] << WEIGHT_BITS
        options = (_option(size, 0, 0), _option(size, 0, 1), _option(size, 1, 0), _option(size, 1, 1))
        for pair in range(states >> 1):
            for odd in range(2):
                state = 2 * pair + odd
                expected = (shared + last_weight * recent[state] + near_weight * near[state]) >> WEIGHT_BITS
                context, raw_bits = context_of(expected)
                row = (odd * CONTEXTS + context) * UNARY_LIMIT
                for parity in range(2):
                    index, error, magnitude = options[2 * odd + parity]
                    price = prices[np.uint64(row + min(index >> raw_bits, UNARY_LIMIT - 1))]
                    onward_cost[2 * state + parity] = cost[state] + error + price + BIT_PRICE * raw_bits
                    onward_near[2 * state + parity] = follow(near[state], magnitude, NEAR_SHIFT)
        magnitudes = (options[0][2], options[1][2], options[2][2], options[3][2])
        least, likeliest = _UNREACHED, 0
        for state in range(states):
            first, second = np.uint64(sources[2 * state]), np.uint64(sources[2 * state + 1])
            way = np.uint64(sources[2 * state + (onward_cost[second] < onward_cost[first])])
            choices[np.uint64(i * states + state)] = way
            cost[state], near[state] = onward_cost[way], onward_near[way]
            recent[state] = magnitudes[np.int64(way) & 3]
            likeliest = recent[state] if cost[state] < least else likeliest
            least = min(least, cost[state])
        # The slow means would differ little between paths, so they follow whichever leads.
        far = far_mean(far, likeliest, i)
        remember(work, phase, likeliest)
    return energy - least


@loop
def _trace_back(band: Integers, scale: float, paths: _Paths, multiples: Integers) -> None:
    state = 0
    for other in range(paths.cost.size):
        if paths.cost[other] < paths.cost[state]:
            state = other
    for i in range(band.size - 1, -1, -1):
        way = np.int64(paths.choices[i * paths.cost.size + state])
        state = way >> 1
        multiple = max(2 * _candidate(abs(band[i]) * scale, state & 1, way & 1) - (state & 1), 0)
        multiples[i] = -multiple if band[i] < 0 else multiple
