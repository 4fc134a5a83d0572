"""Computes parity frames: to write them, or to compare them with those that an archive has."""

from __future__ import annotations

import hashlib
import zlib
from collections.abc import Iterator
from typing import IO

from ecgarc.container import fields, frames, layouts
from ecgarc.container.directory import read_frame
from ecgarc.container.parity import code
from ecgarc.container.parity.plan import CRC_SIZE, DIGEST_SIZE, PARITY, Plan, choose, read_plan
from ecgarc.container.store import FileStore, Store
from ecgarc.errors import CorruptArchiveError

_BYTES_AT_ONCE = 1 << 20


def protect(file: IO[bytes], old_length: int, stop: int, summary_size: int, ppm: int) -> int:
    """Write parity frames after the summary that ends at `stop`. Return where they end, and leave `file` there.

    What an append found, `old_length` bytes, is protected too unless it ends in parity of its own.
    """
    store = FileStore(file, str(getattr(file, "name", "the archive")))
    is_append = old_length > frames.PREAMBLE_SIZE
    has_parity = is_append and _summary(store, old_length)[1] < old_length - frames.ENDING_SIZE
    start = old_length if has_parity else frames.PREAMBLE_SIZE
    plan = choose(start, stop - start, summary_size, ppm, digest(store, start, stop))
    write_frames(store, plan, file)
    return file.seek(plan.end - frames.ENDING_SIZE)


def write_frames(store: Store, plan: Plan, file: IO[bytes]) -> None:
    for offset, frame in _frames(store, plan):
        file.seek(offset)
        file.write(frame)


def check(store: Store, length: int) -> list[tuple[int, str]]:
    """Compute the parity of an otherwise sound archive again, and give the offset and cause of each fault."""
    faults = []
    try:
        while length > frames.PREAMBLE_SIZE and (plan := _last_plan(store, length)):
            if digest(store, plan.start, plan.stop) != plan.digest:
                faults.append((plan.start, "the bytes aren't those that the parity was computed from"))
            elif wrong := [at for at, frame in _frames(store, plan) if store.read(at, len(frame)) != frame]:
                faults.append((min(wrong), "the parity doesn't match the bytes that it protects"))
            length = plan.start
    except CorruptArchiveError as error:
        faults.append((max(0, length - frames.ENDING_SIZE), f"the parity can't be used: {error}"))
    return sorted(faults)


def blocks(store: Store, start: int, stop: int) -> Iterator[bytes]:
    for at in range(start, min(stop, store.size), _BYTES_AT_ONCE):
        yield store.read(at, min(_BYTES_AT_ONCE, stop - at))


def digest(store: Store, start: int, stop: int) -> bytes:
    state = hashlib.sha256()
    for block in blocks(store, start, stop):
        state.update(block)
    return state.digest()[:DIGEST_SIZE]


def checksum(shard: bytes) -> bytes:
    return zlib.crc32(shard).to_bytes(CRC_SIZE, "little")


def _frames(store: Store, plan: Plan) -> Iterator[tuple[int, bytes]]:
    """Each parity frame with its offset, group by group, so that one group is in memory at a time."""
    for group in range(plan.groups):
        yield from _group_frames(store, plan, group)


def _group_frames(store: Store, plan: Plan, group: int) -> Iterator[tuple[int, bytes]]:
    shards = [plan.shard(store, offset) for offset in plan.shard_offsets(group)]
    size = plan.piece_size
    table = b"".join(map(checksum, shards)).ljust(plan.n_pieces * size, b"\0")
    pieces = [table[at : at + size] for at in range(0, len(table), size)]
    pieces += code.encode(pieces, plan.n_recovery - plan.n_pieces)
    head = PARITY.build((plan, b""))
    recovery = code.encode(shards, plan.n_recovery)
    for offset, shard, piece in zip(plan.frame_offsets(group), recovery, pieces, strict=True):
        yield offset, frames.build(frames.PARITY, offset, head + shard + piece)


def _summary(store: Store, length: int) -> tuple[layouts.Summary, int]:
    """The summary that the ending at `length` names, and where its frame ends."""
    ending = read_frame(store, max(0, length - frames.ENDING_SIZE), frames.ENDING_SIZE, frames.ENDING)
    end = fields.parse(layouts.END, ending.payload, "the ending")
    frame = read_frame(store, end.summary_offset, end.summary_size, frames.SUMMARY)
    return fields.parse(layouts.SUMMARY, frame.payload, "the summary"), end.summary_offset + frame.size


def _last_plan(store: Store, length: int) -> Plan | None:
    summary, stop = _summary(store, length)
    if not summary.parity_ppm:
        return None
    size = frames.HEAD.unpack(store.read(stop, frames.HEAD.size).ljust(frames.HEAD.size))[-1]
    plan = read_plan(read_frame(store, stop, size + frames.OVERHEAD, frames.PARITY))
    ending = store.read(length - frames.ENDING_SIZE, frames.ENDING_SIZE)
    if plan and (plan.stop, plan.end, plan.ending()) != (stop, length, ending):
        raise CorruptArchiveError("it describes another archive")
    return plan
