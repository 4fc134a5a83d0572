"""Codes a residual by rANS, straight from Student's t at the exact prediction and scale.

Residuals fall into bins. Bin 0 starts `origin` from the prediction and each is `spacing` wide, in units of the
scale. Where a bin holds several residuals, `low` raw bits tell them apart.
"""

from __future__ import annotations

import functools

import numpy as np

from ecgarc.codecs.lpc.bits import read_bits, write_bits
from ecgarc.codecs.lpc.machine import Bytes, Longs, bit_length, clamp, get, inner, put, wrap
from ecgarc.codecs.lpc.scale import RATIO_SHIFT
from ecgarc.codecs.lpc.tables import ONE, central_chance

SLOT_BITS = 20
SLOTS = 1 << SLOT_BITS
STATE_BITS = 26
LEAST_STATE = 1 << (STATE_BITS - 1)
LIMIT = 256
"""Bins run from -LIMIT to LIMIT. The two ends mean that the whole residual follows, in 32 bits."""
Z_SHIFT = 16
"""The fractional bits of a distance in units of the scale."""
KNOT_SHIFT = Z_SHIFT - 4
KNOTS = 512
"""The curve has 16 knots to a unit of scale, and this many on each side of its centre."""
RECORD_WORDS = 2
_FARTHEST = (KNOTS << KNOT_SHIFT) - 1
_HALF = SLOTS // 2 - LIMIT - 1
_MAX_PULL = 8 << RATIO_SHIFT
_KNOT_VARIANCE = (1 << (Z_SHIFT - KNOT_SHIFT)) ** 2 << 16
"""The square of the scale in knots, as `central_chance` takes it."""
_GUESS_SHIFT = SLOT_BITS - 10
_GUESSES_AT = 2 * KNOTS + 1
_COUNT_BITS = 6


@functools.cache
def curve(freedom: int) -> Longs:
    """The cumulative distribution at each knot, then a rough inverse that only shortens the decoder's search."""
    side = [central_chance(knot, _KNOT_VARIANCE, freedom) * _HALF // ONE for knot in range(KNOTS + 1)]
    rising = np.maximum.accumulate(side)
    knots = _HALF + np.concatenate([-rising[:0:-1], rising])
    slots = np.arange(1 << (_GUESS_SHIFT - 1), SLOTS, 1 << _GUESS_SHIFT) - LIMIT
    guesses = (np.searchsorted(knots, slots) - KNOTS << KNOT_SHIFT) - (1 << (KNOT_SHIFT - 1))
    return np.concatenate([knots, guesses], dtype=np.int64)


@inner
def _edge(knots: Longs, origin: int, spacing: int, index: int) -> tuple[int, int]:
    """The slots below a bin, and how fast that count falls as the logarithm of the scale grows."""
    if index == -LIMIT or index > LIMIT:
        return (0 if index < 0 else SLOTS), 0
    z = clamp(origin + index * spacing, -_FARTHEST, _FARTHEST)
    below = get(knots, KNOTS + (z >> KNOT_SHIFT))
    rise = get(knots, KNOTS + 1 + (z >> KNOT_SHIFT)) - below
    within = rise * (z & ((1 << KNOT_SHIFT) - 1)) >> KNOT_SHIFT
    return below + within + index + LIMIT, rise * z >> KNOT_SHIFT


@inner
def _bin(knots: Longs, origin: int, spacing: int, index: int) -> tuple[int, int, int]:
    """A bin's first slot and count of slots, and the slope of its log likelihood in the log of the scale."""
    start, start_fall = _edge(knots, origin, spacing, index)
    stop, stop_fall = _edge(knots, origin, spacing, index + 1)
    # So far out that the curve is flat, the scale is surely too small.
    pull = ((start_fall - stop_fall) << RATIO_SHIFT) // (stop - start) if stop - start > 3 else _MAX_PULL
    return start, stop - start, clamp(pull, -1 << RATIO_SHIFT, _MAX_PULL)


@inner
def read_residual(
    stream: Bytes, state: int, knots: Longs, origin: int, spacing: int, low: int
) -> tuple[int, int, int]:
    """Return the residual, its pull on the scale, and the next state."""
    slot = state & (SLOTS - 1)
    index = clamp((get(knots, _GUESSES_AT + (slot >> _GUESS_SHIFT)) - origin) // spacing, -LIMIT, LIMIT)
    while True:
        start, count, pull = _bin(knots, origin, spacing, index)
        if 0 <= slot - start < count:
            break
        index += 1 if slot > start else -1
    state = count * (state >> SLOT_BITS) + slot - start
    missing = STATE_BITS - bit_length(state)
    escapes = abs(index) == LIMIT
    field = read_bits(stream, missing + (32 if escapes else low))
    residual = wrap(field >> missing) if escapes else index << low | field >> missing
    return residual, pull, state << missing | field & ((1 << missing) - 1)


@inner
def note_residual(
    records: Longs, at: int, residual: int, knots: Longs, origin: int, spacing: int, low: int
) -> int:
    """Keep a residual's slots and raw bits for `write_residuals`. Return its pull on the scale."""
    index = clamp(residual >> low, -LIMIT, LIMIT)
    start, count, pull = _bin(knots, origin, spacing, index)
    raw_bits = 32 if abs(index) == LIMIT else low
    put(records, RECORD_WORDS * at, start << 32 | count)
    put(records, RECORD_WORDS * at + 1, (residual & ((1 << raw_bits) - 1)) << _COUNT_BITS | raw_bits)
    return pull


@inner
def write_residuals(stream: Bytes, records: Longs, n: int) -> None:
    """rANS encodes from the last residual to the first, so each record is first replaced by its field."""
    state, at = LEAST_STATE, RECORD_WORDS * n
    while at:
        at -= RECORD_WORDS
        start, count, raw = get(records, at) >> 32, wrap(get(records, at)), get(records, at + 1)
        spilled = SLOT_BITS + 1 - bit_length(count)
        spilled -= state >> spilled < count * (LEAST_STATE >> SLOT_BITS)
        put(records, at, raw >> _COUNT_BITS << spilled | state & ((1 << spilled) - 1))
        put(records, at + 1, spilled + (raw & ((1 << _COUNT_BITS) - 1)))
        state >>= spilled
        state += state // count * (SLOTS - count) + start
    write_bits(stream, STATE_BITS - 1, state - LEAST_STATE)
    for at in range(n):
        write_bits(stream, get(records, RECORD_WORDS * at + 1), get(records, RECORD_WORDS * at))
