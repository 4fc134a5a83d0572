"""What a coefficient's neighbours say of it: its likely magnitude, and its likely sign.

The magnitude is a weighted sum of means: of the band's recent past, of the same place in earlier beats, and of
the next coarser band. All but the nearest are brought up to date once a group, which keeps the inner loop short.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ecgarc.codecs.wavelet.machine import inline, part
from ecgarc.codecs.wavelet.stream import EXPECTED_BITS
from ecgarc.codecs.wavelet.transform import Integers, band_range

KINDS = 10
"""Bands fall into kinds by frequency, from above 360 Hz downwards. Each kind has its own trained weights."""
LEAD, SHAPES = range(2)
OCTAVE_BITS = 3
LOWEST_OCTAVE_HZ = 45
LAST, NEAR, FAR, PROFILE, PARENT, UNCLE, COUSIN, AROUND, FLOOR = range(9)
WEIGHT_BITS = 8
CONTEXT_CAP = 1 << 20
GROUP = 8
NEAR_SHIFT = 2
FAR_MEMORY = 6
"""In groups."""
PHASES, BEAT_PHASE = 64, 24
PROFILE_MEMORY = 32
"""In visits."""
_RECIPROCALS = np.array([0] + [(1 << 16) // count for count in range(1, PROFILE_MEMORY + 1)])
MARGIN = 8
"""Zeros either side of a band's working copy, so that neighbours need no range checks."""

SIGN_PAST = 6
SIGN_TAPS = SIGN_PAST + 3
SIGN_BITS = 12


class Layout(NamedTuple):
    """What the model knows of a signal before its coefficients."""

    octave: int
    """The sampling rate is about LOWEST_OCTAVE_HZ times two to this power."""
    role: int
    """LEAD or SHAPES."""
    beats: Integers
    """Rising positions, around which magnitudes tend to repeat."""


class Workspace(NamedTuple):
    band: Integers
    parents: Integers
    """Both are capped multiples, after a margin."""
    expected: Integers
    phases: Integers
    profile: Integers
    visits: Integers
    sign_weights: Integers
    sign_inputs: Integers


