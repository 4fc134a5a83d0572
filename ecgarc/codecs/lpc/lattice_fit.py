"""Fits a lattice to a lead's distinct values, by branch and bound.

With `density` positions to an integer, a value is on the lattice if value * density + phase is within density / 2
of a whole number. For a box of densities and phases, the values that no point of it can hit bound what it can
save. The most promising box is halved until none can beat the best centre seen, so no early guess is final, and
neither strays nor sparse tails can lead the fit astray.
"""

from __future__ import annotations

import heapq
import math

import numpy as np

from ecgarc._jit import kernel
from ecgarc.codecs.lpc.lattice import INTEGERS, MAX_SHIFT, Lattice
from ecgarc.codecs.lpc.machine import Longs, entry, get, greater, inner, lesser, put
from ecgarc.model import Floats

HEADER_BITS = 48
_STRAY_BITS = 3
"""What a correction costs, beyond the bits of a step and of the distance between corrections."""
_SLACK_BITS = 6
"""A box that can gain only this, and half a bit for each stray, is not worth halving."""
_MOST_TESTS = 1 << 23
"""How many tests of a value against a box end the search, within these limits on the halvings."""
_FEWEST_SPLITS, _MOST_SPLITS = 2048, 8192
_FINEST = 2.0**-18
"""The share of an integer below which phases are not told apart."""
_BISECTIONS = 16
_CORE, _CORE_GROWTH = 128, 4
_CORE_DRIFT = 3
"""By how many integers a line that fits the middle values may stray across them."""
_LEAST_LOOSE_STEP = 3
"""With a smaller step, a nudged value would pass for its neighbour."""

# The forms of the values that may lie on a line. A cast rounds down and raises the negative values by 1, which
# the lowered form undoes. Where positions fall on exact integers or halves, only the mirrored form fits both sides.
_PLAIN, _MIRRORED, _LOWERED = range(3)


def fit(values: Longs, counts: Longs, ranges: Floats) -> tuple[Lattice, bool]:
    """Return the best lattice with a step in one of `ranges`, and whether it is sure to hit every value."""
    forms = np.empty((3, values.size))
    form, density, phase = _best_line(values, counts, _narrowed(values, counts, ranges), forms)
    if not density:
        return INTEGERS, False
    step, offset, shift, hits = _fix_line(forms[form], np.empty(values.size), density, phase)
    if not 1 << shift < step < 1 << (31 + shift):
        return INTEGERS, False
    offset, unit = offset % step, 1 << shift
    lift = {_PLAIN: 0, _MIRRORED: unit - 1 - 2 * offset, _LOWERED: unit}[form]
    return Lattice(step, offset, shift, lift), form == _PLAIN and hits == values.size


def fit_loosely(values: Longs) -> Lattice:
    """Return a lattice that passes near the values. `fit` gives up if it can't hit most, but nudges may mend that."""
    gaps = np.diff(values)
    usual = np.median(gaps)
    if usual < _LEAST_LOOSE_STEP:
        return INTEGERS
    single = gaps[gaps < 1.5 * usual]
    positions = np.append(0, np.rint(gaps / single.mean()).cumsum())
    centred = positions - positions.mean()
    slope = (centred * values).sum() / (centred * centred).sum()
    if not 1 < slope < 1 << 31:
        return INTEGERS
    # With these bits, rounding the step moves neither end of the line by more than an eighth.
    shift = min(int(positions[-1]).bit_length() + 2, MAX_SHIFT)
    step = round(slope * 2**shift)
    offset = round((values.mean() + 0.5) * 2**shift - positions.mean() * step)
    return Lattice(step, offset % step, shift, 0)


