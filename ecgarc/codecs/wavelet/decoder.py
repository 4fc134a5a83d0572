"""Rebuilds a lead from a payload. The encoder takes the same steps to learn what a reader will see."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from ecgarc.codecs.contract import Block
from ecgarc.codecs.wavelet.bands import dequantise
from ecgarc.codecs.wavelet.context import kind_of
from ecgarc.codecs.wavelet.payload import LEAD_WEIGHT_BITS, Borrowing, Corrections, Payload, Shapes
from ecgarc.codecs.wavelet.rhythm import Rhythm, lay, shares
from ecgarc.codecs.wavelet.stream import Stream
from ecgarc.codecs.wavelet.transform import (
    FRACTION_BITS,
    Integers,
    band_range,
    depth,
    forward,
    inverse,
    loop,
)
from ecgarc.model import Samples

LARGEST_SAMPLE = 2**31 - 1
GROUP_OF_KIND = np.array([0, 0, 0, 0, 1, 1, 2, 2, 3, 3])


def decode(blocks: Sequence[Block], rows: Samples, lead: int) -> None:
    n = rows.shape[1]
    payload = Payload()
    payload.code(Stream(blocks[lead].payload), blocks, lead, n)
    others = (forward(from_first(rows[lead - distance])) for distance in payload.borrowing.distances)
    signal = borrowed(payload.borrowing, others, payload.octave, n)
    dequantise(payload.multiples, payload.step, signal)
    inverse(signal)
    if payload.rhythm:
        add_beats(signal, payload.rhythm, payload.shapes)
    if payload.hum:
        payload.hum.add_to(signal)
    to_samples(signal, payload.offset, rows[lead])
    if payload.corrections.places.size:
        correct(rows[lead], payload.corrections)


def correct(row: Samples, corrections: Corrections) -> None:
    corrected = row[corrections.places] + corrections.amounts * corrections.unit
    row[corrections.places] = corrected.clip(-LARGEST_SAMPLE, LARGEST_SAMPLE)


def from_first(row: Samples) -> Integers:
    """An earlier lead as a signal that starts at zero."""
    signal = row.astype(np.int64)
    signal -= signal[0]
    signal <<= FRACTION_BITS
    return signal


def borrowed(borrowing: Borrowing, others: Iterable[Integers], octave: int, n: int) -> Integers:
    """The coefficients that the earlier leads predict."""
    total = np.zeros(n, np.int64)
    for weights, other in zip(borrowing.weights.T.copy(), others, strict=True):
        _add_weighted(total, other, weights, octave)
    return total


@loop
def _add_weighted(total: Integers, other: Integers, weights: Integers, octave: int) -> None:
    for level in range(1, depth(total.size) + 1):
        start, stop = band_range(total.size, level)
        weight, source, target = (
            weights[GROUP_OF_KIND[kind_of(level, octave)]],
            other[start:stop],
            total[start:stop],
        )
        for i in range(source.size):
            target[i] += (weight * source[i]) >> LEAD_WEIGHT_BITS


def add_beats(signal: Integers, rhythm: Rhythm, shapes: Shapes) -> None:
    if not shapes.multiples.size:
        return
    coefficients = np.zeros_like(shapes.multiples)
    dequantise(shapes.multiples, shapes.step, coefficients)
    waveforms = inverse(coefficients).reshape(-1, rhythm.length)
    for beat_class, weights in enumerate(shapes.weights):
        if weights.size:
            lay(signal, rhythm.starts(beat_class), waveforms[: len(weights)], shares(weights))
        waveforms = waveforms[len(weights) :]


@loop
def to_samples(signal: Integers, offset: int, row: Samples) -> None:
    for i in range(row.size):
        value = offset + ((signal[i] + (1 << (FRACTION_BITS - 1))) >> FRACTION_BITS)
        row[i] = min(max(value, -LARGEST_SAMPLE), LARGEST_SAMPLE)
