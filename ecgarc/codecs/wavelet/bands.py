"""Codes quantised wavelet coefficients, each under the magnitude that its neighbours lead one to expect.

A coefficient is a whole multiple of its band's step. A state machine, driven by the parities of the coded
indices, allows either the even multiples or the odd ones and zero: trellis-coded quantisation.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ecgarc.codecs.wavelet import priors
from ecgarc.codecs.wavelet.stream import (
    CERTAIN,
    EVEN,
    EXPECTED_BITS,
    Bytes,
    Coder,
    Stream,
    code_bit,
    code_magnitude,
)
from ecgarc.codecs.wavelet.transform import COEFFICIENT_LIMIT, Integers, band_range, depth, inline, loop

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

TRELLISES = ((0o13, 0o04), (0o103, 0o024))
"""Ungerboeck's parity checks for 8 and 64 states."""

KINDS = 8
"""Bands fall into kinds by frequency, from above 180 Hz downwards. Each has its own trained weights."""
CONTEXT_CAP = 1 << 20
WEIGHT_BITS = 8
LAST, NEAR, FAR, PROFILE, PARENT, UNCLE, COUSIN, AROUND, FLOOR = range(9)
NEAR_SHIFT, FAR_SHIFT = 2, 5
PHASES = 64
PROFILE_MEMORY = 32
_RECIPROCALS = np.array([0] + [(1 << 16) // count for count in range(1, PROFILE_MEMORY + 1)])
MARGIN = 8
"""Zeros either side of a band's working copy, so that neighbours need no range checks."""

SIGN_TAPS = 8
SIGN_BITS = 12
SIGN_RATE_SHIFT = 6


class Layout(NamedTuple):
    """What the model knows of a signal before its coefficients."""

    octave: int
    """The sampling rate is about 45 Hz times two to this power."""
    trellis: int
    beats: Integers
    """Rising positions, around which magnitudes tend to repeat."""


class Workspace(NamedTuple):
    band: Integers
    parents: Integers
    inherited: Integers
    phases: Integers
    profile: Integers
    visits: Integers
    signs: Integers

    @classmethod
    def of(cls, n: int) -> Workspace:
        long, short = np.empty((4, n // 2 + 1 + 2 * MARGIN), np.int64), np.empty((3, PHASES), np.int64)
        return cls(*long, *short)


def code_multiples(stream: Stream, multiples: Integers, layout: Layout) -> None:
    """Code the multiples of all bands in place. A reader passes zeros."""
    stream.reserve(multiples.size + 1)
    stream.coder = _code_bands(
        stream.coder,
        stream.data,
        stream.chances,
        multiples,
        layout,
        priors.MAGNITUDE_WEIGHTS,
        priors.SIGN_WEIGHTS,
        Workspace.of(multiples.size),
    )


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
def kind_of(level: int, octave: int) -> int:
    return min(max(level + 3 - octave, 0), KINDS - 1)


@inline
def next_state(trellis: int, state: int, parity: int) -> int:
    feedback, feedforward = TRELLISES[trellis]
    return (state ^ (feedback * (state & 1)) ^ (feedforward * parity)) >> 1


@loop
def prepare_band(multiples: Integers, level: int, layout: Layout, weights: Integers, work: Workspace) -> None:
    """Work out all that is known of a band before its first coefficient."""
    start, stop = band_range(multiples.size, level)
    size = stop - start
    parents = work.parents[: size // 2 + 1 + 2 * MARGIN]
    for i in range(parents.size):
        parents[i] = 0
    coded, copy = multiples[(start + 1) >> 1 : start], parents[MARGIN:]
    for i in range(coded.size):
        copy[i] = min(max(coded[i], -CONTEXT_CAP), CONTEXT_CAP)
    floor, above, uncle, cousin = weights[FLOOR], weights[PARENT], weights[UNCLE], weights[COUSIN]
    around, window, inherited = weights[AROUND], parents[MARGIN - 3 :], work.inherited
    for i in range((size + 1) >> 1):
        before, after = abs(window[i + 2]), abs(window[i + 4])
        others = abs(window[i]) + abs(window[i + 1]) + abs(window[i + 5]) + abs(window[i + 6])
        shared = floor + above * abs(window[i + 3]) + around * others
        inherited[2 * i] = shared + uncle * before + cousin * after
        inherited[2 * i + 1] = shared + uncle * after + cousin * before
    for phase in range(PHASES):
        work.profile[phase] = work.visits[phase] = 0
    _find_phases(work.phases[:size], level, layout)


@inline
def _find_phases(phases: Integers, level: int, layout: Layout) -> None:
    """Give each coefficient its place in the beat: 0 if none is near, and 24 at the beat itself."""
    for i in range(phases.size):
        phases[i] = 0
    width_bits = max(level, layout.octave - 1)
    previous = -1
    for beat in layout.beats:
        origin = beat - (24 << width_bits)
        begin = max(origin + (1 << width_bits), beat - (beat - previous) // 3 if previous >= 0 else 0, 0)
        half = 1 << (level - 1)
        for i in range((begin + half - 1) >> level, phases.size):
            phase = ((i << level) + half - origin) >> width_bits
            if phase >= PHASES:
                break
            phases[np.uint64(i)] = phase
        previous = beat


@inline
def recall(work: Workspace, phase: int, far: int) -> int:
    """The mean magnitude so far at this place in the beat."""
    return work.profile[np.uint64(phase)] if phase and work.visits[np.uint64(phase)] else far


@inline
def remember(work: Workspace, phase: int, magnitude: int) -> None:
    at = np.uint64(phase)
    work.visits[at] = visits = min(work.visits[at] + 1, PROFILE_MEMORY)
    work.profile[at] += ((magnitude - work.profile[at]) * _RECIPROCALS[np.uint64(visits)]) >> 16


@inline
def follow(mean: int, magnitude: int, shift: int) -> int:
    return mean + ((magnitude - mean) >> shift)


@inline
def far_mean(far: int, magnitude: int, i: int) -> int:
    """A plain mean at the start of a band, and then a running one."""
    if i < (1 << FAR_SHIFT):
        return far + (((magnitude - far) * _RECIPROCALS[np.uint64(i + 1)]) >> 16)
    return follow(far, magnitude, FAR_SHIFT)


@inline
def opening(multiples: Integers, start: int) -> int:
    """The mean magnitude of the band before, which stands in for this band's past."""
    coded, total = multiples[(start + 1) >> 1 if start > 1 else 0 : start], 0
    for i in range(coded.size):
        total += min(abs(coded[i]), CONTEXT_CAP)
    return (total << EXPECTED_BITS) // max(coded.size, 1)


@loop
def _code_bands(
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
        band = multiples[start:stop]
        alive = False
        for i in range(band.size if coder[0] else 0):
            alive |= band[i] != 0
        coder, alive = code_bit(coder, data, CERTAIN // 4, alive)
        if alive:
            kind = kind_of(level, layout.octave)
            prepare_band(multiples, level, layout, magnitude_weights[kind], work)
            for tap in range(sign_weights.shape[1]):
                work.signs[tap] = sign_weights[kind, tap]
            mean = opening(multiples, start)
            coder = _code_band(
                coder, data, chances, band, layout.trellis, magnitude_weights[kind], mean, work
            )
    return coder


@loop
def _code_band(
    coder: Coder,
    data: Bytes,
    chances: Integers,
    band: Integers,
    trellis: int,
    weights: Integers,
    mean: int,
    work: Workspace,
) -> Coder:
    state, last, near, far = 0, mean, mean, mean
    for i in range(MARGIN):
        work.band[i] = 0
    for i in range(band.size):
        phase = work.phases[i]
        past = weights[LAST] * last + weights[NEAR] * near + weights[FAR] * far
        expected = work.inherited[i] + ((past + weights[PROFILE] * recall(work, phase, far)) >> WEIGHT_BITS)
        odd = state & 1
        coder, index = code_magnitude(coder, data, chances, odd, expected, (abs(band[i]) + 1) >> 1)
        state = next_state(trellis, state, index & 1)
        capped = last = 0
        if index:
            magnitude = 2 * index - odd
            capped = min(magnitude, CONTEXT_CAP)
            last = capped << EXPECTED_BITS
            coder, negative = code_bit(coder, data, EVEN, band[i] < 0)
            band[i], capped = (-magnitude, -capped) if negative else (magnitude, capped)
        work.band[i + MARGIN] = capped
        near, far = follow(near, last, NEAR_SHIFT), far_mean(far, last, i)
        remember(work, phase, last)
    return coder
