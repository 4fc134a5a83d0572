"""Chooses the earlier leads that predict a lead, and their weights in each group of bands."""

from __future__ import annotations

import math

import numpy as np

from ecgarc.codecs.wavelet.context import kind_of
from ecgarc.codecs.wavelet.estimate import BITS_PER_SQUARE, NOISE_FLOOR
from ecgarc.codecs.wavelet.machine import loop
from ecgarc.codecs.wavelet.payload import (
    GROUPS,
    LEAD_SHIFT_BITS,
    LEAD_WEIGHT_BITS,
    LEAD_WEIGHT_LIMIT,
    Borrowing,
)
from ecgarc.codecs.wavelet.synthesis import GROUP_OF_KIND
from ecgarc.codecs.wavelet.transform import Integers, band_range, depth
from ecgarc.model import Floats

_LENIENCIES = (16, 1)
"""The first fit can't yet see how small the error will get, so its savings are counted generously."""
_WEIGHT_PRICE = 4.0
"""The bits that a lead must save in a group to be used there."""
_FINENESS = 32.0
"""Rounding a weight may add a twelfth of this to the weighted squares."""


def fit_borrowing(table: Floats, octave: int) -> Borrowing:
    """`table` holds coefficients in steps: those of the leads at distance 1, 2 and so on, then this lead's."""
    count, n = len(table) - 1, table.shape[1]
    weights, shifts = np.zeros((GROUPS, count), np.int64), [0] * GROUPS
    ranges: dict[int, list[int]] = {}
    for level in range(1, depth(n) + 1):
        ranges.setdefault(GROUP_OF_KIND[kind_of(level, octave)], []).extend(band_range(n, level))
    for group, edges in ranges.items():
        part = table[:, min(edges) : max(edges)]
        rest = part[-1]
        for leniency in _LENIENCIES if count > 1 else _LENIENCIES[-1:]:
            # Bits grow with the logarithm of the error, so large errors get small weights.
            squares = rest * rest
            local = squares / 2 + NOISE_FLOOR
            local[1:] += squares[:-1] / 4
            local[:-1] += squares[1:] / 4
            gram = np.einsum("ik,jk->ij", part / local, part) * leniency
            shifts[group] = _solve(gram, np.empty(count, np.int64), weights[group])
            if not weights[group].any():
                break
            rest = part[-1] - np.einsum("i,ik->k", weights[group] / (1 << LEAD_WEIGHT_BITS), part[:-1])
    used = np.flatnonzero(weights.any(axis=0))
    return Borrowing((used + 1).tolist(), np.ascontiguousarray(weights[:, used]), shifts)


@loop
def _solve(gram: Floats, order: Integers, weights: Integers) -> int:
    """Take leads by greatest saving, then round their weights so that each makes up for the last."""
    count, chosen, precision = weights.size, 0, 0.0
    for lead in range(count):
        weights[lead], order[lead] = 0, lead
    while chosen < count:
        best, most = -1, _WEIGHT_PRICE
        for place in range(chosen, count):
            lead = order[place]
            saving = BITS_PER_SQUARE * gram[lead, count] ** 2 / (abs(gram[lead, lead]) + 1.0)
            if saving > most and gram[lead, lead] > 1.0:
                best, most = place, saving
        if best < 0:
            break
        pivot = order[best]
        order[best], order[chosen] = order[chosen], pivot
        chosen += 1
        precision += gram[pivot, pivot]
        for place in range(chosen, count):
            lead = order[place]
            factor = gram[lead, pivot] / gram[pivot, pivot]
            for column in range(count + 1):
                gram[lead, column] -= factor * gram[pivot, column]
    shift = (1 << LEAD_SHIFT_BITS) - 1
    while shift and precision * 4.0 ** (shift - LEAD_WEIGHT_BITS) > _FINENESS * chosen:
        shift -= 1
    for place in range(chosen - 1, -1, -1):
        lead = order[place]
        wanted = gram[lead, count] * (1 << LEAD_WEIGHT_BITS)
        for other in range(count):
            wanted -= gram[lead, other] * weights[other]
        wanted = min(max(wanted / gram[lead, lead], -LEAD_WEIGHT_LIMIT), LEAD_WEIGHT_LIMIT)
        weights[lead] = math.floor(wanted / (1 << shift) + 0.5) << shift
    return shift
