"""The layout of an uncompressed WFDB signal file."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import IO

import numpy as np

from ecgarc.container import fields
from ecgarc.errors import CorruptArchiveError
from ecgarc.model import MISSING, Binding, Channel, Samples
from ecgarc.sources import interleave
from ecgarc.sources.wfdb.packing import DIFFERENCES, PACKINGS, missing_mark

LAYOUT = "wfdb/raw"
PARAMS = fields.pair(fields.UInt, fields.many(fields.SInt))
"""The format, and for format 8 the value that each channel's differences start from."""


class RawBody:
    def __init__(self, binding: Binding, channels: Sequence[Channel]) -> None:
        self._format, self._starts = fields.parse(PARAMS, binding.params, "a WFDB layout")
        if self._format not in PACKINGS or len(self._starts) != len(channels) * (self._format == DIFFERENCES):
            raise CorruptArchiveError("a WFDB layout is malformed")
        self._packing = PACKINGS[self._format]
        self._mark = missing_mark(self._format)
        self._per_frame = [channel.per_frame for channel in channels]
        self.multiple = self._packing.group // math.gcd(self._packing.group, sum(self._per_frame))

    def size(self, frames: int) -> int | None:
        return None if self._format == DIFFERENCES else self._packing.bytes_for(frames * sum(self._per_frame))

    def reader(self, file: IO[bytes]) -> Callable[[int], tuple[bytes, list[Samples]]]:
        previous = [np.int64(start % 2**32).astype(np.int32) for start in self._starts]

        def take(frames: int) -> tuple[bytes, list[Samples]]:
            count = frames * sum(self._per_frame)
            raw = file.read(self._packing.bytes_for(count))
            whole_groups = self._packing.bytes_for(count + -count % self._packing.group)
            values = self._packing.unpack(raw.ljust(whole_groups, b"\0"))[:count]
            if values.min() == self._mark:
                values[values == self._mark] = MISSING
            channels = interleave.split(values, self._per_frame)
            for number, start in enumerate(previous):
                channels[number] = np.cumsum(channels[number], dtype=np.int32) + start
                previous[number] = channels[number][-1]
            return raw, channels

        return take

    def render(self, channels: Sequence[Samples], first: int, residue: bytes) -> bytes:
        if self._format == DIFFERENCES:
            # A span knows nothing of the one before, so its first differences are left to the residue.
            channels = [np.diff(channel, prepend=channel[:1]) for channel in channels]
        values = interleave.join(channels, self._per_frame)
        np.maximum(values, self._mark, out=values)
        padded = np.pad(values, (0, padding)) if (padding := -values.size % self._packing.group) else values
        return interleave.xor(self._packing.pack(padded)[: self._packing.bytes_for(values.size)], residue)

    def residue(self, raw: bytes, channels: Sequence[Samples], first: int) -> bytes:
        return interleave.xor(raw, self.render(channels, first, b""))
