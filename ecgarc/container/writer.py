"""Writes an archive from front to back: bundles and index pages, then the directory and the ending."""

from __future__ import annotations

import array
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import IO

import construct

from ecgarc._version import __version__
from ecgarc.container import compression, directory, fields, frames, index, layouts, losses, parity
from ecgarc.container.directory import Place
from ecgarc.container.layouts import Totals
from ecgarc.container.parity.plan import ending_payload
from ecgarc.errors import InputError
from ecgarc.model import Bundle

# A header is written again at the end of a bundle this many times its size, where the copy costs next to nothing.
_WORTH_A_COPY = 1000


def build_header(bundle: Bundle) -> bytes:
    """Raises InputError if the bundle is beyond what a header can describe."""
    try:
        header = layouts.HEADER.build((bundle, ()))
    except construct.ConstructError as error:
        raise InputError(f"it is beyond the format's limits: {error}") from None
    if len(header) > compression.MAX_EXPANDED:
        raise InputError("its description is larger than the format's limit")
    return compression.compress(header)


@dataclass
class _Run:
    distance: int = 0
    table: array.array[int] = field(default_factory=lambda: array.array("I"))

    def stored(self) -> layouts.Run:
        table = self.table[:]
        if sys.byteorder == "big":
            table.byteswap()
        return layouts.Run(self.distance, table.tobytes())


class ContainerWriter:
    """Frames go to `file` as they come. Unless `parity_ppm` is set, it need not be seekable or readable."""

    def __init__(self, file: IO[bytes], *, position: int = 0) -> None:
        """With a `position`, carry on an archive of that length; the caller then sets `entries` and `totals`."""
        self.file = file
        self.position = position
        self.entries: dict[bytes, Place] = {}
        self.totals = Totals()
        self.replaced: list[tuple[bytes, Place]] = []
        """The entries that an appended bundle took over. The caller takes their shares off `totals`."""
        self.scope = layouts.SELECTION
        self.parity_ppm = 0
        self.lost: Iterable[str] = ()
        """The names of the files that a repair found to be gone."""
        self._finished_length = position
        self._rows: list[index.RecordRow] = []
        self._beats = self._leads = 0
        if not position:
            self._write(frames.build_preamble(0))

    def begin(self, bundle: Bundle, header: bytes) -> None:
        self._bundle, self._header, self._start = bundle, header, self.position
        self._header_size = self._put_owned(frames.HEADER, header)
        self._spans = [_Run() for _ in bundle.streams]
        self._chunks = [_Run() for _ in bundle.files]

    def add_span(self, stream: int, n_frames: int, content: bytes) -> int:
        """The spans of one stream must follow each other. Returns the frame's size."""
        return self._extend(self._spans[stream], frames.SPAN, n_frames, content)

    def add_chunk(self, chunk: layouts.Chunk) -> int:
        """The chunks of one file must follow each other. Returns the frame's size."""
        return self._extend(self._chunks[chunk.file], frames.CHUNK, chunk.length, layouts.CHUNK.build(chunk))

    def seal(self, digests: Sequence[layouts.Digest], rows: Iterable[index.RecordRow]) -> None:
        spans, chunks = (tuple(run.stored() for run in runs) for runs in (self._spans, self._chunks))
        streams = zip(self._bundle.streams, self._spans, strict=True)
        counts = [stream.frames or sum(run.table[::2]) for stream, run in streams]
        self.close_bundle(layouts.Seal(tuple(digests), spans, chunks), counts, rows)

    def close_bundle(
        self, seal: layouts.Seal | None, counts: Sequence[int], rows: Iterable[index.RecordRow]
    ) -> None:
        """`counts` has each stream's length. Only a bundle that is known to be damaged goes without a seal."""
        bundle = self._bundle
        if len(bundle.records) > 1 or self.position - self._start > _WORTH_A_COPY * self._header_size:
            self._put_owned(frames.HEADER, self._header)
        seal_size = self._put_owned(frames.SEAL, layouts.SEAL.build(seal)) if seal else 0
        place = Place(self._start, self.position - self._start, self._header_size, seal_size)
        shares = directory.shares(bundle, seal.digests if seal else None, counts)
        self.replaced += [(key, self.entries[key]) for key in shares if key in self.entries]
        self.entries.update(dict.fromkeys(shares, place))
        self.totals = directory.total([self.totals, *shares.values()])
        for row in rows:
            self._rows.append(row)
            self._beats += row.peaks.size
            self._leads += len(row.leads)
            full = self._beats >= index.PAGE_BEATS or self._leads >= index.PAGE_LEADS
            if full or len(self._rows) == index.PAGE_RECORDS:
                self._flush_index()

    def finish(self) -> int:
        """Write all that follows the last bundle, and return the archive's length."""
        self._flush_index()
        root = directory.write(self.entries, lambda page: self.put(frames.DIRECTORY, page))
        summary = layouts.Summary(
            self.totals,
            self.scope,
            root.offset,
            root.size,
            self.parity_ppm,
            f"ecgarc {__version__}",
            losses.extensions(self.lost),
        )
        at = self.put(frames.SUMMARY, layouts.SUMMARY.build(summary))
        if self.parity_ppm:
            self.position = parity.protect(
                self.file, self._finished_length, self.position, at.size, self.parity_ppm
            )
        self.put(frames.ENDING, ending_payload(at.offset, at.size))
        self._finished_length = self.position
        return self.position

    def commit(self) -> None:
        """State the finished length in the preamble. The file must be seekable."""
        self.file.seek(0)
        self.file.write(frames.build_preamble(self.position))
        self.file.seek(self.position)

    def put(self, kind: bytes, payload: bytes) -> Place:
        if len(payload) > frames.MAX_PAYLOAD:
            raise InputError(f"A frame of {len(payload)} bytes is beyond the format's limit.")
        offset = self.position
        self._write(frames.build(kind, offset, payload))
        return Place(offset, self.position - offset)

    def _put_owned(self, kind: bytes, content: bytes) -> int:
        return self.put(kind, fields.UInt.build(self.position - self._start) + content).size

    def _extend(self, run: _Run, kind: bytes, length: int, content: bytes) -> int:
        if not run.table:
            run.distance = self.position - self._start
        size = self._put_owned(kind, content)
        run.table.extend((length, size))
        return size

    def _flush_index(self) -> None:
        if self._rows:
            place = self.put(frames.INDEX, index.build_page(self._rows))
            self.entries[directory.index_key(place.offset)] = place
            self._rows, self._beats, self._leads = [], 0, 0

    def _write(self, data: bytes) -> None:
        self.file.write(data)
        self.position += len(data)
