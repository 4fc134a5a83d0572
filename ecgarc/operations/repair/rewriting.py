"""Writes the bundles that a scan finds into a new archive, in the way that they were first written."""

from __future__ import annotations

import collections
import contextlib
from collections.abc import Callable
from typing import IO

from ecgarc._parallel import run_in_order
from ecgarc._words import listing
from ecgarc.archive import damage
from ecgarc.archive.damage import Problem
from ecgarc.archive.ledger import Ledger
from ecgarc.archive.options import DEFAULT_DETECTOR
from ecgarc.archive.reader import BundleReader
from ecgarc.archive.rebuild import Rebuilder
from ecgarc.archive.reindex import reindex
from ecgarc.container import bundles, directory, fields, frames, index, layouts
from ecgarc.container.directory import Place
from ecgarc.container.layouts import UNKNOWN_HASH
from ecgarc.container.losses import UNNAMED
from ecgarc.container.scan import scan
from ecgarc.container.store import Store
from ecgarc.container.volume import clause
from ecgarc.container.writer import ContainerWriter
from ecgarc.errors import CorruptArchiveError
from ecgarc.operations.examine import examine
from ecgarc.operations.repair.outline import outline
from ecgarc.operations.repair.rehashing import rehash

_REHASHED = "the hashes of {} were lost, and were computed again from frames that pass their CRC"
_FINISHED = "the recording in {} was left open, and is closed after its last whole block"
_SOURCE_UNKNOWN = "the source's hash is unknown for the lossy {}"
_REINDEXED = "the index was made again for {}, with R-peaks found in the stored signal"
_UNMEASURED = "the error metrics of {} needed the source, and are marked as unknown"
_APPENDED = "an unfinished append had written {} in full, which is kept"
_REPLACED = "a damaged earlier state of {}, which an append had replaced, is left out"


