"""Makes a bundle's files again from its spans and kept bytes, and checks them as they go."""

from __future__ import annotations

import functools
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import NamedTuple, NoReturn, Protocol

import numpy as np

from ecgarc._lru import cached
from ecgarc._parallel import Job, step
from ecgarc.archive import batches, damage, options, spans
from ecgarc.archive.damage import Problem
from ecgarc.archive.digests import Hasher
from ecgarc.archive.ledger import Ledger
from ecgarc.archive.reader import BundleReader, Fetched
from ecgarc.container import compression
from ecgarc.container.bundles import CHUNK_BYTES, Extents
from ecgarc.container.volume import NEXT_STEP, clause
from ecgarc.errors import CorruptArchiveError
from ecgarc.model import MAX_SPAN_SAMPLES, MISSING, Block, File, Samples, bound_channels
from ecgarc.sources import registry as sources
from ecgarc.sources.contract import Body, ChannelSum

_LOST = "its frame is lost"
_FILLED_SAMPLES, _FILLED_SAMPLES_A_BYTE = 1 << 24, 1 << 12


class Output(Protocol):
    def write(self, data: bytes, /) -> object: ...

    def finish(self, sound: bool) -> None:
        """If not `sound`, some bytes are wrong in a way that the file's format can't show."""


def refuse(problem: Problem) -> NoReturn:
    raise CorruptArchiveError(f"Damage in {problem} {NEXT_STEP}")


class _Piece(NamedTuple):
    """What one span gave."""

    first: int
    stop: int
    position: int | None
    fault: str | None
    rendered: dict[int, bytes]
    """By binding."""
    blocks: Sequence[Block] = ()
    frame_size: int = 0
    sums: Sequence[ChannelSum] = ()


