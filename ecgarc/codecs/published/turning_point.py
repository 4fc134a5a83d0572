"""Mueller's turning point method, as Aquinas and Ramya give it: one sample of each pair is kept."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ecgarc._jit import kernel
from ecgarc.codecs.contract import Codec
from ecgarc.codecs.published import lines
from ecgarc.codecs.published.bits import BitReader, BitWriter, Integers
from ecgarc.codecs.published.search import Ladder, SearchingEncoder, decoder, span_samples
from ecgarc.model import Samples


def kept_samples(row: Samples) -> Integers:
    kept = np.empty(row.size // 2 + 1, dtype=np.int64)
    # With an even length the last sample has no partner, and is kept.
    kept[0], kept[-1] = row[0], row[-1]
    _choose(row.astype(np.int64), kept)
    return kept


@kernel
def _choose(row: Integers, kept: Integers) -> None:
    for pair in range(1, (row.size + 1) // 2):
        reference, first, second = kept[pair - 1], row[2 * pair - 1], row[2 * pair]
        turns = (reference < first and first > second) or (reference > first and first < second)
        kept[pair] = first if turns else second


def _expand(reader: BitReader, n: int) -> Integers:
    gaps = np.full(n // 2, 2, dtype=np.int64)
    gaps[(n - 1) // 2 :] = 1
    return lines.join(reader.column(gaps.size + 1), gaps, n)


class _Encoder(SearchingEncoder):
    expand = staticmethod(_expand)

    def at_parameters(self, lead: int) -> bytes:
        writer = BitWriter()
        writer.column(kept_samples(self.source.samples[lead]), lines.word_width(self.source.leads[lead]))
        return writer.finish()

    def ladders(self, lead: int) -> Iterable[Ladder]:
        return [Ladder(lambda _: self.at_parameters(lead), 1, 1)]


CODEC = Codec(
    summary="Turning point (Aquinas and Ramya): keeps every other sample, preferring peaks",
    encoder=_Encoder,
    decode=decoder(_expand),
    span_samples=span_samples,
)
