"""The binary range coder, and the code for whole numbers that every part of a payload uses.

Each routine serves both directions: it takes the value to write, which a reader ignores, and returns the value
written or read. So the two sides can't drift apart.
"""

from __future__ import annotations

from typing import TypeAlias

import numpy as np
import numpy.typing as npt
from numba.cpython.unsafe.numbers import leading_zeros

from ecgarc.codecs.wavelet import priors
from ecgarc.codecs.wavelet.machine import compile_apart, inline, loop, part
from ecgarc.codecs.wavelet.transform import Integers
from ecgarc.errors import CorruptArchiveError
from ecgarc.model import Mask

Bytes: TypeAlias = npt.NDArray[np.uint8]
Coder: TypeAlias = tuple[int, int, int, int]
"""Whether it writes, the interval's low end (a reader: the code above it), its width, and the next byte."""

CHANCE_BITS = 20
CERTAIN = 1 << CHANCE_BITS
EVEN = CERTAIN // 2
PRIOR_BITS = 12
ADAPTATION_SHIFT = 7
FULL_WIDTH = 1 << 32
LEAST_WIDTH = 1 << 24
LOOKAHEAD = 3
"""A reader ends this many bytes past the payload, and takes them as zeros."""

EXPECTED_BITS = 8
"""An expected magnitude counts in 256ths."""
MAGNITUDE_CAP = 1 << 30
"""Larger magnitudes count as this one when the next is predicted."""
CONTEXTS, BINS = 40, 6
DIRECT_BITS = 11
"""An expectation with more bits than this has the magnitude's low bits sent raw."""
UNARY_LIMIT = 16
MAGNITUDE_BITS = 50
"""An escape's length and the raw low bits together stop here, well short of an overflow."""
PLAIN = 2
"""The table of chances for lists. Tables 0 and 1 belong to the two quantisers."""
GROUP_FLAGS = 3 * CONTEXTS * BINS
"""Where the chances of the groups' flags start."""
PACE_BITS = 2
_MOST_BYTES_A_VALUE = 48


