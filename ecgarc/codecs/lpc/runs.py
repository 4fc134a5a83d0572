"""Decodes many blocks in one kernel call, since threads that keep passing the GIL around don't scale."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ecgarc.codecs.contract import Block
from ecgarc.codecs.lpc import bits, block, entropy, predictor, tables
from ecgarc.codecs.lpc.machine import Bytes, entry, get, lesser, put
from ecgarc.codecs.lpc.predictor import MAX_REFERENCES, PAD, SPARE_ROWS
from ecgarc.model import Positions, Samples


def decode(spans: Sequence[Sequence[Block]], lengths: Sequence[int]) -> Samples | None:
    payloads = [each.payload for span in spans for each in span]
    if any(block.kind_of(payload) == block.ADAPTIVE for payload in payloads):
        return None
    leads, longest = len(spans[0]), max(lengths)
    sources = min(leads - 1, MAX_REFERENCES) + 1
    out = np.empty((leads, sum(lengths)), np.int32)
    scratch = (
        np.empty(leads * longest, np.int32),
        predictor.new_series(longest, sources).ravel(),
        predictor.new_taps(sources),
        entropy.new_symbols(longest, encoding=False),
    )
    _decode(*bits.reading_all(payloads), np.array(lengths, np.int64), tables.decoding(), *scratch, out)
    return out


@entry
def _decode(
    streams: Bytes,
    starts: Positions,
    lengths: Positions,
    table: Samples,
    span_room: Samples,
    series_room: Samples,
    taps: Samples,
    symbols: Samples,
    out: Samples,
) -> None:
    leads, first = len(out), 0
    for span in range(lengths.size):
        n = lengths[span]
        rows = span_room[: leads * n].reshape((leads, n))
        for lead in range(leads):
            sources, number = lesser(lead, MAX_REFERENCES) + 1, span * leads + lead
            height, width = sources + SPARE_ROWS, n + 2 * PAD
            for at in range(taps.size):
                put(taps, at, 0)
            stream, row = streams[starts[number] : starts[number + 1]], rows[lead : lead + 1]
            series = series_room[: height * width].reshape((height, width))
            block.decode(stream, table, rows, lead, row, series, taps[:sources], symbols)
            for at in range(n):
                put(out, lead * out.shape[1] + first + at, get(row, at))
        first += n
