"""One lead of a span, and the quick ways to code it."""

from __future__ import annotations

import threading
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ecgarc.codecs.contract import Block
from ecgarc.codecs.lpc import bits, block, entropy, fit, predictor, tables
from ecgarc.codecs.lpc.lattice import INTEGERS, Lattice, to_positions
from ecgarc.codecs.lpc.machine import Bytes
from ecgarc.codecs.lpc.predictor import MAX_REFERENCES, ORDER, PAD, SPARE_ROWS
from ecgarc.model import Samples

_WORST_BYTES = 32
"""No sample costs more: its symbol, its low bits, its share of the nudges and two corrections."""
_HEADER_BYTES = 16384
_KEPT_SAMPLES = 1 << 16
_LONG_BLOCK = 8192
_LONG = fit.Effort(ORDER, 0, cross_terms=40, cross_slots=10, rough_groups=48, groups=288, least_error=0.2)
_SHORT = fit.Effort(20, 0, cross_terms=32, cross_slots=8, rough_groups=48, groups=224, least_error=0.2)


class _Workspace(NamedTuple):
    """Arrays that hold nothing of value between calls."""

    stream: Bytes
    positions: Samples
    series: Samples
    taps: Samples
    symbols: Samples
    scratch: fit.Scratch


_threads = threading.local()


def _workspace(n: int) -> _Workspace:
    """Each thread keeps its last one, because touching new pages would take as long as coding a short span."""
    work: _Workspace | None = getattr(_threads, "work", None)
    if work is None or work.positions.size != n:
        work = _Workspace(
            np.empty(_WORST_BYTES * n + _HEADER_BYTES, np.uint8),
            np.empty((1, n), np.int32),
            predictor.new_series(n, MAX_REFERENCES + 1),
            predictor.new_taps(MAX_REFERENCES + 1),
            entropy.new_symbols(n, encoding=True),
            fit.new_scratch(n, max(_LONG.terms, _SHORT.terms)),
        )
        _threads.work = work if n <= _KEPT_SAMPLES else None
    return work


class Lead:
    """Rows are passed with the shape (1, n), so that one compiled kernel takes a row or a span."""

    def __init__(self, samples: Samples, lead: int, blocks: Sequence[Block], rows: Samples) -> None:
        self.number, self.blocks, self.rows = lead, blocks, rows
        self.row = samples[lead : lead + 1]
        self._work = _workspace(samples.shape[1])
        self.stream = self._work.stream
        self._placed: Lattice | None = None

    def references(self) -> list[int]:
        """The leads worth predicting from, counted back. One that is a formula of others adds nothing to them."""
        reach = range(1, min(self.number, MAX_REFERENCES) + 1)
        return [back for back in reach if not block.is_kind(self.blocks[self.number - back], block.FORMULA)]

    def positions(self, lattice: Lattice) -> Samples:
        """The samples' nearest positions, in an array that the next call overwrites."""
        if lattice != self._placed:
            self.lies_on(lattice)
        self._placed = None
        return self._work.positions

    def lies_on(self, lattice: Lattice) -> bool:
        """Whether every sample does. The positions found on the way are kept for `positions`."""
        self._placed = lattice
        if lattice == INTEGERS:
            # Unlike NumPy, a memoryview keeps the GIL for so short a copy.
            self._work.positions[0].data[:] = self.row[0].data
            return True
        return not to_positions(lattice, self.row, self._work.positions)

    def plain(self, lattice: Lattice, positions: Samples, wanted: Samples) -> bytes | None:
        """A line or a formula, if one fits."""
        n, end = positions.size, 0
        first, second, last = positions.item(0), positions.item(min(1, n - 1)), positions.item(n - 1)
        if (first + (second - first) * (n - 1) - last) % (1 << 32) == 0:
            end = block.write_line(self.stream, lattice, positions, wanted)
        if not end and self.number >= 2:
            end = block.write_derived(self.stream, lattice, positions, wanted, self.rows, self.number)
        return bits.written(self.stream, end) if end else None

    def predicted(self, lattice: Lattice, positions: Samples, wanted: Samples) -> bytes:
        work = self._work
        series = work.series[: min(self.number, MAX_REFERENCES) + 1 + SPARE_ROWS]
        references = sum(1 << back for back in self.references())
        predictor.load_series(series, positions, self.rows, self.number, references)
        effort = _LONG if positions.size >= _LONG_BLOCK else _SHORT
        shift = fit.fit(series, PAD, references, effort, work.taps, work.scratch)
        model = tables.encoding(), series, work.taps, shift, work.symbols
        return bits.written(
            self.stream, block.write_predicted(self.stream, lattice, positions, wanted, *model)
        )

    def finish(self, lattice: Lattice, positions: Samples, wanted: Samples) -> bytes:
        """End the payload with the corrections that turn `positions`, which are used up, into `wanted`."""
        return bits.written(self.stream, block.finish_writing(self.stream, lattice, positions, wanted))
