"""Rebuilds a lead from a payload in one kernel, so that threads seldom wait for the GIL."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ecgarc.codecs.contract import Block
from ecgarc.codecs.registry import WAVELET
from ecgarc.codecs.wavelet import priors
from ecgarc.codecs.wavelet.bands import STEP_CODE_BITS, code_bands, dequantise
from ecgarc.codecs.wavelet.context import LEAD, OCTAVE_BITS, SHAPES, Layout, workspace_in
from ecgarc.codecs.wavelet.hum import add_tone
from ecgarc.codecs.wavelet.machine import compile_plainly, loop
from ecgarc.codecs.wavelet.payload import MOST_SHAPES, OFFSET_LIMIT, SHAPE_STEP_SHIFT, TYPICAL_OFFSET
from ecgarc.codecs.wavelet.reader import (
    Beats,
    open_tape,
    read_beat_weights,
    read_borrowing,
    read_corrections,
    read_field,
    read_hum,
    read_lender,
    read_numbers,
    read_rhythm,
    take,
)
from ecgarc.codecs.wavelet.rhythm import TIME_BITS
from ecgarc.codecs.wavelet.stream import LOOKAHEAD, Bytes
from ecgarc.codecs.wavelet.synthesis import add_beats, add_weighted, correct, to_samples, to_signal
from ecgarc.codecs.wavelet.transform import Integers, fill, forward_in_place, inverse_in_place
from ecgarc.errors import CorruptArchiveError
from ecgarc.model import Samples

_DONE = -1
_SPACE_A_SAMPLE = 3 + MOST_SHAPES + 1 + 4 + 1
"""There is at most a beat a sample, with a time, a class, a place and its weights. The shapes take one value
a sample, the signal and its scratch four, and the hum less than one. Few blocks touch more than four in all."""
_SPACE_FOR_TABLES = 4096
_TABLES = priors.CHANCES, priors.MAGNITUDE_WEIGHTS, priors.SIGN_WEIGHTS


def decode(blocks: Sequence[Block], rows: Samples, lead: int) -> None:
    space = np.empty(_SPACE_A_SAMPLE * rows.shape[1] + _SPACE_FOR_TABLES, np.int64)
    # The first lead nearly always holds the rhythm. If it doesn't, the kernel stops early and says which does.
    data, holder = _bytes_of(blocks[lead].payload), 0
    while holder != _DONE:
        lent = _bytes_of(blocks[holder].payload if holder < lead and blocks[holder].codec == WAVELET else b"")
        holder = _decode(data, lent, holder, rows, lead, *_TABLES, space)


def _bytes_of(payload: bytes) -> Bytes:
    return np.frombuffer(bytearray(payload), np.uint8)


@loop
def _decode(
    data: Bytes,
    lent: Bytes,
    holder: int,
    rows: Samples,
    lead: int,
    chances: Integers,
    magnitude_weights: Integers,
    sign_weights: Integers,
    space: Integers,
) -> int:
    """Fill the row, or return the lead whose payload is needed as `lent` in place of that of `holder`."""
    compile_plainly()
    n = rows.shape[1]
    coder, tape, space = open_tape(data, chances, space)
    coder, lender = read_lender(coder, tape, lead)
    if lender < 0:
        beats = Beats(space[:0], space[:0], 0, 0, 0)
    elif lender == 0:
        coder, beats, space = read_rhythm(coder, tape, n, space)
    elif lead - lender != holder:
        return lead - lender
    else:
        lent_coder, lent_tape, space = open_tape(lent, chances, space)
        lent_coder, its_lender = read_lender(lent_coder, lent_tape, holder)
        if its_lender:
            raise CorruptArchiveError("A wavelet block is malformed: it names a block that holds no beats.")
        _, beats, space = read_rhythm(lent_coder, lent_tape, n, space)
    coder, octave = read_field(coder, tape, OCTAVE_BITS)
    coder, distances, lead_weights, space = read_borrowing(coder, tape, lead, space)
    shape_counts, space = take(space, beats.class_count)
    coder, beat_weights, extent = read_beat_weights(coder, tape, beats, shape_counts, space)
    if extent > n:
        raise CorruptArchiveError("A wavelet block is malformed: its shapes are longer than the block.")

    waves, space = take(space[beat_weights.size :], extent)
    if extent:
        coder, step = read_field(coder, tape, STEP_CODE_BITS - SHAPE_STEP_SHIFT)
        places, rest = take(space, (extent - beats.before + beats.length - 1) // beats.length)
        for i in range(places.size):
            places[i] = beats.before + i * beats.length
        multiples, rest = take(rest, extent)
        fill(multiples, 0)
        layout, work = Layout(octave, SHAPES, places), workspace_in(rest, extent)
        coder = code_bands(
            coder, data, tape.chances, multiples, layout, magnitude_weights, sign_weights, work
        )
        fill(waves, 0)
        dequantise(multiples, step << SHAPE_STEP_SHIFT, waves)
        inverse_in_place(waves, rest)

    coder, tone = read_hum(coder, tape, n, space)
    coder = read_numbers(coder, tape, tape.cell, TYPICAL_OFFSET, True, 0)
    offset = tape.cell[0]
    if abs(offset) > OFFSET_LIMIT:
        raise CorruptArchiveError("A wavelet block is malformed: its offset is out of range.")
    coder, step = read_field(coder, tape, STEP_CODE_BITS)
    places, space = take(space[tone.knots.size :], beats.times.size)
    for i in range(places.size):
        places[i] = beats.times[i] >> TIME_BITS
    multiples, space = take(space, n)
    fill(multiples, 0)
    layout, work = Layout(octave, LEAD, places), workspace_in(space, n)
    coder = code_bands(coder, data, tape.chances, multiples, layout, magnitude_weights, sign_weights, work)

    signal, space = take(space, n)
    fill(signal, 0)
    other, scratch = take(space, n)
    for which in range(distances.size):
        row = rows[lead - distances[which]]
        to_signal(row, row[0], other)
        forward_in_place(other, scratch)
        add_weighted(signal, other, lead_weights, which, distances.size, octave)
    dequantise(multiples, step, signal)
    inverse_in_place(signal, multiples)
    add_beats(signal, beats, shape_counts, beat_weights, waves, space)
    add_tone(signal, tone.frequency, tone.spacing, tone.knots)
    to_samples(signal, offset, rows[lead])

    coder, places, amounts = read_corrections(coder, tape, n, space)
    if coder[3] != data.size + LOOKAHEAD:
        raise CorruptArchiveError("A wavelet block is malformed: its length is wrong.")
    correct(rows[lead], places, amounts)
    return _DONE
