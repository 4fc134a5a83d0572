"""Packs one bundle in one pass: source, span of samples, codec, check, frame."""

from __future__ import annotations

import collections
import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple

from ecgarc._parallel import Job, step
from ecgarc.archive import batches, beats, digests, filtering, lossy, spans
from ecgarc.archive.batches import Batch
from ecgarc.archive.ledger import Ledger
from ecgarc.archive.options import Options
from ecgarc.container import compression, layouts, rules
from ecgarc.container.bundles import CHUNK_BYTES
from ecgarc.container.writer import ContainerWriter, build_header
from ecgarc.errors import InputError, SelfCheckError
from ecgarc.model import Bundle, ChannelId, Coding, File, Samples, Values, bound_channels
from ecgarc.sources.contract import ChannelSum, Found
from ecgarc.sources.folder import Folder

# Small files go into the header, where they compress together and need no frame of their own.
_INLINE_FILE_BYTES = 2048
_INLINE_BUNDLE_BYTES = 1 << 16


class _BatchResult(NamedTuple):
    spans: list[spans.CodedSpan]
    clipped: dict[int, int]
    sums: list[ChannelSum]
    sightings: dict[beats.Watch, beats.Sighting]


class BundlePacker:
    def __init__(self, folder: Folder, found: Found, options: Options) -> None:
        """Raises InputError, with a clause, if what was found is beyond the format's limits."""
        self._folder, self._found, self._detector = folder, found, options.detector
        self._bodies: dict[int, list[tuple[int, int]]] = {}
        for binding in (b for stream in found.streams for b in stream.bindings if b.rebuilds):
            self._bodies.setdefault(binding.file, []).append((binding.offset, binding.size or 0))
        coding = options.coding if found.streams else Coding()
        bundle = Bundle(tuple(self._files()), tuple(found.streams), tuple(found.records), coding)
        if fault := rules.fault(bundle):
            raise InputError(fault)
        self.bundle, warnings = lossy.mark(bundle, found.keep_exact)
        self.warnings = [*found.warnings, *warnings]
        """More may be added when the bundle is sealed."""
        self.ledger = Ledger(self.bundle)
        self._clipped = collections.Counter[ChannelId]()
        self._header = build_header(self.bundle)
        self._hashes = [_SourceHasher(folder, name) for name in found.names]

    def jobs(self, out: ContainerWriter, advance: Callable[[int], object]) -> Iterator[Job]:
        """`advance` hears of each source byte once."""
        yield step(lambda: out.begin(self.bundle, self._header))
        uses, watches = lossy.uses(self.bundle), beats.watches(self.bundle)
        for number, stream in enumerate(self.bundle.streams):
            coder = spans.StreamCoder(self.bundle, number, uses) if stream.coded else None
            lengths = coder.span_lengths() if coder else batches.even_lengths(stream, stream.frames or 0)
            stretches = batches.from_source(self._folder, self.bundle, stream, lengths)
            reached = [binding.offset for binding in stream.bindings]
            for batch in batches.batches(stream, stretches, self.bundle.coding.filters):
                size = 0
                for stretch in batch.own:
                    for place, (binding, raw) in enumerate(zip(stream.bindings, stretch.raws, strict=True)):
                        if binding.rebuilds:
                            self._hashes[binding.file].offer(reached[place], raw, self._bodies[binding.file])
                            size += len(raw)
                        reached[place] += len(raw)
                work = functools.partial(self._work, number, coder, watches[number], batch)
                yield Job(
                    work, functools.partial(self._commit, out, number, functools.partial(advance, size))
                )
            for binding, end in zip(stream.bindings, reached, strict=True):
                if binding.rebuilds and end != binding.offset + (binding.size or 0):
                    raise self._folder.changed(self.bundle.files[binding.file].name)
        for number, file in enumerate(self.bundle.files):
            if file.inline is None:
                yield from self._chunk_jobs(number, out, advance)
            elif file.inline:
                yield step(functools.partial(advance, len(file.inline)))
        self.digests = [self._digest(number) for number in range(len(self.bundle.files))]
        yield step(lambda: self._seal(out))

    def _files(self) -> Iterator[File]:
        room = _INLINE_BUNDLE_BYTES
        for number, name in enumerate(self._found.names):
            entry = self._folder.entries[name]
            kept = entry.size - sum(size for _, size in self._bodies.get(number, ()))
            inline = None
            if kept <= min(_INLINE_FILE_BYTES, room):
                inline = b"".join(self._kept_bytes(number)) if kept else b""
                room -= kept
            yield File(name, entry.mtime_ns, kept, inline, entry.is_folder)

    def _kept_bytes(self, number: int) -> Iterator[bytes]:
        """All but the rebuilt ranges, in pieces of at most a chunk."""
        name, position = self._found.names[number], 0
        with self._folder.open(name) as file:
            for offset, size in [*self._bodies.get(number, ()), (self._folder.entries[name].size, 0)]:
                file.seek(position)
                while position < offset:
                    if not (piece := file.read(min(CHUNK_BYTES, offset - position))):
                        raise self._folder.changed(name)
                    position += len(piece)
                    yield piece
                position += size

    def _chunk_jobs(
        self, number: int, out: ContainerWriter, advance: Callable[[int], object]
    ) -> Iterator[Job]:
        def commit(chunk: layouts.Chunk) -> None:
            out.add_chunk(chunk)
            advance(chunk.length)

        first = 0
        for piece in self._kept_bytes(number):
            if number not in self._bodies:
                self._hashes[number].offer(first, piece, [])
            yield Job(functools.partial(_chunk, number, first, piece), commit)
            first += len(piece)

    def _work(
        self, number: int, coder: spans.StreamCoder | None, watches: set[beats.Watch], batch: Batch
    ) -> _BatchResult:
        stream = self.bundle.streams[number]
        whole = [batch.window(n, 0)[1] for n in range(len(stream.channels))]
        with self._folder.suspecting(self._found.names):
            wanted, clipped = filtering.filtered(coder, batch) if coder else ([], {})
            coded = list(_coded_spans(coder, batch, whole, wanted)) if coder else []
        sums = list(map(spans.channel_sum, whole)) if self._found.audit else []
        return _BatchResult(
            coded,
            clipped,
            sums,
            {watch: beats.look(stream, watch, batch, self._detector) for watch in watches},
        )

    def _commit(
        self, out: ContainerWriter, number: int, advance: Callable[[], object], result: _BatchResult
    ) -> None:
        for span in result.spans:
            self.ledger.add_span(
                number, span.frames, span.blocks, out.add_span(number, span.frames, span.content)
            )
            self.ledger.add_tallies(number, span.tallies)
        self._clipped.update({(number, channel): count for channel, count in result.clipped.items()})
        self.ledger.add_sums(number, result.sums)
        self.ledger.add_sightings(result.sightings)
        advance()

    def _digest(self, number: int) -> layouts.Digest:
        file = self.bundle.files[number]
        if file.inline is not None and number not in self._bodies:
            self._hashes[number].offer(0, file.inline, [])
        digest = self._hashes[number].finish()
        self._folder.check_unchanged(file.name)
        return digest

    def _seal(self, out: ContainerWriter) -> None:
        if self._found.audit:
            self.warnings += self._found.audit(self.ledger.sums)
        self.warnings += filtering.clipping_warnings(self.bundle, self._clipped)
        out.seal(self.digests, self.ledger.rows(self._detector))


