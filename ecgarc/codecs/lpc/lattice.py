"""Samples that take only some integers, because they were rescaled after conversion.

The sample at position p is (p * step + offset) >> shift. A mirrored lattice applies that to |p| and restores the
sign, as rounding towards zero does. Samples that lie elsewhere are listed as exceptions.
"""

from __future__ import annotations

from typing import NamedTuple

from ecgarc.codecs.lpc.bits import read_bits, read_number, write_bits, write_number
from ecgarc.codecs.lpc.machine import Bytes, entry, get, inner, put
from ecgarc.errors import CorruptArchiveError
from ecgarc.model import Samples

MAX_SHIFT = 30


class Lattice(NamedTuple):
    step: int
    offset: int
    shift: int
    mirrored: int


INTEGERS = Lattice(1, 0, 0, 0)


@inner
def read_lattice(stream: Bytes) -> Lattice:
    if not read_bits(stream, 1):
        return Lattice(1, 0, 0, 0)
    mirrored, shift = read_bits(stream, 1), read_bits(stream, 5)
    whole_step, whole_offset = read_number(stream, 2) + 1, read_number(stream, 0)
    if shift > MAX_SHIFT or (whole_step | whole_offset) >> 32:
        raise CorruptArchiveError("An lpc block's lattice is out of range.")
    step = whole_step << shift | read_bits(stream, shift)
    return Lattice(step, whole_offset << shift | read_bits(stream, shift), shift, mirrored)


@inner
def write_lattice(stream: Bytes, lattice: Lattice) -> None:
    step, offset, shift, mirrored = lattice
    write_bits(stream, 1, int(step > 1))
    if step > 1:
        write_bits(stream, 6, shift << 1 | mirrored)
        write_number(stream, 2, (step >> shift) - 1)
        write_number(stream, 0, offset >> shift)
        write_bits(stream, shift, step & ((1 << shift) - 1))
        write_bits(stream, shift, offset & ((1 << shift) - 1))


@entry
def to_values(lattice: Lattice, row: Samples) -> None:
    """Replace positions by samples."""
    step, offset, shift, mirrored = lattice
    if step == 1 and offset == 0:
        return
    for at in range(row.size):
        position = get(row, at)
        sign = position >> 31 & -mirrored
        put(row, at, (((((position ^ sign) - sign) * step + offset) >> shift) ^ sign) - sign)