class Stream:
    """A payload being written, or read if one is given."""

    def __init__(self, payload: bytes | None = None) -> None:
        self.writing = payload is None
        self.data = np.frombuffer(bytearray(payload or b""), np.uint8)
        code = int.from_bytes((payload or b"")[:4].ljust(4, b"\0"))
        self.coder: Coder = (1, 0, FULL_WIDTH, 0) if self.writing else (0, code, FULL_WIDTH, 4)
        self.chances = priors.CHANCES << (CHANCE_BITS - PRIOR_BITS)

    def reserve(self, values: int) -> None:
        """Make room to write so many more values."""
        used = self.coder[3]
        if self.writing and used + values * _MOST_BYTES_A_VALUE > self.data.size:
            written, self.data = self.data[:used], np.empty(used + 2 * values * _MOST_BYTES_A_VALUE, np.uint8)
            self.data[:used] = written

    def field(self, value: int, bits: int) -> int:
        """Code a number of a fixed width."""
        self.reserve(1)
        self.coder, value = _code_field(self.coder, self.data, int(value), bits)
        return value

    def numbers(self, values: Integers, typical: int, *, signed: bool = True) -> Integers:
        """Code a list in place, whose first magnitude should be near `typical`."""
        self.reserve(values.size)
        self.coder = _code_list(self.coder, self.data, self.chances, values, typical, signed, 0)
        return values

    def series(self, values: Integers, limit: int) -> None:
        """Code in place a list within `limit` that may drift, as its distances from a running mean."""
        self.reserve(values.size + 1)
        pace = self.field(_best_pace(values) if self.writing else 0, PACE_BITS)
        self.coder = _code_list(self.coder, self.data, self.chances, values, 1, True, pace)
        require(np.abs(values).max(initial=0) <= limit, "a weight is too large")

    def flags(self, values: Mask) -> Mask:
        """Code bits in place that are as often set as not."""
        self.reserve(values.size)
        self.coder = _code_flags(self.coder, self.data, values)
        return values

    def count(self, value: int, typical: int, most: int) -> int:
        """Code a number from 0 to `most`."""
        value = int(self.numbers(np.array([value], np.int64), typical, signed=False)[0])
        require(value <= most, "a count is out of range")
        return value

    def finish(self) -> bytes:
        """End the payload. A reader checks that it ends here."""
        _, low, _, position = self.coder
        if not self.writing:
            require(position == self.data.size + LOOKAHEAD, "its length is wrong")
            return b""
        number = (int.from_bytes(self.data[:position].tobytes()) << 8) - (-low // LEAST_WIDTH)
        return number.to_bytes(position + 1)


def require(condition: object, fault: str) -> None:
    if not condition:
        raise CorruptArchiveError(f"A wavelet block is malformed: {fault}.")


@inline
def directed(coder: Coder, writing: int) -> Coder:
    """Restate the direction, so that where it is a constant the compiler drops the other one's code."""
    return writing, coder[1], coder[2], coder[3]


@inline
def code_bit(coder: Coder, data: Bytes, chance: int, bit: bool) -> tuple[Coder, bool]:
    """Code a bit whose `chance` of being 0 is known."""
    writing, low, width, position = coder
    split = (width * chance) >> CHANCE_BITS
    if writing:
        low += split if bit else 0
    else:
        bit = low >= split
        low -= split if bit else 0
    width = width - split if bit else split
    while width < LEAST_WIDTH:
        if writing:
            _emit(data, position, low >> 24)
            low = (low & (LEAST_WIDTH - 1)) << 8
        else:
            low = (low << 8) + (data[position] if position < data.size else 0)
        width <<= 8
        position += 1
    return (writing, low, width, position), bit


@inline
def code_adaptive(coder: Coder, data: Bytes, chances: Integers, at: int, bit: bool) -> tuple[Coder, bool]:
    chance = chances[np.uint64(at)]
    coder, bit = code_bit(coder, data, chance, bit)
    change = -(chance >> ADAPTATION_SHIFT) if bit else (CERTAIN - chance) >> ADAPTATION_SHIFT
    chances[np.uint64(at)] = chance + change
    return coder, bit


@part
def _emit(data: Bytes, position: int, byte: int) -> None:
    data[position] = byte & 255
    while byte > 255:
        position -= 1
        byte = data[position] + 1
        data[position] = byte & 255


@part
def code_raw(coder: Coder, data: Bytes, value: int, bits: int) -> tuple[Coder, int]:
    compile_apart()
    result = 0
    for place in range(bits - 1, -1, -1):
        coder, bit = code_bit(coder, data, EVEN, (value >> place) & 1 == 1)
        result = 2 * result + bit
    return coder, result


@loop
def _code_field(coder: Coder, data: Bytes, value: int, bits: int) -> tuple[Coder, int]:
    return code_raw(coder, data, value, bits)


@part
def _code_escape(coder: Coder, data: Bytes, value: int, most_bits: int) -> tuple[Coder, int]:
    """An Exp-Golomb code."""
    compile_apart()
    bits = 0
    while bits < most_bits:
        coder, longer = code_bit(coder, data, EVEN, (value + 1) >> (bits + 1) > 0)
        if not longer:
            break
        bits += 1
    coder, rest = code_raw(coder, data, value + 1, bits)
    return coder, (1 << bits) + rest - 1


@inline
def context_of(expected: int) -> tuple[int, int]:
    """Return the context for an expected magnitude, four to an octave, and the number of raw low bits."""
    padded = min(max(expected, 0) + 4, MAGNITUDE_CAP)
    bits = 64 - leading_zeros(padded)
    quarter = (padded >> (bits - 3)) & 3
    return 4 * (min(bits, DIRECT_BITS + 1) - 3) + quarter, max(bits - DIRECT_BITS, 0)


@inline
def code_magnitude(
    coder: Coder, data: Bytes, chances: Integers, table: int, expected: int, value: int
) -> tuple[Coder, int]:
    context, raw_bits = context_of(expected)
    row = (table * CONTEXTS + context) * BINS
    writing, top = coder[0], 0
    while top < UNARY_LIMIT:
        coder, more = code_adaptive(coder, data, chances, row + min(top, BINS - 1), value >> raw_bits > top)
        if not more:
            break
        top += 1
    if top == UNARY_LIMIT:
        coder, excess = _code_escape(
            coder, data, (value >> raw_bits) - UNARY_LIMIT, MAGNITUDE_BITS - raw_bits
        )
        top += excess
    if raw_bits:
        coder, rest = code_raw(coder, data, value, raw_bits)
        top = (top << raw_bits) + rest
    return directed(coder, writing), top


@inline
def code_sign(coder: Coder, data: Bytes, magnitude: int, value: int) -> tuple[Coder, int]:
    if not magnitude:
        return coder, 0
    coder, negative = code_bit(coder, data, EVEN, value < 0)
    return coder, -magnitude if negative else magnitude


@loop
def _code_flags(coder: Coder, data: Bytes, values: Mask) -> Coder:
    for i in range(values.size):
        coder, values[i] = code_bit(coder, data, EVEN, values[i])
    return coder


@inline
def _drift(mean: int, value: int, pace: int) -> int:
    """Move a running mean, in 16ths, `pace` quarters of the way to `value`."""
    return mean + ((pace * (16 * min(max(value, -MAGNITUDE_CAP), MAGNITUDE_CAP) - mean)) >> 2)


@loop
def _best_pace(values: Integers) -> int:
    best = least = 0
    for pace in range(1 << PACE_BITS):
        mean = total = 0
        for value in values:
            total += abs(value - ((mean + 8) >> 4))
            mean = _drift(mean, value, pace)
        if not pace or total < least:
            best, least = pace, total
    return best


@part
def code_list(
    coder: Coder, data: Bytes, chances: Integers, values: Integers, typical: int, signed: bool, pace: int
) -> Coder:
    compile_apart()
    expected, mean = typical << EXPECTED_BITS, 0
    for i in range(values.size):
        predicted = (mean + 8) >> 4
        coder, value = code_magnitude(coder, data, chances, PLAIN, 2 * expected, abs(values[i] - predicted))
        expected += ((min(value, MAGNITUDE_CAP) << EXPECTED_BITS) - expected) // min(i + 2, 16)
        if signed:
            coder, value = code_sign(coder, data, value, values[i] - predicted)
        values[i] = predicted + value
        mean = _drift(mean, values[i], pace)
    return coder


@loop
def _code_list(
    coder: Coder, data: Bytes, chances: Integers, values: Integers, typical: int, signed: bool, pace: int
) -> Coder:
    return code_list(coder, data, chances, values, typical, signed, pace)
