"""Walks an archive's frames from their own marks, stepping over damage."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from ecgarc.container import frames
from ecgarc.container.frames import Frame
from ecgarc.container.layouts import MARKER
from ecgarc.container.store import Store

_WINDOW = 1 << 20
# Searching for the next frame may read this much, plus a multiple of the archive, before it gives up. Only a
# file full of false markers gets there.
_SEARCH_BYTES = 1 << 28
_SEARCH_PASSES = 16


class Piece(NamedTuple):
    """A frame, or bytes that belong to none."""

    position: int
    size: int
    frame: Frame | None


def scan(store: Store, start: int, stop: int) -> Iterator[Piece]:
    """Yield pieces that cover `start` to `stop`."""
    scanner = _Scanner(store, min(stop, store.size))
    position, shift = start, 0
    while position < scanner.stop:
        frame = scanner.frame_at(position, shift)
        if frame is None:
            found, frame = scanner.next_frame(position, shift)
            if found > position:
                yield Piece(position, found - position, None)
            if frame is None:
                return
            position, shift = found, found - frame.offset
        yield Piece(position, frame.size, frame)
        position += frame.size


class _Scanner:
    def __init__(self, store: Store, stop: int) -> None:
        self.stop = stop
        self._store = store
        self._window_at, self._window = 0, b""
        self._budget = _SEARCH_BYTES + _SEARCH_PASSES * stop

    def frame_at(self, position: int, shift: int | None) -> Frame | None:
        """The valid frame at `position` that was written `shift` bytes earlier. None takes any shift."""
        size = self._head(position, shift)
        if size is None or size > self.stop - position - frames.OVERHEAD:
            return None
        self._budget -= size
        return frames.parse(self._read(position, size + frames.OVERHEAD))

    def next_frame(self, start: int, shift: int) -> tuple[int, Frame | None]:
        """Prefer frames that are in step with the last one, or with the archive's end.

        A packed file may itself be an archive, whose frames are valid but out of step.
        """
        last_at = max(0, self.stop - frames.ENDING_SIZE)
        last = self.frame_at(last_at, None)
        # What follows the head of a frame that the end cuts short is its payload, whatever it looks like.
        head = self._head(start, shift)
        is_torn = head is not None and start + head + frames.OVERHEAD > self.stop
        shifts = [shift, last_at - last.offset if last else shift, shift if is_torn else None]
        for wanted in dict.fromkeys(shifts):
            for position in self._markers(start):
                if (frame := self.frame_at(position, wanted)) and frame.offset >= start - shift:
                    return position, frame
        return self.stop, None

    def _head(self, position: int, shift: int | None) -> int | None:
        """The payload size that a plausible head at `position` states."""
        head = self._read(position, frames.HEAD.size)
        if len(head) < frames.HEAD.size:
            return None
        marker, _, offset, size = frames.HEAD.unpack(head)
        return (
            size
            if marker == MARKER and size <= frames.MAX_PAYLOAD and shift in (None, position - offset)
            else None
        )

    def _markers(self, start: int) -> Iterator[int]:
        while start < self.stop - 1 and self._budget > 0:
            # Take the rest of the loaded window first, so that many small holes don't each load one.
            loaded = self._window_at + len(self._window) - start
            data = bytes(self._read(start, loaded if len(MARKER) < loaded <= len(self._window) else _WINDOW))
            if len(data) < len(MARKER):
                return
            at = -1
            while (at := data.find(MARKER, at + 1)) >= 0 and self._budget > 0:
                self._budget -= frames.OVERHEAD * 64
                yield start + at
            self._budget -= len(data)
            start += len(data) - 1

    def _read(self, position: int, size: int) -> memoryview:
        size = min(size, self.stop - position)
        if not self._window_at <= position <= self._window_at + len(self._window) - size:
            self._window_at = position
            self._window = self._store.read(position, min(max(size, _WINDOW), self.stop - position))
        return memoryview(self._window)[position - self._window_at :][:size]
