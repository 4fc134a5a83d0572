"""Wide encodings are worked on as UTF-8, so that one set of kernels serves all files."""

from __future__ import annotations

import codecs
from typing import IO

from ecgarc.sources.text.params import ENCODINGS

_LONE_SURROGATES = "surrogatepass"
# UTF-32 comes first, since its little-endian mark starts like that of UTF-16.
_TRIAL_ORDER = (3, 4, 1, 2)


def detect(start: bytes) -> tuple[int, int]:
    """The encoding of a file that starts with these bytes, and the length of its byte-order mark."""
    for encoding in _TRIAL_ORDER:
        if start.startswith(mark := "\ufeff".encode(ENCODINGS[encoding])):
            return encoding, len(mark)
    for encoding, high_bytes in ((1, start[1::2]), (2, start[::2])):
        if high_bytes.count(0) > 0.8 * len(high_bytes):
            return encoding, 0
    return 0, len(codecs.BOM_UTF8) * start.startswith(codecs.BOM_UTF8)


def widen(text: bytes, encoding: int) -> bytes:
    """The file's own bytes for `text`. Raises UnicodeError."""
    if not encoding:
        return text
    return text.decode("utf-8", _LONE_SURROGATES).encode(ENCODINGS[encoding], _LONE_SURROGATES)


class Narrowed:
    """Reads the next `size` bytes of a file as text. An unfinished last character is left out."""

    def __init__(self, file: IO[bytes], encoding: int, size: int) -> None:
        self._file, self._left = file, size
        self._decoder = (
            codecs.getincrementaldecoder(ENCODINGS[encoding])(_LONE_SURROGATES) if encoding else None
        )

    @property
    def ended(self) -> bool:
        return not self._left

    def read(self, size: int) -> bytes:
        """Raises UnicodeError."""
        data = self._file.read(min(size, self._left))
        self._left = self._left - len(data) if data else 0
        return self._decoder.decode(data).encode("utf-8", _LONE_SURROGATES) if self._decoder else data
