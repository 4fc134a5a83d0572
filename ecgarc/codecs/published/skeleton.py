"""Negoita and Goras: the extrema of the smoothed signal, thinned by hysteresis, delta and LZW coded."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from scipy.interpolate import PchipInterpolator

from ecgarc._jit import kernel
from ecgarc.codecs.contract import Codec, Parameter
from ecgarc.codecs.published import lines, lzw
from ecgarc.codecs.published.bits import BitReader, BitWriter, Integers, fold
from ecgarc.codecs.published.search import Ladder, SearchingEncoder, decoder, span_samples
from ecgarc.dsp.filters import savitzky_golay
from ecgarc.model import Floats, Mask, Positions, Samples

SMOOTHING_ORDER, SMOOTHING_WINDOW = 6, 17
_SMALLEST_K, _LARGEST_K = 0.25, 256.0
_FLAT = 1e-6
"""Smoothing leaves rounding noise on a flat stretch, which is no extremum."""


def extrema(smoothed: Floats) -> Positions:
    """The local minima and maxima, and both ends. A flat top counts at its last sample."""
    slopes = np.diff(smoothed)
    moving = np.flatnonzero(np.abs(slopes) > _FLAT)
    rising = slopes[moving] > 0
    chosen = np.zeros(smoothed.size, dtype=np.bool_)
    chosen[[0, -1]] = True
    chosen[moving[1:]] = rising[1:] != rising[:-1]
    return np.flatnonzero(chosen)


def ripple(amplitudes: Integers) -> Integers:
    """The variations below TH1, from which TH2 and TH3 are reckoned; a single zero if there are none."""
    variations = np.abs(np.diff(amplitudes))
    small = variations[variations < np.sqrt(variations.std())] if variations.size else variations
    return small if small.size else np.zeros(1, dtype=np.int64)


def hysteresis(amplitudes: Integers, th2: float) -> Mask:
    """Which points differ from the last one kept by at least TH2. The ends always stay."""
    kept = np.ones(amplitudes.size, dtype=np.bool_)
    _thin(amplitudes, th2, kept)
    return kept


@kernel
def _thin(amplitudes: Integers, th2: float, kept: Mask) -> None:
    last = amplitudes[0]
    for point in range(1, amplitudes.size - 1):
        kept[point] = abs(amplitudes[point] - last) >= th2
        if kept[point]:
            last = amplitudes[point]


class Skeleton:
    """The extrema of one lead, from which any k gives the points to store."""

    def __init__(self, row: Samples) -> None:
        smoothed = savitzky_golay(row, order=SMOOTHING_ORDER, window=SMOOTHING_WINDOW)
        self.row = row
        self.positions = extrema(smoothed)
        self.amplitudes = np.rint(smoothed[self.positions]).astype(np.int64)
        self.ripple = ripple(self.amplitudes)

    def points(self, k: float) -> tuple[Positions, Integers]:
        """The extrema that pass TH2, and an unsmoothed sample halfway along each step higher than TH3."""
        th2, th3 = k * self.ripple.std(), self.ripple.mean() / 4
        kept = hysteresis(self.amplitudes, th2)
        positions, amplitudes = self.positions[kept], self.amplitudes[kept]
        steep = np.flatnonzero((np.abs(np.diff(amplitudes)) > th3) & (np.diff(positions) > 1))
        middles = (positions[steep] + positions[steep + 1]) // 2
        return np.insert(positions, steep + 1, middles), np.insert(amplitudes, steep + 1, self.row[middles])

    def code(self, k: float) -> bytes:
        positions, amplitudes = self.points(k)
        writer = BitWriter()
        writer.numbers([positions.size - 1, int(fold(amplitudes[0]))])
        lzw.write(writer, np.diff(positions))
        lzw.write(writer, np.diff(amplitudes))
        return writer.finish()


def _expand(reader: BitReader, n: int) -> Floats:
    count, first = reader.number(n - 1), reader.signed()
    gaps = lzw.read(reader, count)
    lines.check_lengths(gaps, n - 1)
    amplitudes = np.cumsum(np.insert(lzw.read(reader, count), 0, first), dtype=np.float64)
    if n == 1:
        return amplitudes
    return PchipInterpolator(np.cumsum(np.insert(gaps, 0, 0)), amplitudes)(np.arange(n))


class _Encoder(SearchingEncoder):
    expand = staticmethod(_expand)

    def at_parameters(self, lead: int) -> bytes:
        return Skeleton(self.source.samples[lead]).code(self.params["k"])

    def ladders(self, lead: int) -> Iterable[Ladder]:
        return [Ladder(Skeleton(self.source.samples[lead]).code, _SMALLEST_K, _LARGEST_K, uneven=True)]


CODEC = Codec(
    summary="Skeleton (Negoita and Goras): local extrema, LZW coded and joined by cubics",
    encoder=_Encoder,
    decode=decoder(_expand),
    span_samples=span_samples,
    integer=False,
    parameters=(Parameter("k", 2.0, "The hysteresis, in deviations of the ripple.", low=0, high=_LARGEST_K),),
)
