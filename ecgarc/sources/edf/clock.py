"""Spells the time stamp that opens each EDF+ data record, so that it needn't be stored."""

from __future__ import annotations

import bisect
import itertools
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ecgarc.container import fields
from ecgarc.errors import CorruptArchiveError

_PLACES = 24
SECONDS = rb"\d{1,24}(?:\.\d{0,24})?"
_SIGNED = re.compile(rb"[+-]" + SECONDS)


class Clock(NamedTuple):
    step: bytes
    starts: Sequence[tuple[int, bytes]]
    """The data records at which the clock is set, each with its stamp."""
    digits: int = 1
    decimals: int = 0
    """The fewest that are written before and after the point."""
    floating: bool = False
    """Whether the writer counted in floats, and so wrote 0.30000000000000004."""

    def check(self) -> None:
        numbers = [number for number, _ in self.starts]
        in_order = numbers[:1] == [0] and all(a < b for a, b in itertools.pairwise(numbers))
        readable = all(map(_SIGNED.fullmatch, [self.step, *(stamp for _, stamp in self.starts)]))
        if not (in_order and readable and max(self.digits, self.decimals) <= _PLACES):
            raise CorruptArchiveError("an EDF clock is malformed")

    def stamps(self, first: int, stop: int) -> list[bytes]:
        stamps: list[bytes] = []
        run = bisect.bisect_right(self.starts, first, key=lambda start: start[0])
        while first < stop:
            number, start = self.starts[run - 1]
            end = min(stop, self.starts[run][0]) if run < len(self.starts) else stop
            stamps += self._run(start, range(first - number, end - number))
            first, run = end, run + 1
        return stamps

    def _run(self, start: bytes, counts: range) -> list[bytes]:
        if self.floating:
            times = (count * float(self.step) + float(start) for count in counts)
            return [np.format_float_positional(time, trim="-", sign=True).encode() for time in times]
        origin, step = _scaled(start), _scaled(self.step)
        return [self._spell(origin + count * step) for count in counts]

    def _spell(self, time: int) -> bytes:
        whole, part = divmod(abs(time), 10**_PLACES)
        decimals = (b"%0*d" % (_PLACES, part)).rstrip(b"0").ljust(self.decimals, b"0")
        return (b"-" if time < 0 else b"+") + b"%0*d" % (self.digits, whole) + (decimals and b"." + decimals)


FIELD = fields.record(
    Clock,
    step=fields.Bytes,
    starts=fields.many(fields.pair(fields.UInt, fields.Bytes)),
    digits=fields.UInt,
    decimals=fields.UInt,
    floating=fields.Flag,
)


def fit(step: bytes, starts: Sequence[tuple[int, bytes]], examples: Mapping[int, bytes]) -> Clock:
    """The clock that spells most of `examples`, which are stamps by data record."""
    plain = Clock(step, starts)
    parts = [stamp[1:].partition(b".") for stamp in examples.values()]
    padded = Clock(step, starts, min(len(part[0]) for part in parts), min(len(part[2]) for part in parts))
    return max(
        (plain, padded, plain._replace(floating=True)),
        key=lambda clock: sum(clock.stamps(n, n + 1) == [stamp] for n, stamp in examples.items()),
    )


def _scaled(seconds: bytes) -> int:
    whole, _, decimals = seconds.partition(b".")
    return int(whole + decimals.ljust(_PLACES, b"0"))
