"""The bit-level fields that the published codecs' payloads are made of, most significant bit first."""

from __future__ import annotations

import math
import struct
from typing import TypeAlias

import numpy as np
import numpy.typing as npt

from ecgarc._jit import kernel
from ecgarc.errors import CorruptArchiveError

Bits: TypeAlias = npt.NDArray[np.uint8]
Integers: TypeAlias = npt.NDArray[np.int64]

MAX_WIDTH = 36
"""Wide enough for differences of int32 values, and narrow enough that sums over a block fit in int64."""
WIDTH_BITS = 6
OVERRUN = -1
"""What a kernel returns in place of a bit position when it meets no valid code."""


def require(condition: object, fault: str) -> None:
    """Reject the payload unless `condition` holds."""
    if not condition:
        raise CorruptArchiveError(f"A block is malformed: {fault}.")


def bit_lengths(values: Integers) -> Integers:
    """`int.bit_length` of each value below 2**53."""
    return np.frexp(values)[1].astype(np.int64)


def fold(values: npt.ArrayLike) -> Integers:
    """Map 0, -1, 1, -2, ... to 0, 1, 2, 3, ..."""
    signed = np.asarray(values, dtype=np.int64)
    return (signed << 1) ^ (signed >> 63)


def unfold(values: Integers) -> Integers:
    return (values >> 1) ^ -(values & 1)


def as_stored(value: float) -> float:
    """The value that a `real` field gives back, for encoders that must work with what the decoder has."""
    return float(np.float32(value))


class BitWriter:
    def __init__(self) -> None:
        self._parts: list[Bits] = []

    def flags(self, values: npt.ArrayLike) -> None:
        self._parts.append(np.array(values, dtype=np.uint8, ndmin=1))

    def fields(self, values: npt.ArrayLike, widths: int | Integers) -> None:
        """Write one unsigned value or many, each in its own width."""
        column = np.array(values, dtype=np.int64, ndmin=1)
        each = np.full(column.size, widths, dtype=np.int64)
        bits = np.zeros(each.sum(), dtype=np.uint8)
        _put_fields(column, each, bits)
        self._parts.append(bits)

    def numbers(self, values: npt.ArrayLike) -> None:
        """Write one unsigned value or many in the Exp-Golomb code."""
        successors = np.array(values, dtype=np.int64, ndmin=1) + 1
        self.fields(successors, 2 * bit_lengths(successors) - 1)

    def real(self, value: float) -> None:
        self.fields(int.from_bytes(struct.pack(">f", value)), 32)

    def column(self, values: Integers, width: int = 0) -> None:
        """Write signed values above their minimum, in `width` bits each, or in as many as they need."""
        base = int(values.min()) if values.size else 0
        width = max(width, (int(values.max(initial=base)) - base).bit_length())
        self.numbers(fold(base))
        self.fields(width, WIDTH_BITS)
        self.fields(values - base, width)

    def finish(self) -> bytes:
        return np.packbits(np.concatenate(self._parts)).tobytes()


class BitReader:
    """Mirrors `BitWriter`. Callers bound each count by the block's length before they ask for it."""

    def __init__(self, payload: bytes) -> None:
        self.bits = np.unpackbits(np.frombuffer(payload, dtype=np.uint8))
        self.position = 0

    def advance(self, position: int) -> int:
        """Move on to `position`, and return the position before."""
        require(self.position <= position <= self.bits.size, "its payload ends early or holds a bad code")
        before, self.position = self.position, position
        return before

    def flags(self, count: int) -> npt.NDArray[np.bool_]:
        return self.bits[self.advance(self.position + count) : self.position].astype(np.bool_)

    def flag(self) -> bool:
        return bool(self.flags(1)[0])

    def fields(self, widths: Integers) -> Integers:
        require(widths.max(initial=0) <= MAX_WIDTH, "a field is too wide")
        values = np.zeros(widths.size, dtype=np.int64)
        _get_fields(self.bits, self.advance(self.position + int(widths.sum())), widths, values)
        return values

    def field(self, width: int) -> int:
        return int(self.fields(np.array([width], dtype=np.int64))[0])

    def numbers(self, count: int) -> Integers:
        values = np.zeros(count, dtype=np.int64)
        self.advance(_get_numbers(self.bits, self.position, values))
        return values

    def number(self, most: int) -> int:
        value = int(self.numbers(1)[0])
        require(value <= most, "a count is too large")
        return value

    def signed(self) -> int:
        return int(unfold(self.numbers(1))[0])

    def real(self) -> float:
        (value,) = struct.unpack(">f", self.field(32).to_bytes(4))
        require(math.isfinite(value), "a real number is not finite")
        return value

    def column(self, count: int) -> Integers:
        base = self.signed()
        return base + self.fields(np.full(count, self.field(WIDTH_BITS), dtype=np.int64))

    def finish(self) -> None:
        padding = self.bits[self.position :]
        require(padding.size < 8 and not padding.any(), "its payload goes on after its last field")


@kernel
def _put_fields(values: Integers, widths: Integers, bits: Bits) -> None:
    end = 0
    for index in range(values.size):
        end += widths[index]
        value = values[index]
        for place in range(1, widths[index] + 1):
            bits[end - place] = value & 1
            value >>= 1


@kernel
def _get_fields(bits: Bits, position: int, widths: Integers, values: Integers) -> None:
    for index in range(values.size):
        value = 0
        for _ in range(widths[index]):
            value = 2 * value + bits[position]
            position += 1
        values[index] = value


@kernel
def _get_numbers(bits: Bits, position: int, values: Integers) -> int:
    for index in range(values.size):
        zeros = 0
        while zeros <= MAX_WIDTH and position < bits.size and not bits[position]:
            zeros += 1
            position += 1
        if zeros > MAX_WIDTH or position + zeros >= bits.size:
            return OVERRUN
        successor = 0
        for _ in range(zeros + 1):
            successor = 2 * successor + bits[position]
            position += 1
        values[index] = successor - 1
    return position
