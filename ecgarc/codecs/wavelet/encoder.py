"""Settles how a lead is predicted, from earlier leads, its own beats and hum, and searches for the step."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ecgarc.codecs.contract import Block, Params, Source, Target
from ecgarc.codecs.wavelet.bands import dequantise
from ecgarc.codecs.wavelet.borrow import fit_borrowing
from ecgarc.codecs.wavelet.classify import classify
from ecgarc.codecs.wavelet.context import LOWEST_OCTAVE_HZ, OCTAVE_BITS
from ecgarc.codecs.wavelet.estimate import Census, in_steps
from ecgarc.codecs.wavelet.hum import fit_hum
from ecgarc.codecs.wavelet.payload import MOST_SHAPES, REACH, Payload, Shapes, opening_of
from ecgarc.codecs.wavelet.reader import Beats
from ecgarc.codecs.wavelet.rhythm import Rhythm, code_rhythm
from ecgarc.codecs.wavelet.search import Problem, likely_step, search
from ecgarc.codecs.wavelet.shapes import fit_shapes, remove_means
from ecgarc.codecs.wavelet.stream import Stream
from ecgarc.codecs.wavelet.synthesis import add_beats, add_weighted, to_signal
from ecgarc.codecs.wavelet.transform import FRACTION_BITS, Integers, forward, inverse
from ecgarc.dsp.qrs import detect_in_rows
from ecgarc.model import Floats, Positions, Samples

_CLASSIFYING_LEADS = 4
_LONGEST_PAUSE_SECONDS = 3
"""A longer one suggests that the leads searched have come loose."""
_SIDE_WEIGHT = 0.6
"""A census undercounts real bits by about this factor."""


class _Effort(NamedTuple):
    variations: int
    slack: float
    refinements: int
    """How often a class's template is averaged anew."""
    detecting_stride: int
    """Beats are first sought in one lead of so many."""


_EFFORTS = {"default": _Effort(2, 0.018, 1, 2), "max": _Effort(MOST_SHAPES - 1, 0.002, 2, 1)}


class _Earlier(NamedTuple):
    """A decoded lead's coefficients, whole and without the beats of `rhythm`."""

    rhythm: Rhythm | None
    whole: Integers
    novel: Floats


