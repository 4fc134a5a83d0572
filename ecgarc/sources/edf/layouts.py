"""The layouts of EDF and BDF data records."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from typing import IO, NamedTuple, TypeAlias

import numpy as np
import numpy.typing as npt

from ecgarc.container import fields
from ecgarc.container.compression import MAX_EXPANDED
from ecgarc.errors import CorruptArchiveError
from ecgarc.model import Binding, Channel, Samples, Values
from ecgarc.sources import interleave
from ecgarc.sources.edf import clock
from ecgarc.sources.edf.labels import END

CODED, KEPT = "edf/records", "edf/kept"
# Text costs no stored bytes, so only a ratio to the samples keeps a small archive from filling the memory.
MOST_TEXT_BYTES_A_SAMPLE = 256
_MOST_RECORD_BYTES = 1 << 44

Table: TypeAlias = npt.NDArray[np.uint8]
"""Bytes, with a row for each data record."""


class Params(NamedTuple):
    width: int
    parts: int = 1
    """How many frames make a data record."""
    texts: Sequence[tuple[int, int]] = ()
    """For each annotation signal, how many channels precede it, and its bytes in a data record."""
    time: clock.Clock | None = None


PARAMS = fields.record(
    Params,
    width=fields.UInt,
    parts=fields.UInt,
    texts=fields.many(fields.pair(fields.UInt, fields.UInt), 9999),
    time=fields.optional(clock.FIELD),
)


def unpack(table: Table, width: int) -> Samples:
    data = np.ascontiguousarray(table).reshape(-1)
    if width == 2:
        return data.view("<i2").astype(np.int32)
    words = np.zeros((data.size // 3, 4), np.uint8)
    words[:, 1:] = data.reshape(-1, 3)
    return (words.view("<i4").reshape(-1) >> 8).astype(np.int32, copy=False)


def _pack(samples: Samples, width: int) -> Table:
    if width == 2:
        return samples.astype("<i2").view(np.uint8)
    return samples.astype("<i4").view(np.uint8).reshape(-1, 4)[:, :3]


class _Records:
    """Where each signal lies in a data record."""

    def __init__(self, binding: Binding, channels: Sequence[Channel]) -> None:
        params: Params = fields.parse(PARAMS, binding.params, "an EDF layout")
        self._width, self.multiple, texts, self._clock = params
        sizes = [channel.per_frame * params.parts * params.width for channel in channels]
        self._text_bytes = sum(size for _, size in texts)
        self._record_bytes = sum(sizes) + self._text_bytes
        places = [place for place, _ in texts]
        if (
            params.width not in (2, 3)
            or not (params.parts and self._record_bytes <= _MOST_RECORD_BYTES)
            or places != sorted(places)
            or any(place > len(channels) or not size for place, size in texts)
            or any(channel.floats for channel in channels)
            or (params.time and not texts)
        ):
            raise CorruptArchiveError("an EDF layout is malformed")
        if params.time:
            params.time.check()
        order = sorted(
            [*((place, False, size) for place, size in texts), *((n, True, x) for n, x in enumerate(sizes))],
            key=lambda signal: signal[:2],
        )
        self._leads: list[slice] = []
        self._texts: list[slice] = []
        for (_, is_lead, size), end in zip(order, itertools.accumulate(x[2] for x in order), strict=True):
            (self._leads if is_lead else self._texts).append(slice(end - size, end))


class RecordsBody(_Records):
    def __init__(self, binding: Binding, channels: Sequence[Channel]) -> None:
        super().__init__(binding, channels)
        self._channels = channels
        samples, limit = self.multiple * sum(c.per_frame for c in channels), 1 << 8 * self._width - 1
        if (
            self._record_bytes > 2 * MAX_EXPANDED
            or self._text_bytes > MOST_TEXT_BYTES_A_SAMPLE * samples
            or any(channel.low < -limit or channel.high >= limit for channel in channels)
        ):
            raise CorruptArchiveError("an EDF layout is beyond the limits")

    def reader(self, file: IO[bytes]) -> Callable[[int], tuple[bytes, list[Samples]]]:
        def take(frames: int) -> tuple[bytes, list[Samples]]:
            records = frames // self.multiple
            raw = file.read(records * self._record_bytes)
            table = np.frombuffer(raw, np.uint8).reshape(records, self._record_bytes)
            return raw, [unpack(table[:, columns], self._width) for columns in self._leads]

        return take

    def render(self, channels: Sequence[Samples], first: int, residue: bytes) -> bytes:
        records, odd = divmod(len(channels[0]) // self._channels[0].per_frame, self.multiple)
        if odd or not records or first % self.multiple or records * self._text_bytes > MAX_EXPANDED:
            raise CorruptArchiveError("a span doesn't fit its EDF data records")
        table = np.empty((records, self._record_bytes), np.uint8)
        for samples, channel, columns in zip(channels, self._channels, self._leads, strict=True):
            table[:, columns] = _pack(samples.clip(channel.low, channel.high), self._width).reshape(
                records, -1
            )
        text, at = interleave.xor(self._usual_text(first, records), residue), 0
        for columns in self._texts:
            size = records * (columns.stop - columns.start)
            table[:, columns] = np.frombuffer(text, np.uint8, size, at).reshape(records, -1)
            at += size
        return table.tobytes()

    def residue(self, raw: bytes, channels: Sequence[Samples], first: int) -> bytes:
        table = np.frombuffer(raw, np.uint8).reshape(-1, self._record_bytes)
        text = b"".join(table[:, columns].tobytes() for columns in self._texts)
        return interleave.xor(text, self._usual_text(first, len(table)))

    def _usual_text(self, first: int, records: int) -> bytes:
        """The annotation signals, one after the other, if they only keep time."""
        text = b""
        if self._clock:
            size, number = self._texts[0].stop - self._texts[0].start, first // self.multiple
            stamps = self._clock.stamps(number, number + records)
            text = b"".join((stamp + END + END)[:size].ljust(size, b"\0") for stamp in stamps)
        return text.ljust(records * self._text_bytes, b"\0")


class RecordsView(_Records):
    """For data records that no span can hold."""

    def __init__(self, binding: Binding, channels: Sequence[Channel]) -> None:
        super().__init__(binding, channels)
        self._offset, self._size = binding.offset, binding.size or 0

    def read(self, file: IO[bytes], start: int, stop: int) -> list[Values]:
        pieces = [bytearray() for _ in self._leads]
        for record in range(start // self.multiple, -(-stop // self.multiple)):
            origin = record * self.multiple
            begin, end = max(start - origin, 0), min(stop - origin, self.multiple)
            if (record + 1) * self._record_bytes > self._size:
                raise CorruptArchiveError("an EDF data record lies outside its file")
            for piece, columns in zip(pieces, self._leads, strict=True):
                step = (columns.stop - columns.start) // self.multiple
                file.seek(self._offset + record * self._record_bytes + columns.start + begin * step)
                if len(data := file.read((end - begin) * step)) < (end - begin) * step:
                    raise CorruptArchiveError("an EDF data record ends early")
                piece += data
        return [unpack(np.frombuffer(piece, np.uint8), self._width) for piece in pieces]
