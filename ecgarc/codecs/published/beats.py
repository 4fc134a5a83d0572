"""The beat vectors of Alesanco et al.: where they are cut, which template each uses, and their noise."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.signal import butter, sosfilt

from ecgarc.codecs.published import huffman, lines, templates
from ecgarc.codecs.published.bits import BitReader, BitWriter, Integers, require
from ecgarc.model import Floats, Mask, Positions

LEAD_IN_SECONDS = 0.250
QRS_REACH_SECONDS = 0.100
NOISE_DELAY_SECONDS = 0.042
NOISE_CUTOFF_HZ = 25.0
MAX_DEPTH = 14
MAX_PADDING = 8
"""All but two of a block's vectors hold at most this many times its samples."""
ROUNDING_NOISE = 1 / 12
_NOISE_FILTER_ORDER = 4
_FITTING_SHARE, _MEDIANS_OF_ROOM = 0.9, 1.25
"""A vector is long enough for this share of the beats, or for this many median beats if that is less."""


@dataclass(frozen=True)
class Layout:
    """Consecutive stretches of a span, each padded to 2**depth samples. All leads share it."""

    depth: int
    lengths: Integers
    choices: Integers
    """For each vector, one of the choices in `templates`."""

    @property
    def size(self) -> int:
        return 1 << self.depth

    def unpadded(self) -> Mask:
        return np.arange(self.size) < self.lengths[:, None]

    def cut(self, signal: Floats) -> Floats:
        """One row a vector, padded with its last amplitude."""
        stops = np.cumsum(self.lengths)[:, None]
        return signal[np.minimum(stops - self.lengths[:, None] + np.arange(self.size), stops - 1)]

    def write(self, writer: BitWriter) -> None:
        writer.numbers([self.depth - 1, self.lengths.size - 1])
        huffman.write(writer, self.lengths)
        huffman.write(writer, self.choices)

    @classmethod
    def read(cls, reader: BitReader, n: int) -> Layout:
        depth = reader.number(MAX_DEPTH - 1) + 1
        count = reader.number(min(n - 1, (MAX_PADDING * n >> depth) + 1)) + 1
        layout = cls(depth, huffman.read(reader, count), huffman.read(reader, count))
        lines.check_lengths(layout.lengths, n)
        require(layout.lengths.max() <= layout.size, "a beat is longer than its vector")
        templates.check(layout.choices)
        return layout


def arrange(signals: Floats, fiducials: Positions, fs: float, least_correlation: float) -> Layout:
    """Cut `signals`, which are (leads, n) and free of baseline, into beats, and match each to a template."""
    n, lead_in = signals.shape[1], round(LEAD_IN_SECONDS * fs)
    fiducials = np.unique(fiducials[fiducials >= lead_in])
    intervals = np.diff(fiducials) if fiducials.size > 1 else np.array([min(fs, n)])
    room = min(float(np.quantile(intervals, _FITTING_SHARE)), _MEDIANS_OF_ROOM * float(np.median(intervals)))
    depth = min(max(math.ceil(math.log2(room)), 1), MAX_DEPTH)

    # What comes before the first beat, and what overflows a vector, goes into vectors with no template.
    cuts = np.union1d([0], fiducials - lead_in)
    pieces = -(-np.diff(cuts, append=n) >> depth)
    firsts = np.repeat(np.cumsum(pieces) - pieces, pieces)
    starts = np.repeat(cuts, pieces) + (np.arange(pieces.sum()) - firsts << depth)

    choices = np.full(starts.size, templates.NONE, dtype=np.int64)
    if fiducials.size:
        reach = round(QRS_REACH_SECONDS * fs)
        complexes = signals.take(fiducials[:, None] + np.arange(-reach, reach + 1), axis=1, mode="clip")
        complexes -= complexes.mean(axis=2, keepdims=True)
        beats = np.searchsorted(starts, fiducials - lead_in)
        choices[beats] = templates.match(np.hstack(list(complexes)), least_correlation)
    return Layout(depth, np.diff(starts, append=n), choices)


def noise_power(signal: Floats, layout: Layout, fs: float) -> Floats:
    """For each vector, the power above 25 Hz after its QRS, or the median of the others if it has none."""
    delay = round((LEAD_IN_SECONDS + NOISE_DELAY_SECONDS) * fs)
    measured = (layout.choices != templates.NONE) & (layout.lengths > delay + 1)
    if fs <= 2 * NOISE_CUTOFF_HZ or not measured.any():
        return np.full(layout.lengths.size, ROUNDING_NOISE)
    intervals = layout.cut(signal)[measured, delay:]
    inside = layout.unpadded()[measured, delay:]
    high_pass = butter(_NOISE_FILTER_ORDER, NOISE_CUTOFF_HZ, "highpass", fs=fs, output="sos")
    # Starting from the first value keeps the interval's level from ringing in the filter.
    noise = sosfilt(high_pass, intervals - intervals[:, :1])
    known = np.square(noise * inside).sum(axis=1) / inside.sum(axis=1)
    power = np.full(layout.lengths.size, np.median(known))
    power[measured] = known
    return np.maximum(power, ROUNDING_NOISE)
