"""The payload of `beat-template`, and its decoder."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ecgarc.codecs.published import beats, dwt, huffman, templates
from ecgarc.codecs.published.bits import BitReader, BitWriter, Integers, bit_lengths, fold, require, unfold
from ecgarc.model import Floats

KNOTS_PER_STEP = 2
"""The baseline is quantised this much finer than the coefficients."""
MODE = "periodization"
_END_OF_VECTOR = 0


class Baseline(NamedTuple):
    """Straight lines between evenly spaced knots. A lone knot is a constant."""

    spacing: int
    knots: Integers

    def draw(self, n: int, step: float) -> Floats:
        places = np.arange(self.knots.size) * self.spacing
        return np.interp(np.arange(n), places, self.knots * (step / KNOTS_PER_STEP))

    def write(self, writer: BitWriter) -> None:
        writer.numbers([self.spacing - 1, self.knots.size - 1, int(fold(self.knots[0]))])
        huffman.write(writer, fold(np.diff(self.knots)))

    @classmethod
    def read(cls, reader: BitReader, n: int) -> Baseline:
        spacing, count, first = reader.number(n - 1) + 1, reader.number(n - 1), reader.signed()
        return cls(spacing, np.cumsum(np.insert(unfold(huffman.read(reader, count)), 0, first)))


class Body(NamedTuple):
    """What one lead adds to the layout."""

    wavelet: str
    step: float
    baseline: Baseline
    residuals: Integers


def write(layout: beats.Layout, lender: int | None, body: Body) -> bytes:
    """`lender` is an earlier lead whose payload holds the layout, if there is one."""
    writer = BitWriter()
    writer.flags(lender is not None)
    if lender is None:
        layout.write(writer)
    else:
        writer.numbers(lender)
    dwt.write_wavelet(writer, body.wavelet)
    writer.real(body.step)
    body.baseline.write(writer)
    _write_residuals(writer, body.residuals)
    return writer.finish()


def expand(earlier: Sequence[bytes], reader: BitReader, n: int) -> Floats:
    """`earlier` has the payloads of the earlier leads, empty for those of another codec."""
    layout = _read_layout(reader, n, earlier)
    wavelet, step, baseline = dwt.read_wavelet(reader), reader.real(), Baseline.read(reader, n)
    coefficients = _read_residuals(reader, layout)
    templates.rebuild(coefficients, layout.choices)
    sizes = [1, *(1 << level for level in range(layout.depth))]
    vectors = dwt.synthesise(coefficients, sizes, wavelet, MODE)
    return vectors[layout.unpadded()] * step + baseline.draw(n, step)


def _write_residuals(writer: BitWriter, residuals: Integers) -> None:
    vectors, places = np.nonzero(residuals)
    opens = np.diff(vectors, prepend=-1) > 0
    gaps = np.full(places.size + len(residuals), _END_OF_VECTOR, dtype=np.int64)
    gaps[np.arange(places.size) + vectors] = np.where(opens, places + 1, np.diff(places, prepend=0))
    values = residuals[vectors, places]
    magnitudes = np.abs(values) - 1
    widths = bit_lengths(np.maximum.reduceat(magnitudes, np.flatnonzero(opens)))
    writer.numbers(places.size)
    huffman.write(writer, gaps)
    huffman.write(writer, widths)
    writer.flags(values < 0)
    writer.fields(magnitudes, widths[np.cumsum(opens) - 1])


def _read_residuals(reader: BitReader, layout: beats.Layout) -> Floats:
    residuals = np.zeros((layout.lengths.size, layout.size))
    count = reader.number(min(residuals.size, reader.bits.size))
    gaps = huffman.read(reader, count + len(residuals))
    ends = gaps == _END_OF_VECTOR
    require(ends.sum() == len(residuals) and ends[-1], "its coefficients don't fill its vectors")
    travelled = np.cumsum(gaps)
    vectors = np.cumsum(ends)[~ends]
    places = (travelled - np.maximum.accumulate(travelled * ends))[~ends] - 1
    require(places.max(initial=0) < layout.size, "a coefficient lies outside its vector")
    opens = np.diff(vectors, prepend=-1) > 0
    widths = huffman.read(reader, int(opens.sum()))
    signs = np.where(reader.flags(count), -1, 1)
    residuals[vectors, places] = signs * (reader.fields(widths[np.cumsum(opens) - 1]) + 1)
    return residuals


def _read_layout(reader: BitReader, n: int, earlier: Sequence[bytes]) -> beats.Layout:
    if reader.flag():
        reader = BitReader(earlier[reader.number(len(earlier) - 1)])
        require(not reader.flag(), "it takes its beats from a block that has none")
    return beats.Layout.read(reader, n)
