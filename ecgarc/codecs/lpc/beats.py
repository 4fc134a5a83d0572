"""Running averages of like beats, and the track that they predict.

A beat has a time in eighths of a sample and a class. It owns a segment of the block: from a little before its
time to the start of the next segment. Each class has a template, which starts as zeros. The template is laid
over the segment before that is coded, and moves towards it afterwards.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ecgarc.codecs.lpc.bits import (
    order_for,
    read_bits,
    read_number,
    read_signed,
    write_bits,
    write_number,
    write_signed,
)
from ecgarc.codecs.lpc.machine import Bytes, Longs, entry, get, inner, lesser, put
from ecgarc.codecs.lpc.vectors import WIDTH, filled, gather, lane_numbers, load, minima, store
from ecgarc.errors import CorruptArchiveError
from ecgarc.model import Samples

PHASE_BITS = 3
PHASES = 1 << PHASE_BITS
CLASSES = 16
REACH_BITS = 10
TEMPLATE_REACHES = 6
"""A template covers one reach before its beat, and five after it."""
MEMORY = 16
"""A template is the mean of its first beats, and then gives a new one this share."""
AHEAD = 2
"""How far past its segment a track is laid, for the taps that look ahead."""

KERNEL_TAPS, KERNEL_SHIFT = 6, 7
KERNELS = np.array(
    [
        (0, 0, 128, 0, 0, 0),
        (3, -11, 125, 15, -4, 0),
        (4, -17, 114, 35, -9, 1),
        (4, -19, 99, 56, -14, 2),
        (3, -17, 78, 78, -17, 3),
        (2, -14, 56, 99, -19, 4),
        (1, -9, 35, 114, -17, 4),
        (0, -4, 15, 125, -11, 3),
    ],
    np.int32,
)
"""Lanczos filters that read a row each eighth of a sample later. The first tap is two samples back."""
_SHARE_SHIFT = 8
_SHARES = np.array([(1 << _SHARE_SHIFT) // (count + 1) for count in range(MEMORY)], np.int32)
_MARGIN = WIDTH
"""The zeros before a template."""
_TAIL = 3 * WIDTH


class Beats(NamedTuple):
    times: Longs
    classes: Longs
    reach: int
    """The most samples by which a segment starts before its beat."""

    def within(self, n: int) -> Beats:
        """Those in the first `n` samples. The kernels rely on every beat lying inside its block."""
        count = np.searchsorted(self.times, n * PHASES)
        return Beats(self.times[:count], self.classes[:count], self.reach)


def new_templates(reach: int) -> Samples:
    """Two sets. In each, a row for each class's template and one for the count of beats in it."""
    return np.empty((2, 2 * CLASSES, _MARGIN + TEMPLATE_REACHES * reach + _TAIL), np.int32)


@inner
def clear(templates: Samples, which: int) -> None:
    size = templates.size >> 1
    for group in range(size // WIDTH):
        store(templates, which * size + group * WIDTH, 0)


@inner
def segment_start(beats: Beats, beat: int, n: int) -> int:
    """Beat -1 owns what comes before the first segment, and the beat after the last starts at `n`."""
    if beat < 0 or beat >= beats.times.size:
        return 0 if beat < 0 else n
    sample = get(beats.times, beat) >> PHASE_BITS
    gap = 3 * (sample - (get(beats.times, beat - 1) >> PHASE_BITS)) >> 3 if beat else sample
    return sample - lesser(gap, beats.reach)


@inner
def interpolate(array: Samples, index: int, phase: int) -> Samples:
    value = filled(np.int32, 1 << (KERNEL_SHIFT - 1))
    for tap in range(KERNEL_TAPS):
        value += load(array, index + tap - 2) * get(KERNELS, phase * KERNEL_TAPS + tap)
    return value >> KERNEL_SHIFT


@inner
def lay_track(
    templates: Samples, which: int, beats: Beats, beat: int, series: Samples, track: int, n: int
) -> None:
    """Write the beat's template over its segment, in the row of `series` that starts at the flat index `track`."""
    at, stop = segment_start(beats, beat, n), segment_start(beats, beat + 1, n) + AHEAD
    while at < stop:
        value = filled(np.int32, 0)
        if beat >= 0:
            time, width = get(beats.times, beat), templates.shape[2]
            template = (which * CLASSES + get(beats.classes, beat)) * 2 * width
            place = lesser(_MARGIN + beats.reach + at + (-time >> PHASE_BITS), width - 2 * WIDTH)
            value = interpolate(templates, template + place, -time & (PHASES - 1))
        store(series, track + at, value)
        at += WIDTH


@inner
def learn_beat(
    templates: Samples, which: int, beats: Beats, beat: int, series: Samples, row: int, n: int
) -> None:
    """Move the beat's template towards its segment of the row that starts at the flat index `row`."""
    if beat < 0:
        return
    time, width = get(beats.times, beat), templates.shape[2]
    sample = time >> PHASE_BITS
    template = (which * CLASSES + get(beats.classes, beat)) * 2 * width + _MARGIN + beats.reach - sample
    at = segment_start(beats, beat, n)
    stop = lesser(
        segment_start(beats, beat + 1, n) - KERNEL_TAPS // 2, sample + (TEMPLATE_REACHES - 1) * beats.reach
    )
    while at < stop:
        inside = (lane_numbers() + (at - stop)) >> 31
        mean, count = load(templates, template + at), load(templates, template + width + at)
        change = (interpolate(series, row + at, time & (PHASES - 1)) - mean) * (
            gather(_SHARES, count) & inside
        )
        store(templates, template + at, mean + ((change + (1 << (_SHARE_SHIFT - 1))) >> _SHARE_SHIFT))
        store(templates, template + width + at, minima(count - inside, MEMORY - 1))
        at += WIDTH


@inner
def fill_track(templates: Samples, beats: Beats, series: Samples, row: int, track: int, n: int) -> None:
    """Lay the whole track of a row that is already known."""
    clear(templates, 0)
    for beat in range(-1, beats.times.size):
        lay_track(templates, 0, beats, beat, series, track, n)
        learn_beat(templates, 0, beats, beat, series, row, n)


@entry
def read_beats(stream: Bytes, n: int, times: Longs, classes: Longs) -> tuple[int, int]:
    """Fill the start of two arrays of `n // 8 + 1` items. Return the count of beats and their reach."""
    count, reach = read_number(stream, 3), read_bits(stream, REACH_BITS)
    if count > times.size:
        raise CorruptArchiveError("An lpc block has too many beats.")
    time, interval, size = -PHASES, 0, 16 * reach
    for beat in range(count):
        change = read_signed(stream, order_for(size >> 3))
        interval, size = interval + change, size - (size >> 2) + abs(change)
        time += interval
        put(times, beat, time)
        put(classes, beat, read_number(stream, 0))
        if interval < PHASES or time >= n * PHASES or get(classes, beat) >= CLASSES:
            raise CorruptArchiveError("An lpc block has a beat out of range.")
    return count, reach


@inner
def write_beats(stream: Bytes, beats: Beats) -> None:
    write_number(stream, 3, beats.times.size)
    write_bits(stream, REACH_BITS, beats.reach)
    time, interval, size = -PHASES, 0, 16 * beats.reach
    for beat in range(beats.times.size):
        change = get(beats.times, beat) - time - interval
        write_signed(stream, order_for(size >> 3), change)
        interval, size = interval + change, size - (size >> 2) + abs(change)
        time += interval
        write_number(stream, 0, get(beats.classes, beat))
