"""Random access to a compressed variable, in bounded memory."""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from typing import IO, Any

from ecgarc.errors import CorruptArchiveError
from ecgarc.model import Binding, Channel
from ecgarc.sources.arrays.layouts import ArrayView

MOST_EXPANSION = 1032
"""Deflate can't do better, so a step of input gives at most 17 MB."""
_STEP = 1 << 14
# A restart point holds zlib's state, which is about 40 kB.
_MOST_RESTARTS = 512
_FEWEST_STEPS_APART = 4


class Inflater:
    """Reads the zlib stream in a range of a file. Safe across threads."""

    def __init__(self, offset: int, size: int) -> None:
        self._offset, self._size = offset, size
        self._spacing = _STEP * max(_FEWEST_STEPS_APART, size // (_STEP * _MOST_RESTARTS))
        self._restarts: dict[int, tuple[int, Any]] = {0: (0, zlib.decompressobj())}
        """By the bytes consumed: the bytes made from them, and the state."""
        self._last = (0, b"")
        """The latest step's output and its position, where a parser's next few bytes mostly are."""

    def read(self, file: IO[bytes], position: int, size: int) -> bytes:
        """The result is short if the stream is."""
        start, piece = self._last
        if start <= position and position + size <= start + len(piece):
            return piece[position - start : position + size - start]
        known = self._restarts.copy()
        used = max(used for used, (made, _) in known.items() if made <= position)
        made, state = known[used][0], known[used][1].copy()
        file.seek(self._offset + used)
        parts = []
        while made < position + size and not state.eof and (data := file.read(min(_STEP, self._size - used))):
            try:
                piece = state.decompress(data)
            except zlib.error:
                raise CorruptArchiveError("a compressed variable is damaged") from None
            parts.append(piece[max(0, position - made) : position + size - made])
            self._last = (made, piece)
            used, made = used + len(data), made + len(piece)
            if not used % self._spacing and used not in known:
                self._restarts[used] = (made, state.copy())
        return b"".join(parts)


class DeflatedView(ArrayView):
    LAYOUT = "deflated"

    def __init__(self, binding: Binding, channels: Sequence[Channel]) -> None:
        super().__init__(binding, channels)
        self._inflater = Inflater(binding.offset, binding.size or 0)

    def _bytes(self, file: IO[bytes], position: int, size: int) -> bytes:
        if position + size > MOST_EXPANSION * (self._binding.size or 0):
            return b""
        return self._inflater.read(file, position, size)
