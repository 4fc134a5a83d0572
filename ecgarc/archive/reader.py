"""Random access to one bundle's samples and kept bytes."""

from __future__ import annotations

import contextlib
import functools
import io
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import IO, NamedTuple, cast

from ecgarc._lru import Lru
from ecgarc._parallel import spread
from ecgarc.archive import batches, spans
from ecgarc.codecs import blocks
from ecgarc.container import bundles, compression, fields, frames, layouts
from ecgarc.container.bundles import Contents, Extents
from ecgarc.container.volume import Volume
from ecgarc.errors import CorruptArchiveError
from ecgarc.model import Values, bound_channels, rate_groups
from ecgarc.sources import registry as sources
from ecgarc.sources.contract import View

_BYTES_AT_ONCE = 1 << 23
_SPANS_ON_ONE_THREAD = 2
_LOT_SAMPLES = 180_000


class Fetched(NamedTuple):
    """A frame's bytes, not yet checked, and what they should hold."""

    first: int
    stop: int
    position: int
    data: memoryview


Deliver = Callable[[int, int, Values, bool], None]
"""Takes a channel's place among those asked for, where the values start, the values, and whether any may be missing."""


class BundleReader:
    """Raises CorruptArchiveError with a bare cause. Safe across threads."""

    def __init__(self, volume: Volume, contents: Contents) -> None:
        self.volume, self.contents, self.bundle = volume, contents, contents.bundle
        self.frame_counts = [contents.frames(number) for number in range(len(self.bundle.streams))]
        self.records = [record.closed(self.frame_counts) for record in self.bundle.records]
        self._last_span: tuple[object, Values, list[bool]] | None = None
        self._chunks: Lru[tuple[int, int], bytes] = Lru(4)
        self._views: Lru[int, list[View]] = Lru(4)

    def read(
        self, stream: int, channels: Sequence[int], start: int, stop: int, deliver: Deliver, threads: int
    ) -> None:
        """Deliver samples `start` to `stop` of some channels that share a rate, in pieces and on any thread."""
        described = self.bundle.streams[stream]
        width = described.channels[channels[0]].per_frame
        first, last = start // width, -(-stop // width)
        if not described.coded:
            for length in batches.even_lengths(described, last - first):
                values = self.view_frames(stream, first, first + length, channels)
                for place, channel in enumerate(channels):
                    skip = max(0, start - first * width)
                    deliver(place, first * width + skip, values[channel][skip : stop - first * width], True)
                first += length
            return
        group = next(group for group in rate_groups(described) if channels[0] in group)
        group = group[: group.index(max(channels)) + 1]
        rows_wanted = [group.index(channel) for channel in channels]
        extents = self.contents.spans[stream]
        numbers = extents.covering(first, last)
        if not numbers or _holes(extents, numbers, first, last):
            raise CorruptArchiveError("a span is lost")

        def hand_over(span_first: int, rows: Values, gappy: list[bool]) -> None:
            origin = span_first * width
            skip = max(0, start - origin)
            for place, row in enumerate(rows_wanted):
                deliver(place, origin + skip, rows[row, skip : stop - origin], gappy[row])

        def decode(lot: Sequence[Fetched]) -> None:
            parsed = [self.span(stream, fetched) for fetched in lot]
            chosen = [[span.blocks[n] for n in group] for span in parsed]
            rows = (
                blocks.decode_together(chosen, [span.frames * width for span in parsed])
                if len(lot) > 1
                else None
            )
            if rows is not None:
                hand_over(lot[0].first, rows, [False] * len(group))
                return
            for span, own in zip(parsed, chosen, strict=True):
                rows, gappy = spans.decode(described, span, group), [bool(block.missing) for block in own]
                if span.first < last < span.first + span.frames:
                    self._last_span = ((stream, span.first, group), rows, gappy)
                hand_over(span.first, rows, gappy)

        # Windows that follow each other mostly start in the span where the last one ended.
        held = self._last_span
        if held and held[0] == (stream, span_first := int(extents.first[numbers[0]]), group):
            hand_over(span_first, *held[1:])
            numbers = numbers[1:]
        for run in self.fetch(extents, numbers):
            spread(
                decode,
                _lots(run, width * len(group), threads),
                threads if len(run) > _SPANS_ON_ONE_THREAD else 1,
            )

    def fetch(self, extents: Extents, numbers: range) -> Iterator[list[Fetched]]:
        """Read these frames, neighbours in one request."""
        rows = list(zip(*(column[numbers.start : numbers.stop].tolist() for column in extents), strict=True))
        begin = 0
        for end, (_, _, position, size) in enumerate(rows, 1):
            origin = rows[begin][2]
            if (
                end == len(rows)
                or rows[end][2] != position + size
                or position + size - origin >= _BYTES_AT_ONCE
            ):
                data = memoryview(self.volume.store.read(origin, position + size - origin))
                yield [
                    Fetched(a, b, at, data[at - origin : at - origin + n]) for a, b, at, n in rows[begin:end]
                ]
                begin = end

    def fetch_all(self, extents: Extents) -> Iterator[Fetched]:
        return itertools.chain.from_iterable(self.fetch(extents, range(extents.first.size)))

    def span(self, stream: int, fetched: Fetched) -> layouts.Span:
        span: layouts.Span = fields.parse(layouts.SPAN, self._content(fetched, frames.SPAN), "a span")
        if (span.stream, span.first, span.frames) != (stream, fetched.first, fetched.stop - fetched.first):
            raise CorruptArchiveError(f"the frame at offset {fetched.position} is out of place")
        spans.check_shape(self.bundle.streams[stream], span)
        return span

    def chunk(self, file: int, fetched: Fetched) -> bytes:
        chunk: layouts.Chunk = fields.parse(layouts.CHUNK, self._content(fetched, frames.CHUNK), "a chunk")
        data = compression.expand(chunk.data, "a chunk", bundles.CHUNK_BYTES)
        if chunk[:3] != (file, fetched.first, len(data)) or fetched.stop != fetched.first + len(data):
            raise CorruptArchiveError(f"the frame at offset {fetched.position} is out of place")
        return data

    def view_frames(self, stream: int, start: int, stop: int, wanted: Sequence[int]) -> dict[int, Values]:
        """At least the `wanted` channels of a stream that is read from kept bytes."""
        described = self.bundle.streams[stream]
        views = self._views.get(stream, lambda _: sources.views(described))
        found: dict[int, Values] = {}
        for view, (binding, part) in zip(views, bound_channels(described), strict=True):
            if any(part.start <= channel < part.stop for channel in wanted):
                with self.kept_file(binding.file) as file:
                    values = view.read(file, start, stop)
                shapes = [
                    ((stop - start) * c.per_frame, "f" if c.floats else "i") for c in described.channels[part]
                ]
                if [(len(channel), channel.dtype.kind) for channel in values] != shapes:
                    raise CorruptArchiveError(
                        f"{self.bundle.files[binding.file].name} doesn't hold its samples"
                    )
                found.update(enumerate(values, part.start))
        return found

    def stretches(self, stream: int) -> Iterator[batches.Stretch]:
        """The whole stream, decoded and checked, in order."""
        described, first = self.bundle.streams[stream], 0
        if described.coded:
            for fetched in self.fetch_all(self.contents.spans[stream]):
                if fetched.first != first:
                    break
                span = self.span(stream, fetched)
                yield batches.Stretch(first, span.frames, list(spans.decode_checked(described, span)))
                first = fetched.stop
        else:
            for length in batches.even_lengths(described, self.frame_counts[stream]):
                values = self.view_frames(stream, first, first + length, range(len(described.channels)))
                yield batches.Stretch(first, length, list(values.values()))
                first += length
        if first != self.frame_counts[stream]:
            raise CorruptArchiveError("a span is lost")

    def kept_file(self, file: int) -> contextlib.AbstractContextManager[IO[bytes]]:
        """A seekable file of the kept bytes."""
        described = self.bundle.files[file]
        if described.inline is not None:
            return io.BytesIO(described.inline)
        return cast(
            IO[bytes], io.BufferedReader(_Chunked(described.kept_size, functools.partial(self._piece, file)))
        )

    def _piece(self, file: int, position: int) -> memoryview:
        """The kept bytes from `position` to the end of their chunk."""
        extents = self.contents.chunks[file]
        numbers = extents.covering(position, position + 1)
        if not numbers:
            raise CorruptArchiveError("a chunk is lost")
        data = self._chunks.get(
            (file, numbers[0]), lambda _: self.chunk(file, next(self.fetch(extents, numbers))[0])
        )
        return memoryview(data)[position - int(extents.first[numbers[0]]) :]

    def _content(self, fetched: Fetched, kind: bytes) -> memoryview:
        frame = frames.expect(fetched.data, kind, fetched.position)
        owner, content = bundles.owned(frame)
        if owner != self.contents.origin:
            raise CorruptArchiveError(f"the frame at offset {fetched.position} is out of place")
        return content


