"""The field types of container.md, and the two ways in which reading fails."""

import struct
from collections.abc import Callable
from typing import TypeVar

import zstandard

T = TypeVar("T")

MISSING = -(2**31)


class Malformed(Exception):
    """The archive breaks a rule of the specification."""


class Unsupported(Exception):
    """The archive uses something that this decoder doesn't know."""


def require(condition: object, problem: str) -> None:
    if not condition:
        raise Malformed(problem)


def unzigzag(z: int) -> int:
    return -(z + 1) // 2 if z % 2 else z // 2


def expand(frame: bytes, most: int = 2**26) -> bytes:
    """The content of exactly one Zstandard frame that states its size and uses no dictionary."""
    require(frame[:4] == b"\x28\xb5\x2f\xfd", "not a Zstandard frame")
    try:
        stated = zstandard.get_frame_parameters(frame)
        require(stated.content_size <= most, "a Zstandard frame states no size, or too large a one")
        require(stated.dict_id == 0, "a Zstandard frame uses a dictionary")
        expander = zstandard.ZstdDecompressor().decompressobj()
        content = expander.decompress(frame)
    except zstandard.ZstdError as error:
        raise Malformed(f"a Zstandard frame is damaged: {error}") from error
    require(expander.eof and not expander.unused_data, "not exactly one Zstandard frame")
    require(len(content) == stated.content_size, "a Zstandard frame misstates its size")
    return content


class Reader:
    """Reads fields in turn. `optional` and `many` take a function of no arguments, such as `reader.uint`."""

    def __init__(self, data: bytes) -> None:
        self.data = data
        self.position = 0

    def left(self) -> int:
        return len(self.data) - self.position

    def take(self, count: int) -> bytes:
        require(count <= self.left(), "a field runs past the end of its structure")
        self.position += count
        return self.data[self.position - count : self.position]

    def u32(self) -> int:
        return int.from_bytes(self.take(4), "little")

    def u64(self) -> int:
        return int.from_bytes(self.take(8), "little")

    def uint(self, most_bytes: int = 10) -> int:
        value = 0
        for i in range(most_bytes):
            byte = self.take(1)[0]
            value |= (byte & 127) << (7 * i)
            if byte < 128:
                return value
        raise Malformed(f"a uint has more than {most_bytes} bytes")

    def sint(self, most_bytes: int = 10) -> int:
        return unzigzag(self.uint(most_bytes))

    def number(self) -> float:
        c = self.uint()
        return float(unzigzag(c - 1)) if c else struct.unpack("<d", self.take(8))[0]

    def flag(self) -> bool:
        byte = self.take(1)[0]
        require(byte <= 1, "a flag is neither 0 nor 1")
        return byte == 1

    def text(self) -> str:
        return self.bytes().decode("utf-8", "surrogateescape")

    def optional(self, read: Callable[[], T]) -> T | None:
        return read() if self.flag() else None

    def many(self, read: Callable[[], T], most: int = 2**20) -> list[T]:
        count = self.uint()
        require(count <= most, f"a list has more than {most} entries")
        return [read() for _ in range(count)]

    def rest(self) -> bytes:
        return self.take(self.left())

    def zstd(self) -> "Reader":
        return Reader(expand(self.rest()))

    def end(self) -> None:
        require(self.left() == 0, "a structure has bytes left over")

    # Last, since from here on the name hides the built-in type.
    def bytes(self) -> bytes:
        return self.take(self.uint())
