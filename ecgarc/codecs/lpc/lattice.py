"""Samples that take only some integers, because they were rescaled after conversion.

The sample at position p is (p * step + offset) >> shift. Negative positions add `lift` to the offset, since a cast
to an integer rounds them the other way. Samples that lie elsewhere are left to the nudges and the corrections.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from ecgarc.codecs.lpc.bits import read_bits, read_number, read_signed, write_bits, write_number, write_signed
from ecgarc.codecs.lpc.machine import Bytes, entry, get, inner, put
from ecgarc.errors import CorruptArchiveError
from ecgarc.model import Samples

MAX_SHIFT = 30
_SHIFT_BITS = 5


class Lattice(NamedTuple):
    step: int
    offset: int
    shift: int
    lift: int


INTEGERS = Lattice(1, 0, 0, 0)


@inner
def read_lattice(stream: Bytes) -> Lattice:
    if not read_bits(stream, 1):
        return Lattice(1, 0, 0, 0)
    has_lift, shift = read_bits(stream, 1), read_bits(stream, _SHIFT_BITS)
    whole_step, whole_offset = read_number(stream, 2) + 1, read_number(stream, 0)
    if shift > MAX_SHIFT or (whole_step | whole_offset) >> 32:
        raise CorruptArchiveError("An lpc block's lattice is out of range.")
    step = whole_step << shift | read_bits(stream, shift)
    offset = whole_offset << shift | read_bits(stream, shift)
    lift = read_signed(stream, 0) << shift | read_bits(stream, shift) if has_lift else 0
    return Lattice(step, offset, shift, lift)


@inner
def write_lattice(stream: Bytes, lattice: Lattice) -> None:
    step, offset, shift, lift = lattice
    fraction = (1 << shift) - 1
    write_bits(stream, 1, int(step > 1))
    if step > 1:
        write_bits(stream, 1 + _SHIFT_BITS, shift << 1 | (lift != 0))
        write_number(stream, 2, (step >> shift) - 1)
        write_number(stream, 0, offset >> shift)
        write_bits(stream, shift, step & fraction)
        write_bits(stream, shift, offset & fraction)
        if lift:
            write_signed(stream, 0, lift >> shift)
            write_bits(stream, shift, lift & fraction)


@inner
def sample_at(lattice: Lattice, position: int) -> int:
    """Only the low 32 bits count."""
    return (position * lattice.step + lattice.offset + (lattice.lift & position >> 63)) >> lattice.shift


@entry
def to_values(lattice: Lattice, row: Samples) -> None:
    """Replace positions by samples."""
    if lattice.step == 1 and lattice.offset == 0 and lattice.lift == 0:
        return
    for at in range(row.size):
        put(row, at, sample_at(lattice, get(row, at)))


@entry
def to_positions(lattice: Lattice, row: Samples, positions: Samples) -> int:
    """Find each sample's nearest position. Return how many samples lie off the lattice."""
    step, offset, shift, lift = lattice
    density, misses = (1 << shift) / step, 0
    origin, lifted_origin = (offset + 0.5) / (1 << shift) - 0.5, (offset + lift + 0.5) / (1 << shift) - 0.5
    for at in range(row.size):
        value = get(row, at)
        position = math.floor(
            (value - (lifted_origin if value < offset >> shift else origin)) * density + 0.5
        )
        put(positions, at, position)
        misses += sample_at(lattice, position) != value
    return misses
