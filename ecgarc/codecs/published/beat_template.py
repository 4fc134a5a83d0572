"""Alesanco et al.: each beat minus a template, as the largest coefficients of a Coiflet expansion."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ecgarc.codecs.contract import Block, Codec, Parameter, Params, Source, Target
from ecgarc.codecs.published import beats, dwt, huffman, templates
from ecgarc.codecs.published.bits import BitReader, BitWriter, Integers, bit_lengths, fold, require, unfold
from ecgarc.codecs.published.search import (
    Ladder,
    SearchingEncoder,
    decode_payload,
    span_samples,
    usable_step,
)
from ecgarc.dsp.filters import remove_baseline
from ecgarc.dsp.qrs import martinez
from ecgarc.model import Floats, Samples

STEP_PER_RMS = 2.0
"""A kept coefficient then carries a third of the noise power that the rejected ones are allowed."""
KNOTS_PER_STEP = 2
"""The baseline is quantised this much finer than the coefficients."""
KNOT_SECONDS = 0.5
_END_OF_VECTOR = 0
_MODE = "periodization"
_LOWEST_FS = 2.0
"""Below this rate no baseline can be told from the signal."""
_HEADROOM = 2 ** (beats.MAX_DEPTH / 2)
"""The most by which a coefficient can exceed the samples of its vector."""
_SHARES_LAYOUT = 0x80


class _Baseline(NamedTuple):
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
    def read(cls, reader: BitReader, n: int) -> _Baseline:
        spacing, count, first = reader.number(n - 1) + 1, reader.number(n - 1), reader.signed()
        return cls(spacing, np.cumsum(np.insert(unfold(huffman.read(reader, count)), 0, first)))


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


def _expand(earlier: Sequence[bytes], reader: BitReader, n: int) -> Floats:
    layout = _read_layout(reader, n, earlier)
    wavelet, step, baseline = dwt.read_wavelet(reader), reader.real(), _Baseline.read(reader, n)
    coefficients = _read_residuals(reader, layout)
    templates.rebuild(coefficients, layout.choices)
    sizes = [1, *(1 << level for level in range(layout.depth))]
    vectors = dwt.synthesise(coefficients, sizes, wavelet, _MODE)
    return vectors[layout.unpadded()] * step + baseline.draw(n, step)


def _decode(blocks: Sequence[Block], rows: Samples, lead: int) -> None:
    earlier = [block.payload if block.codec == blocks[lead].codec else b"" for block in blocks[:lead]]
    rows[lead] = decode_payload(functools.partial(_expand, earlier), blocks[lead].payload, rows.shape[1])


class _Encoder(SearchingEncoder):
    def __init__(self, source: Source, params: Params) -> None:
        super().__init__(source, params)
        self._ecg = [lead for lead, facts in enumerate(source.leads) if facts.is_ecg]
        self._offered: set[bytes] = set()
        self._earlier: list[bytes] = []
        self._bodies: dict[int, _Body] = {}

    def encode(self, lead: int, target: Target, blocks: Sequence[Block], rows: Samples) -> bytes | None:
        self._earlier = [block.payload if block.payload in self._offered else b"" for block in blocks[:lead]]
        payload = super().encode(lead, target, blocks, rows)
        if payload is not None and not payload[0] & _SHARES_LAYOUT:
            self._offered.add(payload)
        return payload

    def expand(self, reader: BitReader, n: int) -> Floats:
        return _expand(self._earlier, reader, n)

    def at_parameters(self, lead: int) -> bytes:
        if lead not in self._bodies:
            group = self._ecg if lead in self._ecg else [lead]
            power = self._allowed_power(group)
            self._bodies.update(zip(group, self._select(group, power), strict=True))
        return self._payload(self._bodies[lead])

    def ladders(self, lead: int) -> Iterable[Ladder]:
        """A target is one lead's, so under a target each lead's coefficients are chosen alone."""

        def code(step: float) -> bytes:
            power = (step / STEP_PER_RMS / self.steps(lead, 1)) ** 2
            return self._payload(self._select([lead], np.full(self._layout.lengths.size, power))[0])

        return [self.step_ladder(lead, code)]

    @functools.cached_property
    def _levelled(self) -> Floats:
        rows, fs = self.source.samples, self.source.fs
        return np.array([remove_baseline(row, fs) if fs >= _LOWEST_FS else row - row.mean() for row in rows])

    @functools.cached_property
    def _layout(self) -> beats.Layout:
        signals, fs = self._levelled[self._ecg or [0]], self.source.fs
        # The detector takes one lead: the first in which it finds any beat.
        detections = (martinez(signal, fs) for signal in signals)
        fiducials = next((found for found in detections if found.size), np.zeros(0, dtype=np.int64))
        return beats.arrange(signals, fiducials, fs, self.params["correlation"])

    def _allowed_power(self, group: Sequence[int]) -> Floats:
        """For each vector, the mean power that the group's leads may lose, in square microvolts."""
        if self.params["rms_uv"]:
            return np.full(self._layout.lengths.size, self.params["rms_uv"] ** 2)
        powers = [
            beats.noise_power(self._levelled[lead], self._layout, self.source.fs) / self.steps(lead, 1) ** 2
            for lead in group
        ]
        return np.mean(powers, axis=0)

    def _select(self, group: Sequence[int], power: Floats) -> list[_Body]:
        """Choose the coefficients of the group's leads together."""
        step_uv = STEP_PER_RMS * math.sqrt(np.median(power))
        bodies, expansions = [], []
        for lead in group:
            largest = _HEADROOM * self.swing(lead) + abs(int(self.source.samples[lead, 0]))
            step = usable_step(self.steps(lead, step_uv), largest)
            baseline, signal = self._split(lead, step)
            bands = dwt.analyse(
                self._layout.cut(signal / step), self.params["wavelet"], self._layout.depth, _MODE
            )
            bodies.append((step, baseline))
            expansions.append(np.hstack(bands))
        per_step = np.mean(
            [self.steps(lead, 1) / step for lead, (step, _) in zip(group, bodies, strict=True)]
        )
        budgets = power * per_step**2 * self._layout.lengths * len(group)
        residuals = np.hsplit(
            templates.quantise(np.hstack(expansions), self._layout.choices, budgets), len(group)
        )
        return [_Body(*body, part) for body, part in zip(bodies, residuals, strict=True)]

    def _split(self, lead: int, step: float) -> tuple[_Baseline, Floats]:
        """The baseline that is sent, and the signal that the beats are to carry."""
        row, levelled = self.source.samples[lead], self._levelled[lead]
        wander = row - levelled
        spacing = min(math.ceil(KNOT_SECONDS * self.source.fs), row.size)
        if self.params["baseline"]:
            levels = wander.take(np.arange(0, row.size + spacing - 1, spacing), mode="clip")
        else:
            levels = wander.mean(keepdims=True)
        baseline = _Baseline(spacing, np.rint(levels * (KNOTS_PER_STEP / step)).astype(np.int64))
        return baseline, (row if self.params["baseline"] else levelled + levels) - baseline.draw(
            row.size, step
        )

    def _payload(self, body: _Body) -> bytes:
        writer = BitWriter()
        lenders = [lead for lead, payload in enumerate(self._earlier) if payload]
        writer.flags(bool(lenders))
        if lenders:
            writer.numbers(lenders[0])
        else:
            self._layout.write(writer)
        dwt.write_wavelet(writer, self.params["wavelet"])
        writer.real(body.step)
        body.baseline.write(writer)
        _write_residuals(writer, body.residuals)
        return writer.finish()


class _Body(NamedTuple):
    """What one lead adds to the layout."""

    step: float
    baseline: _Baseline
    residuals: Integers


CODEC = Codec(
    summary="Beat templates and Coiflets (Alesanco et al.); by default it drops as much as it finds of noise",
    encoder=_Encoder,
    decode=_decode,
    span_samples=span_samples,
    integer=False,
    parameters=(
        Parameter("rms_uv", 0.0, "The RMS error to aim at, in µV; 0 for each beat's noise.", low=0, high=1e9),
        Parameter("baseline", True, "Send the baseline. The paper doesn't; only its mean is then kept."),
        Parameter("correlation", 0.9, "The least correlation of a QRS with its template.", low=-1, high=1),
        Parameter("wavelet", "coif2", "The Coiflet.", choices=[f"coif{order}" for order in range(1, 6)]),
    ),
)
