"""Puts a damaged archive's bytes back where they were written, and restores what its parity can."""

from __future__ import annotations

import bisect
import collections
import contextlib
import os
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import IO, NamedTuple

from ecgarc.container import frames
from ecgarc.container.parity import code, protecting
from ecgarc.container.parity.plan import CRC_SIZE, PARITY, Plan, read_plan
from ecgarc.container.scan import scan
from ecgarc.container.store import FileStore, Store
from ecgarc.errors import CorruptArchiveError

# No parity restores an archive to more than about twice what is left of it, so a frame that claims more is
# ignored. The ranges of honest plans hardly overlap, which bounds the work that a file can ask for.
_MOST_GROWTH, _SLACK = 3, 1 << 16
_MOST_PASSES = 4


class Stretch(NamedTuple):
    """Sound frames that were written from `start` to `stop`, and now stand `shift` bytes later."""

    start: int
    stop: int
    shift: int


@dataclass
class Trace:
    """What a scan finds of an archive's bytes and of its parity."""

    stated_length: int | None
    """None if the preamble is lost."""
    stretches: list[Stretch] = field(default_factory=list)
    plans: collections.Counter[Plan] = field(default_factory=collections.Counter)
    """Each with the number of its frames that are sound."""

    def after(self, offset: int) -> Stretch | None:
        """The first stretch that ends beyond `offset`."""
        number = bisect.bisect_right(self.stretches, offset, key=lambda stretch: stretch.stop)
        return self.stretches[number] if number < len(self.stretches) else None

    def is_sound(self, start: int, stop: int) -> bool:
        stretch = self.after(start)
        return stretch is not None and stretch.start <= start and stop <= stretch.stop


@dataclass
class Mended:
    restored_bytes: int = 0
    """Of the shards that were computed from parity."""
    is_proven: bool = True
    """Whether every protected range has its hash again."""


def trace(store: Store, advance: Callable[[int], object] = lambda _: None) -> Trace:
    found = Trace(frames.parse_preamble(store.read(0, frames.PREAMBLE_SIZE)))
    start = 0 if found.stated_length is None else frames.PREAMBLE_SIZE
    last, foreign, most = Stretch(0, start, 0), None, _most_length(store)
    for piece in scan(store, start, store.size):
        advance(piece.size)
        if (frame := piece.frame) is None:
            continue
        here = Stretch(frame.offset, frame.offset + frame.size, piece.position - frame.offset)
        if here.start < last.stop or here.stop > most or here.shift == foreign:
            # Such frames belong to an archive that was packed into this one, or that follows it.
            foreign = here.shift
            continue
        if (here.start, here.shift) == (last.stop, last.shift):
            here = here._replace(start=last.start)
        elif last.stop:
            found.stretches.append(last)
        last = here
        with contextlib.suppress(CorruptArchiveError):
            if frame.kind == frames.PARITY and (plan := read_plan(frame)) and plan.end <= most:
                found.plans[plan] += 1
    found.stretches.append(last)
    return found


def mend(store: Store, found: Trace, file: IO[bytes]) -> Mended:
    """Write the best likeness of the original archive into the empty `file`."""
    _align(store, found, file)
    end = max((plan.end for plan in found.plans), default=0)
    if found.plans and file.seek(0, os.SEEK_END) <= end:
        # A store's size is fixed when it is made, so the file gets its last bytes first.
        _write(file, end - frames.ENDING_SIZE, bytes(frames.ENDING_SIZE))
        if found.stated_length is None:
            _write(file, 0, frames.build_preamble(end))
    image, result = FileStore(file, store.name), Mended()
    budget = _MOST_PASSES * _most_length(store)
    # Where ranges overlap, the later one holds the earlier one's parity too.
    for plan in sorted(found.plans, key=lambda plan: plan.stop, reverse=True):
        budget -= plan.end - plan.start + plan.groups * plan.n_originals * plan.shard_size
        if budget < 0:
            result.is_proven = False
            break
        is_proven = protecting.digest(image, plan.start, plan.stop) == plan.digest
        if not is_proven:
            for group in range(plan.groups):
                result.restored_bytes += _Group(plan, group, image, file).restore(store, found)
            is_proven = protecting.digest(image, plan.start, plan.stop) == plan.digest
        if is_proven and found.plans[plan] < plan.groups * plan.n_recovery:
            protecting.write_frames(image, plan, file)
        _write(file, plan.end - frames.ENDING_SIZE, plan.ending())
        result.is_proven &= is_proven
    return result


