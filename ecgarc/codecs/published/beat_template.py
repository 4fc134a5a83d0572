"""Alesanco et al.: each beat minus a template, as the largest coefficients of a Coiflet expansion."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Sequence

import numpy as np

from ecgarc.codecs.contract import Block, Codec, Parameter, Params, Source, Target
from ecgarc.codecs.published import beat_payload, beats, dwt, templates
from ecgarc.codecs.published.beat_payload import KNOTS_PER_STEP, MODE, Baseline, Body
from ecgarc.codecs.published.bits import BitReader
from ecgarc.codecs.published.search import Ladder, SearchingEncoder, decode_payload, usable_step
from ecgarc.dsp.filters import remove_baseline
from ecgarc.dsp.qrs import martinez
from ecgarc.model import Floats, Samples

SPAN_SAMPLES = 1 << 18
"""Long, because the templates start afresh in each span. It holds the paper's ten-minute excerpts."""
STEP_PER_RMS = 2.0
"""A kept coefficient then carries a third of the noise power that the rejected ones are allowed."""
KNOT_SECONDS = 0.5
_LOWEST_FS = 2.0
"""Below this rate no baseline can be told from the signal."""
_HEADROOM = 2 ** (beats.MAX_DEPTH / 2)
"""The most by which a coefficient can exceed the samples of its vector."""


def _decode(blocks: Sequence[Block], rows: Samples, lead: int) -> None:
    earlier = [block.payload if block.codec == blocks[lead].codec else b"" for block in blocks[:lead]]
    expand = functools.partial(beat_payload.expand, earlier)
    rows[lead] = decode_payload(expand, blocks[lead].payload, rows.shape[1])


class _Encoder(SearchingEncoder):
    def __init__(self, source: Source, params: Params) -> None:
        super().__init__(source, params)
        self._ecg = [lead for lead, facts in enumerate(source.leads) if facts.is_ecg]
        self._bodies: dict[int, Body] = {}
        self._with_layout: set[bytes] = set()
        self._earlier: list[bytes] = []
        self._lender: int | None = None

    def encode(self, lead: int, target: Target, blocks: Sequence[Block], rows: Samples) -> bytes | None:
        self._earlier = [block.payload for block in blocks[:lead]]
        lenders = (index for index, payload in enumerate(self._earlier) if payload in self._with_layout)
        self._lender = next(lenders, None)
        payload = super().encode(lead, target, blocks, rows)
        if payload is not None and self._lender is None:
            self._with_layout.add(payload)
        return payload

    def expand(self, reader: BitReader, n: int) -> Floats:
        return beat_payload.expand(self._earlier, reader, n)

    def at_parameters(self, lead: int) -> bytes:
        if lead not in self._bodies:
            group = self._ecg if lead in self._ecg else [lead]
            self._bodies.update(zip(group, self._select(group, self._allowed_power(group)), strict=True))
        return beat_payload.write(self._layout, self._lender, self._bodies[lead])

    def ladders(self, lead: int) -> Iterable[Ladder]:
        """A target is one lead's, so under a target each lead's coefficients are chosen alone."""

        def code(step: float) -> bytes:
            rms_uv = step / STEP_PER_RMS / self.steps(lead, 1)
            (body,) = self._select([lead], np.full(self._layout.lengths.size, rms_uv**2))
            return beat_payload.write(self._layout, self._lender, body)

        return [self.step_ladder(lead, code)]

    @functools.cached_property
    def _levelled(self) -> Floats:
        rows, fs = self.source.samples, self.source.fs
        return np.array([remove_baseline(row, fs) if fs >= _LOWEST_FS else row - row.mean() for row in rows])

    @functools.cached_property
    def _layout(self) -> beats.Layout:
        signals, fs = self._levelled[self._ecg or [0]], self.source.fs
        # The detector takes one lead: the first in which it finds any beat.
        detections = (martinez(signal, fs) for signal in signals)
        fiducials = next((found for found in detections if found.size), np.zeros(0, dtype=np.int64))
        return beats.arrange(signals, fiducials, fs, self.params["correlation"])

    def _allowed_power(self, group: Sequence[int]) -> Floats:
        """For each vector, the mean power that the group's leads may lose, in square microvolts."""
        if self.params["rms_uv"]:
            return np.full(self._layout.lengths.size, self.params["rms_uv"] ** 2)
        powers = [
            beats.noise_power(self._levelled[lead], self._layout, self.source.fs) / self.steps(lead, 1) ** 2
            for lead in group
        ]
        return np.mean(powers, axis=0)

    def _select(self, group: Sequence[int], power: Floats) -> list[Body]:
        """Choose the coefficients of the group's leads together."""
        layout, wavelet = self._layout, self.params["wavelet"]
        step_uv = STEP_PER_RMS * math.sqrt(np.median(power))
        steps, baselines, bands = [], [], []
        quanta_per_uv = 0.0
        for lead in group:
            largest = _HEADROOM * self.swing(lead) + abs(int(self.source.samples[lead, 0]))
            step = usable_step(self.steps(lead, step_uv), largest)
            baseline, signal = self._split(lead, step)
            steps.append(step)
            baselines.append(baseline)
            bands += dwt.analyse(layout.cut(signal / step), wavelet, layout.depth, MODE)
            quanta_per_uv += self.steps(lead, 1) / step / len(group)
        budgets = power * quanta_per_uv**2 * layout.lengths * len(group)
        residuals = np.hsplit(templates.quantise(np.hstack(bands), layout.choices, budgets), len(group))
        return [Body(wavelet, *parts) for parts in zip(steps, baselines, residuals, strict=True)]

    def _split(self, lead: int, step: float) -> tuple[Baseline, Floats]:
        """The baseline that is sent, and the signal that the beats are to carry."""
        row, levelled = self.source.samples[lead], self._levelled[lead]
        wander = row - levelled
        spacing = min(math.ceil(KNOT_SECONDS * self.source.fs), row.size)
        if self.params["baseline"]:
            levels = wander.take(np.arange(0, row.size + spacing - 1, spacing), mode="clip")
            wanted = row.astype(np.float64)
        else:
            levels = wander.mean(keepdims=True)
            wanted = levelled + levels
        baseline = Baseline(spacing, np.rint(levels * (KNOTS_PER_STEP / step)).astype(np.int64))
        return baseline, wanted - baseline.draw(row.size, step)


CODEC = Codec(
    summary="Beat templates and Coiflets (Alesanco et al.); by default it drops as much as it finds of noise",
    encoder=_Encoder,
    decode=_decode,
    span_samples=lambda fs, level: SPAN_SAMPLES,
    integer=False,
    parameters=(
        Parameter("rms_uv", 0.0, "The RMS error to aim at, in µV; 0 for each beat's noise.", low=0, high=1e9),
        Parameter("baseline", True, "Send the baseline. The paper doesn't; only its mean is then kept."),
        Parameter("correlation", 0.9, "The least correlation of a QRS with its template.", low=-1, high=1),
        Parameter("wavelet", "coif2", "The Coiflet.", choices=[f"coif{order}" for order in range(1, 6)]),
    ),
)
