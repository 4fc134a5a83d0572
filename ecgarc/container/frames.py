"""The preamble, and the checked frames that all other bytes are in."""

from __future__ import annotations

import struct
from typing import NamedTuple

from zlib_ng import zlib_ng

from ecgarc.container.layouts import END, MAGIC, MARKER, PREAMBLE, VERSION
from ecgarc.errors import CorruptArchiveError, UnsupportedError

# A reader must know a kind in upper case, and may skip one in lower case.
HEADER = b"H"
SPAN = b"S"
CHUNK = b"C"
SEAL = b"Z"
INDEX = b"I"
DIRECTORY = b"D"
SUMMARY = b"M"
ENDING = b"E"
PARITY = b"p"
BUNDLE_KINDS = (HEADER, SPAN, CHUNK, SEAL)
KINDS = (*BUNDLE_KINDS, INDEX, DIRECTORY, SUMMARY, ENDING, PARITY)

HEAD = struct.Struct("<2scQI")
"""The same bytes as layouts.FRAME_HEAD, for the hot path."""
_CRC = struct.Struct("<I")

OVERHEAD = HEAD.size + _CRC.size
PREAMBLE_SIZE: int = PREAMBLE.sizeof() + _CRC.size
ENDING_SIZE: int = END.sizeof() + OVERHEAD
MAX_PAYLOAD = 1 << 27


class Frame(NamedTuple):
    kind: bytes
    offset: int
    """Where it was written, which is where it stands unless bytes before it were lost."""
    payload: memoryview

    @property
    def size(self) -> int:
        return len(self.payload) + OVERHEAD


def build(kind: bytes, offset: int, payload: bytes) -> bytes:
    head = HEAD.pack(MARKER, kind, offset, len(payload))
    return b"".join((head, payload, _CRC.pack(zlib_ng.crc32(payload, zlib_ng.crc32(head)))))


def parse(data: bytes | memoryview) -> Frame | None:
    """Return the frame that fills `data` exactly, or None if it fails a check."""
    view = memoryview(data)
    if len(view) < OVERHEAD:
        return None
    marker, kind, offset, size = HEAD.unpack_from(view)
    if marker != MARKER or size != len(view) - OVERHEAD or not _has_crc(view):
        return None
    return Frame(kind, offset, view[HEAD.size : -_CRC.size])


def expect(data: bytes | memoryview, kind: bytes, position: int) -> Frame:
    frame = parse(data)
    if frame is None or frame.kind != kind:
        raise CorruptArchiveError(f"the frame at offset {position} fails its check")
    return frame


def build_preamble(length: int) -> bytes:
    """`length` is that of the finished archive, or 0 where a writer can't go back to set it."""
    fields: bytes = PREAMBLE.build({"version": VERSION, "length": length})
    return fields + _CRC.pack(zlib_ng.crc32(fields))


def parse_preamble(data: bytes) -> int | None:
    """Return the length that the preamble states, or None if it fails a check."""
    if len(data) != PREAMBLE_SIZE or not data.startswith(MAGIC) or not _has_crc(memoryview(data)):
        return None
    fields = PREAMBLE.parse(data)
    check_version(fields.version)
    return fields.length


def check_version(version: int) -> None:
    if version != VERSION:
        raise UnsupportedError(f"it has format version {version}, and this release reads version {VERSION}")


def check_kind(frame: Frame) -> None:
    if frame.kind not in KINDS and not frame.kind.islower():
        raise UnsupportedError(f"it has a frame of kind {frame.kind!r} at offset {frame.offset}")


def check_extensions(extensions: tuple[tuple[str, bytes], ...]) -> None:
    """This version defines none that must be understood."""
    for name, _ in extensions:
        if not "a" <= name[:1] <= "z":
            raise UnsupportedError(f"it needs the extension {name!r}")


def _has_crc(view: memoryview) -> bool:
    return bool(zlib_ng.crc32(view[: -_CRC.size]) == _CRC.unpack(view[-_CRC.size :])[0])
