"""Where a span's beats lie and which class each belongs to, and how shapes are laid over them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ecgarc.codecs.wavelet.machine import compile_plainly, loop, part
from ecgarc.codecs.wavelet.stream import (
    CERTAIN,
    EXPECTED_BITS,
    MAGNITUDE_CAP,
    PLAIN,
    Bytes,
    Coder,
    Stream,
    code_bit,
    code_magnitude,
    code_sign,
    require,
)
from ecgarc.codecs.wavelet.transform import Integers

TIME_BITS = 3
"""A beat's time counts in eighths of a sample."""
MOST_CLASSES = 16
GRID_BITS = 3
LENGTH_UNIT = 4
TYPICAL_LENGTH = 256
MOST_OVERLAP = 4
"""The beats' windows together are at most this many times as long as the block."""
SHARE_BITS = 12
SHAPE_LIMIT = 1 << 40

TAP_BITS = 10
TAPS = np.array(
    [
        [0, 1024, 0, 0],
        [-35, 945, 135, -21],
        [-56, 840, 280, -40],
        [-65, 715, 429, -55],
        [-64, 576, 576, -64],
        [-55, 429, 715, -65],
        [-40, 280, 840, -56],
        [-21, 135, 945, -35],
    ]
)
"""Cubic interpolation at each eighth of the way from the second of four samples to the third."""


@dataclass(frozen=True)
class Rhythm:
    times: Integers
    classes: Integers
    class_count: int
    grid: int
    """Times are multiples of two to this power."""
    before: int
    length: int
    """A beat's window has `length` samples, and starts `before` samples ahead of it."""

    def starts(self, beat_class: int) -> Integers:
        """The times at which the windows of a class open."""
        return self.times[self.classes == beat_class] - (self.before << TIME_BITS)


def code_rhythm(stream: Stream, known: Rhythm | None, n: int) -> Rhythm:
    """Write a rhythm, or read one if none is known."""
    rhythm = known or Rhythm(np.zeros(1, np.int64), np.zeros(1, np.int64), 1, 0, 0, LENGTH_UNIT)
    length = LENGTH_UNIT * (
        1 + stream.count(rhythm.length // LENGTH_UNIT - 1, TYPICAL_LENGTH // LENGTH_UNIT, n)
    )
    before = stream.count(rhythm.before, length // 3, length)
    count = 1 + stream.count(rhythm.times.size - 1, n // length, MOST_OVERLAP * n // length - 1)
    class_count = 1 + stream.count(rhythm.class_count - 1, 1, MOST_CLASSES - 1)
    grid = stream.field(rhythm.grid, GRID_BITS)
    ticks, classes = (rhythm.times >> grid, rhythm.classes) if known else np.zeros((2, count), np.int64)
    stream.reserve(2 * count)
    memory = np.zeros(4 * class_count**2, np.int64)
    usual = (length << TIME_BITS) >> grid
    stream.coder = code_beats(
        stream.coder, stream.data, stream.chances, ticks, classes, class_count, usual, memory
    )
    in_order = ticks[0] >= 0 and (ticks[1:] > ticks[:-1]).all()
    require(in_order and int(ticks[-1]) << grid < n << TIME_BITS, "its beats are out of order or range")
    return Rhythm(ticks << grid, classes, class_count, grid, before, length)


@loop
def code_beats(
    coder: Coder,
    data: Bytes,
    chances: Integers,
    ticks: Integers,
    classes: Integers,
    class_count: int,
    usual: int,
    memory: Integers,
) -> Coder:
    """The interval between two beats is predicted from earlier ones between the same two classes."""
    compile_plainly()
    pairs = class_count * class_count
    stops, passes, means, spreads = memory, memory[pairs:], memory[2 * pairs :], memory[3 * pairs :]
    previous, tick = 0, -(usual >> 1)
    mean, spread = usual << EXPECTED_BITS, usual << (EXPECTED_BITS - 3)
    for beat in range(ticks.size):
        current, pair = 0, previous * class_count
        while current < class_count - 1:
            stopped, passed = stops[pair], passes[pair]
            chance = max(CERTAIN * (2 * stopped + 1) // (2 * (stopped + passed + 1)), 1)
            coder, later = code_bit(coder, data, chance, classes[beat] > current)
            if not later:
                break
            passes[pair] += 1
            current, pair = current + 1, pair + 1
        seen = stops[pair]
        stops[pair] += 1
        if seen:
            mean, spread = means[pair], spreads[pair]
        predicted = tick + (mean >> EXPECTED_BITS)
        surprise = ticks[beat] - predicted
        coder, size = code_magnitude(coder, data, chances, PLAIN, 2 * spread, abs(surprise))
        coder, surprise = code_sign(coder, data, size, surprise)
        ticks[beat] = tick = predicted + surprise
        if not 0 <= tick < MAGNITUDE_CAP:
            break  # Before the means can overflow. The caller rejects the payload.
        if beat:
            limit = 4 * spread + (1 << EXPECTED_BITS)
            mean += (
                min(max(surprise << EXPECTED_BITS, -limit), limit) >> 1 if seen else surprise << EXPECTED_BITS
            )
            spread += ((size << EXPECTED_BITS) - spread) // min(seen + 2, 8)
        means[pair], spreads[pair] = mean, spread
        classes[beat] = previous = current
    return coder


@part
def lay_beat(signal: Integers, start: int, shapes: Integers, shares: Integers, padded: Integers) -> None:
    """Add the sum of the shapes times their shares. `padded` is a window with one zero ahead and three after."""
    length, last = padded.size - 4, shares.size - 1
    window = padded[1 : length + 1]
    for row in range(shares.size):
        share, shape = shares[row], shapes[row * length :]
        kept, shift = -1 if row else 0, SHARE_BITS if row == last else 0
        for i in range(length):
            window[i] = ((window[i] & kept) + share * shape[i]) >> shift
    add_window(signal, start, padded)


@part
def add_window(signal: Integers, start: int, padded: Integers) -> None:
    """Interpolate a padded window to the time `start`, and add it."""
    first, eighths = -(-start >> TIME_BITS), -start & 7
    a, b, c, d = TAPS[eighths, 0], TAPS[eighths, 1], TAPS[eighths, 2], TAPS[eighths, 3]
    target, near = signal[max(first, 0) : max(first + padded.size - 4, 0)], padded[max(-first, 0) :]
    for i in range(target.size):
        target[i] += (a * near[i] + b * near[i + 1] + c * near[i + 2] + d * near[i + 3]) >> TAP_BITS
