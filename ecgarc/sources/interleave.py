"""Frames, in which each channel has its samples in turn, to separate channels and back."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ecgarc.errors import CorruptArchiveError
from ecgarc.model import Samples


def split(values: Samples, per_frame: Sequence[int]) -> list[Samples]:
    table = values.reshape(-1, sum(per_frame))
    if max(per_frame) == 1:
        return list(np.ascontiguousarray(table.T))
    return [part.flatten() for part in np.split(table, np.cumsum(per_frame[:-1], dtype=int), axis=1)]


def join(channels: Sequence[Samples], per_frame: Sequence[int]) -> Samples:
    """The result is a new array."""
    table = np.empty((len(channels[0]) // per_frame[0], sum(per_frame)), np.int32)
    column = 0
    for channel, width in zip(channels, per_frame, strict=True):
        table[:, column : column + width] = channel.reshape(-1, width)
        column += width
    return table.ravel()


def xor(data: bytes, residue: bytes) -> bytes:
    """The usual residue: the bits in which the rendered bytes differ from the file's."""
    if not residue:
        return data
    if len(residue) != len(data):
        raise CorruptArchiveError("a span's residue has the wrong length")
    return (np.frombuffer(data, np.uint8) ^ np.frombuffer(residue, np.uint8)).tobytes()