def _most_length(store: Store) -> int:
    return _MOST_GROWTH * store.size + _SLACK


def _align(store: Store, found: Trace, file: IO[bytes]) -> None:
    """Copy each stretch to its offset, with the unchecked bytes that follow it."""
    starts = [0, *(stretch.start for stretch in found.stretches[1:]), _most_length(store)]
    for stretch, start, stop in zip(found.stretches, starts, starts[1:], strict=False):
        position = max(0, start + stretch.shift)
        file.seek(position - stretch.shift)
        file.writelines(protecting.blocks(store, position, stop + stretch.shift))


def _write(file: IO[bytes], offset: int, data: bytes) -> None:
    file.seek(offset)
    file.write(data)


class _Group:
    def __init__(self, plan: Plan, number: int, image: Store, file: IO[bytes]) -> None:
        self._plan, self._image, self._file = plan, image, file
        self._offsets = plan.shard_offsets(number)
        self._recovery: dict[int, bytes] = {}
        pieces: dict[int, bytes] = {}
        head, size = PARITY.build((plan, b"")), plan.frame_size
        for row, offset in enumerate(plan.frame_offsets(number)):
            frame = frames.parse(image.read(offset, size))
            if frame and (frame.offset, frame.size, frame.payload[: len(head)]) == (offset, size, head):
                body = bytes(frame.payload[len(head) :])
                self._recovery[row], pieces[row] = body[: plan.shard_size], body[plan.shard_size :]
        self._table = _checksums(plan, pieces)

    def restore(self, store: Store, found: Trace) -> int:
        """Return the number of bytes that were computed from parity."""
        plan, shards = self._plan, {}
        for row, offset in enumerate(self._offsets):
            shard = plan.shard(self._image, offset)
            if offset >= plan.stop or self._matches(row, shard):
                shards[row] = shard
            elif self._table is None:
                if self._seems_intact(offset, found):
                    shards[row] = shard
            elif later := found.after(offset):
                # Past the place where bytes were lost or added, a damaged frame is in step with the next one.
                shard = plan.shard(store, offset, later.shift)
                if self._matches(row, shard):
                    shards[row] = shard
                    self._put(row, shard)
        restored = code.decode(plan.n_originals, plan.n_recovery, shards, self._recovery) or {}
        return sum(
            self._put(row, shard)
            for row, shard in restored.items()
            if self._table is None or self._matches(row, shard)
        )

    def _seems_intact(self, offset: int, found: Trace) -> bool:
        """With too few frames left for the checksums, the archive's own frames show roughly where the damage is."""
        plan = self._plan
        stop = min(plan.stop, offset + plan.shard_size)
        later = found.after(stop)
        # A burst that reaches into the parity most likely took only the end of the hole that it leaves.
        in_last_hole = later is None or later.start >= plan.stop
        is_early = offset + len(self._recovery) * self._offsets.step < plan.stop
        return found.is_sound(offset, stop) or (in_last_hole and is_early)

    def _matches(self, row: int, shard: bytes) -> bool:
        return self._table is not None and self._table.startswith(protecting.checksum(shard), CRC_SIZE * row)

    def _put(self, row: int, shard: bytes) -> int:
        data = shard[: self._plan.stop - self._offsets[row]]
        _write(self._file, self._offsets[row], data)
        return len(data)


def _checksums(plan: Plan, pieces: dict[int, bytes]) -> bytes | None:
    count = plan.n_pieces
    plain = {row: piece for row, piece in pieces.items() if row < count}
    coded = {row - count: piece for row, piece in pieces.items() if row >= count}
    restored = code.decode(count, plan.n_recovery - count, plain, coded)
    return None if restored is None else b"".join(piece for _, piece in sorted((plain | restored).items()))
