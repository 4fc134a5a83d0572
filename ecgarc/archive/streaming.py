"""Reads an archive in the order that it was written, from a pipe or a file that is still growing."""

from __future__ import annotations

import contextlib
import io
import os
import time
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import numpy as np

from ecgarc import errors
from ecgarc.archive import spans
from ecgarc.archive.destinations import PathLike
from ecgarc.archive.windows import deliverer
from ecgarc.container import bundles, fields, frames, layouts
from ecgarc.container.volume import blaming, no_archive
from ecgarc.errors import CorruptArchiveError, InputError
from ecgarc.model import Bundle, RecordSpec, Samples, Tap, Values

_POLL_SECONDS = 0.05


@dataclass(frozen=True, eq=False)
class Span:
    """Some leads of one record over a stretch of time."""

    record: str
    leads: tuple[str, ...]
    units: tuple[str | None, ...]
    fs: float
    start: int
    """In these leads' samples."""
    samples: Values
    """Of shape (samples, leads), as `Record.read` gives them."""


def read_stream(
    archive: PathLike | IO[bytes],
    *,
    follow: bool = False,
    timeout: float | None = None,
    physical: bool = True,
) -> Iterator[Span]:
    """Yield each span of `archive`, a path or a binary stream, as soon as it has arrived.

    With `follow`, wait at the end of a growing file until its writer closes it, or until `timeout` seconds pass with
    nothing new. A live recording that ends unfinished gives all that was flushed, and then an `ecgarc.Warning`.
    """
    with contextlib.ExitStack() as stack:
        if isinstance(archive, io.TextIOBase) or not (
            isinstance(archive, str | os.PathLike) or hasattr(archive, "read")
        ):
            raise InputError("read_stream needs a path, or a stream in binary mode such as sys.stdin.buffer.")
        name = str(archive) if isinstance(archive, str | os.PathLike) else "the stream"
        try:
            file = (
                stack.enter_context(Path(archive).open("rb"))
                if isinstance(archive, str | os.PathLike)
                else archive
            )
        except OSError as error:
            raise InputError(f"Can't open {name}: {error.strerror}. Check the path.") from None
        incoming = _Incoming(file, name, follow, timeout)
        with blaming(name):
            is_live = yield from _spans(incoming.frames(), name, physical)
            if not (incoming.is_finished or is_live):
                raise CorruptArchiveError("it is cut short")
        if not incoming.is_finished:
            errors.warn(f"{name} ends unfinished: its writer is still at work, or was stopped.")


class _Incoming:
    def __init__(self, file: IO[bytes], name: str, follow: bool, timeout: float | None) -> None:
        self._file, self._name, self._follow, self._timeout = file, name, follow, timeout
        self.is_finished = False

    def frames(self) -> Iterator[frames.Frame]:
        start = self._take(frames.PREAMBLE_SIZE)
        length = frames.parse_preamble(start)
        if length is None:
            if not layouts.MAGIC.startswith(start[:4]):
                raise no_archive(self._name)
            raise CorruptArchiveError("its first bytes fail their check")
        position = frames.PREAMBLE_SIZE
        while not self.is_finished and len(head := self._take(frames.HEAD.size)) == frames.HEAD.size:
            marker, kind, offset, size = frames.HEAD.unpack(head)
            if marker != layouts.MARKER or offset != position or size > frames.MAX_PAYLOAD:
                raise CorruptArchiveError(f"the frame at offset {position} fails its check")
            data = head + self._take(size + frames.OVERHEAD - len(head))
            if len(data) < size + frames.OVERHEAD:
                break
            yield frames.expect(data, kind, position)
            position += len(data)
            self.is_finished = kind == frames.ENDING and position >= length
        if length and not self.is_finished:
            raise CorruptArchiveError(f"it is cut short after {position} of its {length} bytes")

    def _take(self, size: int) -> bytes:
        """Fewer only at the end."""
        data, since = bytearray(), time.monotonic()
        while len(data) < size:
            part = self._file.read(min(size - len(data), 1 << 20))
            if part:
                data += part
                since = time.monotonic()
                continue
            # None comes from a stream that doesn't block and has nothing yet.
            may_grow = part is None or (self._follow and self._file.seekable())
            if not may_grow or (self._timeout is not None and time.monotonic() - since >= self._timeout):
                break
            time.sleep(_POLL_SECONDS)
        return bytes(data)


def _spans(incoming: Iterator[frames.Frame], name: str, physical: bool) -> Generator[Span, None, bool]:
    """Returns whether the last bundle was written live."""
    bundle, origin = Bundle(()), -1
    reached: list[int] = []
    seen: set[str] = set()
    for frame in incoming:
        frames.check_kind(frame)
        if frame.kind not in (frames.HEADER, frames.SPAN):
            continue
        owner, content = bundles.owned(frame)
        if frame.kind == frames.HEADER and owner == frame.offset:
            bundle, origin = bundles.parse_header(content), owner
            reached = [0] * len(bundle.streams)
            for again in sorted(seen.intersection(record.name for record in bundle.records)):
                errors.warn(f"{name} has {again} again: an append replaced what came before.")
            seen.update(record.name for record in bundle.records)
            if not all(stream.coded for stream in bundle.streams):
                raise InputError(
                    f"{name} has signals that can't be read in order. Save it, and use ecgarc.open."
                )
        elif frame.kind == frames.SPAN:
            span: layouts.Span = fields.parse(layouts.SPAN, content, "a span")
            if owner != origin or reached[span.stream : span.stream + 1] != [span.first] or not span.frames:
                raise CorruptArchiveError(f"the frame at offset {frame.offset} is out of place")
            reached[span.stream] += span.frames
            spans.check_shape(bundle.streams[span.stream], span)
            channels = spans.decode_checked(bundle.streams[span.stream], span)
            for record in bundle.records:
                yield from _in_record(record, span, channels, physical)
    return bundle.is_live


def _in_record(
    record: RecordSpec, span: layouts.Span, channels: list[Samples], physical: bool
) -> Iterator[Span]:
    at = 0
    for segment in record.segments:
        groups: dict[tuple[int, int], list[tuple[int, Tap]]] = {}
        for lead, tap in enumerate(segment.taps):
            if tap and tap.stream == span.stream:
                groups.setdefault((record.leads[lead].per_frame, tap.skew), []).append((lead, tap))
        for (width, skew), members in groups.items():
            first, stop = max(span.first, segment.first + skew), span.first + span.frames
            stop = stop if segment.frames is None else min(stop, segment.first + segment.frames)
            if first < stop:
                out = np.empty((len(members), (stop - first) * width), np.float64 if physical else np.int32)
                deliver = deliverer(
                    [(tap, row) for (_, tap), row in zip(members, out, strict=True)], 0, physical
                )
                for place, (_, tap) in enumerate(members):
                    deliver(
                        place, 0, channels[tap.channel][(first - span.first) * width :][: out.shape[1]], True
                    )
                specs = [record.leads[lead] for lead, _ in members]
                names, units = tuple(spec.name for spec in specs), tuple(spec.units or None for spec in specs)
                start = (at + first - segment.first - skew) * width
                yield Span(record.name, names, units, record.lead_rate(width), start, out.T)
        at += segment.frames or 0
