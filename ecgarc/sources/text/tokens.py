"""The tokens of some rows as ranges in a pool of bytes, to be joined or compared with a file's."""

from __future__ import annotations

import numpy as np

from ecgarc._jit import kernel
from ecgarc.errors import CorruptArchiveError
from ecgarc.model import Mask, Positions
from ecgarc.sources.text.lexer import Bytes, Cuts
from ecgarc.sources.text.params import MOST_BYTES
from ecgarc.sources.text.rows import Rows


class Tokens:
    def __init__(self, n_rows: int, n_columns: int) -> None:
        self.starts = np.empty((n_rows, 2 * n_columns + 1), np.int32)
        self.lengths = np.empty_like(self.starts)
        self._parts: list[Bytes] = []
        self._size = 0

    def add(self, data: bytes | Bytes) -> int:
        """Return where `data` starts in the pool."""
        self._parts.append(np.frombuffer(data, np.uint8))
        self._size += len(data)
        return self._size - len(data)

    def joined(self) -> bytes:
        return _joined(np.concatenate(self._parts), self.starts.ravel(), self.lengths.ravel())

    def patches(self, rows: Rows) -> tuple[Positions, Positions, bytes]:
        """The numbers of the tokens that `rows` has otherwise, their lengths there, and their text."""
        text, stops = np.frombuffer(rows.text, np.uint8).copy(), rows.cuts.ravel()
        differs = np.zeros(stops.size, np.bool_)
        _compare(np.concatenate(self._parts), self.starts.ravel(), self.lengths.ravel(), text, stops, differs)
        numbers = np.flatnonzero(differs)
        starts = np.where(numbers, stops[numbers - 1], 0).astype(np.int32)
        lengths = stops[numbers] - starts
        return numbers, lengths.astype(np.int64), _joined(text, starts, lengths)


def _joined(pool: Bytes, starts: Cuts, lengths: Cuts) -> bytes:
    size = int(lengths.sum(dtype=np.int64))
    if size > MOST_BYTES:
        raise CorruptArchiveError("a span of text is larger than the limit")
    out = np.empty(size, np.uint8)
    _copy(pool, starts, lengths, out)
    return out.tobytes()


@kernel
def _copy(pool: Bytes, starts: Cuts, lengths: Cuts, out: Bytes) -> None:
    at = 0
    for token in range(starts.size):
        for source in range(starts[token], starts[token] + lengths[token]):
            # Unsigned indices spare the test for counting from the end.
            out[np.uint64(at)] = pool[np.uint64(source)]
            at += 1


@kernel
def _compare(pool: Bytes, starts: Cuts, lengths: Cuts, text: Bytes, stops: Cuts, differs: Mask) -> None:
    at = 0
    for token in range(starts.size):
        length, same = stops[token] - at, 0
        if length == lengths[token]:
            while same < length and pool[starts[token] + same] == text[at + same]:
                same += 1
        differs[token] = same != length or length != lengths[token]
        at = stops[token]
