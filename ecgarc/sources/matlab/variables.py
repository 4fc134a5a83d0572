"""Lists the real matrices and short texts in a MAT-file of level 4 or 5, without loading the matrices."""

from __future__ import annotations

import functools
import math
import struct
from collections.abc import Callable, Iterator
from typing import IO, Any, NamedTuple

import numpy as np

from ecgarc.errors import CorruptArchiveError, InputError
from ecgarc.sources.matlab.deflated import MOST_EXPANSION, Inflater

_HEADER_BYTES = 128
_ORDERS = {b"\0\1IM": "<", b"\1\0MI": ">"}
_HDF5_VERSIONS = (b"\0\2IM", b"\2\0MI")
_LEVEL_4_TYPES = ("f8", "f4", "i4", "i2", "u2", "u1")
_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_TEXT_TYPES = {1: "u1", 2: "u1", 4: "u2", 17: "u2", 18: "u4"}
_MATRIX, _COMPRESSED, _UTF8 = 14, 15, 16
_CELL, _STRUCT, _CHAR = 1, 2, 4
_NUMERIC = range(6, 16)
_COMPLEX_OR_LOGICAL = 0x800 | 0x200
_DEEPEST = 4
_MOST_MATRICES = 2048
_MOST_CELLS = 128
_SMALL_BYTES = 1 << 14

_Read = Callable[[int, int], bytes]


class Array(NamedTuple):
    type: np.dtype[Any]
    shape: tuple[int, ...]
    offset: int
    """In the file, or in what `stream` expands to."""
    stream: tuple[int, int] | None
    """The offset and size of the zlib stream that holds it."""

    @property
    def size(self) -> int:
        return math.prod(self.shape) * self.type.itemsize


class Variable(NamedTuple):
    path: tuple[str, ...]
    """Its name, and then those of the struct fields that lead to it."""
    value: Array | float | list[str]


def read(file: IO[bytes], size: int) -> list[Variable]:
    """In the file's order. A file of another format has none."""

    def take(position: int, count: int) -> bytes:
        file.seek(position)
        return file.read(count)

    version = take(_HEADER_BYTES - 4, 4)
    try:
        if 0 in take(0, 4):
            return list(_level_4(take, size))
        if version in _HDF5_VERSIONS:
            raise InputError("MATLAB 7.3 files aren't read as records, so save it with -v7 to get one")
        return list(_Level5(_ORDERS[version]).variables(file, take, size)) if version in _ORDERS else []
    except (struct.error, CorruptArchiveError):
        raise _damaged() from None


def _damaged() -> InputError:
    return InputError("it is a damaged or cut MATLAB file")


def _numbers(array: Array, take: _Read) -> Array | float:
    if math.prod(array.shape) != 1:
        return array
    if len(data := take(array.offset, array.size)) < array.size:
        raise _damaged()
    return float(np.frombuffer(data, array.type)[0].item())


def _rows(text: str, shape: tuple[int, ...]) -> list[str]:
    """A character matrix is stored column by column, like any other."""
    return [text[row :: shape[0]].strip(" \0") for row in range(min(shape[0], len(text)))]