class WaveletEncoder:
    def __init__(self, source: Source, params: Params) -> None:
        self._source, self._effort = source, _EFFORTS[source.level]
        self._n = source.samples.shape[1]
        self._ecg = [lead for lead, facts in enumerate(source.leads) if facts.is_ecg]
        self._octave = min(max(round(math.log2(source.fs / LOWEST_OCTAVE_HZ)), 0), (1 << OCTAVE_BITS) - 1)
        self._earlier: dict[int, _Earlier] = {}
        self._lent: tuple[bytes, Rhythm | None] = (b"", None)

    def encode(self, lead: int, target: Target, blocks: Sequence[Block], rows: Samples) -> bytes | None:
        if target.energy is None and target.peak is None:
            return None
        samples, n = self._source.samples[lead], self._n
        payload = Payload(self._octave, offset=int(samples.sum(dtype=np.int64)) // n)
        signal = _signal_of(samples, payload.offset)
        residual = forward(signal)
        census = Census(residual)
        step = likely_step(census, target, n)
        payload.lender, payload.rhythm = self._find_rhythm(lead, blocks, step)

        from_leads = self._borrow(payload, signal, rows[max(lead - REACH, 0) : lead], lead, step)
        if payload.borrowing.distances:
            residual -= from_leads
            signal, census = inverse(residual.copy()), Census(residual)
            step = likely_step(census, target, n)

        model = self._fit_model(payload, signal, step)
        if payload.rhythm or payload.hum:
            rest = forward(signal - model)
            rest_census = Census(rest)
            if rest_census.bits(step) + _SIDE_WEIGHT * self._beat_bits(payload, lead) < census.bits(step):
                residual, census = rest, rest_census
            else:
                payload, model = self._without_model(payload, lead), np.zeros(n, np.int64)

        facts, valid = self._source.leads[lead], self._source.valid[lead]
        problem = Problem(samples, valid, facts, target, payload, from_leads, model, residual, census)
        return search(problem, self._effort.slack, lambda found: found.code(Stream(), blocks, lead, n))

    @cached_property
    def _peaks(self) -> Positions:
        samples, fs, leads = self._source.samples, self._source.fs, self._ecg[:REACH]
        few = leads[:: self._effort.detecting_stride]
        peaks = detect_in_rows(samples[few], fs)
        if few != leads and np.diff(peaks, prepend=0, append=self._n).max() > _LONGEST_PAUSE_SECONDS * fs:
            return detect_in_rows(samples[leads], fs)
        return peaks

    def _find_rhythm(self, lead: int, blocks: Sequence[Block], step: float) -> tuple[int, Rhythm | None]:
        """Return how far back a block holds the rhythm, and that rhythm; else 0 and a new one."""
        if not self._source.leads[lead].is_ecg:
            return 0, None
        for other in reversed(range(max(lead - REACH, 0), lead)):
            opening = opening_of(blocks, other, self._n)
            if opening.rhythm or opening.lender:
                holder = other - opening.lender
                if self._lent[0] != blocks[holder].payload:
                    rhythm = opening.rhythm or opening_of(blocks, holder, self._n).rhythm
                    self._lent = blocks[holder].payload, rhythm
                return lead - holder, self._lent[1]
        later = self._ecg[self._ecg.index(lead) :][:REACH]
        leads = self._source.samples[later[:: -(-len(later) // _CLASSIFYING_LEADS)]]
        # The later leads' bounds aren't known yet, and are taken to be in proportion to their size.
        sizes = leads[:, :: max(self._n // 4096, 1)].std(axis=1) + 1
        steps = sizes / sizes[0] * step / (1 << FRACTION_BITS)
        return 0, classify(leads, steps, self._peaks, self._source.fs, self._effort.refinements)

    def _borrow(self, payload: Payload, signal: Integers, rows: Samples, lead: int, step: float) -> Integers:
        """Set the payload's weights for `rows`, the leads just before, and return what they predict."""
        nearest_first: dict[int, _Earlier] = {}
        for other, row in zip(range(lead - 1, -1, -1), rows[::-1], strict=False):
            known = self._earlier.get(other)
            if known is None or known.rhythm is not payload.rhythm:
                values = _signal_of(row, int(row[0]))
                known = _Earlier(payload.rhythm, forward(values), _novelty(values, payload.rhythm, step))
            nearest_first[other] = known
        self._earlier = nearest_first
        if nearest_first:
            table = np.array(
                [*(known.novel for known in nearest_first.values()), _novelty(signal, payload.rhythm, step)]
            )
            table /= step
            payload.borrowing = fit_borrowing(table, self._octave)
        total, distances = np.zeros(self._n, np.int64), payload.borrowing.distances
        weights = payload.borrowing.weights.ravel()
        for which, distance in enumerate(distances):
            add_weighted(
                total, nearest_first[lead - distance].whole, weights, which, len(distances), self._octave
            )
        return total

    def _fit_model(self, payload: Payload, signal: Integers, step: float) -> Integers:
        """Set the payload's shapes and hum, and return the signal that they make."""
        rhythm, rest, model = payload.rhythm, signal.copy(), np.zeros(self._n, np.int64)
        # The mean beats would disturb the fit of the hum, and the hum that of the variations.
        means = remove_means(rest, rhythm, step) if rhythm else np.zeros(0)
        payload.hum = fit_hum(rest, self._source.fs, step)
        if payload.hum:
            payload.hum.add_to(model)
            rest -= model
        if rhythm:
            payload.shapes = fit_shapes(rest, means, rhythm, payload.layout, step, self._effort.variations)
            _add_shapes(model, rhythm, payload.shapes)
        return model

    def _beat_bits(self, payload: Payload, lead: int) -> int:
        """What the beats cost. A rhythm that later leads will share isn't held against this one."""
        stream = Stream()
        if payload.rhythm:
            payload.shapes.code(stream, payload.rhythm, payload.layout, self._n)
            if self._keeps_to_itself(payload, lead):
                code_rhythm(stream, payload.rhythm, self._n)
        return 8 * len(stream.finish())

    def _without_model(self, payload: Payload, lead: int) -> Payload:
        """A shared rhythm stays, and still tells where the large coefficients are."""
        rhythm = None if self._keeps_to_itself(payload, lead) else payload.rhythm
        shapes = Shapes([weights[:0] for weights in payload.shapes.weights])
        return replace(payload, rhythm=rhythm, shapes=shapes, hum=None)

    def _keeps_to_itself(self, payload: Payload, lead: int) -> bool:
        return not payload.lender and self._ecg[-1:] == [lead]


def _signal_of(row: Samples, origin: int) -> Integers:
    signal = np.empty(row.size, np.int64)
    to_signal(row, origin, signal)
    return signal


def _add_shapes(signal: Integers, rhythm: Rhythm, shapes: Shapes) -> None:
    if not shapes.multiples.size:
        return
    waves = np.zeros_like(shapes.multiples)
    dequantise(shapes.multiples, shapes.step, waves)
    beats = Beats(rhythm.times, rhythm.classes, rhythm.class_count, rhythm.before, rhythm.length)
    counts, weights = (
        np.array([len(rows) for rows in shapes.weights]),
        np.concatenate(shapes.weights, axis=None),
    )
    space = np.empty(rhythm.length + 4 + 2 * MOST_SHAPES, np.int64)
    add_beats(signal, beats, counts, weights, inverse(waves), space)


def _novelty(signal: Integers, rhythm: Rhythm | None, step: float) -> Floats:
    """The coefficients of what the mean beats leave. One beat's worth stays, since means cost bits too."""
    if rhythm:
        signal = signal.copy()
        remove_means(signal, rhythm, step, 1 - 1 / math.sqrt(rhythm.times.size))
    return in_steps(forward(signal), 1.0)
