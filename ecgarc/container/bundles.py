"""Finds a bundle's description, spans and chunks: from its seal, or failing that from its frames."""

from __future__ import annotations

import contextlib
import io
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import construct
import numpy as np

from ecgarc.container import compression, directory, fields, frames, layouts, rules
from ecgarc.container.directory import Place, read_frame
from ecgarc.container.scan import Piece, scan
from ecgarc.container.store import Store
from ecgarc.errors import CorruptArchiveError
from ecgarc.model import MAX_FRAMES, Bundle, Positions

CHUNK_BYTES = 1 << 18
_READ_WHOLE_BYTES = 1 << 17


class Extents(NamedTuple):
    """The spans of a stream or the chunks of a file, in order. After a scan there may be holes between them."""

    first: Positions
    stop: Positions
    """In frames or in kept bytes."""
    position: Positions
    size: Positions
    """Of each one's frame in the archive."""

    @property
    def end(self) -> int:
        return int(self.stop[-1]) if self.stop.size else 0

    def covering(self, start: int, stop: int) -> range:
        return range(int(self.stop.searchsorted(start, "right")), int(self.first.searchsorted(stop)))


@dataclass(frozen=True)
class Contents:
    place: Place
    origin: int
    """The offset at which it was written, and to which its frames refer."""
    bundle: Bundle
    spans: list[Extents]
    chunks: list[Extents]
    digests: tuple[layouts.Digest, ...] | None
    """None if the seal is lost, or was never written."""

    def frames(self, stream: int) -> int:
        stated = self.bundle.streams[stream].frames
        return self.spans[stream].end if stated is None else stated

    @property
    def is_whole(self) -> bool:
        """Whether there is a frame for every span and chunk. A scan or a repair may have found some to be lost."""
        wanted = [self.frames(n) * stream.coded for n, stream in enumerate(self.bundle.streams)]
        wanted += [file.kept_size * (file.inline is None) for file in self.bundle.files]
        return wanted == [int((run.stop - run.first).sum()) for run in (*self.spans, *self.chunks)]

    def digest(self, file: int) -> layouts.Digest | None:
        """None if it is lost."""
        return (
            self.digests[file] if self.digests and self.digests[file].sha256 != layouts.UNKNOWN_HASH else None
        )

    def shares(self) -> dict[bytes, layouts.Totals]:
        return directory.shares(self.bundle, self.digests, [self.frames(n) for n in range(len(self.spans))])


def owned(frame: frames.Frame) -> tuple[int, memoryview]:
    """Split a bundle's frame into the offset at which the bundle was written, and the frame's content."""
    prefix = io.BytesIO(frame.payload[:10])
    try:
        distance = fields.UInt.read(prefix)
    except construct.ConstructError:
        raise CorruptArchiveError(f"the frame at offset {frame.offset} is malformed") from None
    return frame.offset - distance, frame.payload[prefix.tell() :]


def parse_header(content: memoryview) -> Bundle:
    bundle: Bundle
    bundle, extensions = fields.parse(layouts.HEADER, compression.expand(content, "a header"), "a header")
    frames.check_extensions(extensions)
    if fault := rules.fault(bundle):
        raise CorruptArchiveError(f"a header is unsound: {fault}")
    return bundle


def load(store: Store, place: Place) -> Contents:
    """Read the bundle at `place`. If its header or seal is damaged, do with what a scan of it finds."""
    if place.size <= _READ_WHOLE_BYTES:
        store.expect(place.offset, place.size)
    try:
        header = read_frame(store, place.offset, place.header_size, frames.HEADER)
        bundle = parse_header(owned(header)[1])
        seal = read_frame(
            store, max(0, place.offset + place.size - place.seal_size), place.seal_size, frames.SEAL
        )
        owner, content = owned(seal)
        if not header.offset == owner == place.offset:
            raise CorruptArchiveError(f"the frame at offset {place.offset} is out of place")
        return _from_seal(place, owner, bundle, fields.parse(layouts.SEAL, content, "a seal"))
    except CorruptArchiveError:
        gatherer = Gatherer(place.offset)
        for piece in scan(store, place.offset, place.offset + place.size):
            gatherer.add(piece)
        if contents := gatherer.contents():
            return contents
        raise


def _from_seal(place: Place, origin: int, bundle: Bundle, seal: layouts.Seal) -> Contents:
    spans = [_extents(place, run) for run in seal.spans]
    chunks = [_extents(place, run) for run in seal.chunks]
    contents = Contents(place, origin, bundle, spans, chunks, seal.digests)
    if not (
        len(seal.digests) == len(bundle.files)
        and len(spans) == len(bundle.streams)
        and [run.end for run in spans] == [contents.frames(n) * s.coded for n, s in enumerate(bundle.streams)]
        and [run.end for run in chunks] == [file.kept_size * (file.inline is None) for file in bundle.files]
    ):
        raise CorruptArchiveError("a seal doesn't match its header")
    return contents