def _characters(data: bytes, kind: np.dtype[Any]) -> str:
    codes = np.frombuffer(data, kind, len(data) // kind.itemsize).tolist()
    return "".join(chr(int(code)) if 0 <= code < 0xD800 else "?" for code in codes)


def _level_4(take: _Read, size: int) -> Iterator[Variable]:
    position = 0
    for _ in range(_MOST_MATRICES):
        if position + 20 > size:
            return
        head = take(position, 20)
        order = "<" if int.from_bytes(head[:4], "little") < 1000 else ">"
        code, rows, columns, imaginary, name_size = struct.unpack(order + "5I", head)
        precision, kind = divmod(code - 1000 * (order == ">"), 10)
        # Level 4 has no magic number, so what makes no sense is some other format.
        if not (0 <= precision < len(_LEVEL_4_TYPES) and kind < 3 and imaginary < 2 and 0 < name_size < 256):
            return
        name = take(position + 20, name_size).partition(b"\0")[0].decode("latin-1")
        array = Array(
            np.dtype(order + _LEVEL_4_TYPES[precision]), (rows, columns), position + 20 + name_size, None
        )
        position = array.offset + array.size * (1 + imaginary)
        if position > size:
            raise _damaged()
        if kind == 0 and not imaginary:
            yield Variable((name,), _numbers(array, take))
        elif kind == 1 and array.size <= _SMALL_BYTES:
            yield Variable(
                (name,), _rows(_characters(take(array.offset, array.size), array.type), array.shape)
            )


class _Element(NamedTuple):
    kind: int
    offset: int
    size: int


class _Level5:
    def __init__(self, order: str) -> None:
        self._order = order
        self._budget = _MOST_MATRICES
        self._stream: tuple[int, int] | None = None

    def variables(self, file: IO[bytes], take: _Read, size: int) -> Iterator[Variable]:
        position = _HEADER_BYTES
        while position + 8 <= size and self._budget > 0:
            kind, length = struct.unpack(self._order + "2I", take(position, 8))
            if kind not in (_MATRIX, _COMPRESSED):
                return
            if position + 8 + length > size:
                raise _damaged()
            if kind == _COMPRESSED:
                self._stream = (position + 8, length)
                self._take: _Read = functools.partial(Inflater(*self._stream).read, file)
                whole = _Element(kind, 0, MOST_EXPANSION * length)
                yield from self._matrix(self._next(self._elements(whole)), ())
            else:
                self._stream, self._take = None, take
                yield from self._matrix(_Element(kind, position + 8, length), ())
            position += 8 + length

    def _elements(self, parent: _Element) -> Iterator[_Element]:
        position, end = parent.offset, parent.offset + parent.size
        while position + 8 <= end:
            kind, size = struct.unpack(self._order + "2I", self._take(position, 8))
            # Up to four bytes may lie within their tag.
            small = kind >> 16
            if small > 4 or (not small and position + 8 + size > end):
                raise _damaged()
            yield (
                _Element(kind & 0xFFFF, position + 4, small) if small else _Element(kind, position + 8, size)
            )
            position += 8 if small else 8 + size + -size % 8

    def _next(self, elements: Iterator[_Element]) -> _Element:
        if (element := next(elements, None)) is None:
            raise _damaged()
        return element

    def _small(self, element: _Element) -> bytes:
        return self._take(element.offset, min(element.size, _SMALL_BYTES))

    def _words(self, element: _Element) -> tuple[int, ...]:
        return struct.unpack_from(f"{self._order}{max(1, min(element.size // 4, 64))}I", self._small(element))

    def _matrix(self, matrix: _Element, path: tuple[str, ...]) -> Iterator[Variable]:
        """`path` is empty at the top level, where a matrix has its own name."""
        self._budget -= 1
        if matrix.kind != _MATRIX or not matrix.size or len(path) > _DEEPEST or self._budget < 0:
            return
        parts = self._elements(matrix)
        flags = self._words(self._next(parts))[0]
        category = flags & 0xFF
        if flags & _COMPLEX_OR_LOGICAL or category not in (_CELL, _STRUCT, _CHAR, *_NUMERIC):
            return
        shape, name = self._words(self._next(parts)), self._small(self._next(parts)).decode("latin-1")
        path, count = path or (name,), math.prod(shape)
        # MATLAB hides the state of its objects in a matrix with no name.
        if not count or not path[0]:
            return
        if category in _NUMERIC:
            yield Variable(path, _numbers(self._array(self._next(parts), shape), self._take))
        elif category == _CHAR:
            yield Variable(path, _rows(self._text(self._next(parts)), shape))
        elif category == _STRUCT and count == 1:
            width, names = self._words(self._next(parts))[0], self._small(self._next(parts))
            for at, field in zip(range(0, len(names), width or 1), parts, strict=False):
                yield from self._matrix(
                    field, (*path, names[at : at + width].partition(b"\0")[0].decode("latin-1"))
                )
        elif category == _CELL and count <= _MOST_CELLS:
            cells = [
                list(self._matrix(cell, (*path, ""))) for _, cell in zip(range(count), parts, strict=False)
            ]
            texts = [each.value for cell in cells for each in cell if isinstance(each.value, list)]
            if len(texts) == count:
                yield Variable(path, [" ".join(text) for text in texts])

    def _array(self, data: _Element, shape: tuple[int, ...]) -> Array:
        if data.kind not in _TYPES:
            raise _damaged()
        array = Array(np.dtype(self._order + _TYPES[data.kind]), shape, data.offset, self._stream)
        if array.size != data.size:
            raise _damaged()
        return array

    def _text(self, data: _Element) -> str:
        if data.kind == _UTF8:
            return self._small(data).decode(errors="replace")
        return _characters(self._small(data), np.dtype(self._order + _TEXT_TYPES.get(data.kind, "u1")))
