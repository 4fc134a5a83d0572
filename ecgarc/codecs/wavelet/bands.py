"""Codes quantised wavelet coefficients, each under the magnitude that its neighbours lead one to expect.

A coefficient is a whole multiple of its band's step. A state machine, driven by the parities of the coded
indices, allows either the even multiples or the odd ones and zero: trellis-coded quantisation.
"""

from __future__ import annotations

import numpy as np

from ecgarc.codecs.wavelet import priors
from ecgarc.codecs.wavelet.context import (
    CONTEXT_CAP,
    GROUP,
    LAST,
    MARGIN,
    NEAR,
    SIGN_BITS,
    SIGN_TAPS,
    WEIGHT_BITS,
    Layout,
    Workspace,
    close_group,
    kind_of,
    next_far,
    next_near,
    open_band,
    open_group,
    sign_odds,
    workspace,
)
from ecgarc.codecs.wavelet.machine import inline, loop
from ecgarc.codecs.wavelet.stream import (
    CERTAIN,
    CHANCE_BITS,
    EVEN,
    EXPECTED_BITS,
    GROUP_FLAGS,
    Bytes,
    Coder,
    Stream,
    code_adaptive,
    code_bit,
    code_magnitude,
    context_of,
    directed,
)
from ecgarc.codecs.wavelet.transform import COEFFICIENT_LIMIT, Integers, band_range, depth

STEP_BITS = 8
"""A step has this many more fractional bits than a coefficient."""
STEP_CODE_BITS = 13
GAIN_BITS = 12
BAND_GAINS = np.array(
    [
        0,
        4617,
        4165,
        3494,
        2988,
        2586,
        2246,
        1952,
        1698,
        1476,
        1284,
        1117,
        971,
        845,
        735,
        639,
        556,
        484,
        421,
        366,
        318,
        277,
    ]
)
"""By level: the reciprocal of the norm of the band's basis functions, so that one step suits all bands."""

QUIET = 124
"""A group whose expectations add up to less than this has a flag that says whether it is all zeros."""
ROUSED = 48
"""The least expectation in a quiet group that has yet to show the coefficient that its flag promised."""
_MOST_ODDS = 13 << (SIGN_BITS - 2)
_SIGN_RATE_SHIFT = 4


def code_multiples(stream: Stream, multiples: Integers, layout: Layout) -> None:
    """Code the multiples of all bands in place. A reader passes zeros."""
    stream.reserve(multiples.size + 1)
    weights = priors.MAGNITUDE_WEIGHTS, priors.SIGN_WEIGHTS
    work = workspace(multiples.size)
    stream.coder = code_bands(stream.coder, stream.data, stream.chances, multiples, layout, *weights, work)


@inline
def step_of(code: int) -> int:
    """Steps rise by 256 codes to an octave."""
    return (256 + (code & 255)) << (code >> 8)


@inline
def band_step(code: int, level: int) -> int:
    return (step_of(code) * BAND_GAINS[level]) >> GAIN_BITS


@loop
def dequantise(multiples: Integers, code: int, coefficients: Integers) -> None:
    """Add the coded values to `coefficients`."""
    for level in range(1, depth(multiples.size) + 2):
        start, stop = band_range(multiples.size, level)
        step = band_step(code, level)
        most = (COEFFICIENT_LIMIT << STEP_BITS) // step
        source, target = multiples[start:stop], coefficients[start:stop]
        for i in range(source.size):
            value = target[i] + ((min(max(source[i], -most), most) * step) >> STEP_BITS)
            target[i] = min(max(value, -COEFFICIENT_LIMIT), COEFFICIENT_LIMIT)


@inline
def next_state(state: int, parity: int) -> int:
    """Ungerboeck's code of eight states. An odd state allows the odd multiples."""
    return (state >> 1) ^ (5 * (state & 1)) ^ (2 * parity)


