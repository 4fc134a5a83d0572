"""Brings leads of any gain and offset to the form that the network was trained on."""

from __future__ import annotations

import numpy as np

from ecgarc._jit import kernel
from ecgarc.dsp.qrs._resample import COARSE_RATE, OVERHANG, Trace
from ecgarc.model import Floats

# A first-order high-pass filter at about 3.5 Hz.
_LEAK = 0.8
# Keeps the filter's state out of the slow subnormal range on a flat line.
_TRICKLE = 1e-12
# The unit of amplitude is a high quantile of each second's largest swing: at 25 bpm most seconds
# hold no beat, and a few may hold an artefact.
_BLOCK = COARSE_RATE
_BLOCK_REACH = 8
_QUANTILE = 0.75
# In steps of the integers. Smaller swings are rounding, and must not be magnified.
_FLAT, _LEAST_UNIT = 0.01, 2.0
_CLIP = 16.0


def condition(leads: Floats) -> Trace:
    """High-pass coarse leads, and scale them so that the usual QRS nearby has height 1."""
    out = np.zeros(leads.shape, np.float32)
    swings = np.zeros((len(leads), -(-leads.shape[1] // _BLOCK)))
    _high_pass(leads, out, swings)
    _scale(out, swings, np.empty(2 * _BLOCK_REACH + 1))
    return out


@kernel
def _high_pass(leads: Floats, out: Trace, swings: Floats) -> None:
    for lead in range(len(leads)):
        state = 0.0
        for block in range(swings.shape[1]):
            swing = 0.0
            stop = min((block + 1) * _BLOCK, leads.shape[1] - OVERHANG)
            for i in range(max(block * _BLOCK, OVERHANG + 1), stop):
                step = leads[lead, np.uint64(i)] - leads[lead, np.uint64(i - 1)]
                state = _LEAK * state + (step + _TRICKLE)
                out[lead, np.uint64(i)] = state
                swing = max(swing, abs(state))
            swings[lead, block] = swing


@kernel
def _scale(leads: Trace, swings: Floats, ranked: Floats) -> None:
    blocks = swings.shape[1]
    for lead in range(len(leads)):
        previous = 0.0
        for block in range(blocks):
            count = 0
            for near in range(max(block - _BLOCK_REACH, 0), min(block + _BLOCK_REACH + 1, blocks)):
                swing, place = swings[lead, near], count
                if swing > _FLAT:
                    while place > 0 and ranked[place - 1] > swing:
                        ranked[place] = ranked[place - 1]
                        place -= 1
                    ranked[place] = swing
                    count += 1
            gain = 1 / max(ranked[int(_QUANTILE * count)] if count else 0.0, _LEAST_UNIT)
            # The gain glides over the block, since a jump would look like an edge in the signal.
            first = previous if block else gain
            glide = (gain - first) / _BLOCK
            for k in range(min(_BLOCK, leads.shape[1] - block * _BLOCK)):
                i = np.uint64(block * _BLOCK + k)
                leads[lead, i] = min(max(leads[lead, i] * (first + glide * k), -_CLIP), _CLIP)
            previous = gain
