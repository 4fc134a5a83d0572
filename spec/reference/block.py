"""One channel's part of a span, as the codecs get it."""

from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Block:
    codec: int
    lossy: bool
    missing: bytes
    payload: bytes


# decode(blocks, rows, lead, n): the group's blocks, its rows before `lead`, the row to decode, and its length.
Decoder = Callable[[list[Block], list[list[int]], int, int], list[int]]
