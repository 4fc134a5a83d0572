"""A table of small amounts to add to the lattice's samples, one for each position from the least to the greatest.

Where a writer casts floats that should be whole numbers, rounding error takes 1 from some values and not from others.
No line fits those, but each position always gives the same sample. The table is used where it lies in the stream.
"""

from __future__ import annotations

from ecgarc.codecs.lpc.bits import read_bits, write_bits
from ecgarc.codecs.lpc.lattice import Lattice, sample_at, to_values
from ecgarc.codecs.lpc.machine import Bytes, extremes, get, get_word, inner, put, put_word, wrap
from ecgarc.model import Samples

_BITS = 2
_MASK, _SIGN = (1 << _BITS) - 1, 1 << (_BITS - 1)
_CORRECTION_BITS = 6
"""About what it costs to leave a sample to the corrections."""


@inner
def _nudge(stream: Bytes, place: int) -> int:
    return (get_word(stream, place >> 3) >> (place & 7) & _MASK ^ _SIGN) - _SIGN


@inner
def _to_nudged_values(stream: Bytes, origin: int, lattice: Lattice, row: Samples) -> None:
    """`origin` is the bit of `stream` at which the nudge of position 0 would lie."""
    for at in range(row.size):
        put(row, at, sample_at(lattice, get(row, at)) + _nudge(stream, origin + _BITS * get(row, at)))


@inner
def read_nudges(stream: Bytes, lattice: Lattice, row: Samples) -> None:
    """Read the table, if there is one, and replace positions by samples."""
    if lattice.step == 1 or not read_bits(stream, 1):
        to_values(lattice, row)
        return
    low, high = extremes(row)
    origin = get_word(stream, 0) - _BITS * low
    for _ in range(high - low + 1):
        read_bits(stream, _BITS)
    _to_nudged_values(stream, origin, lattice, row)


@inner
def write_nudges(stream: Bytes, lattice: Lattice, positions: Samples, wanted: Samples) -> None:
    """Write a table if it pays, and replace positions by samples."""
    if lattice.step > 1:
        flag, misses = get_word(stream, 0), 0
        low, high = extremes(positions)
        table_bits, origin = _BITS * (high - low + 1), flag + 1 - _BITS * low
        for at in range(wanted.size):
            misses += get(wanted, at) != wrap(sample_at(lattice, get(positions, at)))
        if misses * _CORRECTION_BITS > table_bits:
            write_bits(stream, 1, 1)
            for _ in range(high - low + 1):
                write_bits(stream, _BITS, 0)
            mended = misses - _fill_table(stream, origin, lattice, positions, wanted)
            if mended * _CORRECTION_BITS > table_bits:
                _to_nudged_values(stream, origin, lattice, positions)
                return
            put_word(stream, 0, flag)
        write_bits(stream, 1, 0)
    to_values(lattice, positions)


@inner
def _fill_table(stream: Bytes, origin: int, lattice: Lattice, positions: Samples, wanted: Samples) -> int:
    """Give each position the last nudge that it needs. Return how many samples are still missed."""
    for at in range(wanted.size):
        miss = wrap(get(wanted, at) - sample_at(lattice, get(positions, at)))
        if -_SIGN <= miss < _SIGN:
            place = origin + _BITS * get(positions, at)
            change = (miss ^ _nudge(stream, place)) & _MASK
            put_word(stream, place >> 3, get_word(stream, place >> 3) ^ change << (place & 7))
    misses = 0
    for at in range(wanted.size):
        miss = wrap(get(wanted, at) - sample_at(lattice, get(positions, at)))
        misses += miss != _nudge(stream, origin + _BITS * get(positions, at))
    return misses