def _coded_spans(
    coder: spans.StreamCoder, batch: Batch, whole: list[Values], filtered: list[list[Samples]]
) -> Iterator[spans.CodedSpan]:
    # Exact blocks are proved to decode to these samples, so if the batch renders to its bytes, no span needs more.
    raws = map(b"".join, zip(*(stretch.raws for stretch in batch.own), strict=True))
    parts = zip(coder.bodies, bound_channels(coder.stream), raws, strict=True)
    is_proved = bool(batches.uniform_bodies(coder.bodies)) and all(
        body.render(whole[channels], batch.start, b"") == raw for body, (_, channels), raw in parts
    )
    for stretch, wanted in zip(batch.own, filtered, strict=True):
        yield coder.code(stretch.first, stretch.channels, wanted, () if is_proved else stretch.raws)


def _chunk(file: int, first: int, data: bytes) -> layouts.Chunk:
    packed = compression.compress(data)
    if compression.expand(packed, "a new chunk") != data:
        raise SelfCheckError("a chunk")
    return layouts.Chunk(file, first, len(data), packed)


class _SourceHasher:
    """Hashes a file from the bytes that the packer reads anyway, and reads the others itself."""

    def __init__(self, folder: Folder, name: str) -> None:
        self._folder, self._name = folder, name
        self._hasher = digests.Hasher()

    def offer(self, offset: int, data: bytes, bodies: list[tuple[int, int]]) -> None:
        # The ranges of a file that has several are read side by side, so only the first comes in order.
        if len(bodies) < 2 or offset < bodies[1][0]:
            self._catch_up(offset)
            self._hasher.write(data)

    def finish(self) -> layouts.Digest:
        self._catch_up(self._folder.entries[self._name].size)
        return self._hasher.digest()

    def _catch_up(self, offset: int) -> None:
        if self._hasher.size < offset:
            with self._folder.open(self._name) as file:
                file.seek(self._hasher.size)
                while self._hasher.size < offset:
                    if not (piece := file.read(min(CHUNK_BYTES, offset - self._hasher.size))):
                        raise self._folder.changed(self._name)
                    self._hasher.write(piece)
