"""Arrays of unsigned integers below 2**63 as LEB128: seven bits a byte, lowest first."""

from __future__ import annotations

import numpy as np

from ecgarc.errors import CorruptArchiveError
from ecgarc.model import Positions

_MOST_BYTES = 9


def encode(values: Positions) -> bytes:
    if not values.size:
        return b""
    width = max(1, -(-int(values.max()).bit_length() // 7))
    rest = values[:, None] >> (7 * np.arange(width))
    used = rest > 0
    used[:, 0] = True
    return ((rest & 0x7F) | (rest > 0x7F) << 7)[used].astype(np.uint8).tobytes()


def decode(data: bytes) -> Positions:
    raw = np.frombuffer(data, np.uint8)
    if not raw.size:
        return np.zeros(0, np.int64)
    ends = np.flatnonzero(raw < 0x80) + 1
    widths = np.diff(ends, prepend=0)
    if raw[-1] >= 0x80 or widths.max() > _MOST_BYTES:
        raise CorruptArchiveError("a list of integers is malformed")
    starts = ends - widths
    shifts = 7 * (np.arange(raw.size) - np.repeat(starts, widths))
    return np.add.reduceat((raw & 0x7F).astype(np.int64) << shifts, starts)
