"""The filter that predicts a lead's differences from its own past and from earlier leads.

`series` has a padded row of differences for each source: row 0 is the lead itself, and row j the lead j places
before it. Two spare rows follow, the last of them for sums. `taps` has a row for each source. Sums wrap at 32 bits.
"""

from __future__ import annotations

import numpy as np

from ecgarc.codecs.lpc.bits import order_for, read_number, read_signed, write_number, write_signed
from ecgarc.codecs.lpc.machine import (
    Bytes,
    brief,
    get,
    greater,
    inner,
    lesser,
    pick,
    put,
    wrap,
    wrap_shift,
)
from ecgarc.codecs.lpc.vectors import WIDTH, filled, lane, load, slide, store
from ecgarc.errors import CorruptArchiveError
from ecgarc.model import Samples

ORDER = 32
MAX_REFERENCES = 16
SHIFT_BITS = 4
MAX_SHIFT = 1 << SHIFT_BITS
"""Taps have from 1 to this many fractional bits."""
SLOTS = ORDER + 2
"""A row of `taps` ends with two zeros, so that the taps after the second fill two vectors."""
PAD = 5 * WIDTH
"""The zeros on each side of a row of `series`."""
SPARE_ROWS = 2
LAGS = np.array([range(1, ORDER + 1), [0, 1, -1, 2, -2, *range(3, ORDER - 2)]])
"""How far back each slot looks: in the lead itself, and in any other source."""


def new_series(n: int, sources: int) -> Samples:
    return np.empty((sources + SPARE_ROWS, n + 2 * PAD), np.int32)


def new_taps(sources: int) -> Samples:
    return np.zeros((sources, SLOTS), np.int32)


@inner
def term(series: Samples, source: int, slot: int) -> int:
    """The flat index in `series` of what a tap multiplies at time 0."""
    return source * series.shape[1] + PAD - get(LAGS, lesser(source, 1) * ORDER + slot)


@inner
def set_differences(series: Samples, source: int, rows: Samples, lead: int) -> None:
    n = series.shape[1] - 2 * PAD
    start, row = source * series.shape[1] + PAD, lead * n
    for at in range(PAD // WIDTH):
        store(series, start - PAD + at * WIDTH, 0)
        store(series, start + n + at * WIDTH, 0)
    put(series, start, 0)
    at = 1
    while at + WIDTH <= n:
        store(series, start + at, load(rows, row + at) - load(rows, row + at - 1))
        at += WIDTH
    while at < n:
        put(series, start + at, get(rows, row + at) - get(rows, row + at - 1))
        at += 1


@brief
def load_series(series: Samples, row: Samples, rows: Samples, lead: int, references: int) -> None:
    """Fill the lead's own row, and that of each source whose bit is set in `references`."""
    for source in range(len(series) - SPARE_ROWS):
        if not source or references >> source & 1:
            set_differences(series, source, rows if source else row, lead - source if source else 0)


@inner
def used_slots(taps: Samples, source: int) -> int:
    count = ORDER
    while count and not get(taps, source * SLOTS + count - 1):
        count -= 1
    return count


@inner
def sum_taps(series: Samples, taps: Samples, first_source: int, shift: int) -> int:
    """Fill the last row with one half plus the taps' sum, from `first_source` on. Return where it starts."""
    n, sums = series.shape[1] - 2 * PAD, series.size - series.shape[1] + PAD
    at = 0
    while at < n:
        store(series, sums + at, 1 << (shift - 1))
        at += WIDTH
    for source in range(first_source, len(series) - SPARE_ROWS):
        used, at = used_slots(taps, source), 0
        while used and at < n:
            # Four vectors at a time share the work of finding each tap.
            a, b = load(series, sums + at), load(series, sums + at + WIDTH)
            c, d = load(series, sums + at + 2 * WIDTH), load(series, sums + at + 3 * WIDTH)
            for slot in range(used):
                start, tap = term(series, source, slot) + at, get(taps, source * SLOTS + slot)
                a, b = a + load(series, start) * tap, b + load(series, start + WIDTH) * tap
                c, d = c + load(series, start + 2 * WIDTH) * tap, d + load(series, start + 3 * WIDTH) * tap
            store(series, sums + at, a)
            store(series, sums + at + WIDTH, b)
            store(series, sums + at + 2 * WIDTH, c)
            store(series, sums + at + 3 * WIDTH, d)
            at += 4 * WIDTH
    return sums


@inner
def to_symbols(series: Samples, taps: Samples, shift: int, symbols: Samples) -> None:
    """Rank each difference among the integers by its distance from the prediction."""
    sums, at = sum_taps(series, taps, 0, shift), 0
    while at < series.shape[1] - 2 * PAD:
        total = load(series, sums + at)
        flip = total << (32 - shift) >> 31
        miss = ((load(series, PAD + at) - (total >> shift)) ^ flip) - flip
        store(symbols, at, miss << 1 ^ miss >> 31)
        at += WIDTH


@inner
def from_symbols(
    series: Samples, taps: Samples, shift: int, value: int, symbols: Samples, row: Samples
) -> None:
    """Fill `row` with the samples that follow `value`."""
    sums, at = sum_taps(series, taps, 1, shift), 0
    while at < row.size:
        folded = load(symbols, at)
        store(symbols, at, folded >> 1 & 0x7FFFFFFF ^ folded << 31 >> 31)
        at += WIDTH
    # The filter is transposed: `near` and `far` hold what the past adds to the next 32 sums. The two newest taps
    # stay in scalar registers, where their products arrive sooner.
    tap1, tap2, near_taps, far_taps = get(taps, 0), get(taps, 1), load(taps, 2), load(taps, 2 + WIDTH)
    near = far = nothing = filled(np.int32, 0)
    last, older = 0, wrap(get(series, sums))
    half = 1 << (shift - 1)
    for at in range(row.size):
        total = older + wrap(tap1 * last)
        older = get(series, sums + at + 1) + lane(near, 0) + wrap(tap2 * last)
        near, far = slide(near, far) + near_taps * last, slide(far, nothing) + far_taps * last
        miss = get(symbols, at)
        last = wrap(wrap_shift(total, shift) + pick(total & half, -miss, miss))
        value += last
        put(row, at, value)


@inner
def read_taps(stream: Bytes, taps: Samples, sources: int, shift: int) -> None:
    """Fill `taps`, which holds zeros."""
    for source in range(sources):
        count = read_number(stream, 1)
        if count > ORDER:
            raise CorruptArchiveError("An lpc block has too many taps.")
        size = 1 << shift
        for slot in range(count):
            tap = wrap(read_signed(stream, order_for(size >> 2)))
            put(taps, source * SLOTS + slot, tap)
            size = (size >> 1) + greater(tap, -tap)


@inner
def write_taps(stream: Bytes, taps: Samples, sources: int, shift: int) -> None:
    for source in range(sources):
        count = used_slots(taps, source)
        write_number(stream, 1, count)
        size = 1 << shift
        for slot in range(count):
            tap = wrap(get(taps, source * SLOTS + slot))
            write_signed(stream, order_for(size >> 2), tap)
            size = (size >> 1) + greater(tap, -tap)
