"""The steps from a payload's fields to samples. The encoder takes them too, to learn what a reader will see."""

from __future__ import annotations

import numpy as np

from ecgarc.codecs.wavelet.context import kind_of
from ecgarc.codecs.wavelet.machine import inline, loop
from ecgarc.codecs.wavelet.payload import LEAD_WEIGHT_BITS
from ecgarc.codecs.wavelet.reader import Beats, count_members, take
from ecgarc.codecs.wavelet.rhythm import SHAPE_LIMIT, SHARE_BITS, TIME_BITS, lay_beat
from ecgarc.codecs.wavelet.transform import FRACTION_BITS, Integers, band_range, depth, fill
from ecgarc.model import Samples

LARGEST_SAMPLE = 2**31 - 1
GROUP_OF_KIND = np.array([0, 0, 0, 0, 1, 1, 2, 2, 3, 3])


@loop
def to_signal(row: Samples, origin: int, signal: Integers) -> None:
    for i in range(row.size):
        signal[i] = (row[i] - origin) << FRACTION_BITS


@loop
def add_weighted(
    total: Integers, other: Integers, weights: Integers, which: int, count: int, octave: int
) -> None:
    """Add the share of lead `which` of `count`. `weights` run by group and then by lead."""
    for level in range(1, depth(total.size) + 1):
        start, stop = band_range(total.size, level)
        weight = weights[GROUP_OF_KIND[kind_of(level, octave)] * count + which]
        source, target = other[start:stop], total[start:stop]
        for i in range(source.size if weight else 0):
            target[i] += (weight * source[i]) >> LEAD_WEIGHT_BITS


@inline
def _norm(weights: Integers) -> int:
    """In 16ths, rounded down, and never zero."""
    square = root = 0
    for i in range(weights.size):
        square += weights[i] * weights[i] << 8
    for bit in range(30, -1, -1):
        larger = root + (1 << bit)
        root = larger if larger * larger <= square else root
    return max(root, 1)


@loop
def add_beats(
    signal: Integers,
    beats: Beats,
    shape_counts: Integers,
    weights: Integers,
    waves: Integers,
    space: Integers,
) -> None:
    """`weights` run by class, shape and beat. `space` holds a window and 20 more values."""
    for i in range(waves.size):
        waves[i] = min(max(waves[i], -SHAPE_LIMIT), SHAPE_LIMIT)
    for beat_class in range(beats.class_count):
        count, members, member = shape_counts[beat_class], count_members(beats.classes, beat_class), 0
        if not count:
            continue
        own, waves = take(waves, count * beats.length)
        table, weights = take(weights, count * members)
        norms, shares, padded = (
            space[:count],
            space[count : 2 * count],
            space[2 * count :][: beats.length + 4],
        )
        fill(padded, 0)
        for shape in range(count):
            norms[shape] = _norm(table[shape * members : (shape + 1) * members])
        for beat in range(beats.classes.size):
            if beats.classes[beat] == beat_class:
                for shape in range(count):
                    shares[shape] = (table[shape * members + member] << (SHARE_BITS + 4)) // norms[shape]
                lay_beat(signal, beats.times[beat] - (beats.before << TIME_BITS), own, shares, padded)
                member += 1


@inline
def _clamped(value: int) -> int:
    return min(max(value, -LARGEST_SAMPLE), LARGEST_SAMPLE)


@loop
def to_samples(signal: Integers, offset: int, row: Samples) -> None:
    for i in range(row.size):
        row[i] = _clamped(offset + ((signal[i] + (1 << (FRACTION_BITS - 1))) >> FRACTION_BITS))


@loop
def correct(row: Samples, places: Integers, amounts: Integers) -> None:
    for i in range(places.size):
        row[places[i]] = _clamped(row[places[i]] + amounts[i])
