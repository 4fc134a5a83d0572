"""Lossless coding by linear prediction."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import zstandard

from ecgarc.codecs.contract import Block, Codec, Params, Source, Target
from ecgarc.errors import CorruptArchiveError
from ecgarc.model import Samples


class _Encoder:
    def __init__(self, source: Source, params: Params) -> None:
        self._source = source

    def encode(self, lead: int, target: Target, blocks: Sequence[Block], rows: Samples) -> bytes:
        steps = np.diff(self._source.samples[lead], prepend=np.int32(0))
        folded = ((steps << 1) ^ (steps >> 31)).astype("<i4")
        return zstandard.compress(folded.view(np.uint8).reshape(-1, 4).T.tobytes(), 1)


def _decode(blocks: Sequence[Block], rows: Samples, lead: int) -> None:
    payload, size = blocks[lead].payload, 4 * rows.shape[1]
    try:
        if zstandard.frame_content_size(payload) != size:
            raise CorruptArchiveError("An lpc block has the wrong length.")
        planes = np.frombuffer(zstandard.decompress(payload), np.uint8)
    except zstandard.ZstdError as error:
        raise CorruptArchiveError("An lpc block is malformed.") from error
    folded = planes.reshape(4, -1).T.copy().view("<u4")[:, 0]
    np.cumsum(((folded >> 1) ^ -(folded & 1)).view(np.int32), dtype=np.int32, out=rows[lead])


CODEC = Codec(
    summary="Linear prediction: lossless, or within a bound on each sample",
    encoder=_Encoder,
    decode=_decode,
    span_samples=lambda fs, level: 65536 if level == "max" else 16384,
    lossless=True,
)
