"""One span of a stream: from its channels to a frame's content, and back."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from zlib_ng import zlib_ng

from ecgarc.archive import lossy, options
from ecgarc.codecs import blocks, registry
from ecgarc.codecs.contract import EXACT, LeadFacts, Level, Target
from ecgarc.container import compression, layouts
from ecgarc.dsp.metrics import Tally
from ecgarc.errors import CorruptArchiveError, SelfCheckError
from ecgarc.model import (
    MAX_BLOCK_SAMPLES,
    MAX_SPAN_SAMPLES,
    MISSING,
    PACKED_SPAN_SAMPLES,
    Block,
    Bundle,
    ChannelId,
    Samples,
    Stream,
    bound_channels,
    rate_groups,
)
from ecgarc.sources import registry as sources
from ecgarc.sources.contract import Body, ChannelSum

_UNUSED = lossy.Use(is_ecg=False, steps_per_mv=None, baseline=0, skew=0)


class CodedSpan(NamedTuple):
    frames: int
    content: bytes
    blocks: list[Block]
    tallies: dict[int, tuple[Tally, Tally]]
    """For each channel of a lossy lead, against the source and against the signal that the bounds apply to."""


class StreamCoder:
    """Codes the spans of one stream, on any thread and in any order."""

    def __init__(self, bundle: Bundle, number: int, uses: dict[ChannelId, set[lossy.Use]]) -> None:
        self.number = number
        self.stream = stream = bundle.streams[number]
        self.coding = coding = bundle.coding
        self.bodies = sources.bodies(stream)
        self.lossy = [n for n, channel in enumerate(stream.channels) if channel.lossy]
        self.uses = [_one(uses.get((number, n), ())) for n in range(len(stream.channels))]
        self.measured = [
            n
            for n in range(len(stream.channels))
            if any(use.is_measured for use in uses.get((number, n), ()))
        ]
        self._facts = [
            LeadFacts(channel.low, channel.high, use.steps_per_mv, use.is_ecg)
            for channel, use in zip(stream.channels, self.uses, strict=True)
        ]
        self._level: Level = "max" if coding.level == "max" else "default"

    def span_lengths(self) -> list[int]:
        """Cut the stream into nearly equal spans, none longer than suits the codec."""
        frames, widths = self.stream.frames or 0, [channel.per_frame for channel in self.stream.channels]
        codec = registry.load((self._choice().codec or registry.WAVELET) if self.lossy else registry.LPC)
        fastest = max(widths[n] for n in self.lossy or range(len(widths)))
        liked = codec.span_samples(self.stream.fs * fastest, self._level) // fastest
        multiple = int(np.lcm.reduce([body.multiple for body in self.bodies]))
        most = max(
            1, min(liked, MAX_BLOCK_SAMPLES // max(widths), PACKED_SPAN_SAMPLES // sum(widths)) // multiple
        )
        groups = -(-frames // multiple)
        count = -(-groups // most)
        ends = [min(frames, groups * (n + 1) // count * multiple) for n in range(count)]
        return [stop - start for start, stop in zip([0, *ends], ends, strict=False)]

    def target(self, channel: int, first: int, wanted: Samples) -> Target:
        if channel not in self.lossy or (self.coding.codec == "lpc" and not self.coding.bounds):
            return EXACT
        use = self.uses[channel]
        return lossy.target(
            self.coding.bounds, wanted, use, (use.skew - first) * self.stream.channels[channel].per_frame
        )

    def code(
        self, first: int, source: Sequence[Samples], wanted: Sequence[Samples], raws: Sequence[bytes]
    ) -> CodedSpan:
        """Code `wanted`, which is `source` after any filter. `raws` are the bindings' bytes, unless already proved."""
        channels = self.stream.channels
        coded: dict[int, tuple[Block, Samples]] = {}
        for group in rate_groups(self.stream):
            result = blocks.encode(
                [wanted[n] for n in group],
                self.stream.fs * channels[group[0]].per_frame,
                [self._facts[n] for n in group],
                [self.target(n, first, wanted[n]) for n in group],
                self._choice(),
            )
            coded.update(zip(group, zip(*result, strict=True), strict=True))
        stored = [coded[n][0] for n in range(len(channels))]
        decoded = [coded[n][1] for n in range(len(channels))]
        exact = [source[n] if channel.lossy else decoded[n] for n, channel in enumerate(channels)]
        residues = [
            _residue(body, raw, exact[part], first) if binding.rebuilds else b""
            for body, raw, (binding, part) in zip(
                self.bodies, raws, bound_channels(self.stream), strict=False
            )
        ]
        frames = len(source[0]) // channels[0].per_frame
        crc = samples_crc(stored, decoded)
        span = layouts.Span(
            self.number, first, frames, crc, tuple(stored), tuple(residues) if any(residues) else ()
        )
        return CodedSpan(
            frames, layouts.SPAN.build(span), stored, self.tallies(first, source, wanted, decoded)
        )

    def tallies(
        self, first: int, source: Sequence[Samples], wanted: Sequence[Samples], decoded: Sequence[Samples]
    ) -> dict[int, tuple[Tally, Tally]]:
        found = {}
        for n in self.measured:
            start = first * self.stream.channels[n].per_frame
            plain = Tally.of(source[n], decoded[n], start)
            found[n] = (plain, Tally.of(wanted[n], decoded[n], start) if self.coding.filters else plain)
        return found

    def _choice(self) -> blocks.Choice:
        named = None if self.coding.codec == options.SMALLEST else registry.find(self.coding.codec)
        return blocks.Choice(named, dict(self.coding.params), self._level)


