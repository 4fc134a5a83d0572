"""Finds the integers behind floats that came from a converter."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ecgarc.model import MISSING, Floats, Samples, Values

HIGHEST = -MISSING - 1
"""The largest magnitude of a sample."""
# The container refuses a gain or baseline beyond 1e100.
_LARGEST = 1e90
_MOST_DECIMALS = 15
_PROBES = 32
# Fewer distinct values than this fit some odd step by chance, so a decimal grid is believed first.
_FEW = 16
_NEAR = 1e-3


class Grid(NamedTuple):
    """Value = (stored - baseline) / gain."""

    gain: float
    baseline: float = 0.0

    def stored(self, values: Values) -> Samples:
        """The nearest integers, with MISSING for NaN and for what int32 can't hold."""
        with np.errstate(all="ignore"):
            steps = np.rint(values.astype(np.float64) * self.gain + self.baseline)
            return np.where(np.abs(steps) <= HIGHEST, steps, MISSING).astype(np.int32)


class Formula(NamedTuple):
    """Floats to the last bit: (stored - baseline) * factor / divisor in float64, cast to their type.

    `n / 200` and `n * 0.005` lie on one grid, but often differ in the last bit.
    """

    divisor: float = 1.0
    baseline: float = 0.0
    factor: float = 1.0

    @property
    def grid(self) -> Grid:
        return Grid(self.divisor / self.factor, self.baseline)

    @property
    def product(self) -> tuple[float, float] | None:
        """What a tap needs besides the grid to give the same last bits."""
        return None if self.factor == 1 else (self.factor, self.divisor)

    def fits(self, peak: float, kind: np.dtype[Any]) -> bool:
        """Whether floats of this type can tell its points apart, up to the magnitude `peak`."""
        return peak * self.grid.gain + abs(self.baseline) <= most_steps(kind)

    def misfits(self, values: Values) -> Values:
        """Those of `values` that don't come back exactly. NaN always does."""
        stored = self.grid.stored(values)
        with np.errstate(all="ignore"):
            again = stored - float(self.baseline)
            again *= self.factor
            again /= self.divisor
            differs = again.astype(values.dtype, copy=False) != values
            return values[(differs | (stored == MISSING)) & ~np.isnan(values)]


def find(values: Values) -> Grid | None:
    """The grid of `find_formula`. Where the formula has a factor, the grid's values may differ in the last bits."""
    formula = find_formula(values)
    return formula.grid if formula else None


def find_formula(values: Values) -> Formula | None:
    """The coarsest natural formula that gives every value of a 1-D array of floats, from int32 above MISSING.

    NaN is a missing value, -0.0 counts as 0.0, and no formula gives an infinity. Whole numbers get the gain 1.
    The baseline is 0 unless the grid misses zero, and the factor is 1 unless a division alone won't do.
    """
    with np.errstate(all="ignore"):
        levels = np.unique(values[~np.isnan(values)])
        if not levels.size:
            return Formula()
        wide = levels.astype(np.float64)
        if not (peak := float(np.abs(wide).max())) < _LARGEST:
            return None
        decimal = _first_fit(levels, (Formula(float(step.denominator)) for step in _decimal_steps(wide)))
        if decimal == Formula() or (decimal and levels.size < _FEW and decimal.fits(peak, levels.dtype)):
            return decimal
        if levels.size == 1:
            return _first_fit(levels, [Formula(1 / peak)]) or Formula(1.0, -float(wide[0]))
        others = (
            (Formula(factor=float(step)) for step in _decimal_steps(wide) if step),
            [_binary_formula(wide)],
            _measured_formulas(levels, wide),
        )
        found = [decimal, *(_first_fit(levels, formulas) for formulas in others)]
        return min(filter(None, found), key=_fineness, default=None)


def most_steps(kind: np.dtype[Any]) -> int:
    """Beyond it, floats of this type are too coarse to hold every point of a grid."""
    return min(1 << int(np.finfo(kind).nmant), HIGHEST)


def _fineness(formula: Formula) -> float:
    """On one grid a division goes first, since its tap needs no factor."""
    return formula.grid.gain * (1 if formula.factor == 1 else 1 + _NEAR)


def _first_fit(levels: Values, formulas: Iterable[Formula]) -> Formula | None:
    probes = levels[:: -(-levels.size // _PROBES)]
    for formula in formulas:
        if 1 / _LARGEST < formula.grid.gain < _LARGEST and not (
            formula.misfits(probes).size or formula.misfits(levels).size
        ):
            return formula
    return None


def _decimal_steps(wide: Floats) -> Iterator[Fraction]:
    """What all the values are multiples of, once rounded to more and more decimals."""
    for scale in (10**decimals for decimals in range(_MOST_DECIMALS + 1)):
        if max(-wide[0], wide[-1]) * scale > 2**53:
            return
        yield Fraction(int(np.gcd.reduce(np.rint(wide * scale).astype(np.int64))), scale)


def _binary_formula(wide: Floats) -> Formula:
    fractions, exponents = np.frexp(wide[wide != 0])
    mantissas = np.ldexp(fractions, 53).astype(np.int64)
    return Formula(float(1 / np.ldexp((mantissas & -mantissas).astype(np.float64), exponents - 53).min()))


def _measured_formulas(levels: Values, wide: Floats) -> Iterator[Formula]:
    """Those near the step that the values show, roundest first."""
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
                yield from _formulas_near(float(low + high) / 2, baseline, levels.dtype)


def _formulas_near(gain: float, baseline: float, kind: np.dtype[Any]) -> Iterator[Formula]:
    yield from (Formula(divisor, baseline) for divisor in _spellings(gain))
    # A step in microvolts is often followed by a division into millivolts or volts.
    for divisor in (1.0, 1e3, 1e6):
        factors = list(_spellings(divisor / gain))
        # NumPy rounds a step to the array's type before it multiplies.
        factors += np.array(factors, kind).tolist()
        yield from (Formula(divisor, baseline, factor) for factor in dict.fromkeys(factors) if factor)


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


def _spellings(number: float) -> Iterator[float]:
    """Numbers near `number` that are short, or whose reciprocal is, and then its neighbours among the floats."""
    if 1 / _LARGEST < number < _LARGEST:
        for digits in range(12):
            for near in (float(f"{number:.{digits}e}"), 1 / float(f"{1 / number:.{digits}e}")):
                if abs(near / number - 1) < _NEAR:
                    yield near
        yield from (number + ulps * math.ulp(number) for ulps in (0, 1, -1, 2, -2))
