"""The fields of a payload and their order, for writing and for inspection. Decoding uses `reader.py`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ecgarc.codecs.contract import Block
from ecgarc.codecs.registry import WAVELET
from ecgarc.codecs.wavelet.bands import STEP_CODE_BITS, code_multiples
from ecgarc.codecs.wavelet.context import LEAD, OCTAVE_BITS, SHAPES, Layout
from ecgarc.codecs.wavelet.hum import Hum, code_hum
from ecgarc.codecs.wavelet.rhythm import TIME_BITS, Rhythm, code_rhythm
from ecgarc.codecs.wavelet.stream import Stream, require
from ecgarc.codecs.wavelet.transform import Integers

REACH = 16
"""How many leads back a block may look for samples."""
GROUPS = 4
"""Bands share their weights for other leads in this many groups."""
LEAD_WEIGHT_BITS = 9
LEAD_WEIGHT_LIMIT = 1 << 13
LEAD_SHIFT_BITS = 3
TYPICAL_LEAD_WEIGHT = 128
TYPICAL_OFFSET, OFFSET_LIMIT = 256, 1 << 31
TYPICAL_UNIT, UNIT_LIMIT, CORRECTION_LIMIT = 8, 1 << 32, 1 << 33
MOST_SHAPES = 8
SHAPE_STEP_SHIFT = 5
BEAT_WEIGHT_LIMIT = 1 << 12
NOTHING = np.zeros(0, np.int64)


@dataclass
class Borrowing:
    """The prediction from earlier leads."""

    distances: list[int] = field(default_factory=list)
    weights: Integers = field(default_factory=lambda: np.zeros((GROUPS, 0), np.int64))
    """(groups, leads)"""
    shifts: list[int] = field(default_factory=lambda: [0] * GROUPS)
    """For each group, how many low bits of its weights are zero."""

    def code(self, stream: Stream, lead: int) -> None:
        reach = min(lead, REACH)
        if not reach or not stream.field(bool(self.distances), 1):
            return
        used = stream.field(sum(1 << (distance - 1) for distance in self.distances), reach)
        self.distances = [distance for distance in range(1, reach + 1) if used >> (distance - 1) & 1]
        if not stream.writing:
            self.weights = np.zeros((GROUPS, len(self.distances)), np.int64)
        for group, weights in enumerate(self.weights):
            shift = self.shifts[group] = stream.field(self.shifts[group], LEAD_SHIFT_BITS)
            coarse = stream.numbers(weights >> shift, TYPICAL_LEAD_WEIGHT >> shift)
            require(np.abs(coarse).max(initial=0) <= LEAD_WEIGHT_LIMIT >> shift, "a weight is too large")
            weights[:] = coarse << shift


@dataclass
class Shapes:
    """The waveforms that beats are built from."""

    weights: list[Integers] = field(default_factory=list)
    """For each class, (shapes, beats). The first shape is the class's mean, and its weights are all 1."""
    step: int = 0
    multiples: Integers = field(default_factory=lambda: NOTHING)
    """Of all shapes, end to end."""

    def code(self, stream: Stream, rhythm: Rhythm, layout: Layout, n: int) -> None:
        for beat_class, members in enumerate(np.bincount(rhythm.classes, minlength=rhythm.class_count)):
            count = stream.count(len(self.weights[beat_class]) if stream.writing else 0, 1, MOST_SHAPES)
            if not stream.writing:
                self.weights.append(np.ones((count, members), np.int64))
            for weights in self.weights[beat_class][1:]:
                stream.series(weights, BEAT_WEIGHT_LIMIT)
        size = sum(map(len, self.weights)) * rhythm.length
        require(size <= n, "its shapes are longer than the block")
        if size:
            self.step = (
                stream.field(self.step >> SHAPE_STEP_SHIFT, STEP_CODE_BITS - SHAPE_STEP_SHIFT)
                << SHAPE_STEP_SHIFT
            )
            if not stream.writing:
                self.multiples = np.zeros(size, np.int64)
            code_multiples(stream, self.multiples, shape_layout(rhythm, layout, size))


