"""Finds the quantiser step at which a block just meets its target."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ecgarc.codecs.contract import LeadFacts, Target
from ecgarc.codecs.wavelet.bands import dequantise
from ecgarc.codecs.wavelet.estimate import LAST_CODE, Census, in_steps, step_code, step_size
from ecgarc.codecs.wavelet.machine import loop
from ecgarc.codecs.wavelet.payload import Corrections, Payload
from ecgarc.codecs.wavelet.synthesis import correct, to_samples
from ecgarc.codecs.wavelet.transform import FRACTION_BITS, Integers, inverse
from ecgarc.codecs.wavelet.trellis import quantise
from ecgarc.model import Floats, Mask, Samples

_MOST_TRIALS = 32
_PATIENCE = 2
"""After so many trials, the slack grows with each."""
_ENERGY_UNIT = 1 << 2 * FRACTION_BITS
_PEAK_TO_RMS = 2.1
_PEAK_TO_STEP = 1.0
"""Where a peak bound usually has its best balance of coefficients and corrections."""
_PEAK_STRIDE = 48
_TRIMS = 3
_NO_LIMIT = 1e30


class Trial(NamedTuple):
    payload: Payload
    energy: float
    """Infinite if the peak error can't be met."""


@dataclass(frozen=True)
class Problem:
    """A lead whose prediction is settled."""

    samples: Samples
    valid: Mask | None
    facts: LeadFacts
    target: Target
    payload: Payload
    borrowed: Integers
    """The coefficients that other leads predict."""
    model: Integers
    """The signal that beats and hum make."""
    residual: Integers
    """The coefficients left to code."""
    census: Census

    def attempt(self, code: int) -> Trial:
        return self.measure(code, quantise(self.residual, code, self.payload.layout))

    def measure(self, code: int, multiples: Integers) -> Trial:
        signal = self.borrowed.copy()
        dequantise(multiples, code, signal)
        inverse(signal)
        signal += self.model
        decoded = np.empty(signal.size, np.int32)
        to_samples(signal, self.payload.offset, decoded)
        errors, corrections, peak = np.empty(signal.size), Corrections(), self.target.peak
        energy = self._compare(decoded, errors)
        if peak is not None and (places := np.flatnonzero(np.abs(errors) > peak)).size:
            missed = self.samples[places].astype(np.int64) - decoded[places]
            amounts = np.sign(missed) * np.maximum(np.abs(missed) // (peak + 1), 1)
            corrections = Corrections(peak + 1, places, amounts)
            correct(decoded, places, amounts * corrections.unit)
            energy = self._compare(decoded, errors)
            energy = energy if np.abs(errors).max() <= peak else math.inf
        return Trial(replace(self.payload, step=code, multiples=multiples, corrections=corrections), energy)

    def _compare(self, decoded: Samples, errors: Floats) -> float:
        """Fill `errors`, and return their energy."""
        _subtract(decoded, self.facts.low, self.facts.high, self.samples, errors)
        if self.valid is not None:
            errors *= self.valid
        return float(np.einsum("i,i->", errors, errors))


@loop
def _subtract(decoded: Samples, low: int, high: int, samples: Samples, errors: Floats) -> None:
    for i in range(errors.size):
        errors[i] = min(max(decoded[i], low), high) - samples[i]


def likely_step(census: Census, target: Target, n: int) -> float:
    """The step, in the units of a coefficient, that the search will probably end at."""
    steps = []
    if target.energy is not None:
        # Rounding to whole samples adds an error of its own, until most errors are zero.
        steps.append(census.step_for(max(target.energy - n / 12, target.energy / 2 + n / 100) * _ENERGY_UNIT))
    if target.peak is not None:
        steps.append(census.step_for(n * ((target.peak + 0.5) / _PEAK_TO_RMS) ** 2 * _ENERGY_UNIT))
        steps.append((target.peak + 0.5) * _PEAK_TO_STEP * (1 << FRACTION_BITS))
    return min(steps)


def search(problem: Problem, slack: float, write: Callable[[Payload], bytes]) -> bytes | None:
    """Return the smallest payload found. `slack` is the share of an energy bound that may go unused."""
    target = problem.target
    limit = _NO_LIMIT if target.energy is None else min(target.energy, _NO_LIMIT)
    trial = problem.attempt(step_code(likely_step(problem.census, target, problem.samples.size)))
    found = []
    if target.peak is not None and trial.energy <= limit:
        payload, trial = _balance(problem, trial, limit, write)
        if trial.energy <= limit:
            return payload
        found.append(payload)
    if best := _fill(problem, trial, limit, slack):
        found.append(write(best.payload))
    return min(found, key=len, default=None)


def _balance(
    problem: Problem, trial: Trial, limit: float, write: Callable[[Payload], bytes]
) -> tuple[bytes, Trial]:
    """Under a peak bound a coarser step needs more corrections. Walk downhill, and also return the last trial."""
    best, start = write(trial.payload), trial.payload.step
    code = start
    for stride in (_PEAK_STRIDE, -_PEAK_STRIDE):
        while 0 <= code + stride <= LAST_CODE:
            trial = problem.attempt(code + stride)
            if trial.energy > limit or len(payload := write(trial.payload)) >= len(best):
                break
            best, code = payload, code + stride
        if code != start or trial.energy > limit:
            break
    return best, trial


def _fill(problem: Problem, trial: Trial, limit: float, slack: float) -> Trial | None:
    """Close in on the energy bound. The error is ragged in the step, so no trial rules its neighbours out."""
    best: Trial | None = None
    tried: dict[int, float] = {}
    while len(tried) < _MOST_TRIALS:
        code, fits = trial.payload.step, trial.energy <= limit
        tried[code] = trial.energy
        if fits and not trial.payload.multiples.any():
            return trial
        if fits and (best is None or (trial.energy, code) > (best.energy, best.payload.step)):
            best = trial
        if best and best.energy >= limit * (1 - slack - max(len(tried) - _PATIENCE, 0) ** 2 * slack / 8):
            break
        wanted = _next_code(problem.census, tried, code, limit * (1 - slack / 2))
        while wanted in tried:
            wanted += 1 if fits else -1
        if not 0 <= wanted <= LAST_CODE:
            break
        trial = problem.attempt(wanted)
    return _trim(problem, best, limit, slack) if best and best.energy < limit * (1 - slack) else best


def _trim(problem: Problem, trial: Trial, limit: float, slack: float) -> Trial:
    """Spend the error that is left on dropping the last coefficients, which are the finest.

    A band of noise is given up all at once as the step grows, so no step may come near the bound.
    """
    code, multiples = trial.payload.step, trial.payload.multiples
    places = np.flatnonzero(multiples)[::-1]
    step, kept = step_size(code), multiples[places]
    exact = in_steps(problem.residual, step)[places]
    losses = np.maximum.accumulate(np.cumsum(kept * (2 * exact - kept))) * step**2 / _ENERGY_UNIT
    room = limit * (1 - slack / 2) - trial.energy
    best, allowance, corrections = trial, room, trial.payload.corrections.places.size
    for _ in range(_TRIMS):
        shorter = multiples.copy()
        shorter[places[losses <= allowance]] = 0
        trimmed = problem.measure(code, shorter)
        # More corrections for a peak bound could cost more than was saved.
        if best.energy < trimmed.energy <= limit and trimmed.payload.corrections.places.size <= corrections:
            best = trimmed
        if best.energy >= limit * (1 - slack):
            break
        allowance *= room / max(trimmed.energy - trial.energy, room / 2)
    return best


def _next_code(census: Census, tried: dict[int, float], last: int, aim: float) -> int:
    """Interpolate between trials on both sides of `aim`, or else follow the slope that the census gives."""
    below = max((code for code, energy in tried.items() if energy <= aim), default=None)
    above = min((code for code, energy in tried.items() if energy > aim), default=None)
    if below is not None and above is not None:
        share = (aim - tried[below]) / (tried[above] - tried[below])
        return round(below + (above - below) * (min(max(share, 0.25), 0.75) if len(tried) > 3 else share))
    step = step_size(last)
    rise = math.log2((census.energy(step * 2**0.25) + 1) / (census.energy(step / 2**0.25) + 1))
    octaves = math.log2((aim + 1e-9) / (min(tried[last], _NO_LIMIT) + 1e-9)) / max(2 * rise, 0.3)
    # Where the error hardly answers to the step, stride out.
    distance = max(min(abs(octaves), 1) * 256, 1 << len(tried) if len(tried) > 1 else 0)
    return min(max(last + round(distance if above is None else -distance), 0), LAST_CODE)
