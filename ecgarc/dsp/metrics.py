"""Fidelity metrics, from sums that add up over spans."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from ecgarc.model import MISSING, Floats, Mask, Positions, Samples

WEDD_LEVELS = 5


def exact_energy(values: Positions) -> int:
    """The sum of squares of at most 2**20 integers of up to 33 bits, with no rounding or overflow."""
    if not values.size or max(-int(values.min()), int(values.max())) < 1 << 21:
        return int(values @ values)
    high, low = values >> 16, values & 0xFFFF
    return (int(high @ high) << 32) + (int(high @ low) << 17) + int(low @ low)


def _valid(samples: Samples) -> Mask | slice:
    return slice(None) if not samples.size or samples.min() != MISSING else samples != MISSING


def percent(error_energy: float, signal_energy: float) -> float:
    """A PRD. With no error it is 0, even on a flat lead."""
    if not error_energy:
        return 0.0
    return 100 * math.sqrt(error_energy / signal_energy) if signal_energy > 0 else math.inf


def snr(prdn: float) -> float:
    return -20 * math.log10(prdn / 100) if prdn else math.inf


@dataclass(frozen=True)
class Moments:
    """The count, sum and sum of squares of some stored integers."""

    n: int = 0
    total: int = 0
    energy: int = 0

    @classmethod
    def of(cls, samples: Samples) -> Moments:
        """Of the samples that aren't missing."""
        valid = samples[_valid(samples)].astype(np.int64)
        return cls(valid.size, int(valid.sum()), exact_energy(valid))

    @property
    def spread(self) -> float:
        """The energy about the mean."""
        return (self.energy * self.n - self.total**2) / self.n if self.n else 0.0

    def __add__(self, other: Moments) -> Moments:
        return Moments(self.n + other.n, self.total + other.total, self.energy + other.energy)


@dataclass(frozen=True)
class Tally:
    """A signal compared with its decoded copy over one block, or over several when added."""

    signal: Moments = field(default_factory=Moments)
    error_energy: int = 0
    max_error: int = 0
    bands: Floats = field(default_factory=lambda: np.zeros((2, WEDD_LEVELS + 1)))
    """The energy of the signal, less each block's mean, and of the error in each wavelet band."""
    block_spread: float = 0.0
    """The sum of the blocks' energies about their own means."""
    worst: tuple[float, int, int] = (0.0, 0, 0)
    """The highest PRDN of a block, with that block's first sample and length."""

    @classmethod
    def of(cls, source: Samples, decoded: Samples, start: int = 0) -> Tally:
        """Compare one block, which begins at sample `start`, where `source` isn't missing."""
        valid = _valid(source)
        x = source[valid].astype(np.int64)
        if not x.size:
            return cls()
        error = x - decoded[valid]
        signal = Moments(x.size, int(x.sum()), exact_energy(x))
        energy = exact_energy(error)
        # Mirroring the error at each block's ends would count it there several times.
        centred = x.astype(np.float64) - signal.total / signal.n
        bands = np.array(
            [_band_energies(centred, start, True), _band_energies(error.astype(float), start, False)]
        )
        worst = (percent(energy, signal.spread), start, source.size)
        return cls(signal, energy, int(np.abs(error).max()), bands, signal.spread, worst)

    def __add__(self, other: Tally) -> Tally:
        return Tally(
            self.signal + other.signal,
            self.error_energy + other.error_energy,
            max(self.max_error, other.max_error),
            self.bands + other.bands,
            self.block_spread + other.block_spread,
            other.worst if other.worst[0] > self.worst[0] else self.worst,
        )

    @property
    def wedd(self) -> float:
        """Each band's share of the energy times its PRD, summed."""
        if not self.error_energy:
            return 0.0
        signal, error = self.bands.copy()
        # The blocks' means vary about the lead's, and that belongs to the approximation band.
        signal[0] += max(0.0, self.signal.spread - self.block_spread)
        return 100 * float(np.sqrt(signal * error).sum() / signal.sum()) if signal.any() else math.inf


def _band_energies(block: Floats, start: int, mirrored: bool) -> Floats:
    from ecgarc.dsp import bands

    # The transform depends on where it starts, so each block keeps in step with the whole lead's.
    if lead_in := start % 2**WEDD_LEVELS:
        block = np.pad(block, (lead_in, 0), "symmetric") if mirrored else np.pad(block, (lead_in, 0))
    return bands.energies(block, WEDD_LEVELS, mirrored=mirrored)
