"""Finds the lattice that a lead's samples lie on, if there is one.

Each stage costs more than the last, and runs only if the last saw a hint. `sparse_leads` probes a histogram,
`_step_ranges` reads the rough step from the gaps between values, and `lattice_fit` finds the exact line.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import numpy.typing as npt

from ecgarc.codecs.lpc import bits, block, lattice_fit
from ecgarc.codecs.lpc.lattice import INTEGERS, Lattice, to_positions
from ecgarc.codecs.lpc.machine import Longs, brief, clamp, entry, extremes, get, greater, inner, lesser, put
from ecgarc.model import Floats, Mask, Samples

_WINDOW = 4096
_PROBES = 2048
_DENSE_RUN = 14
"""A lead that takes this many integers in a row has no large step."""
_HOLE_DEPTH = 4
"""A hole is an integer whose neighbours are both more than this many times as common."""
_CHANCE_DEPTH = 2
"""Holes this shallow arise by chance, except in a ramp, where no value occurs twice."""
_HOLE_EVIDENCE = 24
"""How many samples must be missing from holes before chance is an unlikely cause."""
_GAP_EVIDENCE = 6
_GAP_TRIALS = 6
_NO_GAP = 1 << 40
_HOLE_GAP_BITS = 9
_LEAST_SAMPLES = 16
_MAX_RANGES = 8
_WORST_BYTES = 16
"""No sample costs more in nudges and corrections."""


def sparse_leads(samples: Samples, valid: Sequence[Mask | None]) -> list[bool]:
    """Whether each lead skips enough integers to be worth a search."""
    if samples.shape[1] < _LEAST_SAMPLES:
        return [False] * len(samples)
    counts = np.empty(_WINDOW, np.int16)
    # Filled gaps take every integer, whatever the lead itself does.
    rows = (samples[lead] if mask is None else samples[lead][mask] for lead, mask in enumerate(valid))
    return [row.size >= _LEAST_SAMPLES and _is_sparse(row, counts) for row in rows]


@brief
def _is_sparse(row: Samples, counts: npt.NDArray[np.int16]) -> bool:
    """Whether probes of a row that varies, counted in a window of usual values, show holes or no long run."""
    for value in range(_WINDOW):
        put(counts, value, 0)
    quarter = row.size >> 2
    one, other = get(row, quarter), get(row, 3 * quarter)
    low = clamp(get(row, 2 * quarter), lesser(one, other), greater(one, other)) - _WINDOW // 2
    at = varies = 0
    while at < row.size:
        value = get(row, at) - low
        if 0 <= value < _WINDOW:
            put(counts, value, get(counts, value) + 1)
        varies |= get(row, at) ^ one
        at += row.size // _PROBES | 1
    run = longest = missing = 0
    for value in range(_WINDOW - 2):
        around = lesser(get(counts, value), get(counts, value + 2))
        missing += around * (around > _HOLE_DEPTH * (get(counts, value + 1) + 1))
    for value in range(_WINDOW):
        run = (run + 1) * (get(counts, value) > 0)
        longest = greater(longest, run)
    return (varies != 0) & ((longest < _DENSE_RUN) | (missing >= _HOLE_EVIDENCE))


def find(row: Samples, valid: Mask | None) -> Lattice:
    """Return the lattice that saves most."""
    samples = row if valid is None else row[valid]
    if samples.size < _LEAST_SAMPLES:
        return INTEGERS
    values, counts = _distinct(samples)
    divisor = _common_divisor(values)
    if divisor > 1:
        lattice, is_exact = Lattice(divisor, int(values[0]) % divisor, 0, 0), True
    else:
        ranges = np.empty((_MAX_RANGES, 2))
        found = _step_ranges(values, counts, np.empty((2, values.size), np.int64), ranges)
        if not found:
            return INTEGERS
        lattice, is_exact = lattice_fit.fit(values, counts, ranges[:found])
    savings = {INTEGERS: 0.0, lattice: _saved_bits(lattice, row, is_exact=is_exact and valid is None)}
    # A step below 2 may hit every value only because it is a fraction of the true one.
    if not is_exact or lattice.step < 2 << lattice.shift:
        loose = lattice_fit.fit_loosely(values)
        savings[loose] = _saved_bits(loose, row, is_exact=False)
    return max(savings, key=savings.__getitem__)


def _saved_bits(lattice: Lattice, row: Samples, *, is_exact: bool) -> float:
    """What the positions save on the samples, less the header, the nudges and the corrections."""
    if lattice == INTEGERS:
        return 0
    saved = row.size * (math.log2(lattice.step) - lattice.shift) - lattice_fit.HEADER_BITS
    if is_exact:
        return saved
    wanted, positions = row.reshape(1, -1), np.empty((1, row.size), np.int32)
    to_positions(lattice, wanted, positions)
    end = block.finish_writing(bits.writing(_WORST_BYTES * row.size), lattice, positions, wanted)
    return saved - (end - 8 * bits.HEAD)


def _distinct(samples: Samples) -> tuple[Longs, Longs]:
    """The values that occur, rising, and their counts."""
    tally = np.zeros((2, 2 * samples.size), np.int64)
    if distinct := _tally(samples, tally[0], tally[1]):
        return tally[0, :distinct], tally[1, :distinct]
    values, counts = np.unique(samples, return_counts=True)
    return values.astype(np.int64), counts


@entry
def _tally(samples: Samples, values: Longs, counts: Longs) -> int:
    """Count without sorting if `counts`, which holds zeros, spans the samples. Else return 0."""
    low, high = extremes(samples)
    if high - low >= counts.size:
        return 0
    for at in range(samples.size):
        put(counts, get(samples, at) - low, get(counts, get(samples, at) - low) + 1)
    distinct = 0
    for value in range(high - low + 1):
        count = get(counts, value)
        put(values, distinct, low + value)
        put(counts, distinct, count)
        distinct += count > 0
    return distinct


@entry
def _common_divisor(values: Longs) -> int:
    """The greatest that divides all the gaps."""
    divisor = 0
    for at in range(1, values.size):
        gap = get(values, at) - get(values, at - 1)
        while gap and divisor != 1:
            divisor, gap = gap, divisor % gap
    return divisor


@entry
def _step_ranges(values: Longs, counts: Longs, gaps: Longs, ranges: Floats) -> int:
    """Fill rows of `ranges` with the least and greatest of likely steps, and return how many.

    `gaps` is scratch, with a row of lengths and a row of weights.
    """
    found = previous = most = 0
    for at in range(counts.size):
        most = greater(most, get(counts, at))
    # Below a step of 2 it is the integers left out that are evenly spaced.
    spacing = _median_gap(gaps, _hole_gaps(values, counts, _CHANCE_DEPTH * (most > 1), gaps))
    if spacing:
        put(ranges, 0, 1 + 1 / spacing)
        put(ranges, 1, 1 + 1 / greater(spacing - 2, 1))
        found = 1
    # Strays split the gaps between common values, and a short block has only rare ones, so try both.
    while most > 0 and found < _MAX_RANGES:
        most >>= 3
        gap = _usual_gap(gaps, _value_gaps(values, counts, most, gaps))
        if gap and gap != previous:
            put(ranges, 2 * found, greater(gap - 1, 2.0 if 0 < spacing <= 3 else 1.5))
            put(ranges, 2 * found + 1, gap + 2)
            found, previous = found + 1, gap
    return found


@inner
def _value_gaps(values: Longs, counts: Longs, rare: int, gaps: Longs) -> int:
    """List the gaps between values that occur more than `rare` times, weighted by the rarer end."""
    listed, previous = 0, -1
    for at in range(values.size):
        if get(counts, at) > rare:
            if previous >= 0:
                put(gaps, listed, get(values, at) - get(values, previous))
                put(gaps, values.size + listed, lesser(get(counts, at), get(counts, previous)))
                listed += 1
            previous = at
    return listed


@inner
def _hole_gaps(values: Longs, counts: Longs, shallow: int, gaps: Longs) -> int:
    """List the gaps between holes deeper than `shallow`, weighted by the shallower end."""
    listed = previous = previous_depth = 0
    for at in range(values.size - 1):
        hole = get(values, at) + 1
        is_taken = get(values, at + 1) == hole
        after = lesser(at + 1 + is_taken, values.size - 1)
        around = lesser(get(counts, at), get(counts, after)) * (get(values, after) == hole + 1)
        depth = around - _HOLE_DEPTH * is_taken * get(counts, at + 1) - shallow
        if depth > 0:
            if previous_depth and hole - previous < 1 << _HOLE_GAP_BITS:
                # Rounding towards zero doubles the gap across zero, so that one mustn't outvote the others.
                weight = lesser(lesser(depth, previous_depth), 2 * _GAP_EVIDENCE)
                put(gaps, listed, hole - previous)
                put(gaps, values.size + listed, (weight + 1) >> 1 if previous < 0 < hole else weight)
                listed += 1
            previous, previous_depth = hole, depth
    return listed


@inner
def _median_gap(gaps: Longs, listed: int) -> int:
    """The length that, with its neighbours, holds most of the weight; 0 if there is none."""
    total = 0
    for at in range(listed):
        total += get(gaps, gaps.shape[1] + at)
    length = 0
    for bit in range(_HOLE_GAP_BITS - 1, -1, -1):
        if 2 * _weight(gaps, listed, 0, length + (1 << bit) - 1) < total:
            length += 1 << bit
    return length if 2 * _weight(gaps, listed, length - 1, length + 1) >= total + _GAP_EVIDENCE else 0


@inner
def _weight(gaps: Longs, listed: int, least: int, most: int) -> int:
    """Of the gaps from `least` to `most`."""
    total = 0
    for at in range(listed):
        total += get(gaps, gaps.shape[1] + at) * ((least <= get(gaps, at)) & (get(gaps, at) <= most))
    return total


@inner
def _usual_gap(gaps: Longs, listed: int) -> int:
    """The least length that, with the next, far outweighs all shorter gaps; 0 if there is none."""
    length = shorter = 0
    for _ in range(_GAP_TRIALS):
        least = _NO_GAP
        for at in range(listed):
            least = lesser(least, get(gaps, at) if get(gaps, at) > length else least)
        if least == _NO_GAP:
            break
        length = least
        # Among many gaps, chance favours a short length now and then.
        evidence = _GAP_EVIDENCE + 3 * shorter + listed // (4 * length)
        if length > 1 and _weight(gaps, listed, length, length + 1) >= evidence:
            return length
        shorter += _weight(gaps, listed, length, length)
    return 0
