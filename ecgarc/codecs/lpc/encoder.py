"""Decides how each lead of a span is coded."""

from __future__ import annotations

from collections.abc import Sequence

from ecgarc.codecs.contract import Block, Params, Source, Target
from ecgarc.codecs.lpc import adaptive_encoder, bounded, lattice_search
from ecgarc.codecs.lpc.lattice import INTEGERS
from ecgarc.codecs.lpc.lead import Lead
from ecgarc.model import Samples

_LEAST_ADAPTIVE = 128
"""In fewer samples an adaptive block can't earn its longer header."""


class Encoder:
    def __init__(self, source: Source, params: Params) -> None:
        self._source = source
        self._is_sparse = lattice_search.sparse_leads(source.samples, source.valid)
        self._lattice = INTEGERS
        self._shared: adaptive_encoder.Span | None = None

    def encode(self, lead: int, target: Target, blocks: Sequence[Block], rows: Samples) -> bytes:
        source = self._source
        job = Lead(source.samples, lead, blocks, rows)
        bound = None
        if target.peak != 0 and target.energy != 0 and target != Target():
            bound = bounded.Bound(job.row, target, source.leads[lead], source.valid[lead])
            if payload := bounded.flat(job, bound):
                return payload

        # The leads of a record usually share their lattice, and testing one costs less than finding it.
        is_sparse = self._is_sparse[lead]
        is_known = is_sparse and self._lattice != INTEGERS and job.lies_on(self._lattice)
        lattice = self._lattice if is_known else INTEGERS
        positions = job.positions(lattice)
        if payload := job.plain(lattice, positions, job.row):
            return payload
        if is_sparse and not is_known:
            lattice = self._lattice = lattice_search.find(source.samples[lead], source.valid[lead])
            positions = job.positions(lattice)
            if lattice != INTEGERS and (payload := job.plain(lattice, positions, job.row)):
                return payload

        offers, is_max = [job.predicted(lattice, positions, job.row)], source.level == "max"
        if bound:
            for grid in dict.fromkeys((INTEGERS, lattice)):
                offers += bounded.offers(self._span, job, bound, grid, refit=is_max)
        if is_max and job.row.size >= _LEAST_ADAPTIVE and (len(offers) == 1 or lattice != INTEGERS):
            writer = adaptive_encoder.Writer(self._span(), job, lattice)
            offers.append(writer.finish(writer.write(1), job.row))
        return min(offers, key=len)

    def _span(self) -> adaptive_encoder.Span:
        self._shared = self._shared or adaptive_encoder.Span(self._source)
        return self._shared