def _one(uses: Iterable[lossy.Use]) -> lossy.Use:
    """Headers disagree only on lossless channels, where the choice just has to be the same each time."""
    return min(uses, key=repr, default=_UNUSED)


def _residue(body: Body, raw: bytes, channels: Sequence[Samples], first: int) -> bytes:
    """Prove that the span's bytes can be made again, and return what that takes besides the samples."""
    if body.render(channels, first, b"") == raw:
        return b""
    residue = body.residue(raw, channels, first)
    if len(residue) > compression.MAX_EXPANDED or body.render(channels, first, residue) != raw:
        raise SelfCheckError("a file's bytes")
    return compression.compress(residue)


def samples_crc(stored: Sequence[Block], decoded: Sequence[Samples]) -> int:
    """Blocks that decode in floating point are left out, since their last bit may differ between machines."""
    crc = 0
    for block, samples in zip(stored, decoded, strict=True):
        if registry.load(block.codec).integer:
            crc = zlib_ng.crc32(samples.astype("<i4", copy=False).data, crc)
    return crc


def decode(stream: Stream, span: layouts.Span, group: Sequence[int]) -> Samples:
    """Decode `group`, which is a rate group of `stream` or its first few channels."""
    channels = [stream.channels[n] for n in group]
    chosen = [span.blocks[n] for n in group]
    if not all(block.lossy or registry.load(block.codec).lossless for block in chosen):
        raise CorruptArchiveError("a block of a lossy codec isn't marked as lossy")
    return blocks.decode(chosen, span.frames * channels[0].per_frame, channels)


def decode_checked(stream: Stream, span: layouts.Span) -> list[Samples]:
    """Decode every channel, and prove that they are the samples that were checked at packing."""
    rows: dict[int, Samples] = {}
    for group in rate_groups(stream):
        rows.update(zip(group, decode(stream, span, group), strict=True))
    decoded = [rows[n] for n in range(len(rows))]
    if samples_crc(span.blocks, decoded) != span.samples_crc:
        raise CorruptArchiveError("the decoded samples aren't the ones that were packed")
    return decoded


def check_shape(stream: Stream, span: layouts.Span) -> None:
    widths = [channel.per_frame for channel in stream.channels]
    if span.frames * max(widths) > MAX_BLOCK_SAMPLES or span.frames * sum(widths) > MAX_SPAN_SAMPLES:
        raise CorruptArchiveError("a span is larger than the limit")
    if len(span.blocks) != len(widths) or len(span.residues) not in (0, len(stream.bindings)):
        raise CorruptArchiveError("a span doesn't fit its stream")
    if any(
        block.lossy and not channel.lossy for block, channel in zip(span.blocks, stream.channels, strict=True)
    ):
        raise CorruptArchiveError("a lossless lead has a lossy block")


def channel_sum(samples: Samples) -> ChannelSum:
    n_missing = int(np.count_nonzero(samples == MISSING)) if samples.min() == MISSING else 0
    return ChannelSum(int(samples.sum(dtype=np.int64)) - n_missing * MISSING, n_missing, int(samples[0]))
