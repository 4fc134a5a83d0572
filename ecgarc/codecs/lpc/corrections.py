"""A sparse list of amounts to add to a row: for samples off the lattice, and for symbols too large to code."""

from __future__ import annotations

from ecgarc.codecs.lpc.bits import read_number, read_signed, write_number, write_signed
from ecgarc.codecs.lpc.machine import Bytes, bit_length, get, inner, put, wrap
from ecgarc.errors import CorruptArchiveError
from ecgarc.model import Samples


@inner
def read_corrections(stream: Bytes, row: Samples, n: int) -> None:
    count, at = read_number(stream, 0), -1
    order = bit_length(n // (count | 1) >> 2)
    while count:
        at += 1 + read_number(stream, order)
        if at >= n:
            raise CorruptArchiveError("An lpc block corrects a sample beyond its end.")
        put(row, at, get(row, at) + read_signed(stream, 1))
        count -= 1


@inner
def write_corrections(stream: Bytes, wanted: Samples, given: Samples, n: int) -> None:
    count = 0
    for at in range(n):
        count += get(wanted, at) != get(given, at)
    write_number(stream, 0, count)
    order, previous, at = bit_length(n // (count | 1) >> 2), -1, 0
    while count:
        if get(wanted, at) != get(given, at):
            write_number(stream, order, at - previous - 1)
            write_signed(stream, 1, wrap(get(wanted, at) - get(given, at)))
            previous, count = at, count - 1
        at += 1
