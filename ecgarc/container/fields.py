"""The field types that the binary layouts are made of."""

from __future__ import annotations

import io
import itertools
import struct
from collections.abc import Callable
from typing import Any

import construct as c

from ecgarc.errors import CorruptArchiveError

_DOUBLE = struct.Struct("<d")
_MOST_VARINT_BYTES = 10
_BYTES = [bytes([value]) for value in range(256)]


class Field(c.Construct):  # type: ignore[misc]
    """A field given by a reader and a writer.

    These skip construct's contexts, which makes a twelve-lead header several times quicker to parse.
    """

    def __init__(self, read: Callable[[io.BytesIO], Any], write: Callable[[Any, io.BytesIO], object]) -> None:
        super().__init__()
        self.read, self.write = read, write

    def parse_stream(self, stream: io.BytesIO, **context: Any) -> Any:
        return self.read(stream)

    def _parse(self, stream: io.BytesIO, context: Any, path: str) -> Any:
        return self.read(stream)

    def _build(self, value: Any, stream: io.BytesIO, context: Any, path: str) -> Any:
        self.write(value, stream)
        return value


def _take(stream: io.BytesIO, size: int) -> bytes:
    data = stream.read(size) if size < 1 << 31 else b""
    if len(data) != size:
        raise c.StreamError("it ends early")
    return data


def _read_uint(stream: io.BytesIO) -> int:
    if (byte := stream.read(1)) and byte[0] < 0x80:
        return byte[0]
    value = shift = 0
    while byte:
        if byte[0] < 0x80:
            return value | byte[0] << shift
        value |= (byte[0] & 0x7F) << shift
        shift += 7
        if shift == 7 * _MOST_VARINT_BYTES:
            raise c.IntegerError("an integer is too long")
        byte = stream.read(1)
    raise c.StreamError("it ends early")


def _write_uint(value: int, stream: io.BytesIO) -> None:
    if 0 <= value < 0x80:
        stream.write(_BYTES[value])
        return
    if not 0 <= value < 1 << 7 * _MOST_VARINT_BYTES:
        raise c.IntegerError(f"{value} is out of range")
    while value > 0x7F:
        stream.write(_BYTES[value & 0x7F | 0x80])
        value >>= 7
    stream.write(_BYTES[value])


def _zigzag(value: int) -> int:
    return value << 1 if value >= 0 else ~value << 1 | 1


def _unzigzag(value: int) -> int:
    return ~(value >> 1) if value & 1 else value >> 1


def _read_number(stream: io.BytesIO) -> float:
    code = _read_uint(stream)
    return _unzigzag(code - 1) if code else _DOUBLE.unpack(_take(stream, _DOUBLE.size))[0]


def _write_number(value: float, stream: io.BytesIO) -> None:
    if abs(value) < 2**53 and value == int(value):
        _write_uint(_zigzag(int(value)) + 1, stream)
    else:
        stream.write(b"\0" + _DOUBLE.pack(value))


def _read_flag(stream: io.BytesIO) -> bool:
    if (byte := stream.read(1)) == b"\0":
        return False
    if byte == b"\1":
        return True
    raise c.ValidationError("a flag is neither 0 nor 1") if byte else c.StreamError("it ends early")


def _read_bytes(stream: io.BytesIO) -> bytes:
    return _take(stream, _read_uint(stream))


def _read_text(stream: io.BytesIO) -> str:
    return to_text(_take(stream, size)) if (size := _read_uint(stream)) else ""


def _write_bytes(data: bytes, stream: io.BytesIO) -> None:
    _write_uint(len(data), stream)
    stream.write(data)


def to_text(data: bytes) -> str:
    """File names need not be UTF-8, so other bytes survive the round trip."""
    return data.decode("utf-8", "surrogateescape")


def from_text(text: str) -> bytes:
    return text.encode("utf-8", "surrogateescape")


def fixed(size: int) -> Field:
    return Field(lambda s: _take(s, size), lambda data, s: s.write(data))


UInt = Field(_read_uint, _write_uint)
SInt = Field(lambda s: _unzigzag(_read_uint(s)), lambda value, s: _write_uint(_zigzag(value), s))
Number = Field(_read_number, _write_number)
Flag = Field(_read_flag, lambda flag, s: s.write(b"\1" if flag else b"\0"))
Bytes = Field(_read_bytes, _write_bytes)
Text = Field(_read_text, lambda text, s: _write_bytes(from_text(text), s))
Nothing = Field(lambda _: None, lambda *_: None)
Rest = Field(lambda s: s.read(), lambda data, s: s.write(data))


def optional(field: Field) -> Field:
    def write(value: Any, stream: io.BytesIO) -> None:
        Flag.write(value is not None, stream)
        if value is not None:
            field.write(value, stream)

    return Field(lambda s: field.read(s) if _read_flag(s) else None, write)


def many(field: Field, most: int = 1 << 20) -> Field:
    """A count, then that many of `field`."""

    def read(stream: io.BytesIO) -> tuple[Any, ...]:
        count = _read_uint(stream)
        if count > most:
            raise c.RangeError(f"a list has more than {most} entries")
        return tuple(map(field.read, itertools.repeat(stream, count))) if count else ()

    def write(values: tuple[Any, ...], stream: io.BytesIO) -> None:
        if len(values) > most:
            raise c.RangeError(f"a list has more than {most} entries")
        _write_uint(len(values), stream)
        for value in values:
            field.write(value, stream)

    return Field(read, write)


def pair(first: Field, second: Field) -> Field:
    return Field(
        lambda s: (first.read(s), second.read(s)),
        lambda both, s: (first.write(both[0], s), second.write(both[1], s)),
    )


def record(kind: Any, /, **fields: Field) -> Field:
    """The fields of the named tuple `kind`, stored in the order given."""
    readers = [field.read for field in fields.values()]
    places = [list(fields).index(name) for name in kind._fields]

    def read(stream: io.BytesIO) -> Any:
        values = [read_field(stream) for read_field in readers]
        return tuple.__new__(kind, map(values.__getitem__, places))

    def write(value: Any, stream: io.BytesIO) -> None:
        for name, field in fields.items():
            field.write(getattr(value, name), stream)

    return Field(read, write)


def parse(layout: Any, data: bytes | memoryview, what: str) -> Any:
    """Parse all of `data`, or raise CorruptArchiveError that names `what`."""
    stream = io.BytesIO(data)
    try:
        value = layout.parse_stream(stream)
    except c.ConstructError as error:
        raise CorruptArchiveError(f"{what} is malformed: {error}") from None
    if stream.tell() != len(data):
        raise CorruptArchiveError(f"{what} is malformed: it has bytes left over")
    return value