def _lots(run: list[Fetched], width: int, threads: int) -> list[list[Fetched]]:
    """Deal the spans out in lots that fit the processor's cache, as many for each thread."""
    if len(run) <= _SPANS_ON_ONE_THREAD:
        return [[fetched] for fetched in run]
    rounds = -(-(run[-1].stop - run[0].first) * width // (_LOT_SAMPLES * threads))
    count = min(len(run), rounds * threads)
    return [run[len(run) * n // count : len(run) * (n + 1) // count] for n in range(count)]


def _holes(extents: Extents, numbers: range, first: int, last: int) -> bool:
    begin, end = numbers[0], numbers[-1]
    apart = end > begin and (extents.first[begin + 1 : end + 1] != extents.stop[begin:end]).any()
    return bool(apart or extents.first[begin] > first or extents.stop[end] < last)


class _Chunked(io.RawIOBase):
    def __init__(self, size: int, piece_at: Callable[[int], memoryview]) -> None:
        self._size, self._piece_at = size, piece_at
        self._position = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = max(0, (0, self._position, self._size)[whence] + offset)
        return self._position

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        if self._position >= self._size:
            return 0
        piece = self._piece_at(self._position)[: len(buffer)]
        buffer[: len(piece)] = piece
        self._position += len(piece)
        return len(piece)