def _narrowed(values: Longs, counts: Longs, ranges: Floats) -> Floats:
    """Close in on the step with ever more of the middle values, while these are too light to rule out boxes."""
    if values.size <= 2 * _CORE:
        return ranges
    below = counts.cumsum()
    median, half = int(below.searchsorted(below[-1] // 2)), _CORE // 2
    while True:
        core = slice(max(median - half, 0), median + half)
        if 2 * counts[core].sum() > below[-1]:
            return ranges
        middle = values[core]
        _, density, _ = _best_line(middle, counts[core], ranges, np.empty((3, middle.size)))
        if density:
            doubt = _CORE_DRIFT / (int(middle[-1] - middle[0]) * density)
            ranges = np.array([[max(1 / density - doubt, (1 + 1 / density) / 2), 1 / density + doubt]])
        half *= _CORE_GROWTH


@kernel
def _best_line(values: Longs, weights: Longs, ranges: Floats, forms: Floats) -> tuple[int, float, float]:
    """Fill `forms`, and return the form, density and phase that save most. The density is 0 if none saves."""
    n, negative, median = _fill_forms(values, weights, forms)
    # A box is its bound negated, its form, the middle and half width of its densities and of its phases at the
    # median, and the distance from the median at which its undecided values lie.
    boxes = [(0.0, 0, 0.0, 0.0, 0.0, 0.0, 0.0)]
    for at in range(len(ranges)):
        high, low = 1 / get(ranges, 2 * at), 1 / get(ranges, 2 * at + 1)
        for form in range(3 if 0 < negative < n else 1):
            heapq.heappush(boxes, (-np.inf, form, (high + low) / 2, (high - low) / 2, 0.0, 0.5, 0.0))
    best, most_saved, goal = (0, 0.0, 0.0), float(HEADER_BITS), float(HEADER_BITS)
    for _ in range(greater(_FEWEST_SPLITS, _MOST_TESTS // (2 * values.size + _MOST_TESTS // _MOST_SPLITS))):
        if -boxes[0][0] < goal:
            break
        _, form, middle, width, turn, arc, reach = heapq.heappop(boxes)
        centre = get(forms, form * values.size + median)
        # Until the arc is well inside the space between positions, even the nearest values rule nothing out.
        is_wide = width * reach > arc and 8 * arc < 1 - middle
        width, arc = (width / 2, arc) if is_wide else (width, arc / 2)
        for side in (-1, 1):
            density, phase = (middle + side * width, turn) if is_wide else (middle, turn + side * arc)
            lost, missed, reach = _test_box(forms, form, weights, centre, density, width, phase, arc)
            # Of equal fits the plain one is best, since other leads are likelier to share it.
            fixed_bits = _SLACK_BITS * (form != _PLAIN)
            saved = _saved_bits(n, missed, density) - fixed_bits
            if saved > most_saved:
                best, most_saved = (form, density, phase - centre * density), saved
                goal = greater(goal, saved + _SLACK_BITS + missed / 2)
            bound = _saved_bits(n, lost, density - width) - fixed_bits
            if bound > goal and arc > _FINEST * density:
                heapq.heappush(boxes, (-bound, form, density, width, phase, arc, reach))
    return best


@inner
def _saved_bits(n: int, strays: int, density: float) -> float:
    strays = lesser(strays, n)
    return (strays - n) * math.log2(density) - strays * (math.log2(n / greater(strays, 1)) + _STRAY_BITS)


@inner
def _fill_forms(values: Longs, weights: Longs, forms: Floats) -> tuple[int, int, int]:
    """Return the total weight, that of the negative values, and the index of the median."""
    n = negative = below = 0
    for at in range(values.size):
        value = get(values, at)
        put(forms, _PLAIN * values.size + at, value)
        put(forms, _MIRRORED * values.size + at, greater(value, -value))
        put(forms, _LOWERED * values.size + at, value - (value < 0))
        n, negative = n + get(weights, at), negative + get(weights, at) * (value < 0)
    median = 0
    for at in range(values.size):
        below += get(weights, at)
        median += 2 * below < n
    return n, negative, median


@inner
def _test_box(
    forms: Floats,
    form: int,
    weights: Longs,
    centre: float,
    density: float,
    width: float,
    phase: float,
    arc: float,
) -> tuple[int, int, float]:
    """The weights missed by the whole box and by its middle, and the mean distance of the undecided values."""
    lost = missed = undecided = distance = rival = 0
    rival_index = rival_value = 0.0
    for at in range(weights.size):
        value, weight = get(forms, form * weights.size + at) - centre, get(weights, at)
        position = value * density + phase
        index = np.rint(position)
        excess = abs(position - index) - density / 2
        slack = (abs(value) + 0.5) * width + arc
        # Of two values that can only have the same position, one is lost.
        claim = weight * ((excess <= slack) & (excess + density + slack < 1))
        is_rival = (index == rival_index) & (value != rival_value)
        lost += weight * (excess > slack) + lesser(claim, rival) * is_rival
        rival, rival_index, rival_value = claim, index, value
        missed += weight * (excess >= 0)
        doubt = abs(excess) <= slack
        undecided, distance = undecided + doubt, distance + doubt * np.int64(np.int32(abs(value) / 2))
    return lost, missed, 2 * distance / greater(undecided, 1) + 0.5


@inner
def _spread(values: Floats, indices: Floats, count: int, step: float) -> tuple[float, float, float]:
    """The least and greatest of value - position * step, and the slope in `step` of their difference."""
    low, high, low_index, high_index = np.inf, -np.inf, 0.0, 0.0
    for at in range(count):
        rest = get(values, at) - get(indices, at) * step
        if rest < low:
            low, low_index = rest, get(indices, at)
        if rest > high:
            high, high_index = rest, get(indices, at)
    return low, high, low_index - high_index


@entry
def _fix_line(values: Floats, indices: Floats, density: float, phase: float) -> tuple[int, int, int, int]:
    """Return step, offset and shift in the fewest bits that hit what the line hits, and how many that is."""
    # Count positions from the first that isn't below zero, as the payload does.
    phase -= np.ceil(phase - density / 2)
    hits, first, last = 0, np.inf, -np.inf
    for at in range(values.size):
        position = get(values, at) * density + phase
        index = np.rint(position)
        if abs(position - index) < density / 2:
            put(values, hits, get(values, at))
            put(indices, hits, index)
            hits, first, last = hits + 1, lesser(first, index), greater(last, index)
    if hits < 2:
        return 0, 0, 0, 0
    # The step that keeps the values closest to a line is the likeliest to suit other leads too.
    step, reach = 1 / density, 1 / (last - first + 1)
    trial, narrowest = step, np.inf
    for _ in range(_BISECTIONS):
        low, high, slope = _spread(values, indices, hits, trial)
        if high - low < narrowest:
            step, narrowest = trial, high - low
        reach /= 2
        trial -= math.copysign(reach, slope)
    whole_step = offset = shift = 0
    for shift in range(1, MAX_SHIFT + 1):
        unit = 1 << shift
        whole_step = math.floor(step * unit + 0.5)
        low, high, _ = _spread(values, indices, hits, whole_step / unit)
        offset = math.floor((low + high + 1) / 2 * unit)
        if high - low < 1:
            break
    return whole_step, offset, shift, hits
