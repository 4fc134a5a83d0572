"""WFDB's uncompressed signal formats, as signal(5) defines them: bytes to integers and back."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ecgarc.model import Samples


class Packing(NamedTuple):
    bits: int
    group_bytes: tuple[int, ...]
    """The bytes that 1, 2, ... samples take, up to a whole group."""
    unpack: Callable[[bytes], Samples]
    pack: Callable[[Samples], bytes]
    """Both work on whole groups."""

    @property
    def group(self) -> int:
        return len(self.group_bytes)

    def bytes_for(self, samples: int) -> int:
        groups, rest = divmod(samples, self.group)
        return groups * self.group_bytes[-1] + (self.group_bytes[rest - 1] if rest else 0)

    def samples_in(self, size: int) -> int:
        groups, rest = divmod(size, self.group_bytes[-1])
        return groups * self.group + sum(needed <= rest for needed in self.group_bytes)


def _whole(dtype: str, offset: int = 0) -> Packing:
    width = np.dtype(dtype).itemsize

    def unpack(raw: bytes) -> Samples:
        values = np.frombuffer(raw, dtype).astype(np.int32)
        return values - offset if offset else values

    def pack(values: Samples) -> bytes:
        return (values + offset if offset else values).astype(dtype).tobytes()

    return Packing(8 * width, (width,), unpack, pack)


def _triples(raw: bytes) -> Samples:
    """Each three bytes in the low bits of a word, whose top byte is arbitrary."""
    overlapping: Samples = np.ndarray((len(raw) // 3,), "<i4", raw + b"\0", strides=(3,))
    return overlapping.astype(np.int32)


def _from_triples(words: Samples) -> bytes:
    out = np.empty(words.size, [("low", "<u2"), ("high", "u1")])
    out["low"], out["high"] = words.astype("<u2"), (words >> 16).astype("u1")
    return out.tobytes()


def _signed(values: Samples, bits: int) -> Samples:
    """Extend the sign of the low `bits`, in place."""
    values <<= 32 - bits
    values >>= 32 - bits
    return values


def _unpack_212(raw: bytes) -> Samples:
    words = _triples(raw)
    pairs = np.empty((words.size, 2), np.int32)
    pairs[:, 0] = words
    pairs[:, 1] = (words >> 4 & 0xF00) | (words >> 16 & 0xFF)
    return _signed(pairs.ravel(), 12)


def _pack_212(values: Samples) -> bytes:
    first, second = values[0::2].astype(np.uint16), values[1::2].astype(np.uint16)
    out = np.empty(first.size, [("low", "<u2"), ("high", "u1")])
    out["low"], out["high"] = (first & 0xFFF) | (second >> 8 << 12), second.astype("u1")
    return out.tobytes()


def _unpack_310(raw: bytes) -> Samples:
    words = np.frombuffer(raw, "<i4").astype(np.int32)
    third = (words >> 11 & 0x1F) | (words >> 27 << 5)
    return _signed(np.stack([words >> 1, words >> 17, third], axis=1).ravel(), 10)


def _pack_310(values: Samples) -> bytes:
    first, second, third = (values & 0x3FF).reshape(-1, 3).T
    return (first << 1 | (third & 0x1F) << 11 | second << 17 | third >> 5 << 27).astype("<i4").tobytes()


def _unpack_311(raw: bytes) -> Samples:
    words = np.frombuffer(raw, "<i4").astype(np.int32)
    return _signed(np.stack([words, words >> 10, words >> 20], axis=1).ravel(), 10)


def _pack_311(values: Samples) -> bytes:
    first, second, third = (values & 0x3FF).reshape(-1, 3).T
    return (first | second << 10 | third << 20).astype("<i4").tobytes()


DIFFERENCES = 8

PACKINGS = {
    DIFFERENCES: _whole("i1"),
    16: _whole("<i2"),
    24: Packing(24, (3,), lambda raw: _signed(_triples(raw), 24), _from_triples),
    32: _whole("<i4"),
    61: _whole(">i2"),
    80: _whole("u1", 128),
    160: _whole("<u2", 32768),
    212: Packing(12, (2, 3), _unpack_212, _pack_212),
    310: Packing(10, (2, 4, 4), _unpack_310, _pack_310),
    311: Packing(10, (2, 3, 4), _unpack_311, _pack_311),
}
FLAC_BITS = {508: 8, 516: 16, 524: 24}


def storage_bits(storage: int) -> int:
    return PACKINGS[storage].bits if storage in PACKINGS else FLAC_BITS.get(storage, 0)


def missing_mark(storage: int) -> int:
    """What a format writes for a missing sample. Format 8 has none, and its sums may take any other value."""
    return -(1 << (31 if storage == DIFFERENCES else storage_bits(storage) - 1))