class Rewriter:
    """The same frames in the same order give the same directory and index, and so the original bytes."""

    def __init__(
        self,
        store: Store,
        file: IO[bytes],
        threads: int,
        note: Callable[[str], object],
        advance: Callable[[int], object],
    ) -> None:
        self._store, self._threads, self._note, self._advance = store, threads, note, advance
        self._examination = examine(store, advance)
        self._volume, self._outline = self._examination.volume, outline(store)
        self._stated_length = frames.parse_preamble(store.read(0, frames.PREAMBLE_SIZE))
        self._is_open = self._stated_length == 0 and not self._outline.closings
        self._shares: dict[bytes, layouts.Totals] = {}
        self._named: dict[str, list[str]] = collections.defaultdict(list)
        self._has_live = self._has_unclosed = False
        self.out = ContainerWriter(file)
        self.losses: list[Problem] = []

    def run(self) -> None:
        current = {place.offset: place for place in self._volume.places()}
        committed = self._committed_length()
        # Where a bundle is lost, the one that it had replaced must not stand in for it.
        others = {
            place.offset: place
            for place in self._outline.sealed
            if place.offset >= committed or not self._examination.losses
        }
        kept_to = committed
        for offset, place in sorted((others | current).items()):
            if self._carry(place, is_current=offset in current, is_committed=offset < committed):
                kept_to = max(kept_to, offset + place.size)
        self._close(self._store.size, is_last=True)
        whole = self._whole_losses(list(current.values()))
        if whole:
            # Only now is it known what is gone, so one more summary says it.
            self.out.lost = [*self.out.lost, *(name for loss in whole for name in loss.files or [UNNAMED])]
            self.out.finish()
        self.out.commit()
        self._note("the directory was made again")
        for sentence, names in self._named.items():
            self._note(sentence.format(listing(names)))
        if kept_to < self._store.size:
            self._note(
                f"the last {self._store.size - kept_to:,} bytes were never committed, and are left out"
            )
        self.losses = whole + damage.merged(self.losses)

    def _committed_length(self) -> int:
        if self._examination.summary and self._stated_length:
            return self._stated_length
        holes = self._outline.holes
        return holes[-1][0] if self._is_open and holes and self._is_torn(holes[-1][0]) else self._store.size

    def _is_torn(self, position: int) -> bool:
        """Whether the file ends at `position`, or within a frame that starts there. A kill leaves nothing else."""
        head = self._store.read(position, frames.HEAD.size)
        if len(head) < frames.HEAD.size:
            return layouts.MARKER.startswith(head[: len(layouts.MARKER)])
        marker, _, offset, size = frames.HEAD.unpack(head)
        # A damaged size could point past the end too, but sound frames would then follow.
        is_last = self._outline.holes[-1:] == [(position, self._store.size)]
        return (
            is_last
            and (marker, offset) == (layouts.MARKER, position)
            and (position + size + frames.OVERHEAD > self._store.size)
        )

    def _whole_losses(self, places: list[Place]) -> list[Problem]:
        name, losses = self._store.name, self._examination.losses
        if self.out.position == self._stated_length and not self.losses:
            # A bundle that had gone unnoticed would have made the archive shorter.
            return [loss for loss in losses if loss != Problem(name, loss.cause)]
        if self._stated_length != 0 or losses or any(c.scope is not None for c in self._outline.closings):
            return losses
        if not self._has_live:
            return [
                Problem(name, "it was cut off before its list of contents, so whole files may be missing")
            ]
        return [
            Problem(name, f"{stop - start:,} bytes are damaged, and may have held whole files", start)
            for start, stop in self._outline.holes
            if self._is_open
            and not self._is_torn(start)
            and not any(place.offset <= start <= place.offset + place.size for place in places)
        ]

    def _carry(self, place: Place, *, is_current: bool, is_committed: bool) -> bool:
        """Copy a bundle, unless it is damaged and the archive doesn't count it as its own."""
        try:
            reader = BundleReader(self._volume, self._volume.load(place))
            header = _header(self._store, reader.contents)
        except CorruptArchiveError as error:
            if is_current:
                self.losses.append(Problem(self._store.name, clause(error), place.offset))
            return False
        names = [file.name for file in reader.bundle.files]
        problems, ledger = self._check(reader)
        if problems and not is_current:
            if is_committed:
                self._named[_REPLACED] += names
            return False
        if not is_committed:
            self._named[_APPENDED] += names
        rows = [self._row(record.name, place) for record in reader.records]
        is_live = reader.bundle.is_live
        digests = reader.contents.digests
        self._has_live |= is_live
        if digests is None and is_live and not self._has_known_end(reader, rows):
            cause = "the end of the recording is damaged, so its last samples may be missing"
            problems.append(damage.in_file(reader, 0, place.offset + place.size, cause))
        self._close(place.offset)
        self.out.begin(reader.bundle, header)
        self._copy_frames(reader)
        if problems:
            self.losses += problems
            # A seal that lists no frames keeps the hashes, but only the header can show that an end is missing.
            seal = None if digests is None or is_live else layouts.Seal(digests, (), ())
            self.out.close_bundle(seal, reader.frame_counts, self._rows(reader, rows, ledger))
            digests = seal.digests if seal else None
        else:
            digests = digests or self._rehash(reader, _FINISHED if is_live and self._is_open else _REHASHED)
            self.out.seal(digests, self._rows(reader, rows, None))
        for key, share in directory.shares(reader.bundle, digests, reader.frame_counts).items():
            self._shares[key] = share
            if is_committed and self._volume.directory.find(key) is None:
                del self._shares[key], self.out.entries[key]
        self._has_unclosed = True
        return True

    def _check(self, reader: BundleReader) -> tuple[list[Problem], Ledger]:
        problems: list[Problem] = []
        rebuilder = Rebuilder(reader, range(len(reader.bundle.files)), None, problems.append)
        try:
            run_in_order(rebuilder.jobs(self._advance), self._threads)
        except CorruptArchiveError as error:
            problems.append(Problem(self._store.name, clause(error), reader.contents.place.offset))
        return problems, rebuilder.ledger

    def _has_known_end(self, reader: BundleReader, rows: list[index.RecordRow | None]) -> bool:
        """A live recording's header gives no length, so without its seal, lost spans at the end leave no gap."""
        place = reader.contents.place
        if self._is_open and self._is_torn(place.offset + place.size):
            return True
        return bool(rows) and all(
            row and row.detector and row.n_samples == record.ticks * record.frames
            for row, record in zip(rows, reader.records, strict=True)
        )

    def _rehash(self, reader: BundleReader, sentence: str) -> tuple[layouts.Digest, ...]:
        digests = rehash(reader, self._threads)
        for file, digest in zip(reader.bundle.files, digests, strict=True):
            self._named[sentence].append(file.name)
            if digest.sha256 == UNKNOWN_HASH:
                self._named[_SOURCE_UNKNOWN].append(file.name)
        return digests

    def _row(self, name: str, place: Place) -> index.RecordRow | None:
        with contextlib.suppress(CorruptArchiveError):
            return self._volume.row(name, place)
        return None

    def _rows(
        self, reader: BundleReader, surviving: list[index.RecordRow | None], damaged: Ledger | None
    ) -> list[index.RecordRow]:
        """The rows that are made for a `damaged` bundle have no R-peaks, and name no detector."""
        if all(surviving):
            return list(filter(None, surviving))
        made = (
            [row._replace(detector="") for row in damaged.rows(DEFAULT_DETECTOR)]
            if damaged
            else reindex(reader)
        )
        for old, new in zip(surviving, made, strict=True):
            if old is None and damaged:
                self.losses.append(Problem(self._store.name, "its R-peaks are lost", record=new.name))
            elif old is None:
                self._named[_REINDEXED].append(new.name)
            if old is None and any(lead.lossy for lead in new.leads):
                self._named[_UNMEASURED].append(new.name)
        return [old or new for old, new in zip(surviving, made, strict=True)]

    def _copy_frames(self, reader: BundleReader) -> None:
        contents = reader.contents
        runs = [
            (int(extents.position[0]), kind, number, extents)
            for kind, group in ((frames.SPAN, contents.spans), (frames.CHUNK, contents.chunks))
            for number, extents in enumerate(group)
            if extents.first.size
        ]
        for _, kind, number, extents in sorted(runs, key=lambda run: run[0]):
            for fetched in reader.fetch_all(extents):
                with contextlib.suppress(CorruptArchiveError):
                    owner, content = bundles.owned(frames.expect(fetched.data, kind, fetched.position))
                    if owner == contents.origin and kind == frames.SPAN:
                        self.out.add_span(number, fetched.stop - fetched.first, bytes(content))
                    elif owner == contents.origin:
                        chunk = fields.parse(layouts.CHUNK, content, "a chunk")
                        if chunk[:3] == (number, fetched.first, fetched.stop - fetched.first):
                            self.out.add_chunk(chunk)

    def _close(self, position: int, *, is_last: bool = False) -> None:
        """Finish the archive where the input was finished before `position`, as appending leaves it."""
        out, closings, was_closed = self.out, self._outline.closings, False
        while closings and closings[0].position < position:
            closing, was_closed = closings.popleft(), True
            out.lost = closing.lost or out.lost
            out.scope = out.scope if closing.scope is None else closing.scope
            out.parity_ppm = out.parity_ppm if closing.parity_ppm is None else closing.parity_ppm
        if (self._has_unclosed and (was_closed or is_last)) or (
            is_last and out.position == frames.PREAMBLE_SIZE
        ):
            out.totals = directory.total(self._shares.values())
            out.finish()
            self._has_unclosed = False


def _header(store: Store, contents: bundles.Contents) -> bytes:
    """The stored bytes of either copy, which may hold optional extensions that the parsed header lacks."""
    place = contents.place
    for piece in scan(store, place.offset, place.offset + place.size):
        with contextlib.suppress(CorruptArchiveError):
            if piece.frame and piece.frame.kind == frames.HEADER:
                owner, content = bundles.owned(piece.frame)
                if owner == contents.origin and bundles.parse_header(content) == contents.bundle:
                    return bytes(content)
    raise CorruptArchiveError("a header is lost, and the files that it described")
