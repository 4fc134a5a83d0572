"""A block from end to end: its kind, lattice, body, nudges and corrections."""

from __future__ import annotations

from ecgarc.codecs.contract import Block
from ecgarc.codecs.lpc.bits import (
    SLACK,
    read_bits,
    read_signed,
    rewind,
    write_bits,
    write_signed,
)
from ecgarc.codecs.lpc.corrections import read_corrections, write_corrections
from ecgarc.codecs.lpc.entropy import read_symbols, write_symbols
from ecgarc.codecs.lpc.formula import evaluate, find_formula, read_formula, write_formula
from ecgarc.codecs.lpc.lattice import Lattice, read_lattice, write_lattice
from ecgarc.codecs.lpc.machine import (
    Bytes,
    bit_length,
    entry,
    extremes,
    get,
    get_word,
    greater,
    inner,
    lesser,
    put,
    wrap,
)
from ecgarc.codecs.lpc.nudges import read_nudges, write_nudges
from ecgarc.codecs.lpc.predictor import (
    SHIFT_BITS,
    SPARE_ROWS,
    from_symbols,
    read_taps,
    set_differences,
    to_symbols,
    used_slots,
    write_taps,
)
from ecgarc.codecs.registry import LPC
from ecgarc.errors import CorruptArchiveError
from ecgarc.model import Samples

LINE, PACKED, FORMULA, PREDICTED, ADAPTIVE = range(5)
KIND_BITS = 3
WIDTH_BITS = 5
VALUE_ORDER = 6
"""The Exp-Golomb order of a block's first or least value."""


def kind_of(payload: bytes) -> int:
    if not payload or (kind := payload[0] & ((1 << KIND_BITS) - 1)) > ADAPTIVE:
        raise CorruptArchiveError("An lpc block is of no known kind.")
    return kind


def is_kind(stored: Block, kind: int) -> bool:
    """Whether another lead's block, which may be of any codec, is an lpc block of this kind."""
    return stored.codec == LPC and len(stored.payload) > 0 and stored.payload[0] % (1 << KIND_BITS) == kind


@entry
def decode(
    stream: Bytes,
    tables: Samples,
    rows: Samples,
    lead: int,
    row: Samples,
    series: Samples,
    taps: Samples,
    symbols: Samples,
) -> None:
    """Fill `row`, which is `rows[lead]`, from a block of any kind but ADAPTIVE. The other arrays are scratch."""
    kind = read_bits(stream, KIND_BITS)
    lattice = read_lattice(stream)
    if kind == FORMULA:
        evaluate(read_formula(stream, lead), lattice, rows, lead, row)
    elif kind != PREDICTED:
        value = wrap(read_signed(stream, VALUE_ORDER))
        slope = wrap(read_signed(stream, 0)) if kind == LINE else 0
        width = read_bits(stream, WIDTH_BITS) + 1 if kind == PACKED else 0
        for at in range(row.size):
            put(row, at, value + (read_bits(stream, width) if width else 0))
            value += slope
    else:
        value = wrap(read_signed(stream, VALUE_ORDER))
        shift = read_bits(stream, SHIFT_BITS) + 1
        read_taps(stream, taps, len(series) - SPARE_ROWS, shift)
        for source in range(1, len(series) - SPARE_ROWS):
            if used_slots(taps, source):
                set_differences(series, source, rows, lead - source)
        read_symbols(stream, tables, symbols, row.size)
        from_symbols(series, taps, shift, value, symbols, row)
    finish_reading(stream, lattice, row)


@inner
def finish_reading(stream: Bytes, lattice: Lattice, row: Samples) -> None:
    read_nudges(stream, lattice, row)
    read_corrections(stream, row, row.size)
    left = 8 * (stream.size - SLACK) - get_word(stream, 0)
    if left >= 8 or read_bits(stream, left):
        raise CorruptArchiveError("An lpc block goes on after its end.")


@inner
def start_writing(stream: Bytes, kind: int, lattice: Lattice) -> None:
    rewind(stream)
    write_bits(stream, KIND_BITS, kind)
    write_lattice(stream, lattice)


@entry
def finish_writing(stream: Bytes, lattice: Lattice, positions: Samples, wanted: Samples) -> int:
    """Turn `positions` into samples, and list where they miss `wanted`. Return the stream's position."""
    write_nudges(stream, lattice, positions, wanted)
    write_corrections(stream, wanted, positions, wanted.size)
    return get_word(stream, 0)


@entry
def write_line(stream: Bytes, lattice: Lattice, positions: Samples, wanted: Samples) -> int:
    """Like each writer here, use up `positions` and return the stream's position; or 0 if they aren't a line."""
    slope = wrap(get(positions, lesser(1, positions.size - 1)) - get(positions, 0))
    at = 2
    while at < positions.size:
        if wrap(get(positions, at) - get(positions, at - 1)) != slope:
            return 0
        at += 1
    start_writing(stream, LINE, lattice)
    write_signed(stream, VALUE_ORDER, wrap(get(positions, 0)))
    write_signed(stream, 0, slope)
    return finish_writing(stream, lattice, positions, wanted)


@entry
def write_derived(
    stream: Bytes, lattice: Lattice, positions: Samples, wanted: Samples, rows: Samples, lead: int
) -> int:
    """Return 0 if no formula fits."""
    formula = find_formula(lattice, rows, lead, positions)
    if not formula.one:
        return 0
    start_writing(stream, FORMULA, lattice)
    write_formula(stream, formula)
    evaluate(formula, lattice, rows, lead, positions)
    return finish_writing(stream, lattice, positions, wanted)


@entry
def write_predicted(
    stream: Bytes,
    lattice: Lattice,
    positions: Samples,
    wanted: Samples,
    tables: Samples,
    series: Samples,
    taps: Samples,
    shift: int,
    symbols: Samples,
) -> int:
    """Write the block with these taps, or packed if that is smaller."""
    start_writing(stream, PREDICTED, lattice)
    body = get_word(stream, 0)
    write_signed(stream, VALUE_ORDER, wrap(get(positions, 0)))
    to_symbols(series, taps, shift, symbols)
    write_bits(stream, SHIFT_BITS, shift - 1)
    write_taps(stream, taps, len(series) - SPARE_ROWS, shift)
    write_symbols(stream, tables, symbols, positions.size)

    low, high = extremes(positions)
    width = greater(bit_length(high - low), 1)
    header = 2 * bit_length(abs(low) >> (VALUE_ORDER - 1)) + VALUE_ORDER + 1 + WIDTH_BITS
    if header + width * positions.size < get_word(stream, 0) - body:
        start_writing(stream, PACKED, lattice)
        write_signed(stream, VALUE_ORDER, low)
        write_bits(stream, WIDTH_BITS, width - 1)
        for at in range(positions.size):
            write_bits(stream, width, get(positions, at) - low)
    return finish_writing(stream, lattice, positions, wanted)