class Rebuilder:
    def __init__(
        self,
        reader: BundleReader,
        files: Collection[int],
        create: Callable[[File], Output] | None,
        report: Callable[[Problem], object] = refuse,
    ) -> None:
        """With no `create`, every span is decoded and nothing is written.

        If `report` returns, the work goes on, with missing samples for a lost span and zeros for a lost chunk.
        """
        self.reader, self.bundle, self.create, self.report = reader, reader.bundle, create, report
        self.ledger = Ledger(self.bundle)
        self._files = dict.fromkeys(files)
        self._salvaging = report is not refuse
        self._holed: set[int] = set()
        self._restated: dict[int, str] = {}
        if create and (self._salvaging or any(map(self.bundle.is_lossy, self.bundle.records))):
            for record in self.bundle.records:
                source = sources.load(record.format)
                described = (n for n in record.files if source.describes_samples(self.bundle.files[n].name))
                self._restated |= dict.fromkeys((n for n in described if n in self._files), record.format)

    def jobs(self, advance: Callable[[int], object] = lambda _: None) -> Iterator[Job]:
        """`advance` hears of the archive's bytes as they are used."""
        self._advance = advance
        left = dict(self._files)
        for number, stream in enumerate(self.bundle.streams):
            by_file: dict[int, list[int]] = {}
            for place, binding in enumerate(stream.bindings):
                if binding.rebuilds and binding.file in left:
                    by_file.setdefault(binding.file, []).append(place)
            needed = self.create is None or (
                self._restated and any(channel.lossy for channel in stream.channels)
            )
            if stream.coded and (by_file or needed):
                yield from self._stream_jobs(number, by_file)
            for file in by_file:
                del left[file]
        for file in left:
            yield step(functools.partial(self._plain, file))

    def _stream_jobs(self, number: int, by_file: dict[int, list[int]]) -> Iterator[Job]:
        stream = self.bundle.streams[number]
        bodies = sources.bodies(stream)
        outputs = {file: _File(self, file) for file in by_file}
        # A file is written in order, so one that holds channel after channel takes a pass for each.
        if self.reader.contents.spans[number].first.size == 1:
            passes = [[place for places in by_file.values() for place in places]]
        else:
            count = max(map(len, by_file.values()), default=1)
            passes = [[places[n] for places in by_file.values() if n < len(places)] for n in range(count)]
        for done, places in enumerate(passes):
            wanted = {place: bodies[place] for place in places}
            for run in self._runs(number, bodies):
                commit = functools.partial(self._commit, number, outputs, not done)
                yield Job(functools.partial(self._work, number, wanted, run), commit)
        lossy_files = {
            b.file for b, part in bound_channels(stream) if any(c.lossy for c in stream.channels[part])
        }
        for file, output in outputs.items():
            yield step(lambda f=file, o=output: o.finish(changed=f in lossy_files or number in self._holed))  # type: ignore[misc]

    def _runs(self, number: int, bodies: list[Body]) -> Iterator[list[Fetched | tuple[int, int]]]:
        """The stream's spans, and the holes between them, in batches."""
        stream = self.bundle.streams[number]
        multiple = int(np.lcm.reduce([body.multiple for body in bodies]))
        most = max(1, batches.BATCH_SAMPLES // batches.width(stream) // multiple) * multiple
        run: list[Fetched | tuple[int, int]] = []
        for item in _with_holes(
            self.reader, self.reader.contents.spans[number], self.reader.frame_counts[number]
        ):
            first, stop = item[:2]
            in_parts = not isinstance(item, Fetched) and self._fills(number)
            for part in (
                ((at, min(stop, at + most)) for at in range(first, stop, most)) if in_parts else [item]
            ):
                run.append(part)
                if part[1] - run[0][0] >= most:
                    yield run
                    run = []
        if run:
            yield run

    def _fills(self, number: int) -> bool:
        """Whether lost spans become missing samples. A few bytes may not claim a stream that fills the disk."""
        samples = self.reader.frame_counts[number] * batches.width(self.bundle.streams[number])
        most = _FILLED_SAMPLES + _FILLED_SAMPLES_A_BYTE * self.reader.volume.store.size
        return self.create is not None and self._salvaging and samples <= most

    def _work(
        self, number: int, bodies: dict[int, Body], run: list[Fetched | tuple[int, int]]
    ) -> list[_Piece]:
        stream, pieces = self.bundle.streams[number], []
        parts = bound_channels(stream)

        def piece(
            item: Fetched | tuple[int, int], channels: list[Samples], residues: Sequence[bytes]
        ) -> _Piece:
            rendered = {}
            for place, body in bodies.items():
                residue = (
                    compression.expand(residues[place], "a residue") if residues and residues[place] else b""
                )
                rendered[place] = body.render(channels[parts[place][1]], item[0], residue)
            sums = list(map(spans.channel_sum, channels)) if self._restated else []
            return _Piece(item[0], item[1], None, None, rendered, sums=sums)

        for item in run:
            position, fault = None, _LOST
            if isinstance(item, Fetched):
                position = item.position
                try:
                    span = self.reader.span(number, item)
                    sound = piece(item, spans.decode_checked(stream, span), span.residues)
                    pieces.append(
                        sound._replace(position=position, blocks=span.blocks, frame_size=len(item.data))
                    )
                    continue
                except CorruptArchiveError as error:
                    fault = clause(error)
            lost = _Piece(item[0], item[1], None, None, {})
            if self._fills(number) and (item[1] - item[0]) * batches.width(stream) <= MAX_SPAN_SAMPLES:
                blank = [
                    np.full((item[1] - item[0]) * c.per_frame, MISSING, np.int32) for c in stream.channels
                ]
                lost = piece(item, blank, ())
            pieces.append(lost._replace(position=position, fault=fault))
        return pieces

    def _commit(self, number: int, outputs: dict[int, _File], first_pass: bool, pieces: list[_Piece]) -> None:
        bindings = self.bundle.streams[number].bindings
        for piece in pieces:
            if piece.fault:
                self._holed.add(number)
                for output in outputs.values() if not piece.rendered else ():
                    output.sound = False
            if first_pass:
                self.ledger.add_sums(number, piece.sums)
                self._advance(piece.frame_size)
                if piece.fault is None:
                    self.ledger.add_span(number, piece.stop - piece.first, piece.blocks, piece.frame_size)
                else:
                    for problem in damage.in_stream(self.reader, number, *piece[:3], piece.fault):
                        self.report(problem)
            for place, data in piece.rendered.items():
                binding = bindings[place]
                outputs[binding.file].write_body(binding.offset, binding.size or 0, data)

    def _plain(self, file: int) -> None:
        restate = self._restaters.get(self._restated[file]) if file in self._restated else None
        _File(self, file).finish(restate=restate and functools.partial(restate, file))

    @cached
    def _restaters(self) -> dict[str, Callable[[int, bytes], bytes]]:
        """By format. It is first asked for when all streams have passed."""
        streams = self.bundle.streams
        sums = {
            (stream, channel): total
            for (stream, channel), total in self.ledger.sums.items()
            if stream in self._holed or streams[stream].channels[channel].lossy
        }
        lossy = any(streams[stream].channels[channel].lossy for stream, channel in sums)
        notes = [f"{options.LOSS_NOTE} ({options.describe(self.bundle.coding)})"] * lossy
        notes += ["ecgarc: salvaged from a damaged archive; lost spans are missing samples"] * bool(
            self._holed
        )
        makers = {name: sources.load(name).restater for name in set(self._restated.values())}
        note = " ".join("; ".join(notes).split())
        return {name: make(self.bundle, sums, note) for name, make in makers.items() if make and sums}

    def kept_pieces(self, file: int) -> Iterator[bytes | int]:
        """The file's kept bytes. A number stands for that many lost ones."""
        described = self.bundle.files[file]
        if described.inline is not None:
            yield described.inline
            return
        for item in _with_holes(self.reader, self.reader.contents.chunks[file], described.kept_size):
            position, fault = None, _LOST
            if isinstance(item, Fetched):
                position = item.position
                self._advance(len(item.data))
                try:
                    yield self.reader.chunk(file, item)
                    continue
                except CorruptArchiveError as error:
                    fault = str(error)
            self.report(damage.in_file(self.reader, file, position, fault))
            yield item[1] - item[0]


def _with_holes(reader: BundleReader, extents: Extents, end: int) -> Iterator[Fetched | tuple[int, int]]:
    reached = 0
    for run in reader.fetch(extents, extents.covering(0, end)):
        for fetched in run:
            if fetched.stop > end:
                break
            if fetched.first > reached:
                yield reached, fetched.first
            yield fetched
            reached = fetched.stop
    if reached < end:
        yield reached, end


class _File:
    """One file on its way out: kept bytes, with the rebuilt ranges between them."""

    def __init__(self, owner: Rebuilder, number: int) -> None:
        self._owner, self._number = owner, number
        self._kept = owner.kept_pieces(number)
        self._held: bytes | int = b""
        self._source_position = 0
        self._body_offset: int | None = None
        self._hasher = Hasher()
        self.sound = True
        self._captured: list[bytes] | None = None

    @cached
    def _output(self) -> Output | None:
        return self._owner.create(self._owner.bundle.files[self._number]) if self._owner.create else None

    def write_body(self, offset: int, size: int, data: bytes) -> None:
        """`offset` and `size` are the range's in the source. Lossy text may have another length."""
        if offset != self._body_offset:
            self._copy_kept(offset - self._source_position)
            self._body_offset, self._source_position = offset, offset + size
        self._write(data)

    def finish(self, *, changed: bool = False, restate: Callable[[bytes], bytes] | None = None) -> None:
        owner = self._owner
        if restate and owner.bundle.files[self._number].kept_size <= compression.MAX_EXPANDED:
            self._captured = []
        self._copy_kept(1 << 62)
        digests = owner.reader.contents.digests
        if digests and self.sound and not changed and digests[self._number] != self._hasher.digest():
            self.sound = False
            owner.report(damage.in_file(owner.reader, self._number, None, "its SHA-256 isn't the source's"))
        if self._output:
            if restate and self._captured is not None:
                content = b"".join(self._captured)
                self._output.write(restate(content) if self.sound else content)
            self._output.finish(self.sound)

    def _copy_kept(self, size: int) -> None:
        while size:
            if not self._held:
                if (held := next(self._kept, None)) is None:
                    return
                self._held = held
            elif isinstance(self._held, int):
                self.sound = False
                count = min(size, self._held, CHUNK_BYTES if self._output else size)
                self._write(bytes(count) if self._output else b"")
                self._held, size = self._held - count, size - count
            else:
                part, self._held = self._held[:size], self._held[size:]
                self._write(part)
                size -= len(part)

    def _write(self, data: bytes) -> None:
        self._hasher.write(data)
        if self._captured is not None:
            self._captured.append(data)
        elif self._output:
            self._output.write(data)
