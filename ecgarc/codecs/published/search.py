"""Fits a published method to the codec contract: at its parameters, or searched to meet a target."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from ecgarc.codecs.bounds import meets
from ecgarc.codecs.contract import Block, Level, Params, Source, Target
from ecgarc.codecs.published.bits import BitReader, Integers, as_stored
from ecgarc.model import Floats, Samples

Expand: TypeAlias = Callable[[BitReader, int], Integers | Floats]
"""Reads a payload, given the block's length, and returns its values before rounding."""

SPAN_SAMPLES = 1 << 16
ASSUMED_STEPS_PER_MV = 200.0
"""WFDB's default gain, for a lead that states none."""
_WILDEST_GAIN = 1e30
_INT32 = np.iinfo(np.int32)
_CLOSE_ENOUGH = 1.005
_STRIDE = 1.5
_FINEST_STEP = 1 / 16
_STEPS_PER_SWING = 64
_LARGEST_QUOTIENT = 2**32
_COARSEST_STEP = 2.0**64


class Ladder(NamedTuple):
    """The payloads of one lead along a positive quality parameter, whose larger values give more error."""

    code: Callable[[float], bytes]
    finest: float
    coarsest: float
    uneven: bool = False
    """Whether a coarse rung may pass where the finest fails."""


class SearchingEncoder(ABC):
    def __init__(self, source: Source, params: Params) -> None:
        self.source = source
        self.params = params

    @abstractmethod
    def at_parameters(self, lead: int) -> bytes:
        """The payload that the parameters ask for."""

    @abstractmethod
    def ladders(self, lead: int) -> Iterable[Ladder]:
        """What to search. A method with a second setting gives a ladder for each value, coarsest first."""

    @abstractmethod
    def expand(self, reader: BitReader, n: int) -> Integers | Floats:
        """The decoder, which judges each trial."""

    def encode(self, lead: int, target: Target, blocks: Sequence[Block], rows: Samples) -> bytes | None:
        if target == Target():
            return self.at_parameters(lead)
        best = None
        for ladder in self.ladders(lead):
            found = smallest(ladder, lambda payload: self._meets(lead, target, payload))
            if best is not None and (found is None or len(found) >= len(best)):
                break
            best = found
        return best

    def steps(self, lead: int, microvolts: float) -> float:
        gain = abs(self.source.leads[lead].steps_per_mv or 0)
        return (
            microvolts * (gain if 1 / _WILDEST_GAIN < gain < _WILDEST_GAIN else ASSUMED_STEPS_PER_MV) / 1000
        )

    def swing(self, lead: int) -> int:
        """More than the lead's range, so a tolerance beyond it changes nothing."""
        row = self.source.samples[lead]
        return int(row.max()) - int(row.min()) + 1

    def step_ladder(self, lead: int, code: Callable[[float], bytes]) -> Ladder:
        """From a quantiser step that loses nothing to one that keeps next to nothing."""
        return Ladder(code, _FINEST_STEP, _STEPS_PER_SWING * self.swing(lead))

    def _meets(self, lead: int, target: Target, payload: bytes) -> bool:
        row, facts, valid = self.source.samples[lead], self.source.leads[lead], self.source.valid[lead]
        decoded = decode_payload(self.expand, payload, row.size).clip(facts.low, facts.high)
        return meets(row, decoded, valid, target)


def smallest(ladder: Ladder, passes: Callable[[bytes], bool]) -> bytes | None:
    """Find a rung that passes, then bisect. Size follows the ladder only roughly, so any pass may be best."""
    failing = ladder.coarsest
    for passing in _footholds(ladder):
        best = ladder.code(passing)
        if passes(best):
            break
        failing = passing
    else:
        return None
    while failing > passing * _CLOSE_ENOUGH:
        quality = math.sqrt(passing * failing)
        payload = ladder.code(quality)
        if passes(payload):
            passing, best = quality, min(best, payload, key=len)
        else:
            failing = quality
    return best


def _footholds(ladder: Ladder) -> Iterator[float]:
    quality = ladder.coarsest
    while ladder.uneven and quality > ladder.finest:
        yield quality
        quality /= _STRIDE
    yield ladder.finest


def usable_step(step: float, largest: float) -> float:
    """The nearest step that a `real` field holds and that quantises `largest` to what a field can hold."""
    return as_stored(min(max(step, _FINEST_STEP, largest / _LARGEST_QUOTIENT), _COARSEST_STEP))


def decode_payload(expand: Expand, payload: bytes, n: int) -> Samples:
    reader = BitReader(payload)
    values = expand(reader, n)
    reader.finish()
    if values.dtype.kind == "f":
        values = np.rint(values)
    return values.clip(_INT32.min + 1, _INT32.max).astype(np.int32)


def decoder(expand: Expand) -> Callable[[Sequence[Block], Samples, int], None]:
    """The contract's `decode` for a method that needs no other lead."""

    def decode(blocks: Sequence[Block], rows: Samples, lead: int) -> None:
        rows[lead] = decode_payload(expand, blocks[lead].payload, rows.shape[1])

    return decode


def span_samples(fs: float, level: Level) -> int:
    return SPAN_SAMPLES
