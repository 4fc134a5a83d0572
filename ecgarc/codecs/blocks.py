"""From the leads of one span to blocks and back. Bounds are enforced here, whatever a codec claims."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ecgarc.codecs import missing, registry
from ecgarc.codecs.bounds import meets
from ecgarc.codecs.contract import EXACT, Encoder, LeadFacts, Level, Params, Source, Target
from ecgarc.errors import CorruptArchiveError, SelfCheckError
from ecgarc.model import MISSING, Block, Channel, Samples


@dataclass(frozen=True)
class Choice:
    """Which codecs may code a lossy lead."""

    codec: int | None = None
    """A codec that the user named. None takes the smallest of `wavelet` and `lpc`."""
    params: Params = field(default_factory=dict)
    level: Level = "default"


class Coded(NamedTuple):
    blocks: list[Block]
    decoded: Sequence[Samples]
    """What a reader will get."""


def encode(
    samples: Samples | Sequence[Samples],
    fs: float,
    leads: Sequence[LeadFacts],
    targets: Sequence[Target],
    choice: Choice,
) -> Coded:
    """Code the rows of `samples`, which may hold MISSING, each within its target.

    Every block is decoded and measured. One that misses its target is replaced by a lossless one.
    """
    joined = bytearray().join(np.ascontiguousarray(row, np.int32).data for row in samples)
    filled = np.frombuffer(joined, np.int32).reshape(len(samples), len(samples[0]))
    if not filled.shape[1]:
        return Coded([Block(registry.LPC, b"")] * len(filled), list(filled))
    valid = [missing.fill(row) for row in filled] if filled.min() == MISSING else [None] * len(filled)
    source = Source(filled, valid, fs, leads, choice.level)
    coder = _SpanCoder(source, choice)
    decoded = [coder.add(target) for target in targets]
    for row, block in zip(decoded, coder.blocks, strict=True):
        if block.missing:
            missing.restore(row, block.missing)
    return Coded(coder.blocks, decoded)


def decode(blocks: Sequence[Block], n: int, leads: Sequence[LeadFacts | Channel]) -> Samples:
    """Return the samples of `blocks`, which are the first leads of a span, as rows of length `n`."""
    if n and len(blocks) > 1 and (quick := decode_together([blocks], [n])) is not None:
        return quick
    rows = np.zeros((len(blocks), n), np.int32)
    if not n:
        return rows
    inexact = {}
    for lead, block in enumerate(blocks):
        _decode_row(blocks, rows, lead, leads[lead])
        if not registry.load(block.codec).integer:
            inexact[lead] = rows[lead].copy()
            rows[lead] = 0
    for lead, block in enumerate(blocks):
        if lead in inexact:
            rows[lead] = inexact[lead]
        if block.missing:
            missing.restore(rows[lead], block.missing)
    return rows


def decode_together(spans: Sequence[Sequence[Block]], lengths: Sequence[int]) -> Samples | None:
    """The rows of several spans end to end, if they are exact, have no missing samples, and one codec can do it."""
    codec = spans[0][0].codec
    if any(block.codec != codec or block.lossy or block.missing for span in spans for block in span):
        return None
    decode_spans = registry.load(codec).decode_spans
    return decode_spans(spans, lengths) if decode_spans else None


def _decode_row(blocks: Sequence[Block], rows: Samples, lead: int, limits: LeadFacts | Channel) -> None:
    registry.load(blocks[lead].codec).decode(blocks, rows, lead)
    if blocks[lead].lossy:
        np.clip(rows[lead], limits.low, limits.high, out=rows[lead])


class _SpanCoder:
    """Codes a span lead by lead, holding what the decoder will have at each step."""

    def __init__(self, source: Source, choice: Choice) -> None:
        self.blocks: list[Block] = []
        self._source = source
        self._choice = choice
        self._rows = np.zeros(source.samples.shape, np.int32)
        self._encoders: dict[int, Encoder] = {}

    def add(self, target: Target) -> Samples:
        """Store the next lead's block and return its decoded samples."""
        lead = len(self.blocks)
        valid = self._source.valid[lead]
        named = self._choice.codec
        exact = (registry.LPC, EXACT)
        if target == EXACT or (valid is not None and not valid.any()):
            rounds = [[exact]]
        elif named is not None:
            rounds = [[(named, target)], [exact]]
        elif target.peak is None:
            rounds = [[exact, (registry.WAVELET, target)]]
        else:
            rounds = [[exact, (registry.LPC, target), (registry.WAVELET, target)]]
        for attempts in rounds:
            offers = [block for attempt in attempts if (block := self._offer(lead, *attempt))]
            for block in sorted(offers, key=lambda block: len(block.payload)):
                if self._holds(lead, block, target if block.lossy else EXACT):
                    self.blocks.append(block._replace(missing=missing.encode(valid)))
                    if registry.load(block.codec).integer:
                        return self._rows[lead]
                    decoded = self._rows[lead].copy()
                    self._rows[lead] = 0
                    return decoded
        raise SelfCheckError("a block")

    def _offer(self, lead: int, codec_id: int, target: Target) -> Block | None:
        if codec_id not in self._encoders:
            codec = registry.load(codec_id)
            params = self._choice.params if codec_id == self._choice.codec else {}
            self._encoders[codec_id] = codec.encoder(self._source, codec.settle(params))
        payload = self._encoders[codec_id].encode(lead, target, self.blocks, self._rows)
        return None if payload is None else Block(codec_id, payload, lossy=target != EXACT)

    def _holds(self, lead: int, block: Block, target: Target) -> bool:
        try:
            _decode_row([*self.blocks, block], self._rows, lead, self._source.leads[lead])
        except CorruptArchiveError:
            return False
        return meets(self._source.samples[lead], self._rows[lead], self._source.valid[lead], target)
