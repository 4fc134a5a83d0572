"""Chooses a block's taps: a rough fit picks the reference leads and the weights, and a full fit follows."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ecgarc.codecs.lpc.machine import (
    Longs,
    Singles,
    bit_length,
    entry,
    get,
    greater,
    inner,
    lesser,
    put,
)
from ecgarc.codecs.lpc.predictor import (
    MAX_SHIFT,
    ORDER,
    PAD,
    SLOTS,
    SPARE_ROWS,
    set_differences,
    sum_taps,
    term,
)
from ecgarc.codecs.lpc.regression import COLUMN, REACH, best_shift, correlate, factorise, round_taps
from ecgarc.codecs.lpc.vectors import WIDTH, aligned, filled, load, maxima, store, total
from ecgarc.model import Floats, Samples

MAX_TERMS = 96
_ROUGH_ORDER = 6
_ROUGH_GROUPS = 64
_FULL_GROUPS = 512
_SHORT_ORDER = 20
_SHORT_BLOCK = 8192
_CROSS_TERMS = 40
_CROSS_SLOTS = 10
_LEAST_ERROR = 0.2
"""Added to each error, so that a flat stretch doesn't get all the weight."""


class Scratch(NamedTuple):
    errors: Singles
    columns: Singles
    gram: Floats
    factor: Floats
    terms: Longs
    places: Longs
    """The flat index in the taps of each term."""
    order: Longs
    whole: Longs


def new_scratch(n: int, terms: int = MAX_TERMS) -> Scratch:
    gram, factor = np.zeros((2, terms, terms))
    lists = np.zeros((4, terms), np.int64)
    return Scratch(
        np.ones(n + 2 * REACH, np.float32), aligned(terms * COLUMN, np.float32), gram, factor, *lists
    )


@inner
def _list_terms(series: Samples, order: int, references: int, slots: int, terms: Longs, places: Longs) -> int:
    """List `order` terms of the lead, and `slots` of each source whose bit is set in `references`."""
    count = 0
    for source in range(len(series) - SPARE_ROWS):
        for slot in range(slots * (references >> source & 1) if source else order):
            put(terms, count, term(series, source, slot))
            put(places, count, source * SLOTS + slot)
            count += 1
    return count


@inner
def _measure_errors(series: Samples, target: int, predicted: int, shift: int, errors: Singles) -> int:
    """Store the errors' sizes. Return about the bit length of the target's larger values."""
    half, largest = 0.5 if shift else 0.0, filled(np.int32, 0)
    for group in range((errors.size - 2 * REACH) // WIDTH):
        wanted = load(series, target + group * WIDTH)
        error = (
            filled(np.float32, load(series, predicted + group * WIDTH)) * (1 / (1 << shift)) - wanted - half
        )
        store(errors, REACH + group * WIDTH, maxima(error, error * -1) + _LEAST_ERROR)
        largest = maxima(largest, wanted ^ wanted >> 31)
    return bit_length(total(filled(np.int64, largest)) // 4)


@entry
def fit(
    series: Samples,
    target: int,
    past: Samples,
    rows: Samples,
    lead: int,
    references: int,
    taps: Samples,
    scratch: Scratch,
) -> int:
    """Fill `taps` to predict the values from the flat index `target` in `series`. Return their shift.

    `past` is the row that the decoder will have. Only the sources whose bits are set in `references` are used.
    """
    errors, columns, gram, factor, terms, places, order, whole = scratch
    n = series.shape[1] - 2 * PAD
    for source in range(len(series) - SPARE_ROWS):
        if not source or references >> source & 1:
            set_differences(series, source, rows if source else past, lead - source if source else 0)
    predicted, shift, kept = term(series, 0, 0), 0, 0
    for full in range(2):
        # The sums have 32 bits, of which the largest difference leaves the rest for the fraction.
        room = 29 - _measure_errors(series, target, predicted, shift, errors)
        groups = lesser(n // WIDTH, _FULL_GROUPS if full else _ROUGH_GROUPS)
        own, slots = _ROUGH_ORDER, 2
        if full:
            references = chosen = 0
            for rank in range(kept):
                source = get(places, get(order, rank)) // SLOTS
                chosen += source > 0 and not references >> source & 1
                references |= 1 << source
            own = ORDER if n >= _SHORT_BLOCK else lesser(_SHORT_ORDER, groups + 2)
            slots = lesser(_CROSS_TERMS // greater(chosen, 1), _CROSS_SLOTS)
        count = _list_terms(series, own, references, slots, terms, places)
        put(terms, count, target)
        correlate(series, terms, count + 1, errors, groups, columns, gram)
        kept, energy = factorise(gram, count + 1, greater(groups * WIDTH, 1), factor, order)
        shift = best_shift(factor, order, kept, energy / n)
        shift = greater(lesser(shift, lesser(room, MAX_SHIFT)), 1)
        round_taps(factor, order, kept, count, shift, whole)
        for place in range(taps.size):
            put(taps, place, 0)
        for rank in range(kept):
            put(taps, get(places, get(order, rank)), get(whole, rank))
        if not full:
            predicted = sum_taps(series, taps, 0, shift)
    return shift
