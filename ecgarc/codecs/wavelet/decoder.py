"""Rebuilds a lead from a payload."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ecgarc.codecs.contract import Block
from ecgarc.codecs.wavelet.bands import dequantise
from ecgarc.codecs.wavelet.payload import Payload
from ecgarc.codecs.wavelet.stream import Stream
from ecgarc.codecs.wavelet.transform import FRACTION_BITS, Integers, inverse
from ecgarc.model import Samples


def decode(blocks: Sequence[Block], rows: Samples, lead: int) -> None:
    payload = Payload()
    payload.code(Stream(blocks[lead].payload), rows.shape[1])
    values = synthesise(payload)
    values[payload.places] += payload.amounts * payload.unit
    rows[lead] = values.clip(-(2**31) + 1, 2**31 - 1)


def synthesise(payload: Payload) -> Integers:
    coefficients = np.zeros_like(payload.multiples)
    dequantise(payload.multiples, payload.step, coefficients)
    return ((inverse(coefficients) + (1 << (FRACTION_BITS - 1))) >> FRACTION_BITS) + payload.offset
