"""Finds a span's beats, sorts them into classes by the shape of the QRS, and aligns each with its class."""

from __future__ import annotations

import numpy as np

from ecgarc.codecs.contract import Source
from ecgarc.codecs.lpc.beats import CLASSES, KERNEL_SHIFT, KERNEL_TAPS, KERNELS, PHASES, REACH_BITS, Beats
from ecgarc.codecs.lpc.machine import Longs, Singles, entry, get, inner, lesser, put
from ecgarc.codecs.lpc.vectors import WIDTH, filled, load, store, total

_REACH_SECONDS = 0.28
_QRS_SECONDS = 0.16
_SLIP_SECONDS = 0.02
"""How far a beat may be moved from where the detector put it."""
_MAX_LEADS = 12
_MAX_RATE = 20_000
_NEW_CLASS = 0.25
"""A beat starts a class if its best match leaves this share of its energy."""
_MEMORY = 8
_LEAST_INTERVAL = 8
"""In samples. A payload has room for about one beat in so many."""


def find(source: Source) -> Beats:
    from ecgarc.dsp.qrs import detect_in_rows

    fs, n = source.fs, source.samples.shape[1]
    samples = source.samples[[lead for lead, facts in enumerate(source.leads) if facts.is_ecg][:_MAX_LEADS]]
    peaks = detect_in_rows(samples, fs) if len(samples) and 0 < fs <= _MAX_RATE else np.empty(0, np.int64)
    if peaks.size < 2:
        return Beats(np.empty(0, np.int64), np.empty(0, np.int64), 0)

    width, slip = WIDTH * max(1, round(_QRS_SECONDS * fs / WIDTH)), max(2, round(_SLIP_SECONDS * fs))
    slopes = np.diff(samples.astype(np.float64), prepend=samples[:, :1])
    slopes /= np.abs(slopes).mean(axis=1, keepdims=True) + 1e-9
    before = width // 2 + slip + 2
    padded = np.pad(slopes.astype(np.float32), ((0, 0), (before, before + 2 * WIDTH)))
    phases = np.empty((PHASES, len(samples), (width + 2 * slip) // WIDTH * WIDTH + WIDTH), np.float32)
    shapes = np.zeros((CLASSES, len(samples), width), np.float32)
    times, classes, members = (
        np.array(peaks, np.int64),
        np.empty(peaks.size, np.int64),
        np.zeros(CLASSES, np.int64),
    )
    _match(padded, slip, phases, shapes, times, classes, members)

    keep = (times >= 0) & (times < n * PHASES)
    keep[1:] &= times[1:] >= np.maximum.accumulate(times)[:-1] + _LEAST_INTERVAL * PHASES
    # The commonest class gets the shortest code.
    rank = np.argsort(np.argsort(-members, kind="stable"))
    return Beats(times[keep], rank[classes[keep]], min(round(_REACH_SECONDS * fs), (1 << REACH_BITS) - 1))


@inner
def _distance(phases: Singles, place: int, shapes: Singles, kind: int, weight: float) -> float:
    """The energy of the window at `place`, in eighths, less `weight` times a class's shape."""
    _, leads, width = shapes.shape
    energy = filled(np.float32, 0)
    for lead in range(leads):
        window = (place % PHASES * leads + lead) * phases.shape[2] + place // PHASES
        for group in range(width // WIDTH):
            shape = load(shapes, (kind * leads + lead) * width + group * WIDTH)
            error = load(phases, window + group * WIDTH) - shape * weight
            energy += error * error
    return total(energy)


@entry
def _match(
    padded: Singles, slip: int, phases: Singles, shapes: Singles, times: Longs, classes: Longs, members: Longs
) -> None:
    """Turn `times` from samples into aligned eighths, and fill `classes` and their counts of `members`."""
    _, leads, width = shapes.shape
    length, used = phases.shape[2], 0
    for beat in range(times.size):
        for row in range(PHASES * leads):
            for group in range(length // WIDTH):
                start = row % leads * padded.shape[1] + get(times, beat) + group * WIDTH
                value = filled(np.float32, 0)
                for tap in range(KERNEL_TAPS):
                    value += load(padded, start + tap) * get(KERNELS, row // leads * KERNEL_TAPS + tap)
                store(phases, row * length + group * WIDTH, value * (1 / (1 << KERNEL_SHIFT)))
        best, place, least = 0, 0, np.inf
        for kind in range(used):
            for trial in range(2 * slip * PHASES + 1):
                distance = _distance(phases, trial, shapes, kind, 1.0)
                if distance < least:
                    best, place, least = kind, trial, distance
        if used < CLASSES and least > _NEW_CLASS * _distance(phases, place, shapes, 0, 0.0):
            best, place, used = used, slip * PHASES, used + 1
        put(members, best, get(members, best) + 1)
        for lead in range(leads):
            window = (place % PHASES * leads + lead) * length + place // PHASES
            for group in range(width // WIDTH):
                at = (best * leads + lead) * width + group * WIDTH
                change = load(phases, window + group * WIDTH) - load(shapes, at)
                store(shapes, at, load(shapes, at) + change / lesser(get(members, best), _MEMORY))
        put(times, beat, (get(times, beat) - slip) * PHASES + place)
        put(classes, beat, best)
