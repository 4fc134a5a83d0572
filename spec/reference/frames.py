"""The preamble and the frames, and which of the file's bytes are the archive (container.md, Opening)."""

import zlib
from dataclasses import dataclass

from .fields import Reader, Unsupported, require

MAGIC = b"\x89ECGZ\r\n\x1a"
MARKER = b"\xec\x9a"
VERSION = 1
PREAMBLE_SIZE = 24
ENDING_SIZE = 35
HEADER, SPAN, CHUNK, SEAL, INDEX, DIRECTORY, SUMMARY, ENDING, PARITY = "HSCZIDMEp"


@dataclass(frozen=True)
class Frame:
    kind: str
    offset: int
    payload: bytes

    @property
    def size(self) -> int:
        return len(self.payload) + 19

    @property
    def end(self) -> int:
        return self.offset + self.size


def check_version(version: int) -> None:
    if version != VERSION:
        raise Unsupported(f"format version {version}")


def read_preamble(data: bytes) -> int:
    """The length that the preamble states."""
    reader = Reader(data[:PREAMBLE_SIZE])
    require(reader.take(8) == MAGIC, "not an .ecgz archive")
    version, length = reader.u32(), reader.u64()
    require(reader.u32() == zlib.crc32(data[:20]), "the preamble fails its CRC")
    check_version(version)
    return length


def read_frame(data: bytes, offset: int) -> Frame | None:
    """The frame at this offset, or None if the data end within it."""
    reader = Reader(data)
    reader.position = offset
    if reader.left() < 15:
        return None
    require(reader.take(2) == MARKER, f"no frame starts at {offset}")
    kind, stated, n = chr(reader.take(1)[0]), reader.u64(), reader.u32()
    require(stated == offset, f"the frame at {offset} was written at {stated}")
    require(n <= 2**27, f"the frame at {offset} is too long")
    if reader.left() < n + 4:
        return None
    payload = reader.take(n)
    require(
        reader.u32() == zlib.crc32(data[offset : offset + 15 + n]), f"the frame at {offset} fails its CRC"
    )
    return Frame(kind, offset, payload)


def read_frames(data: bytes) -> tuple[list[Frame], bool]:
    """The archive's frames, less those that a reader skips, and whether it is finished."""
    length = read_preamble(data)
    require(len(data) >= length, "the archive is cut short")
    data = data[:length] if length else data

    frames, offset = [], PREAMBLE_SIZE
    while frame := read_frame(data, offset):
        if frame.kind not in "HSCZIDME" and not "a" <= frame.kind <= "z":
            raise Unsupported(f"frame kind {frame.kind!r}")
        frames.append(frame)
        offset = frame.end

    finished = offset == len(data) and bool(frames) and frames[-1].kind == ENDING
    require(finished or length == 0, "the archive doesn't close with an ENDING")
    return [frame for frame in frames if not frame.kind.islower()], finished
