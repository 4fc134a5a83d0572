"""A SPAN frame: its fields, and the decoding of its blocks."""

import struct
import zlib
from dataclasses import dataclass

from . import lpc, wavelet
from .block import Block, Decoder
from .fields import MISSING, Reader, Unsupported, expand, require
from .header import Channel, Stream
from .published import DECODERS, FLOATING

CODECS: dict[int, Decoder] = {1: lpc.decode, 2: wavelet.decode, **DECODERS}


@dataclass(frozen=True)
class Span:
    stream: int
    first: int
    frames: int
    blocks: list[Block]
    samples: list[list[int]]  # by channel
    residues: list[bytes]  # by binding, expanded


def read_span(r: Reader, streams: list[Stream]) -> Span:
    number, first, frames, samples_crc = r.uint(), r.uint(), r.uint(), r.uint()
    blocks = r.many(lambda: Block(r.uint(), r.flag(), r.bytes(), r.bytes()), 4096)
    residues = [expand(residue) if residue else b"" for residue in r.many(r.bytes, 4096)]
    r.end()

    require(number < len(streams) and streams[number].coded, "a span names no coded stream")
    stream = streams[number]
    sizes = [frames * channel.per_frame for channel in stream.channels]
    require(frames >= 1 and max(sizes) <= 2**20 and sum(sizes) <= 2**24, "a span is empty or too long")
    require(len(blocks) == len(stream.channels), "a span's blocks don't match the channels")
    require(len(residues) in (0, len(stream.bindings)), "a span's residues don't match the bindings")
    for block, channel in zip(blocks, stream.channels, strict=True):
        require(channel.lossy or not block.lossy, "a block is lossy, and its channel isn't")
        require(
            block.lossy or block.codec == 1 or block.codec not in CODECS, "a lossy codec's block isn't lossy"
        )

    samples = decode_blocks(blocks, stream.channels, frames)
    crc = 0
    for block, row in zip(blocks, samples, strict=True):
        if block.codec not in FLOATING:
            crc = zlib.crc32(struct.pack(f"<{len(row)}i", *row), crc)
    require(crc == samples_crc, "a span's samples fail their CRC")
    return Span(number, first, frames, blocks, samples, residues or [b""] * len(stream.bindings))


def decode_blocks(blocks: list[Block], channels: list[Channel], frames: int) -> list[list[int]]:
    samples: list[list[int]] = [[] for _ in channels]
    for per_frame in {channel.per_frame for channel in channels}:
        members = [c for c, channel in enumerate(channels) if channel.per_frame == per_frame]
        group, n = [blocks[c] for c in members], frames * per_frame
        rows: list[list[int]] = []
        for lead, c in enumerate(members):
            if blocks[c].codec not in CODECS:
                raise Unsupported(f"codec {blocks[c].codec}")
            row = CODECS[blocks[c].codec](group, rows, lead, n)
            if blocks[c].lossy:
                row = [min(max(value, channels[c].low), channels[c].high) for value in row]
            rows.append([0] * n if blocks[c].codec in FLOATING else row)
            samples[c] = list(row)
            for i in missing_places(blocks[c].missing, n):
                samples[c][i] = MISSING
    return samples


def missing_places(missing: bytes, n: int) -> list[int]:
    if not missing:
        return []
    form, r, values = missing[0], Reader(missing[1:]), []
    while r.left():
        values.append(r.uint(9))
    require(
        values and (form == 1 or (form == 0 and len(values) % 2 == 0)), "a list of missing samples is wrong"
    )
    runs = zip(values[0::2], values[1::2], strict=True) if form == 0 else [(value, 1) for value in values]

    places: list[int] = []
    position = 0
    for present, absent in runs:
        position += present + absent
        require(position <= n, "a missing sample lies outside its block")
        places += range(position - absent, position)
    return places
