"""AZTEC of Cox et al., as Aquinas and Ramya give it: the signal becomes plateaus and slopes."""

from __future__ import annotations

import functools
from collections.abc import Iterable

import numpy as np

from ecgarc._jit import kernel
from ecgarc.codecs.contract import Codec, Parameter
from ecgarc.codecs.published import lines
from ecgarc.codecs.published.bits import BitReader, BitWriter, Integers
from ecgarc.codecs.published.search import Ladder, SearchingEncoder, decoder, span_samples
from ecgarc.model import Samples

SHORTEST_PLATEAU = 4
LONGEST_PLATEAU = 50
PARABOLA = np.array([-2, 3, 6, 7, 6, 3, -2], dtype=np.int64)
"""The seven-point least-squares smoother."""


def segments(row: Samples, threshold: int) -> tuple[Integers, Integers]:
    """Each segment's length, negative for a slope, and its final amplitude."""
    lengths, amplitudes = np.empty((2, row.size), dtype=np.int64)
    count = _segment(row.astype(np.int64), threshold, lengths, amplitudes)
    return lengths[:count], amplitudes[:count]


@kernel
def _segment(row: Integers, threshold: int, lengths: Integers, amplitudes: Integers) -> int:
    count = start = 0
    direction = 0  # Of the slope being built; 0 when there is none.
    while start < row.size:
        low = high = row[start]
        stop = start + 1
        while stop < min(row.size, start + LONGEST_PLATEAU):
            if max(high, row[stop]) - min(low, row[stop]) > threshold:
                break
            low, high = min(low, row[stop]), max(high, row[stop])
            stop += 1
        length, level = stop - start, (low + high) >> 1
        if length >= SHORTEST_PLATEAU or count == 0:
            lengths[count], direction = length, 0
            count += 1
        elif direction != 0 and direction * (level - amplitudes[count - 1]) >= 0:
            lengths[count - 1] -= length
        else:
            lengths[count], direction = -length, 1 if level >= amplitudes[count - 1] else -1
            count += 1
        amplitudes[count - 1] = level
        start = stop
    return count


def _expand(reader: BitReader, n: int) -> Integers:
    smooth = reader.flag()
    count = reader.number(n - 1) + 1
    lengths, ends = reader.column(count), reader.column(count)
    previous = np.concatenate([ends[:1], ends[:-1]])
    values = lines.draw(np.where(lengths < 0, previous, ends), ends, np.abs(lengths), n)
    if not smooth:
        return values
    weight = PARABOLA.sum()
    padded = np.pad(values, PARABOLA.size // 2, mode="edge")
    return (np.convolve(padded, PARABOLA, mode="valid") + weight // 2) // weight


class _Encoder(SearchingEncoder):
    expand = staticmethod(_expand)

    def at_parameters(self, lead: int) -> bytes:
        return self._code(lead, min(self.steps(lead, self.params["threshold_uv"]), self.swing(lead)))

    def ladders(self, lead: int) -> Iterable[Ladder]:
        # A small threshold can do worse than a larger one, as it merges a whole flank into one slope.
        return [Ladder(functools.partial(self._code, lead), 0.5, self.swing(lead), uneven=True)]

    def _code(self, lead: int, threshold: float) -> bytes:
        lengths, amplitudes = segments(self.source.samples[lead], int(threshold))
        writer = BitWriter()
        writer.flags(self.params["smooth"])
        writer.numbers(lengths.size - 1)
        writer.column(lengths)
        writer.column(amplitudes, lines.word_width(self.source.leads[lead]))
        return writer.finish()


CODEC = Codec(
    summary="AZTEC (Aquinas and Ramya): plateaus and slopes",
    encoder=_Encoder,
    decode=decoder(_expand),
    span_samples=span_samples,
    parameters=(
        Parameter("threshold_uv", 50.0, "The range that a plateau may cover, in µV.", low=0),
        Parameter("smooth", False, "Smooth the decoded steps with a seven-point parabola."),
    ),
)
