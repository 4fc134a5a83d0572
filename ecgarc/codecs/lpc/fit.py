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
    PAD,
    SLOTS,
    SPARE_ROWS,
    sum_taps,
    term,
)
from ecgarc.codecs.lpc.regression import COLUMN, REACH, best_shift, correlate, factorise, round_taps
from ecgarc.codecs.lpc.vectors import WIDTH, filled, load, maxima, store, total
from ecgarc.dsp.aligned import aligned_zeros
from ecgarc.model import Floats, Samples

_ROUGH_ORDER, _ROUGH_SLOTS = 6, 2
_SUM_BITS = 29
"""Of a sum's 32 bits, those that the larger differences share with the fraction. The rest are sign and headroom."""
_SPARE_TERMS = 4
"""Room for the target, and for the scratch rows of the factor."""


class Effort(NamedTuple):
    """How much a fit looks at. A group is WIDTH samples."""

    order: int
    """The taps on the lead's own past."""
    track_slots: int
    """The taps on source 1 if that is the lead's own track, or 0."""
    cross_terms: int
    cross_slots: int
    """The most taps on the other sources together, and on one of them."""
    rough_groups: int
    groups: int
    least_error: float
    """Added to each error, so that a flat stretch doesn't get all the weight."""

    @property
    def terms(self) -> int:
        return self.order + self.track_slots + self.cross_terms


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


def new_scratch(n: int, terms: int) -> Scratch:
    """Scratch for fits of up to `terms` terms."""
    size = (terms + _SPARE_TERMS + WIDTH - 1) // WIDTH * WIDTH
    gram, factor = aligned_zeros((2, size, size), np.float64)
    errors, columns = np.ones(n + 2 * REACH, np.float32), aligned_zeros((size * COLUMN,), np.float32)
    return Scratch(errors, columns, gram, factor, *np.zeros((4, size), np.int64))


@inner
def _list_terms(
    series: Samples, order: int, track_slots: int, references: int, slots: int, terms: Longs, places: Longs
) -> int:
    """List `order` terms of the lead, and `slots` of each source whose bit is set in `references`."""
    count = 0
    for source in range(len(series) - SPARE_ROWS):
        wanted = track_slots if source == 1 and track_slots else slots * (references >> source & 1)
        for slot in range(wanted if source else order):
            put(terms, count, term(series, source, slot))
            put(places, count, source * SLOTS + slot)
            count += 1
    return count


@inner
def _measure_errors(
    series: Samples, target: int, predicted: int, shift: int, least: float, errors: Singles
) -> int:
    """Store the errors' sizes. Return about the bit length of the target's larger values."""
    half, largest = 0.5 if shift else 0.0, filled(np.int32, 0)
    for group in range((errors.size - 2 * REACH) // WIDTH):
        wanted = load(series, target + group * WIDTH)
        error = (
            filled(np.float32, load(series, predicted + group * WIDTH)) * (1 / (1 << shift)) - wanted - half
        )
        store(errors, REACH + group * WIDTH, maxima(error, error * -1) + least)
        largest = maxima(largest, wanted ^ wanted >> 31)
    return bit_length(total(filled(np.int64, largest)) // 4)


@entry
def fit(
    series: Samples, target: int, references: int, effort: Effort, taps: Samples, scratch: Scratch
) -> int:
    """Fill `taps` to predict the values from the flat index `target` in `series`. Return their shift.

    Only the sources whose bits are set in `references` are used.
    """
    errors, columns, gram, factor, terms, places, order, whole = scratch
    n = series.shape[1] - 2 * PAD
    predicted, shift, kept = term(series, 0, 0), 0, 0
    for full in range(2):
        room = _SUM_BITS - _measure_errors(series, target, predicted, shift, effort.least_error, errors)
        groups = lesser(n // WIDTH, effort.groups if full else effort.rough_groups)
        own, track_slots, slots = _ROUGH_ORDER, lesser(effort.track_slots, _ROUGH_ORDER), _ROUGH_SLOTS
        if full:
            references = chosen = 0
            for rank in range(kept):
                source = get(places, get(order, rank)) // SLOTS
                chosen += source > (track_slots > 0) and not references >> source & 1
                references |= 1 << source
            own, track_slots = lesser(effort.order, groups + 2), effort.track_slots
            slots = lesser(effort.cross_terms // greater(chosen, 1), effort.cross_slots)
        count = _list_terms(series, own, track_slots, references, slots, terms, places)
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
