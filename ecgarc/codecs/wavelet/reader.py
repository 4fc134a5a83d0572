"""Reads the parts of a payload inside a kernel, with the checks that `payload.py` makes in Python.

Kernels don't allocate, so each routine cuts what it keeps from the front of `space`, and returns the rest.
"""

from __future__ import annotations

from typing import NamedTuple

from ecgarc.codecs.wavelet.hum import KNOT_LIMIT, LEAST_SPACING, SPACING_BITS, TURN_BITS, UNIT_BITS
from ecgarc.codecs.wavelet.machine import compile_apart, compile_plainly, inline, part
from ecgarc.codecs.wavelet.payload import (
    BEAT_WEIGHT_LIMIT,
    CORRECTION_LIMIT,
    GROUPS,
    LEAD_SHIFT_BITS,
    LEAD_WEIGHT_LIMIT,
    MOST_SHAPES,
    REACH,
    TYPICAL_LEAD_WEIGHT,
    TYPICAL_UNIT,
    UNIT_LIMIT,
)
from ecgarc.codecs.wavelet.rhythm import (
    GRID_BITS,
    LENGTH_UNIT,
    MOST_CLASSES,
    MOST_OVERLAP,
    TIME_BITS,
    TYPICAL_LENGTH,
    code_beats,
)
from ecgarc.codecs.wavelet.stream import (
    CHANCE_BITS,
    FULL_WIDTH,
    PACE_BITS,
    PRIOR_BITS,
    Bytes,
    Coder,
    code_list,
    code_raw,
)
from ecgarc.codecs.wavelet.transform import Integers, fill
from ecgarc.errors import CorruptArchiveError


class Tape(NamedTuple):
    """A payload, and the adaptive tables that go with it."""

    data: Bytes
    chances: Integers
    cell: Integers
    """Room for a list of one."""


class Beats(NamedTuple):
    """A rhythm. Without one, `times` is empty and `class_count` is 0."""

    times: Integers
    classes: Integers
    class_count: int
    before: int
    length: int


class Tone(NamedTuple):
    """The hum. Without one, `knots` is empty."""

    frequency: int
    spacing: int
    knots: Integers
    """The sine's amplitudes and then the cosine's, times their unit."""


@part
def take(space: Integers, size: int) -> tuple[Integers, Integers]:
    compile_apart()
    return space[:size], space[size:]


@part
def open_tape(data: Bytes, priors: Integers, space: Integers) -> tuple[Coder, Tape, Integers]:
    chances, space = take(space, priors.size)
    for i in range(priors.size):
        chances[i] = priors[i] << (CHANCE_BITS - PRIOR_BITS)
    code = 0
    for i in range(4):
        code = (code << 8) + (data[i] if i < data.size else 0)
    return (0, code, FULL_WIDTH, 4), Tape(data, chances, space[:1]), space[1:]


@inline
def read_field(coder: Coder, tape: Tape, bits: int) -> tuple[Coder, int]:
    return code_raw(coder, tape.data, 0, bits)


@inline
def read_numbers(coder: Coder, tape: Tape, values: Integers, typical: int, signed: bool, pace: int) -> Coder:
    return code_list(coder, tape.data, tape.chances, values, typical, signed, pace)


@part
def read_count(coder: Coder, tape: Tape, typical: int, most: int) -> tuple[Coder, int]:
    compile_apart()
    coder = read_numbers(coder, tape, tape.cell, typical, False, 0)
    if tape.cell[0] > most:
        raise CorruptArchiveError("A wavelet block is malformed: a count is out of range.")
    return coder, tape.cell[0]


@part
def _scale_weights(values: Integers, limit: int, unit: int) -> None:
    compile_apart()
    for i in range(values.size):
        if abs(values[i]) > limit:
            raise CorruptArchiveError("A wavelet block is malformed: a weight is too large.")
        values[i] *= unit


@inline
def _read_series(coder: Coder, tape: Tape, values: Integers, limit: int, unit: int) -> Coder:
    coder, pace = read_field(coder, tape, PACE_BITS)
    coder = read_numbers(coder, tape, values, 1, True, pace)
    _scale_weights(values, limit, unit)
    return coder


@inline
def read_lender(coder: Coder, tape: Tape, lead: int) -> tuple[Coder, int]:
    """Return how many leads back the rhythm is, or -1 if the block has no beats."""
    coder, has_beats = read_field(coder, tape, 1)
    if not has_beats:
        return coder, -1
    return read_count(coder, tape, lead, lead)


