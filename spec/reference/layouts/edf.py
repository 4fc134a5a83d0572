"""`edf/records`: sources/edf.md."""

import re
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from itertools import pairwise
from typing import Any

from ..fields import Reader, require
from .residue import xor

MAX_DIGITS = 24


@dataclass
class Clock:
    step: str
    starts: list[tuple[int, str]]
    digits: int
    decimals: int
    floating: bool

    def stamp(self, r: int) -> str:
        record, stamp = self.starts[bisect_right(self.starts, r, key=lambda start: start[0]) - 1]
        k = r - record
        if self.floating:
            shortest = Decimal(repr(float(k) * float(self.step) + float(stamp)))
            return f"{shortest:+f}".removesuffix(".0")

        time = Fraction(stamp) + k * Fraction(self.step)
        whole, part = divmod(int(abs(time) * 10**MAX_DIGITS), 10**MAX_DIGITS)
        fraction = str(part).zfill(MAX_DIGITS).rstrip("0").ljust(self.decimals, "0")
        return ("-" if time < 0 else "+") + str(whole).zfill(self.digits) + (fraction and "." + fraction)


@dataclass
class Params:
    width: int
    parts: int
    texts: list[tuple[int, int]]
    time: Clock | None


def read_seconds(reader: Reader) -> str:
    seconds = reader.bytes()
    require(re.fullmatch(rb"[+-][0-9]{1,24}(\.[0-9]{0,24})?", seconds), "an EDF time is malformed")
    return seconds.decode()


def read_clock(reader: Reader) -> Clock:
    clock = Clock(
        step=read_seconds(reader),
        starts=reader.many(lambda: (reader.uint(), read_seconds(reader))),
        digits=reader.uint(),
        decimals=reader.uint(),
        floating=reader.flag(),
    )
    records = [record for record, _ in clock.starts]
    require(records[:1] == [0] and all(a < b for a, b in pairwise(records)), "an EDF clock is out of order")
    require(max(clock.digits, clock.decimals) <= MAX_DIGITS, "an EDF clock has too many digits")
    return clock


def read_params(data: bytes, n_channels: int) -> Params:
    reader = Reader(data)
    params = Params(
        width=reader.uint(),
        parts=reader.uint(),
        texts=reader.many(lambda: (reader.uint(), reader.uint())),
        time=reader.optional(lambda: read_clock(reader)),
    )
    reader.end()
    require(params.width in (2, 3) and params.parts >= 1, "an EDF width or number of parts is out of range")
    places = [*(place for place, _ in params.texts), n_channels]
    require(len(params.texts) <= 9999 and places == sorted(places), "EDF annotation signals are misplaced")
    require(all(size for _, size in params.texts), "an EDF annotation signal is empty")
    require(params.time is None or bool(params.texts), "an EDF clock has no annotation signal")
    return params


def usual_text(params: Params, records: range) -> bytes:
    text = bytearray()
    for signal, (_, size) in enumerate(params.texts):
        for r in records:
            start = params.time.stamp(r).encode() + b"\x14\x14" if params.time and signal == 0 else b""
            text += start[:size].ljust(size, b"\0")
    return bytes(text)


def check_limits(params: Params, channels: Sequence[Any], n: int) -> None:
    in_record = params.parts * sum(channel.per_frame for channel in channels)
    text_size = sum(size for _, size in params.texts)
    require(in_record * params.width + text_size <= 2**27, "an EDF data record is too large")
    require(text_size <= 256 * in_record and n * text_size <= 2**26, "an EDF span has too much text")
    half = 2 ** (8 * params.width - 1)
    require(all(-half <= each.low and each.high < half for each in channels), "an EDF range is too wide")


def cut(data: bytes, n: int) -> list[bytes]:
    """One signal's bytes in each of n data records."""
    size = len(data) // n
    return [data[r * size : (r + 1) * size] for r in range(n)]


def render(
    data: bytes, channels: Sequence[Any], samples: list[list[int]], first: int, residue: bytes
) -> bytes:
    params = read_params(data, len(channels))
    n, spare = divmod(len(samples[0]) // channels[0].per_frame, params.parts)
    first_record, late = divmod(first, params.parts)
    require(not spare and not late, "an EDF span doesn't hold whole data records")
    check_limits(params, channels, n)

    signals = []
    for channel, row in zip(channels, samples, strict=True):
        clamped = (max(channel.low, min(channel.high, sample)) for sample in row)
        signals.append(b"".join(sample.to_bytes(params.width, "little", signed=True) for sample in clamped))

    text = xor(usual_text(params, range(first_record, first_record + n)), residue)
    start = 0
    for inserted, (place, size) in enumerate(params.texts):
        signals.insert(place + inserted, text[start : start + n * size])
        start += n * size

    records = zip(*(cut(signal, n) for signal in signals), strict=True)
    return b"".join(b"".join(record) for record in records)
