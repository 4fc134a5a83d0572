"""Sorts a span's beats into classes by the shape of the QRS, and aligns each with its class."""

from __future__ import annotations

import math

import numpy as np

from ecgarc._jit import kernel
from ecgarc.codecs.wavelet.estimate import combine
from ecgarc.codecs.wavelet.hum import likely_mains
from ecgarc.codecs.wavelet.machine import loop
from ecgarc.codecs.wavelet.rhythm import GRID_BITS, LENGTH_UNIT, MOST_CLASSES, MOST_OVERLAP, TIME_BITS, Rhythm
from ecgarc.model import Floats, Positions, Samples

_RESOLUTION = 16
"""Slopes are whole numbers of this part of a step, so that their sums are exact in any order."""
_SEEDS = 32
_HALF_QRS_SECONDS, _MOST_SHIFT_SECONDS = 0.1, 0.025
_MOST_BEFORE_SECONDS, _MOST_WINDOW_SECONDS = 0.3, 0.9
_SHARE_BEFORE = 0.36
"""Of the usual interval: enough for the P wave."""
_FREEDOM = 8
"""About how many coefficients matter in one lead of a QRS."""
_CLASS_PRICE = 2.0
"""What a class's whole shape costs, for each bit in its QRS."""
_FINENESS = 3.0
"""Rounding a beat's time may add a twelfth of this to its weighted squares."""


class _Complexes:
    """The slopes of a few leads around each beat."""

    def __init__(self, leads: Samples, steps: Floats, peaks: Positions, fs: float) -> None:
        # A slope over one cycle of the mains is blind to hum, which beats would otherwise be aligned on.
        lag = max(round(fs / likely_mains(leads[0].astype(np.int64), fs)), 1)
        half, self.reach = max(round(_HALF_QRS_SECONDS * fs), 2), max(round(_MOST_SHIFT_SECONDS * fs), 2)
        around = np.arange(2 * (half + self.reach) + lag) - (half + self.reach + lag // 2)
        windows = leads.take(peaks[:, None] + around, axis=1, mode="clip").astype(float)
        slopes = (windows[..., lag:] - windows[..., :-lag]) * (_RESOLUTION / steps[:, None, None])
        # Time runs before lead, so that a window at any shift is one run of memory.
        self.slopes = (
            np.rint(slopes.transpose(1, 2, 0), order="C").clip(-(2**19), 2**19).reshape(len(peaks), -1)
        )
        self._windows = np.lib.stride_tricks.sliding_window_view(self.slopes, 2 * half * len(leads), axis=1)
        self.leads = len(leads)
        self.freedom = _FREEDOM * len(leads)
        self.floor = self.freedom * _RESOLUTION**2

    def at(self, beats: Positions, shifts: Floats) -> Floats:
        first = (np.rint(shifts[beats]).astype(np.int64) + self.reach) * self.leads
        return self._windows[beats, first]

    def match(self, template: Floats) -> Floats:
        """Each beat's squared distance from `template`, its best shift, and the distance's curvature there."""
        found = np.empty((3, len(self.slopes)))
        _match(self.slopes, np.rint(template), self.leads, np.empty(2 * self.reach + 1), found)
        return found

    def bits(self, distances: Floats) -> Floats:
        return self.freedom / 2 * np.log2(1 + distances / self.floor)


@kernel(_nrt=False, fastmath={"reassoc"})
def _distance(window: Floats, template: Floats) -> float:
    total = 0.0
    for i in range(template.size):
        total += (window[i] - template[i]) ** 2
    return total


@loop
def _match(slopes: Floats, template: Floats, leads: int, distances: Floats, found: Floats) -> None:
    for beat in range(len(slopes)):
        best = 0
        for shift in range(distances.size):
            distances[shift] = _distance(slopes[beat, shift * leads :], template)
            best = shift if distances[shift] < distances[best] else best
        least, fraction, curvature = distances[best], 0.0, 0.0
        if 0 < best < distances.size - 1:
            before, after = distances[best - 1], distances[best + 1]
            curvature = (before + after) / 2 - least
            fraction = (before - after) / (4 * curvature)
        found[0, beat] = max(least - curvature * fraction**2, 0.0)
        found[1, beat] = best - distances.size // 2 + fraction
        found[2, beat] = curvature


def classify(leads: Samples, steps: Floats, peaks: Positions, fs: float, refinements: int) -> Rhythm | None:
    """`steps` are the leads' likely quantiser steps, below which differences don't matter."""
    n = leads.shape[1]
    if len(peaks) < 3:
        return None
    complexes = _Complexes(leads, steps, peaks, fs)
    classes, (distances, shifts, curvatures) = _cluster(complexes, refinements)
    # A finer grid costs a bit a beat, and must save as much in what is left of the QRS.
    sharpness = np.mean(curvatures * complexes.freedom / (complexes.floor + distances))
    grid = min(max(round(TIME_BITS + math.log2(_FINENESS / (sharpness + 1e-9)) / 2), 0), (1 << GRID_BITS) - 1)
    ticks = np.rint((peaks + shifts) * 2.0 ** (TIME_BITS - grid)).astype(np.int64)
    times, kept = np.unique(ticks.clip(0, ((n << TIME_BITS) - 1) >> grid) << grid, return_index=True)
    _, classes, sizes = np.unique(classes[kept], return_inverse=True, return_counts=True)
    ranks = np.argsort(np.argsort(-sizes, kind="stable"))
    interval = float(np.median(np.diff(peaks)))
    length = min(interval, _MOST_WINDOW_SECONDS * fs, MOST_OVERLAP * n / len(times))
    length = int(length) // LENGTH_UNIT * LENGTH_UNIT
    before = round(min(_SHARE_BEFORE * interval, _MOST_BEFORE_SECONDS * fs, length / 2))
    return Rhythm(times, ranks[classes], len(sizes), grid, before, length) if length else None


def _cluster(complexes: _Complexes, refinements: int) -> tuple[Positions, Floats]:
    """Add classes while they save more bits than they cost. Class 0 keeps the beats that are like no other."""
    count = len(complexes.slopes)
    classes, fits = np.zeros(count, np.int64), np.zeros((3, count))
    centred = complexes.at(np.arange(count), fits[1])
    fits[0] = np.einsum("ij,ij->i", centred, centred)
    seeds = np.arange(0, count, -(-count // _SEEDS))
    products = np.einsum("ik,jk->ij", centred[seeds], centred)
    seed_bits = complexes.bits(fits[0][seeds, None] + fits[0] - 2 * products)
    seed_bits[np.arange(len(seeds)), seeds] = np.inf
    added = failures = 0
    while added < MOST_CLASSES - 1 and failures < (1 if added else 2):
        bits = complexes.bits(fits[0])
        seed = int(np.maximum(bits - seed_bits, 0).sum(axis=1).argmax())
        seed_bits[seed] = np.inf
        template = centred[seeds[seed]]
        trial = complexes.match(template)
        for _ in range(refinements):
            members = np.flatnonzero(trial[0] < fits[0])
            if len(members) > 1:
                template = combine(np.full(len(members), 1 / len(members)), complexes.at(members, trial[1]))
                trial = complexes.match(template)
        members = np.flatnonzero(trial[0] < fits[0])
        saved = (bits - complexes.bits(trial[0]))[members].sum()
        cost = _CLASS_PRICE * complexes.bits(len(members) * (template**2).sum()) if added else 0
        if len(members) > 1 and saved > cost + len(members) * math.log2(count / len(members)):
            added += 1
            classes[members], fits[:, members] = added, trial[:, members]
        else:
            failures += 1
    return classes, fits
