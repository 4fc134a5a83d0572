"""How a range of an archive is cut into shards and groups, and where its parity frames lie."""

from __future__ import annotations

import contextlib
from typing import NamedTuple

from ecgarc.container import fields, frames, layouts
from ecgarc.container.fields import Rest, UInt
from ecgarc.container.store import Store
from ecgarc.errors import CorruptArchiveError, InputError

SCHEME = 1
DIGEST_SIZE = 16
CRC_SIZE = 4
MIN_SHARD, MAX_SHARD = 1 << 9, 1 << 17
MAX_GROUP_SHARDS = 1 << 14
MAX_GROUP_BYTES = 1 << 25

_MILLION = 1_000_000
_LEAST_PERCENT = 0.1
# The checksums are stored twice over, and should take no more than this share of the parity.
_CHECKSUM_BYTES, _CHECKSUM_SHARE = 2 * CRC_SIZE, 6
_FRAMING = 54
_SMALL_SECTOR, _LARGE_SECTOR = 512, 4096


def parse_parity(amount: float | str) -> int:
    """Turn a percentage, such as "5%" or 5, into millionths."""
    with contextlib.suppress(TypeError, ValueError, OverflowError):
        percent = float(amount.strip().removesuffix("%") if isinstance(amount, str) else amount)
        if not isinstance(amount, bool) and (percent == 0 or _LEAST_PERCENT <= percent <= 100):
            return round(percent * _MILLION / 100)
    raise InputError(
        f"Parity must be a percentage from {_LEAST_PERCENT} to 100, such as 5%, or 0 for none, not {amount!r}."
    )


class Plan(NamedTuple):
    """What every parity frame of one range says. Shard `n` belongs to group `n % groups`."""

    scheme: int
    start: int
    length: int
    summary_size: int
    ppm: int
    shard_size: int
    groups: int
    n_recovery: int
    """In each group."""
    digest: bytes

    @property
    def stop(self) -> int:
        """Where the protected bytes end and the parity frames begin."""
        return self.start + self.length

    @property
    def n_originals(self) -> int:
        """In each group, counting the shards of zeros that fill it up."""
        return max(_ceil(self.length, self.shard_size * self.groups), self.n_recovery)

    @property
    def n_pieces(self) -> int:
        """Into which a group's checksums are cut. Any this many of its frames give them back."""
        return _ceil(self.n_recovery, 2)

    @property
    def piece_size(self) -> int:
        return 2 * _ceil(CRC_SIZE * self.n_originals, 2 * self.n_pieces)

    @property
    def frame_size(self) -> int:
        return frames.OVERHEAD + len(PARITY.build((self, b""))) + self.shard_size + self.piece_size

    @property
    def end(self) -> int:
        """The archive's length when this parity was written."""
        return self.stop + self.groups * self.n_recovery * self.frame_size + frames.ENDING_SIZE

    def shard_offsets(self, group: int) -> range:
        step = self.groups * self.shard_size
        return range(self.start + group * self.shard_size, self.start + step * self.n_originals, step)

    def frame_offsets(self, group: int) -> range:
        size = self.frame_size
        return range(self.stop + group * size, self.end - frames.ENDING_SIZE, self.groups * size)

    def shard(self, store: Store, offset: int, shift: int = 0) -> bytes:
        """The shard that was written at `offset`, if it now stands `shift` bytes later."""
        size = min(self.shard_size, self.stop - offset)
        data = store.read(offset + shift, size) if size > 0 and offset + shift >= 0 else b""
        return data.ljust(self.shard_size, b"\0")

    def ending(self) -> bytes:
        payload = ending_payload(self.stop - self.summary_size, self.summary_size)
        return frames.build(frames.ENDING, self.end - frames.ENDING_SIZE, payload)

    def is_within_limits(self) -> bool:
        return (
            MIN_SHARD <= self.shard_size <= MAX_SHARD
            and self.shard_size % MIN_SHARD == 0
            and 1 <= self.groups <= _ceil(self.length, self.shard_size)
            and 2 <= self.n_recovery <= self.n_originals <= _most_shards(self.shard_size)
            and self.summary_size <= min(self.length, frames.MAX_PAYLOAD)
            and 0 < self.ppm <= _MILLION
            and frames.PREAMBLE_SIZE <= self.start < self.end < 1 << 62
        )


PARITY = fields.pair(
    fields.record(Plan, **dict.fromkeys(Plan._fields[:-1], UInt), digest=fields.fixed(DIGEST_SIZE)), Rest
)


def ending_payload(summary_offset: int, summary_size: int) -> bytes:
    return layouts.END.build(
        {"version": layouts.VERSION, "summary_offset": summary_offset, "summary_size": summary_size}
    )


def choose(start: int, length: int, summary_size: int, ppm: int, digest: bytes) -> Plan:
    """The plan that spends `ppm` millionths of `length`, or the little more that a short range needs."""
    ppm = min(ppm, _MILLION)
    budget, size = length * ppm // _MILLION, MIN_SHARD
    while size < MAX_SHARD and (
        length > size * MAX_GROUP_SHARDS
        or _CHECKSUM_BYTES * length // size > max(budget // _CHECKSUM_SHARE, 2 * size)
    ):
        size *= 2
    groups = _ceil(length, size * _most_shards(size))
    checksums = _CHECKSUM_BYTES * _ceil(length, size * groups)

    def affordable(amount: int) -> int:
        return (amount // groups - checksums) // (size + _FRAMING)

    def needed(burst: int) -> int:
        # A burst may begin within a shard, and the last shard may be short.
        return _ceil(burst, size * groups) + 2

    burst = max(_SMALL_SECTOR, (length + budget) * ppm * 2 // (5 * _MILLION))
    count = max(affordable(budget), needed(burst))
    if needed(_LARGE_SECTOR) <= affordable(budget * 3 // 2):
        count = max(count, needed(_LARGE_SECTOR))
    return Plan(SCHEME, start, length, summary_size, ppm, size, groups, count, digest)


def read_plan(frame: frames.Frame) -> Plan | None:
    """The plan of a parity frame, or None if it follows a later scheme."""
    if frame.payload[:1] != bytes([SCHEME]):
        return None
    plan: Plan = fields.parse(PARITY, frame.payload, "a parity frame")[0]
    if not plan.is_within_limits():
        raise CorruptArchiveError("a parity frame is beyond the limits")
    places = range(plan.stop, plan.end - frames.ENDING_SIZE, frame.size)
    if frame.size != plan.frame_size or frame.offset not in places:
        raise CorruptArchiveError("a parity frame is out of place")
    return plan


def _most_shards(shard_size: int) -> int:
    return min(MAX_GROUP_SHARDS, MAX_GROUP_BYTES // shard_size)


def _ceil(amount: int, unit: int) -> int:
    return -(-amount // unit)
