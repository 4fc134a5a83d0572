"""Lossless and near-lossless coding by linear prediction. `spec/codecs/lpc.md` defines the payload."""

from __future__ import annotations

from collections.abc import Sequence

from ecgarc.codecs.contract import Block, Codec, Level
from ecgarc.codecs.lpc import adaptive_block, bits, block, entropy, predictor, runs, tables
from ecgarc.codecs.lpc.encoder import Encoder
from ecgarc.model import Samples


def _decode(blocks: Sequence[Block], rows: Samples, lead: int) -> None:
    payload, n = blocks[lead].payload, rows.shape[1]
    if block.kind_of(payload) == block.ADAPTIVE:
        adaptive_block.decode(blocks, rows, lead)
        return
    sources = min(lead, predictor.MAX_REFERENCES) + 1
    scratch = (
        predictor.new_series(n, sources),
        predictor.new_taps(sources),
        entropy.new_symbols(n, encoding=False),
    )
    block.decode(bits.reading(payload), tables.decoding(), rows, lead, rows[lead : lead + 1], *scratch)


def _span_samples(fs: float, level: Level) -> int:
    return 65536 if level == "max" else 16384


CODEC = Codec(
    summary="Linear prediction: lossless, or within a bound on each sample",
    encoder=Encoder,
    decode=_decode,
    span_samples=_span_samples,
    lossless=True,
    decode_spans=runs.decode,
)