def _extents(place: Place, run: layouts.Run) -> Extents:
    if not run.table:
        return _NO_EXTENTS
    if len(run.table) % 8 or run.distance > place.size or place.offset + place.size >= 1 << 62:
        raise CorruptArchiveError("a seal is malformed")
    table = np.frombuffer(run.table, "<u4").astype(np.int64)
    length, size = table[::2], table[1::2]
    stop, end = np.add.accumulate(length), np.add.accumulate(size)
    too_large = size[size.argmax()] > frames.MAX_PAYLOAD + frames.OVERHEAD or stop[-1] > MAX_FRAMES
    if too_large or np.count_nonzero(length) < length.size or run.distance + int(end[-1]) > place.size:
        raise CorruptArchiveError("a seal is malformed")
    return Extents(stop - length, stop, end - size + (place.offset + run.distance), size)


def _from_rows(rows: Iterable[tuple[int, int, int, int]]) -> Extents:
    kept, reached = [], 0
    for row in sorted(rows):
        if reached <= row[0] < row[1] <= MAX_FRAMES:
            kept.append(row)
            reached = row[1]
    return Extents(*np.array(kept, np.int64).reshape(-1, 4).T)


_NO_EXTENTS = _from_rows([])


@dataclass
class Gatherer:
    """Collects what a scan finds of the bundle that was written at `offset`."""

    offset: int
    bundle: Bundle | None = None
    seal: layouts.Seal | None = None
    place: Place | None = None
    faults: list[tuple[Piece, str]] = field(default_factory=list)
    """Frames that pass their CRC and yet make no sense."""
    _rows: dict[tuple[bytes, int], list[tuple[int, int, int, int]]] = field(default_factory=dict)

    def add(self, piece: Piece) -> None:
        frame = piece.frame
        if frame is None or frame.kind not in frames.BUNDLE_KINDS:
            return
        try:
            owner, content = owned(frame)
            if owner == self.offset:
                self._extend(piece, frame)
                self._note(piece, frame.kind, content)
        except CorruptArchiveError as error:
            self.faults.append((piece, str(error)))

    def contents(self) -> Contents | None:
        """None if no copy of the header has survived."""
        if self.bundle is None or self.place is None:
            return None
        spans = [_from_rows(self._rows.get((frames.SPAN, n), [])) for n in range(len(self.bundle.streams))]
        chunks = [_from_rows(self._rows.get((frames.CHUNK, n), [])) for n in range(len(self.bundle.files))]
        sealed = self.seal is not None and len(self.seal.digests) == len(self.bundle.files)
        if self.seal:
            # The seal also knows the spans that are damaged, and so where a live stream ends.
            with contextlib.suppress(CorruptArchiveError):
                listed = _from_seal(self.place, self.offset, self.bundle, self.seal)
                pairs = zip([*spans, *chunks], [*listed.spans, *listed.chunks], strict=True)
                if all(np.isin(seen.position, stated.position).all() for seen, stated in pairs):
                    return listed
        return Contents(
            self.place,
            self.offset,
            self.bundle,
            spans,
            chunks,
            self.seal.digests if self.seal and sealed else None,
        )

    def _extend(self, piece: Piece, frame: frames.Frame) -> None:
        place = self.place or Place(max(0, piece.position - (frame.offset - self.offset)), 0)
        if frame.kind == frames.HEADER and frame.offset == self.offset:
            place = place._replace(header_size=piece.size)
        seal_size = piece.size if frame.kind == frames.SEAL else 0
        self.place = place._replace(size=piece.position + piece.size - place.offset, seal_size=seal_size)

    def _note(self, piece: Piece, kind: bytes, content: memoryview) -> None:
        if kind == frames.HEADER:
            bundle = parse_header(content)
            if bundle != (self.bundle or bundle):
                raise CorruptArchiveError("two copies of a header differ")
            self.bundle = bundle
        elif kind == frames.SEAL:
            self.seal = fields.parse(layouts.SEAL, content, "a seal")
        else:
            layout, what = (layouts.SPAN, "a span") if kind == frames.SPAN else (layouts.CHUNK, "a chunk")
            number, first, length = fields.parse(layout, content, what)[:3]
            self._rows.setdefault((kind, number), []).append(
                (first, first + length, piece.position, piece.size)
            )
