"""A small convolutional network that gives, for each frame of 40 ms, the log-odds of a QRS.

The same layers read each lead. Their features are averaged over the leads, each lead weighted
frame by frame by one of its own features, so any number of leads will do and a bad one is ignored.
More layers then read the rhythm. `tests/training/qrs.py` makes the weights.
"""

from __future__ import annotations

import functools
from importlib import resources

import numpy as np

from ecgarc._jit import kernel
from ecgarc.dsp.aligned import aligned_zeros
from ecgarc.dsp.qrs._resample import Trace

FRAME = 4
"""Samples to a frame. Frame t is centred on sample `FRAME * t`."""
CHANNELS = 16
TAPS = 3
STEM_ROWS = 2 * FRAME
LEAD_DILATIONS = (1, 3, 9)
RHYTHM_DILATIONS = (2, 6, 18, 1)
ROOT_FLOOR = np.float32(0.01)

_DILATIONS = LEAD_DILATIONS + RHYTHM_DILATIONS
_STEM_DILATION = STEM_ROWS // FRAME
# Zero frames on each side of a layer: at least the widest dilation, and a whole number of vectors.
_PAD = 32
_VECTOR = 16
_CONTEXT = 2 * _STEM_DILATION + sum(LEAD_DILATIONS) + sum(RHYTHM_DILATIONS)
# Frames at a time, so that the layers stay in the cache.
_TILE = 1024
_ZERO = np.float32(0)
_NO_BIAS = np.zeros(CHANNELS, np.float32)
_inner = kernel(_nrt=False, no_cfunc_wrapper=True, no_cpython_wrapper=True)


def log_odds(leads: Trace) -> Trace:
    """Return one value a frame for conditioned leads."""
    out, weights = np.empty(-(-leads.shape[1] // FRAME), np.float32), _weights()
    # A row is a whole number of vectors, and its length is no power of two, to spread it over the cache.
    columns = (-(-min(out.size, _TILE) // _VECTOR) * _VECTOR + 2 * _PAD) | _VECTOR
    rows = aligned_zeros((len(leads), STEM_ROWS, columns), np.float32)
    x, spare = aligned_zeros((2, len(leads), CHANNELS, columns), np.float32)
    model = weights["stem"], _NO_BIAS, weights["taps"], weights["biases"], weights["head"]
    _forward(np.ascontiguousarray(leads), *model, rows, x, spare, np.empty(columns, np.float32), out)
    return out


@functools.cache
def _weights() -> dict[str, Trace]:
    with resources.files(__package__).joinpath("weights.npz").open("rb") as file, np.load(file) as stored:
        return dict(stored)


@kernel(_nrt=False)
def _forward(
    leads: Trace,
    stem: Trace,
    no_bias: Trace,
    taps: Trace,
    biases: Trace,
    head: Trace,
    rows: Trace,
    x: Trace,
    spare: Trace,
    total: Trace,
    out: Trace,
) -> None:
    """All tiles in one call, since threads that keep passing the GIL around don't scale."""
    kept = _TILE - 2 * _CONTEXT
    for start in range(0, out.size, kept):
        first = start - _CONTEXT if start else 0
        frames = _TILE if out.size - first > _TILE else out.size - first
        _load_tile(leads, first, frames, rows)
        count = len(leads)
        _layer(rows, count, stem, no_bias, np.int64(_STEM_DILATION), frames, np.bool_(True), x)
        for layer in range(len(_DILATIONS)):
            if layer == len(LEAD_DILATIONS):
                _pool(x, spare, total)
                x, spare, count = spare, x, 1
            _layer(x, count, taps[layer], biases[layer], _DILATIONS[layer], frames, np.bool_(False), spare)
            x, spare = spare, x
        for t in range(start, start + kept if start + kept < out.size else out.size):
            odds = _ZERO
            for row in range(CHANNELS):
                odds += head[row] * x[0, row, np.uint64(_PAD + t - first)]
            out[t] = odds + head[CHANNELS]


@_inner
def _load_tile(leads: Trace, first: int, frames: int, rows: Trace) -> None:
    """A frame's rows are the samples of the frame before it, and then its own."""
    for lead in range(len(leads)):
        for phase in range(FRAME):
            for t in range(rows.shape[2] - _PAD - 1):
                at = (first + t) * FRAME + phase
                sample = leads[lead, np.uint64(at)] if t < frames and at < leads.shape[1] else _ZERO
                rows[lead, phase, np.uint64(_PAD + 1 + t)] = sample
                rows[lead, FRAME + phase, np.uint64(_PAD + t)] = sample


@_inner
def _layer(
    x: Trace,
    leads: int,
    taps: Trace,
    bias: Trace,
    dilation: int | np.int64,
    frames: int,
    is_stem: np.bool_,
    y: Trace,
) -> None:
    """Convolve and rectify each lead. The stem takes magnitudes, so a lead's polarity doesn't matter."""
    whole_vectors = -(-frames // _VECTOR) * _VECTOR
    for lead in range(leads):
        for out in range(0, CHANNELS, 4):
            for row in range(out, out + 4):
                start = bias[row]
                for t in range(_PAD, _PAD + whole_vectors):
                    y[lead, row, np.uint64(t)] = start
            # Four outputs share each load. The sums keep their order, so every machine rounds alike.
            for row in range(x.shape[1]):
                a0, a1, a2 = taps[out, row, 0], taps[out, row, 1], taps[out, row, 2]
                b0, b1, b2 = taps[out + 1, row, 0], taps[out + 1, row, 1], taps[out + 1, row, 2]
                c0, c1, c2 = taps[out + 2, row, 0], taps[out + 2, row, 1], taps[out + 2, row, 2]
                d0, d1, d2 = taps[out + 3, row, 0], taps[out + 3, row, 1], taps[out + 3, row, 2]
                for t in range(_PAD, _PAD + whole_vectors):
                    at = np.uint64(t)
                    before = x[lead, row, np.uint64(t - dilation)]
                    now = x[lead, row, at]
                    after = x[lead, row, np.uint64(t + dilation)]
                    y[lead, out, at] += a0 * before + a1 * now + a2 * after
                    y[lead, out + 1, at] += b0 * before + b1 * now + b2 * after
                    y[lead, out + 2, at] += c0 * before + c1 * now + c2 * after
                    y[lead, out + 3, at] += d0 * before + d1 * now + d2 * after
            for row in range(out, out + 4):
                for t in range(_PAD, _PAD + whole_vectors):
                    total = y[lead, row, np.uint64(t)]
                    total = np.sqrt(abs(total) + ROOT_FLOOR) if is_stem else max(total, _ZERO)
                    y[lead, row, np.uint64(t)] = total if t < _PAD + frames else _ZERO
                # A longer tile may have left values past this one's end.
                for t in range(_PAD + whole_vectors, y.shape[2]):
                    y[lead, row, np.uint64(t)] = _ZERO


@_inner
def _pool(x: Trace, out: Trace, total: Trace) -> None:
    """Average over the leads, by the square of their first feature."""
    for t in range(total.size):
        total[t] = 1
    for lead in range(len(x)):
        for t in range(total.size):
            total[t] += x[lead, 0, t] * x[lead, 0, t]
    for row in range(CHANNELS):
        for lead in range(len(x)):
            for t in range(total.size):
                share = x[lead, 0, t] * x[lead, 0, t] / total[t]
                out[0, row, t] = (out[0, row, t] if lead else _ZERO) + share * x[lead, row, t]
