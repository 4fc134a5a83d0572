"""An adaptive block from end to end."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ecgarc.codecs.contract import Block
from ecgarc.codecs.lpc import bits, density, predictor, scale
from ecgarc.codecs.lpc.adaptive import (
    MAX_OPENING,
    MAX_STEP,
    Memory,
    Settings,
    code_samples,
    is_used,
    load_lead,
)
from ecgarc.codecs.lpc.beats import PHASES, Beats, new_templates, read_beats, write_beats
from ecgarc.codecs.lpc.bits import (
    read_bits,
    read_number,
    read_signed,
    rewind,
    write_bits,
    write_number,
    write_signed,
)
from ecgarc.codecs.lpc.block import ADAPTIVE, KIND_BITS, VALUE_ORDER, finish_reading, is_kind
from ecgarc.codecs.lpc.density import write_residuals
from ecgarc.codecs.lpc.lattice import Lattice, read_lattice, write_lattice
from ecgarc.codecs.lpc.machine import Bytes, Longs, entry, get_word, wrap
from ecgarc.codecs.lpc.predictor import MAX_REFERENCES, PAD, SHIFT_BITS, SPARE_ROWS, read_taps, write_taps
from ecgarc.errors import CorruptArchiveError
from ecgarc.model import Samples

LENDER_BITS = 8 - KIND_BITS
"""The rest of the first byte counts back to the block that lists the beats."""
FREEDOM_BITS = 4
OPENING_BITS = 5
_PREFIX_BITS = 8 + FREEDOM_BITS


def new_memory(n: int, lead: int, beats: Beats) -> Memory:
    sources = 2 * (min(lead, MAX_REFERENCES) + 1)
    return Memory(
        predictor.new_series(n, sources),
        predictor.new_taps(sources),
        new_templates(beats.reach),
        np.empty((2, n + 2 * PAD), np.int32),
        np.zeros(scale.MODEL_WORDS, np.int64),
    )


def decode(blocks: Sequence[Block], rows: Samples, lead: int) -> None:
    payload, n = blocks[lead].payload, rows.shape[1]
    back = payload[0] >> KIND_BITS
    if back and (
        back > lead
        or not is_kind(blocks[lead - back], ADAPTIVE)
        or blocks[lead - back].payload[0] >> KIND_BITS
    ):
        raise CorruptArchiveError("An lpc block takes its beats from a block that lists none.")
    stream = _after_prefix(payload)
    times, classes = np.empty((2, n // PHASES + 1), np.int64)
    count, reach = read_beats(
        _after_prefix(blocks[lead - back].payload) if back else stream, n, times, classes
    )
    beats = Beats(times[:count], classes[:count], reach)
    knots = density.curve(2 * (payload[1] % (1 << FREEDOM_BITS)) + 2)
    _read(stream, times[:0], knots, beats, new_memory(n, lead, beats), rows, lead, rows[lead : lead + 1])


def _after_prefix(payload: bytes) -> Bytes:
    if 8 * len(payload) < _PREFIX_BITS:
        raise CorruptArchiveError("An lpc block ends early.")
    return bits.reading(payload, _PREFIX_BITS)


@entry
def _read(
    stream: Bytes,
    no_records: Longs,
    knots: Longs,
    beats: Beats,
    memory: Memory,
    rows: Samples,
    lead: int,
    row: Samples,
) -> None:
    lattice = read_lattice(stream)
    first, step = wrap(read_signed(stream, VALUE_ORDER)), read_number(stream, 0) + 1
    opening, shift = read_bits(stream, OPENING_BITS), read_bits(stream, SHIFT_BITS) + 1
    if step > MAX_STEP or opening > MAX_OPENING:
        raise CorruptArchiveError("An lpc block's step or first scale is out of range.")
    sources = len(memory.series) - SPARE_ROWS
    read_taps(stream, memory.taps, sources, shift)
    for back in range(1, sources >> 1):
        if is_used(memory.taps, 2 * back):
            load_lead(memory.series, 2 * back, rows, lead - back, beats, memory.templates)
    code_samples(stream, no_records, knots, beats, Settings(first, step, shift, opening), memory, row)
    finish_reading(stream, lattice, row)


@entry
def write(
    stream: Bytes,
    records: Longs,
    back: int,
    freedom: int,
    knots: Longs,
    beats: Beats,
    lattice: Lattice,
    settings: Settings,
    memory: Memory,
    positions: Samples,
) -> int:
    """Write all but the corrections, and leave `positions` as they will be decoded. Return the stream's position."""
    rewind(stream)
    write_bits(stream, _PREFIX_BITS, ADAPTIVE | back << KIND_BITS | (freedom // 2 - 1) << 8)
    if not back:
        write_beats(stream, beats)
    write_lattice(stream, lattice)
    write_signed(stream, VALUE_ORDER, settings.first)
    write_number(stream, 0, settings.step - 1)
    write_bits(stream, OPENING_BITS, settings.opening)
    write_bits(stream, SHIFT_BITS, settings.shift - 1)
    write_taps(stream, memory.taps, len(memory.series) - SPARE_ROWS, settings.shift)
    code_samples(stream, records, knots, beats, settings, memory, positions)
    write_residuals(stream, records, positions.size)
    return get_word(stream, 0)