def workspace(n: int) -> Workspace:
    return workspace_in(np.empty(4 * (n // 2 + 1 + 2 * MARGIN + PHASES), np.int64), n)


@part
def workspace_in(space: Integers, n: int) -> Workspace:
    size = n // 2 + 1 + 2 * MARGIN
    small, large = space[: 4 * PHASES], space[4 * PHASES :]
    return Workspace(
        large[:size],
        large[size : 2 * size],
        large[2 * size : 3 * size],
        large[3 * size : 4 * size],
        small[:PHASES],
        small[PHASES : 2 * PHASES],
        small[2 * PHASES : 3 * PHASES],
        small[3 * PHASES :],
    )


@inline
def kind_of(level: int, octave: int) -> int:
    return min(max(level + 4 - octave, 0), KINDS - 1)


@part
def open_band(multiples: Integers, level: int, layout: Layout, weights: Integers, work: Workspace) -> int:
    """Start `work.expected` with what the parents say, and return their mean magnitude."""
    start, stop = band_range(multiples.size, level)
    size, total = stop - start, 0
    parents = work.parents[: size // 2 + 1 + 2 * MARGIN]
    for i in range(parents.size):
        parents[i] = 0
    coded, copy = multiples[(start + 1) >> 1 : start], parents[MARGIN:]
    for i in range(coded.size):
        copy[i] = min(max(coded[i], -CONTEXT_CAP), CONTEXT_CAP)
        total += abs(copy[i])
    floor, parent, uncle, cousin = weights[FLOOR], weights[PARENT], weights[UNCLE], weights[COUSIN]
    around, window, expected = weights[AROUND], parents[MARGIN - 3 :], work.expected
    for i in range((size + 1) >> 1):
        before, after = abs(window[i + 2]), abs(window[i + 4])
        others = abs(window[i]) + abs(window[i + 1]) + abs(window[i + 5]) + abs(window[i + 6])
        shared = floor + parent * abs(window[i + 3]) + around * others
        expected[2 * i] = shared + uncle * before + cousin * after
        expected[2 * i + 1] = shared + uncle * after + cousin * before
    for phase in range(PHASES):
        work.profile[phase] = work.visits[phase] = 0
    for i in range(MARGIN):
        work.band[i] = 0
    _find_phases(work.phases[:size], level, layout)
    return (total << EXPECTED_BITS) // max(coded.size, 1)


@inline
def _find_phases(phases: Integers, level: int, layout: Layout) -> None:
    """Give each coefficient its place in a beat, or 0 if none is near."""
    for i in range(phases.size):
        phases[i] = 0
    width_bits, half, previous = max(level, layout.octave - 1), 1 << (level - 1), -1
    for beat in layout.beats:
        origin = beat - (BEAT_PHASE << width_bits)
        begin = max(origin, beat - (beat - previous) // 3 if previous >= 0 else 0)
        first, last = (begin + half - 1) >> level, (origin + (PHASES << width_bits) + half - 1) >> level
        claimed, elapsed = phases[first:last], (first << level) + half - origin
        for i in range(claimed.size):
            claimed[i] = (elapsed + (i << level)) >> width_bits
        previous = beat


@inline
def open_group(first: int, stop: int, far: int, weights: Integers, work: Workspace) -> int:
    """Add the slow means to the group's `work.expected`, and return the sum of those."""
    total, steady, weight = 0, weights[FAR] * far, weights[PROFILE]
    for i in range(np.uint64(first), np.uint64(stop)):
        phase = np.uint64(work.phases[i])
        usual = work.profile[phase] if work.visits[phase] else far
        work.expected[i] += (steady + weight * usual) >> WEIGHT_BITS
        total += work.expected[i]
    return total


@inline
def close_group(first: int, stop: int, work: Workspace) -> int:
    """Learn the profile from the group's `work.band`, and return the sum of its magnitudes."""
    total = 0
    for i in range(np.uint64(first), np.uint64(stop)):
        phase, magnitude = np.uint64(work.phases[i]), abs(work.band[i + np.uint64(MARGIN)])
        work.visits[phase] = visits = min(work.visits[phase] + 1, PROFILE_MEMORY)
        change = (magnitude << EXPECTED_BITS) - work.profile[phase]
        work.profile[phase] += (change * _RECIPROCALS[np.uint64(visits)]) >> 16
        total += magnitude
    return total


@inline
def next_far(far: int, first: int, total: int) -> int:
    """A plain mean of the groups at the start of a band, and then a running one."""
    share = _RECIPROCALS[np.uint64(min(first // GROUP + 1, FAR_MEMORY))]
    return far + ((((total << EXPECTED_BITS) // GROUP - far) * share) >> 16)


@inline
def next_near(near: int, last: int) -> int:
    return near + ((last - near) >> NEAR_SHIFT)


@inline
def sign_odds(i: int, magnitude: int, work: Workspace) -> int:
    """The logarithm of the odds that coefficient `i` is positive. Leaves its inputs in `work.sign_inputs`."""
    inputs, parent, side = work.sign_inputs, MARGIN + (i >> 1), 2 * (i & 1) - 1
    for tap in range(SIGN_PAST):
        inputs[tap] = work.band[np.uint64(MARGIN + i - 1 - tap)]
    inputs[SIGN_PAST] = work.parents[np.uint64(parent)]
    inputs[SIGN_PAST + 1] = work.parents[np.uint64(parent + side)]
    inputs[SIGN_PAST + 2] = work.parents[np.uint64(parent - side)]
    energy = odds = 0
    for tap in range(SIGN_TAPS):
        energy += inputs[tap] * inputs[tap]
    scale = (magnitude << 2 * SIGN_BITS) // (magnitude * magnitude + (energy >> 2) + 2)
    for tap in range(SIGN_TAPS):
        inputs[tap] = (inputs[tap] * scale) >> SIGN_BITS
        odds += inputs[tap] * work.sign_weights[tap]
    return odds >> SIGN_BITS
