"""Finds the lattice that a lead's samples lie on, if there is one."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ecgarc.codecs.lpc.lattice import INTEGERS, MAX_SHIFT, Lattice
from ecgarc.codecs.lpc.machine import Bytes, Longs, entry, extremes, get, greater, inner, lesser, put
from ecgarc.model import Floats, Mask, Samples

_ATTEMPTS = ((0, 0.1), (0, 0.0), (1, 0.0))
"""Whether to mirror, and how far to trust the mean gap: small steps need it, and uneven counts mislead it."""
_WINDOW = 4096
_PROBES = 2048
_DENSE_RUN = 14
"""A lead that takes this many integers in a row is on no lattice that would save much."""
_LEAST_SAMPLES = 16
_LEAST_STEP = 1.1
_HEADER_BITS = 48
_STRAY_BITS = 2
_TOLERANCE = 0.62
"""How far from the fitted line a value may lie: half a step of rounding, and the error of the line."""


def sparse_leads(samples: Samples, valid: Sequence[Mask | None]) -> list[bool]:
    """Whether each lead skips enough integers to be worth a search."""
    longest = np.zeros(len(samples), np.int64)
    if samples.shape[1] >= _LEAST_SAMPLES:
        _longest_runs(samples, np.empty(_WINDOW, np.uint8), longest)
    # Filled gaps take every integer, whatever the lead itself does.
    return [
        0 < run < _DENSE_RUN or (run > 0 and mask is not None)
        for run, mask in zip(longest.tolist(), valid, strict=True)
    ]


@entry
def _longest_runs(samples: Samples, seen: Bytes, longest: Longs) -> None:
    """For each lead, the longest run of integers that occur, modulo the window; 0 for a constant lead."""
    leads, n = samples.shape
    for lead in range(leads):
        for value in range(_WINDOW):
            put(seen, value, 0)
        at = varies = 0
        while at < n:
            put(seen, get(samples, lead * n + at) & (_WINDOW - 1), 1)
            varies |= get(samples, lead * n + at) ^ get(samples, lead * n)
            at += n // _PROBES | 1
        run = most = 0
        for value in range(_WINDOW if varies else 0):
            run = (run + 1) * get(seen, value)
            most = greater(most, run)
        put(longest, lead, most)


def find(row: Samples, valid: Mask | None) -> Lattice:
    """Return the lattice that saves most."""
    samples = row if valid is None else row[valid]
    best, most_saved = INTEGERS, 0.0
    for mirrored, trust in _ATTEMPTS if samples.size >= _LEAST_SAMPLES else ():
        values, counts = _distinct(np.abs(samples) if mirrored else samples)
        step, offset, shift, misses = _search(values, counts, np.empty(values.size), samples.size, trust)
        if step:
            strays, spacing = misses + row.size - samples.size, step / (1 << shift)
            stray_bits = math.log2(row.size / max(strays, 1)) + math.log2(spacing + 4) + _STRAY_BITS
            saved = row.size * math.log2(spacing) - _HEADER_BITS - strays * stray_bits
            if saved > most_saved:
                best, most_saved = Lattice(step, offset, shift, mirrored), saved
        if step and not misses:
            break
    return best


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
def to_positions(lattice: Lattice, row: Samples, positions: Samples) -> int:
    """Find each sample's nearest position. Return how many samples lie off the lattice."""
    step, offset, shift, mirrored = lattice
    density, origin, misses = (1 << shift) / step, (offset + 0.5) / (1 << shift) - 0.5, 0
    for at in range(row.size):
        sign = get(row, at) >> 31 & -mirrored
        value = (get(row, at) ^ sign) - sign
        position = math.floor((value - origin) * density + 0.5)
        put(positions, at, (position ^ sign) - sign)
        misses += (position * step + offset) >> shift != value
    return misses


