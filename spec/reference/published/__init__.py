"""The seven published codecs: codecs/published.md."""

from collections.abc import Callable, Sequence
from typing import Any

from . import beat_template, direct, dwt, skeleton
from .bits import Bits

Decoder = Callable[[Sequence[Any], Sequence[Sequence[int]], int, int], list[int]]

LIMIT = 2**31 - 1


def finish(bits: Bits, values: Sequence[float]) -> list[int]:
    """Check the padding, then limit each value and round it, halves to even."""
    bits.end()
    return [round(max(-LIMIT, min(LIMIT, value))) for value in values]


def standalone(read: Callable[[Bits, int], Sequence[float]]) -> Decoder:
    """The decoder of a codec that needs no other block."""

    def decode(blocks: Sequence[Any], rows: Sequence[Sequence[int]], lead: int, n: int) -> list[int]:
        bits = Bits(blocks[lead].payload)
        return finish(bits, read(bits, n))

    return decode


def decode_beat_template(
    blocks: Sequence[Any], rows: Sequence[Sequence[int]], lead: int, n: int
) -> list[int]:
    bits = Bits(blocks[lead].payload)
    return finish(bits, beat_template.read(bits, n, blocks[:lead]))


DECODERS: dict[int, Decoder] = {
    16: standalone(direct.turning_point),
    17: standalone(direct.aztec),
    18: standalone(direct.fan),
    beat_template.ID: decode_beat_template,
    20: standalone(skeleton.read),
    21: standalone(dwt.dwt_huffman),
    22: standalone(dwt.dwt_rle),
}
FLOATING = {19, 20, 21, 22}
