"""The one definition of each binary layout. spec/container.md gives the same fields in the same order."""

from __future__ import annotations

import io
from typing import NamedTuple

import construct as c

from ecgarc import model
from ecgarc.container.fields import (
    Bytes,
    Field,
    Flag,
    Nothing,
    Number,
    Rest,
    SInt,
    Text,
    UInt,
    fixed,
    many,
    optional,
    pair,
    record,
)
from ecgarc.model import MAX_CHANNELS

MAGIC = b"\x89ECGZ\r\n\x1a"
VERSION = 1
MARKER = b"\xec\x9a"

PREAMBLE = c.Struct("magic" / c.Const(MAGIC), "version" / c.Int32ul, "length" / c.Int64ul)
FRAME_HEAD = c.Struct(
    "marker" / c.Const(MARKER), "kind" / c.Bytes(1), "offset" / c.Int64ul, "size" / c.Int32ul
)
END = c.Struct("version" / c.Int32ul, "summary_offset" / c.Int64ul, "summary_size" / c.Int32ul)

_EXTENSIONS = many(pair(Text, Bytes))
_AMOUNT = record(model.Amount, value=Number, unit=Text)
_FILE = record(model.File, name=Text, is_folder=Flag, mtime_ns=SInt, kept_size=UInt, inline=optional(Bytes))
_CHANNEL = record(model.Channel, per_frame=UInt, low=SInt, high=SInt, lossy=Flag, floats=Flag)
_BINDING = record(
    model.Binding,
    file=UInt,
    layout=Text,
    params=Bytes,
    n_channels=UInt,
    offset=UInt,
    size=optional(UInt),
    rebuilds=Flag,
)
_STREAM = record(
    model.Stream,
    fs=Number,
    frames=optional(UInt),
    coded=Flag,
    channels=many(_CHANNEL, MAX_CHANNELS),
    bindings=many(_BINDING, MAX_CHANNELS),
)
_PLAIN_TAP = record(
    model.Tap, stream=UInt, channel=UInt, skew=UInt, gain=Number, baseline=Number, product=Nothing
)
_PRODUCT = pair(Number, Number)


def _read_tap(stream: io.BytesIO) -> model.Tap:
    tap: model.Tap = _PLAIN_TAP.read(stream)
    if tap.gain:
        return tap
    factor, divisor = product = _PRODUCT.read(stream)
    return tap._replace(gain=divisor / factor if factor else 0, product=product)


def _write_tap(tap: model.Tap, stream: io.BytesIO) -> None:
    _PLAIN_TAP.write(tap._replace(gain=0) if tap.product else tap, stream)
    if tap.product:
        _PRODUCT.write(tap.product, stream)


_TAP = Field(_read_tap, _write_tap)
_RECORD = record(
    model.RecordSpec,
    name=Text,
    format=Text,
    fs=Number,
    ticks=UInt,
    leads=many(
        record(model.LeadSpec, name=Text, units=Text, bits=UInt, is_ecg=Flag, per_frame=UInt), MAX_CHANNELS
    ),
    segments=many(
        record(model.Segment, frames=optional(UInt), first=UInt, taps=many(optional(_TAP), MAX_CHANNELS))
    ),
    files=many(UInt),
    annotations=many(record(model.AnnotationSpec, name=Text, file=optional(UInt), data=Bytes)),
    comments=many(Text),
    start_date=Text,
    start_time=Text,
)
_CODING = record(
    model.Coding,
    codec=Text,
    level=Text,
    params=many(pair(Text, Text)),
    bounds=record(
        model.Bounds,
        max_prdn=optional(Number),
        max_prd=optional(Number),
        max_rms=optional(_AMOUNT),
        max_error=optional(_AMOUNT),
    ),
    filters=many(Text),
)
HEADER = pair(
    record(model.Bundle, files=many(_FILE), streams=many(_STREAM), records=many(_RECORD), coding=_CODING),
    _EXTENSIONS,
)


class Span(NamedTuple):
    stream: int
    first: int
    frames: int
    samples_crc: int
    blocks: tuple[model.Block, ...]
    residues: tuple[bytes, ...] = ()
    """For each binding, compressed, what its layout needs besides the samples. Absent if none needs any."""


BLOCK = record(model.Block, codec=UInt, lossy=Flag, missing=Bytes, payload=Bytes)
SPAN = record(
    Span,
    stream=UInt,
    first=UInt,
    frames=UInt,
    samples_crc=UInt,
    blocks=many(BLOCK, MAX_CHANNELS),
    residues=many(Bytes, MAX_CHANNELS),
)


class Chunk(NamedTuple):
    file: int
    first: int
    """Where it starts within the file's kept bytes."""
    length: int
    data: bytes


CHUNK = record(Chunk, file=UInt, first=UInt, length=UInt, data=Rest)


UNKNOWN_HASH = bytes(32)
"""Stands for the hash of a lossy file's source, once repair has had to replace the seal."""


class Digest(NamedTuple):
    """Of a source file, as it was before any loss."""

    size: int
    sha256: bytes


class Run(NamedTuple):
    """Consecutive spans of a stream, or chunks of a file."""

    distance: int
    """From the start of the bundle to the first frame."""
    table: bytes
    """For each frame, two 32-bit integers: the frames or bytes that it holds, and its size."""


class Seal(NamedTuple):
    digests: tuple[Digest, ...]
    spans: tuple[Run, ...]
    chunks: tuple[Run, ...]


_RUNS = many(record(Run, distance=UInt, table=Bytes))
SEAL = record(Seal, digests=many(record(Digest, size=UInt, sha256=fixed(32))), spans=_RUNS, chunks=_RUNS)


class DirectoryPage(NamedTuple):
    height: int
    keys: bytes
    """Each key, ended by a zero byte."""
    places: bytes
    """Four columns of 64-bit integers."""


DIRECTORY_PAGE = record(DirectoryPage, height=UInt, keys=Bytes, places=Rest)


class Column(NamedTuple):
    name: str
    dtype: str
    offset: int
    rows: int


INDEX_PAGE = pair(many(record(Column, name=Text, dtype=Text, offset=UInt, rows=UInt), 1024), Rest)


class Totals(NamedTuple):
    records: int = 0
    lossy_records: int = 0
    files: int = 0
    source_bytes: int = 0
    samples: int = 0
    """For each record, those of the channels that it taps."""


SELECTION, WHOLE_FOLDER, PART_OF_FOLDER = range(3)


class Summary(NamedTuple):
    totals: Totals
    scope: int
    """Whether it was packed from chosen files, from a whole folder, or as one of a folder's several archives."""
    root_offset: int
    root_size: int
    parity_ppm: int
    """The parity that was asked for, in millionths of the protected bytes."""
    writer: str
    extensions: tuple[tuple[str, bytes], ...] = ()


SUMMARY = record(
    Summary,
    totals=record(Totals, records=UInt, lossy_records=UInt, files=UInt, source_bytes=UInt, samples=UInt),
    scope=UInt,
    root_offset=UInt,
    root_size=UInt,
    parity_ppm=UInt,
    writer=Text,
    extensions=_EXTENSIONS,
)
