"""The fan method, as Aquinas and Ramya give it: lines that pass within epsilon of every sample."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable

import numpy as np

from ecgarc._jit import kernel
from ecgarc.codecs.contract import Codec, Parameter
from ecgarc.codecs.published import lines
from ecgarc.codecs.published.bits import BitReader, BitWriter, Integers
from ecgarc.codecs.published.search import Ladder, SearchingEncoder, decoder, span_samples
from ecgarc.model import Positions, Samples

_SCALE = 16
"""Epsilon counts sixteenths of a step, so that a search has rungs between the whole steps."""


def permanent_points(row: Samples, epsilon: float) -> Positions:
    positions = np.zeros(row.size, dtype=np.int64)
    return positions[: _sweep(row.astype(np.int64) * _SCALE, int(epsilon * _SCALE), positions)]


@kernel
def _sweep(row: Integers, epsilon: int, positions: Positions) -> int:
    """Slopes are kept as a rise and a run and compared by cross-multiplying, which is exact."""
    count, origin = 1, 0
    while origin < row.size - 1:
        rise = row[origin + 1] - row[origin]
        upper, upper_run, lower, lower_run = rise + epsilon, 1, rise - epsilon, 1
        run = 2
        while origin + run < row.size:
            rise = row[origin + run] - row[origin]
            if rise * upper_run > upper * run or rise * lower_run < lower * run:
                break
            if (rise + epsilon) * upper_run < upper * run:
                upper, upper_run = rise + epsilon, run
            if (rise - epsilon) * lower_run > lower * run:
                lower, lower_run = rise - epsilon, run
            run += 1
        origin += run - 1
        positions[count] = origin
        count += 1
    return count


def _expand(reader: BitReader, n: int) -> Integers:
    gaps = reader.column(reader.number(n - 1))
    return lines.join(reader.column(gaps.size + 1), gaps, n)


class _Encoder(SearchingEncoder):
    expand = staticmethod(_expand)

    def at_parameters(self, lead: int) -> bytes:
        # Rounding the decoded line could carry an error past a fractional epsilon, but not past a whole one.
        epsilon = min(self.steps(lead, self.params["epsilon_uv"]), self.swing(lead))
        return self._code(lead, math.floor(epsilon))

    def ladders(self, lead: int) -> Iterable[Ladder]:
        return [Ladder(functools.partial(self._code, lead), 1 / _SCALE, self.swing(lead))]

    def _code(self, lead: int, epsilon: float) -> bytes:
        row = self.source.samples[lead]
        positions = permanent_points(row, epsilon)
        writer = BitWriter()
        writer.numbers(positions.size - 1)
        writer.column(np.diff(positions))
        writer.column(row[positions].astype(np.int64), lines.word_width(self.source.leads[lead]))
        return writer.finish()


CODEC = Codec(
    summary="Fan (Aquinas and Ramya): straight lines within a fixed error",
    encoder=_Encoder,
    decode=decoder(_expand),
    span_samples=span_samples,
    parameters=(Parameter("epsilon_uv", 25.0, "The largest error of any sample, in µV.", low=0),),
)
