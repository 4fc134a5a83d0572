"""A bundle: its frames, its seal, and the making of its files."""

import hashlib
import struct

from .fields import Reader, Unsupported, expand, require
from .frames import CHUNK, HEADER, SEAL, SPAN, Frame
from .header import read_header
from .layouts import render
from .span import Span, read_span

# Each frame of a run, with the stream frames or kept bytes that it holds.
Run = list[tuple[Frame, int]]


class Bundle:
    """Reads and checks the frames from a first HEADER up to a SEAL, which an unfinished writer's bundle lacks."""

    def __init__(self, frames: list[Frame]) -> None:
        self.frames = frames
        self.sealed = frames[-1].kind == SEAL
        content = expand(self.body(frames[0]).rest())
        self.header = header = read_header(Reader(content))
        self.spans: list[list[Span]] = [[] for _ in header.streams]
        self.kept = [bytearray(file.inline or b"") for file in header.files]
        self.span_runs: list[Run] = [[] for _ in header.streams]
        self.chunk_runs: list[Run] = [[] for _ in header.files]
        self.digests: list[tuple[int, bytes]] = []

        for frame in frames[1:]:
            r = self.body(frame)
            if frame.kind == SPAN:
                self.add_span(frame, r)
            elif frame.kind == CHUNK:
                self.add_chunk(frame, r)
            elif frame.kind == HEADER:
                require(expand(r.rest()) == content, "a bundle's two headers differ")
            else:
                self.read_seal(r)
        self.files = {
            file.name: self.make_file(f) for f, file in enumerate(header.files) if not file.is_folder
        }

    def body(self, frame: Frame) -> Reader:
        r = Reader(frame.payload)
        require(r.uint() == frame.offset - self.frames[0].offset, "a frame's distance is wrong")
        return r

    def length(self, stream: int) -> int:
        """A stream's frames."""
        stated = self.header.streams[stream].frames
        return self.frames_in_spans(stream) if stated is None else stated

    def frames_in_spans(self, stream: int) -> int:
        spans = self.spans[stream]
        return spans[-1].first + spans[-1].frames if spans else 0

    def samples(self, stream: int, channel: int) -> list[int]:
        if not self.header.streams[stream].coded:
            raise Unsupported("the samples of a stream that isn't coded")
        return [value for span in self.spans[stream] for value in span.samples[channel]]

    def add_span(self, frame: Frame, r: Reader) -> None:
        span = read_span(r, self.header.streams)
        require(span.first == self.frames_in_spans(span.stream), "a stream's spans are out of order")
        self.spans[span.stream].append(span)
        extend_run(self.span_runs[span.stream], frame, span.frames)

    def add_chunk(self, frame: Frame, r: Reader) -> None:
        file, first, length, data = r.uint(), r.uint(), r.uint(), expand(r.rest(), 2**18)
        require(
            file < len(self.kept) and self.header.files[file].inline is None, "a chunk names the wrong file"
        )
        require(first == len(self.kept[file]), "a file's chunks are out of order")
        require(1 <= length == len(data), "a chunk's length is wrong")
        self.kept[file] += data
        extend_run(self.chunk_runs[file], frame, length)

    def read_seal(self, r: Reader) -> None:
        self.digests = r.many(lambda: (r.uint(), r.take(32)))
        require(len(self.digests) == len(self.header.files), "the seal's digests don't match the files")
        require(all(size <= 2**60 for size, _ in self.digests), "a file is too large")
        for runs in self.span_runs, self.chunk_runs:
            stated = r.many(lambda: (r.uint(), r.bytes()))
            require(len(stated) == len(runs), "the seal has the wrong number of runs")
            for (distance, table), run in zip(stated, runs, strict=True):
                found = b"".join(struct.pack("<II", held, frame.size) for frame, held in run)
                require(table == found, "a run in the seal differs from the frames")
                require(
                    not run or run[0][0].offset == self.frames[0].offset + distance, "a run starts elsewhere"
                )
        r.end()

        for s, stream in enumerate(self.header.streams):
            require(
                not stream.coded or self.frames_in_spans(s) == self.length(s),
                "spans don't cover their stream",
            )
        for file, kept, digest in zip(self.header.files, self.kept, self.digests, strict=True):
            require(len(kept) == file.kept_size, "chunks don't cover their file")
            require(
                not file.is_folder or digest == (0, hashlib.sha256().digest()), "a folder's digest is wrong"
            )

    def make_file(self, file: int) -> bytes:
        kept, made = Reader(bytes(self.kept[file])), bytearray()
        position, lossy = 0, False
        for s, b in self.header.rebuilders(file):
            stream = self.header.streams[s]
            binding = stream.bindings[b]
            require(position <= binding.offset, "a file's bindings overlap or are out of order")
            made += kept.take(binding.offset - position)
            made += self.render(s, b)
            # No binding may follow one that has no size.
            position = binding.offset + (2**70 if binding.size is None else binding.size)
            lossy |= any(channel.lossy for channel in stream.channels[stream.channels_of(b)])
        made += kept.rest()

        if self.sealed and not lossy:
            size, sha256 = self.digests[file]
            name = self.header.files[file].name
            require(len(made) == size, f"{name} doesn't have its size")
            require(hashlib.sha256(made).digest() == sha256, f"{name} doesn't have its SHA-256")
        return bytes(made)

    def render(self, s: int, b: int) -> bytes:
        stream = self.header.streams[s]
        own = stream.channels_of(b)
        return b"".join(
            render(stream.bindings[b], stream.channels[own], span.samples[own], span.first, span.residues[b])
            for span in self.spans[s]
        )


def extend_run(run: Run, frame: Frame, held: int) -> None:
    require(not run or run[-1][0].end == frame.offset, "the frames of a run don't follow each other")
    run.append((frame, held))