@inline
def _any(values: Integers) -> bool:
    found = 0
    for i in range(values.size):
        found |= values[i]
    return found != 0


@loop
def code_bands(
    coder: Coder,
    data: Bytes,
    chances: Integers,
    multiples: Integers,
    layout: Layout,
    magnitude_weights: Integers,
    sign_weights: Integers,
    work: Workspace,
) -> Coder:
    for level in range(depth(multiples.size) + 1, 0, -1):
        start, stop = band_range(multiples.size, level)
        band, kind = multiples[start:stop], kind_of(level, layout.octave)
        coder, alive = code_bit(coder, data, CERTAIN // 4, coder[0] != 0 and _any(band))
        if alive:
            weights = magnitude_weights[layout.role, kind]
            mean = open_band(multiples, level, layout, weights, work)
            for tap in range(SIGN_TAPS):
                work.sign_weights[tap] = sign_weights[layout.role, kind, tap]
            if coder[0]:
                coder = _code_band(directed(coder, 1), data, chances, band, weights, mean, work)
            else:
                coder = _code_band(directed(coder, 0), data, chances, band, weights, mean, work)
    return coder


@inline
def _code_band(
    coder: Coder,
    data: Bytes,
    chances: Integers,
    band: Integers,
    weights: Integers,
    mean: int,
    work: Workspace,
) -> Coder:
    state, last, near, far = 0, mean, mean, mean
    last_weight, near_weight = weights[LAST], weights[NEAR]
    for first in range(0, band.size, GROUP):
        stop, least, busy = min(first + GROUP, band.size), 0, True
        activity = open_group(first, stop, far, weights, work) + near
        for i in range(GROUP):
            work.band[np.uint64(MARGIN + first + i)] = 0
        if activity < QUIET:
            flag = GROUP_FLAGS + context_of(activity)[0]
            coder, busy = code_adaptive(coder, data, chances, flag, coder[0] != 0 and _any(band[first:stop]))
            least = ROUSED
        if not busy:
            # Zeros take the states round a cycle of seven, so a group of eight moves them by one.
            state, last, near, far = next_state(state, 0), 0, 0, next_far(far, first, 0)
            continue
        for i in range(first, stop):
            at, odd = np.uint64(i), state & 1
            expected = work.expected[at] + ((last_weight * last + near_weight * near) >> WEIGHT_BITS)
            index = (abs(band[at]) + 1) >> 1
            coder, index = code_magnitude(coder, data, chances, odd, max(expected, least), index)
            state, last = next_state(state, index & 1), 0
            if index:
                magnitude = 2 * index - odd
                capped = min(magnitude, CONTEXT_CAP)
                coder, negative = _code_sign(coder, data, sign_odds(i, capped, work), band[at] < 0, work)
                band[at] = magnitude * (1 - 2 * negative)
                work.band[np.uint64(MARGIN + i)] = capped * (1 - 2 * negative)
                last, least = capped << EXPECTED_BITS, 0
            near = next_near(near, last)
        far = next_far(far, first, close_group(first, stop, work))
    return coder


@inline
def _code_sign(coder: Coder, data: Bytes, odds: int, negative: bool, work: Workspace) -> tuple[Coder, bool]:
    """Logistic regression, learnt as it goes, with two parabolas for the logistic curve."""
    odds = min(max(odds, -_MOST_ODDS), _MOST_ODDS)
    chance = EVEN + ((odds * ((8 << SIGN_BITS) - abs(odds))) >> (2 * SIGN_BITS + 5 - CHANCE_BITS))
    coder, negative = code_bit(coder, data, chance, negative)
    surprise = CERTAIN * (1 - negative) - chance
    shift = CHANCE_BITS + _SIGN_RATE_SHIFT
    for tap in range(SIGN_TAPS):
        work.sign_weights[tap] += (surprise * work.sign_inputs[tap] + (1 << (shift - 1))) >> shift
    return coder, negative
