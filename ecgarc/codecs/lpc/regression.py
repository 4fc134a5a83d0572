"""Weighted least squares that picks its own terms and gives whole-number taps.

A term is a flat index into an int32 array: where its values start. The last term is the one to predict.
"""

from __future__ import annotations

import math

import numpy as np

from ecgarc.codecs.lpc.machine import Longs, Singles, bit_length, get, greater, inner, lesser, put
from ecgarc.codecs.lpc.vectors import WIDTH, filled, load, store, total
from ecgarc.model import Floats, Samples

BATCH = 16
"""Groups of WIDTH samples whose products are summed in single precision, before the sum is kept in double."""
COLUMN = (BATCH + 1) * WIDTH
"""The length of a column of scratch. One more group than it needs keeps the columns in different cache sets."""
REACH = 5
"""A sample's weight follows the errors up to this far from it."""
_RIDGE = 1e-6
"""Covers the rounding of single precision, so that terms that repeat each other do no harm."""
_TAP_BITS = 5.0
"""What a tap must save to be kept."""
_PATIENCE = 8
"""How many more terms are tried after the last that paid."""


@inner
def _add_products(columns: Singles, count: int, groups: int, gram: Floats) -> None:
    """Add the columns' dot products to the lower triangle of `gram`, two by four at a time."""
    size = gram.shape[1]
    for row_pair in range((count + 1) >> 1):
        for quad in range((row_pair >> 1) + 1):
            a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = filled(np.float32, 0)
            for group in range(groups):
                left, right = 2 * row_pair * COLUMN + group * WIDTH, 4 * quad * COLUMN + group * WIDTH
                a, b = load(columns, left), load(columns, left + COLUMN)
                c0, c1 = load(columns, right), load(columns, right + COLUMN)
                c2, c3 = load(columns, right + 2 * COLUMN), load(columns, right + 3 * COLUMN)
                a0, a1, a2, a3 = a0 + a * c0, a1 + a * c1, a2 + a * c2, a3 + a * c3
                b0, b1, b2, b3 = b0 + b * c0, b1 + b * c1, b2 + b * c2, b3 + b * c3
            cell = 2 * row_pair * size + 4 * quad
            for product in (
                total(a0),
                total(a1),
                total(a2),
                total(a3),
                total(b0),
                total(b1),
                total(b2),
                total(b3),
            ):
                put(gram, cell, get(gram, cell) + product)
                cell += size - 3 if cell & 3 == 3 else 1


@inner
def correlate(
    series: Samples, terms: Longs, count: int, errors: Singles, groups: int, columns: Singles, gram: Floats
) -> None:
    """Fill `gram` with the terms' weighted products, over `groups` groups of samples spread through the block.

    `errors` holds the sizes of a rougher fit's errors, with REACH more on each side. Dividing by their local mean
    keeps the QRS from steering a filter that is mostly used elsewhere.
    """
    size, available = gram.shape[1], (errors.size - 2 * REACH) // WIDTH
    for cell in range((count + 1) * size):
        put(gram, cell, 0.0)
    for group in range(groups):
        at = group * available // groups * WIDTH
        local = load(errors, at)
        for offset in range(2 * REACH):
            local += load(errors, at + offset + 1)
        weights = filled(np.float32, 2 * REACH + 1) / local
        for index in range(count):
            store(
                columns,
                index * COLUMN + group % BATCH * WIDTH,
                weights * load(series, get(terms, index) + at),
            )
        if group % BATCH == BATCH - 1 or group == groups - 1:
            _add_products(columns, count, group % BATCH + 1, gram)


@inner
def factorise(gram: Floats, count: int, n: int, factor: Floats, order: Longs) -> tuple[int, float]:
    """Cholesky's method, taking next the term that explains most. Return how many pay, and the energy left.

    Row k of `factor` belongs to the term `order[k]`. Its last two rows are scratch.
    """
    size, target = gram.shape[1], count - 1
    unexplained, shared = (size - 1) * size, (size - 2) * size
    for index in range(count):
        put(factor, unexplained + index, get(gram, index * size + index) * (1 + _RIDGE) + _RIDGE)
        put(factor, shared + index, get(gram, target * size + index))
    best_count, best_energy = 0, get(factor, unexplained + target)
    # A tap pays if it shrinks the energy by this factor. `hurdle` is what the terms so far have to beat.
    worthwhile, hurdle = 1 / (1 + 2 * math.log(2) * _TAP_BITS / n), best_energy
    for rank in range(target):
        pivot, most = -1, 0.0
        for index in range(target):
            left = get(factor, unexplained + index)
            if left > 0 and get(factor, shared + index) * get(factor, shared + index) > most * left:
                pivot, most = index, get(factor, shared + index) * get(factor, shared + index) / left
        if pivot < 0 or most >= get(factor, unexplained + target) or rank > best_count + _PATIENCE:
            break
        put(order, rank, pivot)
        _eliminate(gram, count, factor, rank, pivot)
        hurdle *= worthwhile
        if get(factor, unexplained + target) < hurdle:
            best_count, best_energy = rank + 1, get(factor, unexplained + target)
            hurdle = best_energy
    return best_count, best_energy


@inner
def _eliminate(gram: Floats, count: int, factor: Floats, rank: int, pivot: int) -> None:
    size = gram.shape[1]
    row, unexplained, shared = rank * size, (size - 1) * size, (size - 2) * size
    for index in range(count):
        put(factor, row + index, get(gram, greater(index, pivot) * size + lesser(index, pivot)))
    length = math.sqrt(get(factor, unexplained + pivot))
    along = get(factor, shared + pivot) / length
    at = 0
    while at < count:
        rest = load(factor, row + at)
        for earlier in range(rank):
            rest -= load(factor, earlier * size + at) * get(factor, earlier * size + pivot)
        rest *= 1 / length
        store(factor, row + at, rest)
        store(factor, unexplained + at, load(factor, unexplained + at) - rest * rest)
        store(factor, shared + at, load(factor, shared + at) - rest * along)
        at += WIDTH
    put(factor, row + pivot, length)
    put(factor, unexplained + pivot, 0.0)


@inner
def best_shift(factor: Floats, order: Longs, kept: int, variance: float) -> int:
    """The fractional bits at which a finer tap costs as much as it saves, given the variance of one error."""
    energy = 0.0
    for rank in range(kept):
        length = get(factor, rank * factor.shape[1] + get(order, rank))
        energy += length * length
    return bit_length(np.int64(lesser(energy / (12 * variance * greater(kept, 1)), 2.0**60))) >> 1


@inner
def round_taps(factor: Floats, order: Longs, kept: int, target: int, shift: int, whole: Longs) -> None:
    """Solve for `whole[k]`, the tap of the term `order[k]`. Each makes up for the rounding of those after it."""
    size = factor.shape[1]
    for back in range(kept):
        rank = kept - 1 - back
        rest = get(factor, rank * size + target) * (1 << shift)
        for later in range(rank + 1, kept):
            rest -= get(factor, rank * size + get(order, later)) * get(whole, later)
        tap = rest / get(factor, rank * size + get(order, rank))
        put(whole, rank, math.floor(greater(lesser(tap, 2.0**30), -(2.0**30)) + 0.5))