def shape_layout(rhythm: Rhythm, layout: Layout, size: int) -> Layout:
    return Layout(layout.octave, SHAPES, np.arange(rhythm.before, size, rhythm.length))


@dataclass
class Corrections:
    """Added to single samples, to hold them within a peak error."""

    unit: int = 1
    places: Integers = field(default_factory=lambda: NOTHING)
    amounts: Integers = field(default_factory=lambda: NOTHING)
    """In units, and never zero."""

    def code(self, stream: Stream, n: int) -> None:
        count = stream.count(self.places.size, 0, n)
        if not count:
            return
        self.unit = 1 + stream.count(self.unit - 1, TYPICAL_UNIT, UNIT_LIMIT - 1)
        if not stream.writing:
            self.places, self.amounts = np.zeros((2, count), np.int64)
        gaps = stream.numbers(np.diff(self.places, prepend=-1) - 1, n // count, signed=False)
        self.places = np.cumsum(np.minimum(gaps, n) + 1) - 1
        require(self.places[-1] < n, "a correction lies past the end")
        sizes = stream.numbers(np.abs(self.amounts) - 1, 0, signed=False) + 1
        require(sizes.max() <= CORRECTION_LIMIT // self.unit, "a correction is too large")
        self.amounts = np.where(stream.flags(self.amounts < 0), -sizes, sizes)


@dataclass
class Payload:
    octave: int = 0
    rhythm: Rhythm | None = None
    lender: int = 0
    """How many leads back the block that holds the rhythm is; 0 for this one."""
    borrowing: Borrowing = field(default_factory=Borrowing)
    shapes: Shapes = field(default_factory=Shapes)
    hum: Hum | None = None
    offset: int = 0
    step: int = 0
    multiples: Integers = field(default_factory=lambda: NOTHING)
    corrections: Corrections = field(default_factory=Corrections)

    @property
    def layout(self) -> Layout:
        return Layout(self.octave, LEAD, self.rhythm.times >> TIME_BITS if self.rhythm else NOTHING)

    def code(self, stream: Stream, blocks: Sequence[Block], lead: int, n: int) -> bytes:
        """Write the payload and return it, or read it into this object, which must be new."""
        self.code_opening(stream, lead, n)
        if self.lender and not stream.writing:
            other = opening_of(blocks, lead - self.lender, n)
            require(other.rhythm, "it names a block that holds no beats")
            self.rhythm = other.rhythm
        self.octave = stream.field(self.octave, OCTAVE_BITS)
        layout = self.layout
        self.borrowing.code(stream, lead)
        if self.rhythm:
            self.shapes.code(stream, self.rhythm, layout, n)
        self.hum = code_hum(stream, self.hum, n)
        self.offset = int(stream.numbers(np.array([self.offset]), TYPICAL_OFFSET)[0])
        require(abs(self.offset) <= OFFSET_LIMIT, "its offset is out of range")
        self.step = stream.field(self.step, STEP_CODE_BITS)
        if not stream.writing:
            self.multiples = np.zeros(n, np.int64)
        code_multiples(stream, self.multiples, layout)
        self.corrections.code(stream, n)
        return stream.finish()

    def code_opening(self, stream: Stream, lead: int, n: int) -> None:
        """The part that later leads may read."""
        if stream.field(self.rhythm is not None, 1):
            self.lender = stream.count(self.lender, lead, lead)
            if not self.lender:
                self.rhythm = code_rhythm(stream, self.rhythm, n)


def opening_of(blocks: Sequence[Block], lead: int, n: int) -> Payload:
    """Read a block's own rhythm, or where it found one. Other codecs' blocks have neither."""
    payload = Payload()
    if blocks[lead].codec == WAVELET:
        payload.code_opening(Stream(blocks[lead].payload), lead, n)
    return payload
