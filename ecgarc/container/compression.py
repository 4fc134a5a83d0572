"""Zstandard, with the size checked before anything is allocated."""

from __future__ import annotations

import threading

import zstandard

from ecgarc.errors import CorruptArchiveError

MAX_EXPANDED = 1 << 26

_SMALL = 1 << 17
_SMALL_LEVEL, _LARGE_LEVEL = 15, 6


class _Contexts(threading.local):
    """A context is costly to make, and can't be shared between threads."""

    def __init__(self) -> None:
        self.small = zstandard.ZstdCompressor(level=_SMALL_LEVEL)
        self.large = zstandard.ZstdCompressor(level=_LARGE_LEVEL)
        self.reader = zstandard.ZstdDecompressor()


_contexts = _Contexts()


def compress(data: bytes, *, hard: bool = False) -> bytes:
    """Small inputs always get the slower, stronger level."""
    return (_contexts.small if hard or len(data) <= _SMALL else _contexts.large).compress(data)


def expand(data: bytes | memoryview, what: str, most: int = MAX_EXPANDED) -> bytes:
    try:
        if not 0 <= zstandard.frame_content_size(data) <= most:
            raise CorruptArchiveError(f"{what} would expand past the limit of {most} bytes")
        return _contexts.reader.decompress(data, allow_extra_data=False)
    except zstandard.ZstdError:
        raise CorruptArchiveError(f"{what} can't be decompressed") from None