@entry
def _search(values: Longs, counts: Longs, indices: Floats, n: int, trust: float) -> tuple[int, int, int, int]:
    """Return step, offset, shift and the count of misses among `n` samples. The step is 0 if none is found."""
    distinct, divisor = values.size, 0
    for at in range(1, distinct):
        gap = get(values, at) - get(values, at - 1)
        while gap and divisor != 1:
            divisor, gap = gap, divisor % gap
    if divisor > 1:
        return divisor, get(values, 0) % divisor, 0, 0
    step, origin = _grow_line(values, counts, distinct, trust)
    if not _LEAST_STEP < step < 2.0**31:
        return 0, 0, 0, 0

    # Move the values near the line to the front, each with its position. Of two at one position, the rarer is a stray.
    origin -= math.floor((origin + 0.5) / step) * step
    kept = misses = 0
    for at in range(distinct):
        index = math.floor((get(values, at) - origin) / step + 0.5)
        is_near = abs(get(values, at) - origin - index * step) < _TOLERANCE
        is_rival = kept > 0 and get(indices, kept - 1) == index
        if not is_near or (is_rival and get(counts, at) <= get(counts, kept - 1)):
            misses += get(counts, at)
            continue
        if is_rival:
            kept -= 1
            misses += get(counts, kept)
        put(values, kept, get(values, at))
        put(counts, kept, get(counts, at))
        put(indices, kept, index)
        kept += 1
    if 4 * misses > n:
        return 0, 0, 0, 0
    whole_step, offset, shift = _fix_line(values, indices, kept, step)
    for at in range(kept):
        if (np.int64(get(indices, at)) * whole_step + offset) >> shift != get(values, at):
            misses += get(counts, at)
    return whole_step, offset % whole_step, shift, misses


@inner
def _grow_line(values: Longs, counts: Longs, distinct: int, trust: float) -> tuple[float, float]:
    """Fit value = origin + position * step, working outwards from the commonest value."""
    centre, typical, gaps = _typical_gap(values, counts, distinct)
    # The first sums stand for the typical gap, until the values outweigh it.
    weight = sum_k = sum_v = 0.0
    sum_kk = 1 + trust * gaps * gaps
    sum_kv, step, origin = sum_kk * typical, typical, 0.0
    most = get(counts, centre)
    for turn in range(2 * distinct):
        at = centre + (turn >> 1 ^ -(turn & 1))
        if not 0 <= at < distinct:
            continue
        value = float(get(values, at) - get(values, centre))
        index = float(math.floor((value - origin) / step + 0.5))
        # Near the centre the line is still loose, and a rare value there is more likely a stray than a guide.
        is_early = turn < 16
        if abs(value - origin - index * step) > (1.2 if is_early or step > 3 else 0.8) or (
            is_early and 16 * get(counts, at) < most
        ):
            continue
        weight, sum_k, sum_v = weight + 1, sum_k + index, sum_v + value
        sum_kk, sum_kv = sum_kk + index * index, sum_kv + index * value
        step = greater((weight * sum_kv - sum_k * sum_v) / (weight * sum_kk - sum_k * sum_k), 1.0)
        origin = (sum_v - step * sum_k) / weight
    return step, origin + get(values, centre)


@inner
def _typical_gap(values: Longs, counts: Longs, distinct: int) -> tuple[int, float, int]:
    """Return the commonest value's index, and the mean and count of the smallest gaps between common values."""
    centre = 0
    for at in range(distinct):
        if get(counts, at) > get(counts, centre):
            centre = at
    least, total, gaps = 1 << 40, 0, 0
    for sweep in range(2):
        previous = -1
        for at in range(distinct):
            if 8 * get(counts, at) >= get(counts, centre) or 16 * distinct < get(counts, centre):
                gap = get(values, at) - get(values, previous) if previous >= 0 else 1 << 41
                least, previous = lesser(least, gap), at
                if sweep and gap <= least + 1:
                    total, gaps = total + gap, gaps + 1
    return centre, total / gaps if gaps else 1.0, gaps


@inner
def _spread(values: Longs, indices: Floats, count: int, step: float) -> tuple[float, float, float]:
    """The least and greatest of value - position * step, and the slope in `step` of their difference."""
    low, high, low_index, high_index = np.inf, -np.inf, 0.0, 0.0
    for at in range(count):
        rest = get(values, at) - get(indices, at) * step
        if rest < low:
            low, low_index = rest, get(indices, at)
        if rest > high:
            high, high_index = rest, get(indices, at)
    return low, high, low_index - high_index


@inner
def _fix_line(values: Longs, indices: Floats, count: int, step: float) -> tuple[int, int, int]:
    """Find the step near `step` that keeps the values closest to a line, in the fewest bits that hit them all."""
    reach = 1 / (get(indices, count - 1) - get(indices, 0) + 1)
    for _ in range(14):
        reach /= 2
        step -= math.copysign(reach, _spread(values, indices, count, step)[2])
    whole_step = offset = shift = 0
    for shift in range(1, MAX_SHIFT + 1):
        unit = 1 << shift
        whole_step = math.floor(step * unit + 0.5)
        low, high, _ = _spread(values, indices, count, whole_step / unit)
        offset = math.floor((low + high + 1) / 2 * unit)
        if high - low < 1 or (reach * unit > 1 and shift > 12):
            break
    return greater(whole_step, 1 << shift), offset, shift
