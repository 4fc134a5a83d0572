"""`wfdb/raw`: sources/wfdb.md."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

from ..fields import Reader, require
from .residue import xor


class Format(NamedTuple):
    bits: int
    pack: Callable[..., int]  # A group of values, as a little-endian integer.
    sizes: tuple[int, ...]  # The bytes for 1, 2, 3 values.


FORMATS = {
    8: Format(8, lambda a: a, (1,)),
    16: Format(16, lambda a: a, (2,)),
    24: Format(24, lambda a: a, (3,)),
    32: Format(32, lambda a: a, (4,)),
    61: Format(16, lambda a: (a >> 8) + (a % 256 << 8), (2,)),
    80: Format(8, lambda a: (a + 128) % 2**8, (1,)),
    160: Format(16, lambda a: (a + 32768) % 2**16, (2,)),
    212: Format(12, lambda a, b: a + (b >> 8 << 12) + (b % 256 << 16), (2, 3)),
    310: Format(10, lambda a, b, c: (a << 1) + (c % 32 << 11) + (b << 17) + (c >> 5 << 27), (2, 4, 4)),
    311: Format(10, lambda a, b, c: a + (b << 10) + (c << 20), (2, 3, 4)),
}


def read_params(params: bytes, n_channels: int) -> int:
    reader = Reader(params)
    number = reader.uint()
    first_values = reader.many(reader.sint)
    reader.end()
    require(number in FORMATS, f"wfdb/raw has no format {number}")
    require(len(first_values) == (n_channels if number == 8 else 0), "wfdb/raw has the wrong first values")
    return number


def render(
    params: bytes, channels: Sequence[Any], samples: list[list[int]], first: int, residue: bytes
) -> bytes:
    number = read_params(params, len(channels))
    bits, pack, sizes = FORMATS[number]
    values_before = first * sum(channel.per_frame for channel in channels)
    require(values_before % len(sizes) == 0, "a WFDB span starts within a group")
    if number == 8:
        samples = [[0, *(b - a for a, b in pairwise(row))] for row in samples]

    values = []
    for frame in range(len(samples[0]) // channels[0].per_frame):
        for channel, row in zip(channels, samples, strict=True):
            values += row[frame * channel.per_frame : (frame + 1) * channel.per_frame]

    if number != 8:
        values = [max(value, -(2 ** (bits - 1))) for value in values]

    packed = bytearray()
    for start in range(0, len(values), len(sizes)):
        group = [value % 2**bits for value in values[start : start + len(sizes)]]
        padding = [0] * (len(sizes) - len(group))
        packed += pack(*group, *padding).to_bytes(sizes[-1], "little")[: sizes[len(group) - 1]]
    return xor(bytes(packed), residue)
