"""Finds the integers behind floats that came from a converter."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ecgarc.model import MISSING, Floats, Samples, Values

_HIGHEST = 2**31 - 1
# The container refuses a gain or baseline beyond 1e100.
_LARGEST = 1e90
_MOST_DECIMALS = 15
_PROBES = 32
# Fewer distinct values than this fit some odd step by chance, so a decimal grid is believed first.
_FEW = 16


class Grid(NamedTuple):
    """Value = (stored - baseline) / gain."""

    gain: float
    baseline: float = 0.0

    def stored(self, values: Values) -> Samples:
        """The nearest integers, with MISSING for NaN and for what int32 can't hold."""
        with np.errstate(all="ignore"):
            steps = np.rint(values.astype(np.float64) * self.gain + self.baseline)
            return np.where(np.abs(steps) <= _HIGHEST, steps, MISSING).astype(np.int32)

    def misfits(self, values: Values) -> Values:
        """Those of `values` that don't come back exactly. NaN always does."""
        stored = self.stored(values)
        with np.errstate(all="ignore"):
            again = ((stored - float(self.baseline)) / self.gain).astype(values.dtype)
            return values[((again != values) | (stored == MISSING)) & ~np.isnan(values)]


def find(values: Values) -> Grid | None:
    """The coarsest natural grid of a 1-D array of floats with NaN for missing, as (gain, baseline), or None.

    With stored = rint(values * gain + baseline), which fits int32 above MISSING, `(stored - baseline) / gain`
    in float64, cast to the array's type, equals every value. -0.0 counts as 0.0, and an infinity is on no grid.
    Whole numbers get the gain 1. The baseline is 0 unless the grid misses zero.

    Nothing is rounded. Values made as `n * step` often differ from `n / gain` in the last bit, unless the step
    is a power of two. They then have no grid, or in float32 perhaps a very fine one of a power of two.
    """
    with np.errstate(all="ignore"):
        levels = np.unique(values[~np.isnan(values)])
        if not levels.size:
            return Grid(1.0)
        wide = levels.astype(np.float64)
        if not np.abs(wide).max() < _LARGEST:
            return None
        decimal = _first_fit(levels, _decimal_grids(wide))
        if decimal and (decimal.gain == 1 or levels.size < _FEW):
            return decimal
        fine = [decimal, _first_fit(levels, _binary_grids(wide))]
        if levels.size == 1:
            return fine[1] or Grid(1.0, -float(wide[0]))
        found = [*fine, _first_fit(levels, _measured_grids(levels, wide))]
        return min(filter(None, found), key=lambda grid: grid.gain, default=None)


def _first_fit(levels: Values, grids: Iterator[Grid]) -> Grid | None:
    probes = levels[:: -(-levels.size // _PROBES)]
    for grid in grids:
        if 1 / _LARGEST < grid.gain < _LARGEST and not (
            grid.misfits(probes).size or grid.misfits(levels).size
        ):
            return grid
    return None


def _decimal_grids(wide: Floats) -> Iterator[Grid]:
    """Powers of ten, less the factors that all the values share: 200 where each is a multiple of 0.005."""
    for scale in (10**decimals for decimals in range(_MOST_DECIMALS + 1)):
        if max(-wide[0], wide[-1]) * scale > 2**53:
            return
        yield Grid(
            float(scale // math.gcd(scale, int(np.gcd.reduce(np.rint(wide * scale).astype(np.int64)))))
        )


def _binary_grids(wide: Floats) -> Iterator[Grid]:
    fractions, exponents = np.frexp(wide[wide != 0])
    mantissas = np.ldexp(fractions, 53).astype(np.int64)
    yield Grid(float(1 / np.ldexp((mantissas & -mantissas).astype(np.float64), exponents - 53).min()))


def _measured_grids(levels: Values, wide: Floats) -> Iterator[Grid]:
    """Grids near the step that the values show, roundest first."""
    slack = np.spacing(np.abs(levels)).astype(np.float64) / 2
    step = _step(np.diff(wide), 4 * float(slack.max()))
    if step is None:
        return
    nearest = float(wide[np.abs(wide).argmin()]) / step
    offset = round(nearest) - nearest
    for baseline in dict.fromkeys([0.0, *(round(offset, digits) + 0.0 for digits in range(1, 10)), offset]):
        if baseline and abs(baseline - offset) > 0.01:
            continue
        steps = np.abs(np.rint(wide / step + baseline) - baseline)
        away = (steps > 0) & (wide != 0)
        if away.any():
            # Each value confines the gain to an interval.
            low = (steps / (np.abs(wide) + slack))[away].max()
            high = (steps / (np.abs(wide) - slack))[away].min()
            if low <= high * (1 + 1e-12):
                yield from (Grid(gain, baseline) for gain in _spellings(float(low + high) / 2))


def _step(gaps: Floats, noise: float) -> float | None:
    """The greatest common divisor of `gaps`, which are each uncertain by `noise`."""
    step, doubt = float(gaps.min()), noise
    while step > max(2 * doubt, float(gaps.sum()) / 2**32):
        # Short gaps sharpen the estimate enough to count the steps in longer ones.
        for reach in (2.5, 16, 256, 4096, math.inf):
            near = gaps[gaps < reach * step]
            counts = np.rint(near / step)
            left, doubts = np.abs(near - counts * step), noise + counts * doubt
            if (over := np.flatnonzero(left > doubts)).size:
                least = over[left[over].argmin()]
                step, doubt = float(left[least]), float(doubts[least])
                break
            if total := float(counts.sum()):
                step, doubt = float(near.sum()) / total, min(doubt, noise * near.size / total)
        else:
            return step
    return None


def _spellings(gain: float) -> Iterator[float]:
    """Numbers near `gain` that are short, or whose reciprocal is, and then its neighbours among the floats."""
    if 1 / _LARGEST < gain < _LARGEST:
        for digits in range(12):
            for near in (float(f"{gain:.{digits}e}"), 1 / float(f"{1 / gain:.{digits}e}")):
                if abs(near / gain - 1) < 1e-3:
                    yield near
        yield from (gain + ulps * math.ulp(gain) for ulps in (0, 1, -1, 2, -2))
