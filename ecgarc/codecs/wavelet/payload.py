"""The fields of a payload, and their order."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ecgarc.codecs.wavelet.bands import STEP_CODE_BITS, Layout, code_multiples
from ecgarc.codecs.wavelet.stream import Stream, require
from ecgarc.codecs.wavelet.transform import Integers


def _nothing() -> Integers:
    return np.zeros(0, np.int64)


@dataclass
class Payload:
    octave: int = 0
    trellis: int = 0
    offset: int = 0
    step: int = 0
    multiples: Integers = field(default_factory=_nothing)
    unit: int = 1
    places: Integers = field(default_factory=_nothing)
    amounts: Integers = field(default_factory=_nothing)

    @property
    def layout(self) -> Layout:
        return Layout(self.octave, self.trellis, _nothing())

    def code(self, stream: Stream, n: int) -> bytes:
        self.octave = stream.field(self.octave, 3)
        self.trellis = stream.field(self.trellis, 1)
        self.offset = int(stream.numbers(np.array([self.offset]), 256)[0])
        require(abs(self.offset) <= 1 << 31, "its offset is out of range")
        self.step = stream.field(self.step, STEP_CODE_BITS)
        if not stream.writing:
            self.multiples = np.zeros(n, np.int64)
        code_multiples(stream, self.multiples, self.layout)
        count = stream.count(self.places.size, 0, n)
        if count:
            self.unit = 1 + stream.count(self.unit - 1, 8, (1 << 32) - 1)
            if not stream.writing:
                self.places, self.amounts = np.zeros((2, count), np.int64)
            gaps = stream.numbers(np.diff(self.places, prepend=-1) - 1, n // count, signed=False)
            self.places = np.cumsum(np.minimum(gaps, n) + 1) - 1
            require(self.places[-1] < n, "a correction lies past the end")
            stream.numbers(self.amounts, 1)
            require(np.abs(self.amounts).max() <= (1 << 33) // self.unit, "a correction is too large")
        return stream.finish()