@part
def read_rhythm(coder: Coder, tape: Tape, n: int, space: Integers) -> tuple[Coder, Beats, Integers]:
    compile_plainly()
    coder, units = read_count(coder, tape, TYPICAL_LENGTH // LENGTH_UNIT, n)
    length = LENGTH_UNIT * (1 + units)
    coder, before = read_count(coder, tape, length // 3, length)
    coder, last_beat = read_count(coder, tape, n // length, MOST_OVERLAP * n // length - 1)
    coder, last_class = read_count(coder, tape, 1, MOST_CLASSES - 1)
    coder, grid = read_field(coder, tape, GRID_BITS)
    count, class_count = last_beat + 1, last_class + 1
    fill(space[: 2 * count + 4 * class_count * class_count], 0)
    times, space = take(space, count)
    classes, space = take(space, count)
    memory, usual = space[: 4 * class_count * class_count], (length << TIME_BITS) >> grid
    coder = code_beats(coder, tape.data, tape.chances, times, classes, class_count, usual, memory)
    previous, latest = -1, ((n << TIME_BITS) - 1) >> grid
    for beat in range(count):
        if not previous < times[beat] <= latest:
            raise CorruptArchiveError("A wavelet block is malformed: its beats are out of order or range.")
        previous = times[beat]
        times[beat] <<= grid
    return coder, Beats(times, classes, class_count, before, length), space


@part
def read_borrowing(
    coder: Coder, tape: Tape, lead: int, space: Integers
) -> tuple[Coder, Integers, Integers, Integers]:
    """Return the distances, and the weights by group and then by lead."""
    compile_plainly()
    coder, borrows = read_field(coder, tape, min(lead, 1))
    coder, used = read_field(coder, tape, min(lead, REACH) if borrows else 0)
    count = 0
    for place in range(REACH):
        space[count] = place + 1
        count += (used >> place) & 1
    distances, space = take(space, count)
    weights, space = take(space, GROUPS * count)
    for group in range(GROUPS if borrows else 0):
        own = weights[group * count : (group + 1) * count]
        coder, shift = read_field(coder, tape, LEAD_SHIFT_BITS)
        coder = read_numbers(coder, tape, own, TYPICAL_LEAD_WEIGHT >> shift, True, 0)
        _scale_weights(own, LEAD_WEIGHT_LIMIT >> shift, 1 << shift)
    return coder, distances, weights, space


@part
def count_members(classes: Integers, beat_class: int) -> int:
    compile_apart()
    members = 0
    for beat in range(classes.size):
        members += classes[beat] == beat_class
    return members


@part
def read_beat_weights(
    coder: Coder, tape: Tape, beats: Beats, shape_counts: Integers, space: Integers
) -> tuple[Coder, Integers, int]:
    """Fill `shape_counts`. Return the weights by class, shape and beat, and the extent of the shapes."""
    compile_plainly()
    size = extent = 0
    for beat_class in range(beats.class_count):
        members = count_members(beats.classes, beat_class)
        coder, shape_counts[beat_class] = read_count(coder, tape, 1, MOST_SHAPES)
        for shape in range(shape_counts[beat_class]):
            weights = space[size : size + members]
            if shape:
                coder = _read_series(coder, tape, weights, BEAT_WEIGHT_LIMIT, 1)
            else:
                fill(weights, 1)
            size, extent = size + members, extent + beats.length
    return coder, space[:size], extent


@part
def read_hum(coder: Coder, tape: Tape, n: int, space: Integers) -> tuple[Coder, Tone]:
    compile_plainly()
    coder, has_hum = read_field(coder, tape, 1)
    frequency = spacing = count = 0
    if has_hum:
        coder, frequency = read_field(coder, tape, TURN_BITS - 1)
        coder, spacing = read_field(coder, tape, SPACING_BITS)
        coder, unit = read_field(coder, tape, UNIT_BITS)
        spacing += LEAST_SPACING
        count = ((n - 1) >> spacing) + 2
        for first in (0, count):
            coder = _read_series(coder, tape, space[first : first + count], KNOT_LIMIT, unit)
    return coder, Tone(frequency, spacing, space[: 2 * count])


@part
def read_corrections(coder: Coder, tape: Tape, n: int, space: Integers) -> tuple[Coder, Integers, Integers]:
    """Return their places and signed amounts."""
    compile_plainly()
    coder, count = read_count(coder, tape, 0, n)
    places, amounts = space[:count], space[count : 2 * count]
    if count:
        coder, excess = read_count(coder, tape, TYPICAL_UNIT, UNIT_LIMIT - 1)
        coder = read_numbers(coder, tape, places, n // count, False, 0)
        coder = read_numbers(coder, tape, amounts, 0, False, 0)
        place, unit = -1, excess + 1
        for i in range(count):
            place += places[i] + 1
            if place >= n or amounts[i] + 1 > CORRECTION_LIMIT // unit:
                raise CorruptArchiveError("A wavelet block is malformed: a correction is out of range.")
            coder, negative = read_field(coder, tape, 1)
            places[i], amounts[i] = place, (amounts[i] + 1) * unit * (1 - 2 * negative)
    return coder, places, amounts
