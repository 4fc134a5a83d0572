"""Fits and writes adaptive blocks."""

from __future__ import annotations

import numpy as np

from ecgarc.codecs.contract import Source
from ecgarc.codecs.lpc import adaptive_block, beat_search, density, fit
from ecgarc.codecs.lpc.adaptive import FRACTION, MAX_OPENING, Settings, load_lead
from ecgarc.codecs.lpc.lattice import Lattice
from ecgarc.codecs.lpc.lead import Lead
from ecgarc.codecs.lpc.predictor import ORDER, PAD, SPARE_ROWS
from ecgarc.codecs.lpc.scale import SCALE_SHIFT
from ecgarc.codecs.registry import LPC
from ecgarc.model import Samples

_EFFORT = fit.Effort(
    ORDER, ORDER, cross_terms=120, cross_slots=20, rough_groups=256, groups=4096, least_error=8.0
)
_FREEDOMS = (4, 8, 20)
_TRIAL_SAMPLES = 8192
"""The density's shape is chosen on this much of a block."""


class Span:
    """What the adaptive blocks of a span share."""

    def __init__(self, source: Source) -> None:
        n = source.samples.shape[1]
        self.beats = beat_search.find(source)
        self.scratch = fit.new_scratch(n, _EFFORT.terms)
        self.records = np.empty(density.RECORD_WORDS * n, np.int64)
        self.lenders: set[bytes] = set()
        """The payloads that list these beats."""


class Writer:
    """Codes one lead's positions on one lattice, with any step."""

    def __init__(self, span: Span, lead: Lead, lattice: Lattice) -> None:
        self._span, self._lead, self._lattice = span, lead, lattice
        self.wanted = lead.positions(lattice).copy()
        self._memory = adaptive_block.new_memory(self.wanted.size, lead.number, span.beats)
        self._back = self._find_lender()
        self._references = 0
        for back in lead.references():
            self._load(2 * back, lead.rows, lead.number - back)
            self._references |= 0b11 << 2 * back
        self._shift = self._fit(self.wanted, PAD)
        bends = np.abs(np.diff(self.wanted[0, :_TRIAL_SAMPLES].astype(np.int64), 2))
        typical = (int(bends.sum()) << SCALE_SHIFT) // (2 * bends.size + 1)
        self._opening = min((typical >> 1).bit_length(), MAX_OPENING)
        self._freedom = 0

    def write(self, step: int) -> Samples:
        """Start a payload, and return the positions that it decodes to."""
        if not self._freedom:
            opening = self.wanted[:, :_TRIAL_SAMPLES]
            self._freedom = min(_FREEDOMS, key=lambda freedom: self._write(freedom, step, opening.copy()))
        decoded = self.wanted.copy()
        self._write(self._freedom, step, decoded)
        return decoded

    def finish(self, decoded: Samples, values: Samples) -> bytes:
        """End the payload of the last `write`, so that it gives `values`."""
        payload = self._lead.finish(self._lattice, decoded.copy(), values)
        if not self._back:
            self._span.lenders.add(payload)
        return payload

    def refit(self, decoded: Samples) -> None:
        """Fit the taps to predict the true positions from decoded ones, which are what they will be given."""
        series = self._memory.series
        spare = len(series) - SPARE_ROWS
        series[spare, PAD] = 0
        series[spare, PAD + 1 : -PAD] = (self.wanted[0, 1:] - decoded[0, :-1]) << FRACTION
        self._shift = self._fit(decoded, spare * series.shape[1] + PAD)

    def _find_lender(self) -> int:
        lead = self._lead
        for back in range(1, min(lead.number + 1, 1 << adaptive_block.LENDER_BITS)):
            stored = lead.blocks[lead.number - back]
            if stored.codec == LPC and bytes(stored.payload) in self._span.lenders:
                return back
        return 0

    def _load(self, source: int, rows: Samples, lead: int) -> None:
        load_lead(self._memory.series, source, rows, lead, self._span.beats, self._memory.templates)

    def _fit(self, past: Samples, target: int) -> int:
        self._load(0, past, 0)
        return fit.fit(
            self._memory.series, target, self._references, _EFFORT, self._memory.taps, self._span.scratch
        )

    def _write(self, freedom: int, step: int, positions: Samples) -> int:
        settings = Settings(self.wanted.item(0), step, self._shift, self._opening)
        span, knots = self._span, density.curve(freedom)
        return adaptive_block.write(
            self._lead.stream,
            span.records,
            self._back,
            freedom,
            knots,
            span.beats.within(positions.size),
            self._lattice,
            settings,
            self._memory,
            positions,
        )
