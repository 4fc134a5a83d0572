"""Finds the coarsest step that meets a target."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ecgarc.codecs.contract import Block, Params, Source, Target
from ecgarc.codecs.wavelet.decoder import synthesise
from ecgarc.codecs.wavelet.payload import Payload
from ecgarc.codecs.wavelet.stream import Stream
from ecgarc.codecs.wavelet.transform import FRACTION_BITS, forward
from ecgarc.codecs.wavelet.trellis import quantise
from ecgarc.model import Samples


class WaveletEncoder:
    def __init__(self, source: Source, params: Params) -> None:
        self._source = source

    def encode(self, lead: int, target: Target, blocks: Sequence[Block], rows: Samples) -> bytes | None:
        if target.energy is None and target.peak is None:
            return None
        samples = self._source.samples[lead].astype(np.int64)
        facts, valid = self._source.leads[lead], self._source.valid[lead]
        octave = min(max(round(math.log2(self._source.fs / 45)), 0), 7)
        payload = Payload(octave, 0, int(samples.sum()) // samples.size)
        coefficients = forward((samples - payload.offset) << FRACTION_BITS)
        low, high, best = 0, 8191, None
        if target.peak is not None:
            high = min(high, round(256 * (6 + math.log2(0.7 * target.peak + 0.3))))
        while low <= high:
            payload.step = (low + high) // 2
            payload.multiples = quantise(coefficients, payload.step, payload.layout)
            values = synthesise(payload)
            if target.peak is not None:
                wrong = np.abs(samples - values.clip(facts.low, facts.high)) > target.peak
                payload.unit = min(target.peak + 1, 1 << 32)
                payload.places = np.flatnonzero(wrong if valid is None else wrong & valid)
                missed = (samples - values)[payload.places]
                payload.amounts = np.sign(missed) * (np.abs(missed) // payload.unit)
                values[payload.places] += payload.amounts * payload.unit
            errors = (samples - values.clip(facts.low, facts.high))[slice(None) if valid is None else valid]
            fits = target.peak is None or np.abs(errors).max(initial=0) <= target.peak
            if fits and (target.energy is None or np.square(errors, dtype=float).sum() <= target.energy):
                best, low = payload.code(Stream(), samples.size), payload.step + 1
            else:
                high = payload.step - 1
        return best
