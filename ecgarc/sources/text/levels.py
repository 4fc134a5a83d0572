"""Follows a lead's values through a file, to find the integers behind them."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ecgarc.model import MISSING, Floats
from ecgarc.sources import grid
from ecgarc.sources.grid import HIGHEST
from ecgarc.sources.text.rows import Numbers

TOLERANCE = 1e-14
"""How far a value may lie from its grid, relative to the largest. Spreadsheets keep 15 digits."""
_MOST_DECIMALS = 15
# Below this, the error of a parsed value can't change the integer that it is scaled to.
_MOST_SCALED = 2**48
_MOST_LEVELS = 1 << 17


class Steps(NamedTuple):
    """Value = (sample - baseline) / gain. On a decimal grid, that is sample * step / 10**decimals."""

    gain: float
    low: int
    high: int
    baseline: float = 0.0
    step: int = 0
    decimals: int = 0

    @property
    def reach(self) -> int:
        """The largest sample that lossy coding may give. It leaves room for a filter to move the baseline."""
        return min(HIGHEST, 2 << max(-self.low, self.high, 1).bit_length())


class Levels:
    def __init__(self) -> None:
        self._low, self._high = math.inf, -math.inf
        self._step = self._decimals = 0
        self._is_decimal = True
        self._distinct: Floats | None = np.zeros(0)

    def add(self, numbers: Numbers) -> None:
        values = numbers.values[~np.isnan(numbers.values)]
        if not values.size:
            return
        low, high = min(self._low, float(values.min())), max(self._high, float(values.max()))
        if self._is_decimal and not self._add_decimals(
            values, -int(numbers.exponents.min()), max(-low, high)
        ):
            # The values so far are multiples of their step, so they lie on any grid that it lies on.
            self._is_decimal = False
            if self._low <= self._high:
                step = self._step / 10**self._decimals
                values = np.append(values, [self._low, self._high, step, 0])
        self._low, self._high = low, high
        if not self._is_decimal and self._distinct is not None:
            distinct = np.union1d(self._distinct, values)
            self._distinct = distinct if distinct.size <= _MOST_LEVELS else None

    def steps(self) -> Steps | None:
        """None if the values lie on no grid."""
        low, high = (self._low, self._high) if self._low <= self._high else (0.0, 0.0)
        if self._is_decimal:
            # A flat lead shows no step.
            step = self._step if low < high or max(-low, high) * 10**self._decimals > HIGHEST else 1
            gain = 10**self._decimals / step
            return Steps(gain, round(low * gain), round(high * gain), 0.0, step, self._decimals)
        if self._distinct is None or (found := _near_grid(self._distinct)) is None:
            return None
        gain, baseline = found
        return Steps(gain, round(low * gain + baseline), round(high * gain + baseline), baseline)

    def _add_decimals(self, values: Floats, decimals: int, largest: float) -> bool:
        decimals = max(decimals, self._decimals)
        if decimals > _MOST_DECIMALS or largest * 10**decimals > _MOST_SCALED:
            return False
        step = self._step * 10 ** (decimals - self._decimals)
        if step != 1:
            scaled = np.rint(values * 10**decimals).astype(np.int64)
            step = math.gcd(
                step, int(np.gcd.reduce(scaled[scaled // step * step != scaled] if step else scaled))
            )
        if largest * 10**decimals > HIGHEST * max(step, 1):
            return False
        self._step, self._decimals = step, decimals
        return True


def _near_grid(levels: Floats) -> grid.Grid | None:
    """A grid that the values miss by no more than their writer's rounding."""
    largest = float(np.abs(levels).max())
    if not 1e-30 < largest < 1e30:
        return None
    # Dropping the last digits hides that rounding, as in 0.30000000000000004.
    rounded = np.round(levels, 12 - math.ceil(math.log10(largest)))
    for trial in (levels.astype(np.float32), rounded, levels):
        if found := grid.find(trial):
            stored = found.stored(levels)
            error = np.abs((stored - found.baseline) / found.gain - levels).max()
            if error <= TOLERANCE * largest and stored.min() > MISSING:
                return found
    return None
