"""Decides how each lead of a span is coded."""

from __future__ import annotations

import math
import threading
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ecgarc.codecs.contract import Block, Params, Source, Target
from ecgarc.codecs.lpc import bits, block, entropy, fit, lattice_search, predictor, tables
from ecgarc.codecs.lpc.lattice import INTEGERS, Lattice, to_values
from ecgarc.codecs.lpc.machine import Bytes
from ecgarc.model import Samples

_MAX_STEP = 1 << 28
_REFITS = 2
_WORST_BYTES = 32
"""No sample costs more: its symbol, its low bits and two corrections."""
_HEADER_BYTES = 8192
_KEPT_SAMPLES = 1 << 16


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
            predictor.new_series(n, predictor.MAX_REFERENCES),
            predictor.new_taps(),
            entropy.new_symbols(n, encoding=True),
            fit.new_scratch(n),
        )
        _threads.work = work if n <= _KEPT_SAMPLES else None
    return work


class Encoder:
    def __init__(self, source: Source, params: Params) -> None:
        self._source = source
        self._is_sparse = lattice_search.sparse_leads(source.samples, source.valid)

    def encode(self, lead: int, target: Target, blocks: Sequence[Block], rows: Samples) -> bytes:
        source = self._source
        job = _Lead(source, lead, blocks, rows)
        if plain := job.plain(INTEGERS):
            return plain
        lattice = (
            lattice_search.find(source.samples[lead], source.valid[lead])
            if self._is_sparse[lead]
            else INTEGERS
        )
        if lattice != INTEGERS and (plain := job.plain(lattice)):
            return plain
        if target.peak == 0 or target.energy == 0 or (target.peak is None and target.energy is None):
            return job.exact(lattice)
        offers = list(job.within(target, INTEGERS))
        if lattice != INTEGERS:
            offers += [*job.within(target, lattice), job.exact(lattice)]
        return min(offers, key=len) if offers else job.exact(lattice)


class _Lead:
    """The ways to code one lead."""

    def __init__(self, source: Source, lead: int, blocks: Sequence[Block], rows: Samples) -> None:
        self._source, self._lead, self._rows = source, lead, rows
        self._row = source.samples[lead : lead + 1]
        self._work = _workspace(self._row.size)
        reach = min(lead, predictor.MAX_REFERENCES)
        self._series = self._work.series[: reach + 1 + predictor.SPARE_ROWS]
        # A lead that is a formula of others adds nothing to them.
        self._references = sum(
            1 << back for back in range(1, reach + 1) if not block.is_formula(blocks[lead - back])
        )

    def plain(self, lattice: Lattice) -> bytes | None:
        positions = self._positions(lattice)
        if block.write_plain(self._work.stream, lattice, self._rows, self._lead, positions):
            return self._finish(lattice, self._row, positions)
        return None

    def exact(self, lattice: Lattice) -> bytes:
        positions = self._positions(lattice)
        self._write(lattice, positions, self._fit(positions, predictor.PAD), 1, positions.item(0))
        return self._finish(lattice, self._row, positions)

    def within(self, target: Target, lattice: Lattice) -> Iterator[bytes]:
        """Offer payloads with the largest step that meets `target`."""
        wanted = self._positions(lattice).copy()
        middle = np.full_like(wanted, (int(wanted.min()) + int(wanted.max())) // 2)
        if self._meets(target, lattice, middle):
            block.write_plain(self._work.stream, lattice, self._rows, self._lead, middle)
            yield self._finish(lattice, self._values(lattice, middle), middle)
            return
        shift = self._fit(wanted, predictor.PAD)
        step = self._largest_step(target, lattice, wanted, shift)
        if step == 1:
            return
        spare_row = len(self._series) - predictor.SPARE_ROWS
        for refit in range(_REFITS + 1):
            decoded = self._quantise(wanted, shift, step)
            if self._meets(target, lattice, decoded):
                self._write(lattice, decoded, shift, step, wanted.item(0))
                yield self._finish(lattice, self._values(lattice, decoded), decoded.copy())
            if refit < _REFITS:
                # The filter will see decoded samples, so it is fitted to predict the true ones from those.
                innovations = self._series[spare_row, predictor.PAD : -predictor.PAD]
                innovations[0] = 0
                np.subtract(wanted[0, 1:], decoded[0, :-1], out=innovations[1:])
                shift = self._fit(decoded, spare_row * self._series.shape[1] + predictor.PAD)

    def _largest_step(self, target: Target, lattice: Lattice, wanted: Samples, shift: int) -> int:
        spacing = lattice.step / (1 << lattice.shift)
        good, bad = 1, _MAX_STEP + 1
        if target.peak is not None:
            bad = min(bad, 2 * int(target.peak / spacing) + 2)
        step = bad - 1
        if target.energy is not None:
            # Errors spread evenly over a step have a twelfth of its square as their mean square.
            step = int(min(step, math.sqrt(12 * target.energy / wanted.size + 1) / spacing + 1))
        stride = 1 + step // 16
        while bad - good > 1 + good // 128:
            step = step if good < step < bad else (good + bad) // 2
            if self._meets(target, lattice, self._quantise(wanted, shift, step)):
                good, step = step, step + stride
            else:
                bad, step = step, step - stride
            stride *= 2
        return good

    def _meets(self, target: Target, lattice: Lattice, positions: Samples) -> bool:
        facts, valid = self._source.leads[self._lead], self._source.valid[self._lead]
        errors = np.subtract(
            self._values(lattice, positions).clip(facts.low, facts.high), self._row, dtype=float
        )[0]
        errors = np.abs(errors if valid is None else errors[valid])
        return bool(
            (target.peak is None or errors.max(initial=0) <= target.peak)
            and (target.energy is None or np.square(errors).sum() <= target.energy)
        )

    def _positions(self, lattice: Lattice) -> Samples:
        if lattice == INTEGERS:
            self._work.positions[:] = self._row
        else:
            lattice_search.to_positions(lattice, self._row, self._work.positions)
        return self._work.positions

    @staticmethod
    def _values(lattice: Lattice, positions: Samples) -> Samples:
        values = positions.copy()
        to_values(lattice, values)
        return values

    def _fit(self, past: Samples, target: int) -> int:
        work = self._work
        return fit.fit(
            self._series, target, past, self._rows, self._lead, self._references, work.taps, work.scratch
        )

    def _quantise(self, wanted: Samples, shift: int, step: int) -> Samples:
        decoded = wanted.copy()
        predictor.quantise(self._series, self._work.taps, shift, step, decoded, self._work.symbols)
        return decoded

    def _write(self, lattice: Lattice, positions: Samples, shift: int, step: int, origin: int) -> None:
        work, entries = self._work, tables.encoding(step > 1)
        block.write_predicted(
            work.stream,
            entries,
            lattice,
            positions,
            self._series,
            work.taps,
            shift,
            step,
            origin,
            work.symbols,
        )

    def _finish(self, lattice: Lattice, row: Samples, positions: Samples) -> bytes:
        return bits.written(
            self._work.stream, block.finish_writing(self._work.stream, lattice, row, positions)
        )
