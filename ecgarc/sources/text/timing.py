"""Follows a column of stamps through a file, to find its period and its gaps."""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np

from ecgarc.model import Floats, Positions
from ecgarc.sources.text.lexer import DAY_SECONDS, HOUR_SECONDS

_MOST_GAPS = 1 << 16
_MOST_GAP_SHARE = 0.02
_FEW_GAPS = 4
_MOST_DIGITS = 12


class Axis:
    """All amounts are in the column's own unit."""

    def __init__(self, first_stamps: Floats, tick: float, is_clock: bool) -> None:
        """`tick` is the value of the last decimal."""
        self._is_clock = is_clock
        stamps = first_stamps[~np.isnan(first_stamps)]
        self._tick = tick = max(tick, 4 * math.ulp(np.abs(stamps).max(initial=0)))
        steps = np.diff(stamps)
        steps = steps[steps >= 0]
        middle = float(np.median(steps)) if steps.size else 0.0
        usual = steps[steps <= max(1.5 * middle, middle + 1.1 * tick)]
        self.step = step = float(usual.mean()) if usual.size else 0.0
        # Rounding makes a step the whole number of ticks above or below the period.
        self._longest = max(1.5 * step, (max(1, math.ceil(step / tick - 0.02)) + 0.5) * tick)
        self._shortest = min(0.5 * step, (math.floor(step / tick) - 0.5) * tick)
        self.fault_row: int | None = None if step > 0 else 1
        """The first row at which the stamps are uneven."""
        self.hours_back = 0
        """By how many whole hours a clock is put back there."""
        self._gaps: list[tuple[int, float]] = []
        self._last: tuple[int, float] | None = None
        self._anchor = (0, 0.0)
        self._days = 0.0
        self._rows, self._length = 0, 0.0
        # The periods that explain every stamp: to its rounding, and to within half a period.
        self._fits = [(slack, 0.0, math.inf) for slack in (tick * 1.001, tick + step / 2)]

    def add(self, first: int, stamps: Floats) -> None:
        rows = np.flatnonzero(~np.isnan(stamps))
        if self.fault_row is not None or not rows.size:
            return
        stamps, rows = stamps[rows] + self._days, rows + first
        if self._last is None:
            self._last = self._anchor = int(rows[0]), float(stamps[0])
            stamps, rows = stamps[1:], rows[1:]
        if self._is_clock:
            midnights = np.cumsum(np.diff(stamps, prepend=self._last[1]) < -DAY_SECONDS / 2) * DAY_SECONDS
            stamps, self._days = stamps + midnights, self._days + float(midnights[-1:].sum())
        if rows.size:
            self._follow(
                rows, stamps, np.diff(rows, prepend=self._last[0]), np.diff(stamps, prepend=self._last[1])
            )
            self._last = int(rows[-1]), float(stamps[-1])

    def _follow(self, rows: Positions, stamps: Floats, strides: Positions, steps: Floats) -> None:
        own = steps - (strides - 1) * self.step
        is_gap = own > self._longest
        gaps = np.flatnonzero(is_gap)
        if (short := np.flatnonzero(own < self._shortest)).size:
            self.fault_row = int(rows[short[0]])
            self.hours_back = -self._whole_hours(float(own[short[0]]))
        elif len(self._gaps) + gaps.size > min(_MOST_GAPS, _FEW_GAPS + _MOST_GAP_SHARE * rows[-1]):
            self.fault_row = self._gaps[0][0] if self._gaps else int(rows[gaps[0]])
        self._gaps += zip(rows[gaps].tolist(), own[gaps].tolist(), strict=True)
        self._rows += int(strides[~is_gap].sum())
        self._length += float(steps[~is_gap].sum())
        # Each stamp is measured from the start of its run.
        run = np.cumsum(is_gap)
        anchor_rows = np.append(self._anchor[0], rows[gaps])
        anchor_stamps = np.append(self._anchor[1], stamps[gaps])
        self._anchor = int(anchor_rows[-1]), float(anchor_stamps[-1])
        counts, lengths = (rows - anchor_rows[run])[~is_gap], (stamps - anchor_stamps[run])[~is_gap]
        self._fits = [
            (
                slack,
                ((lengths - slack) / counts).max(initial=low),
                ((lengths + slack) / counts).min(initial=high),
            )
            for slack, low, high in self._fits
        ]

    def _whole_hours(self, step: float) -> int:
        """By how many hours a clock was set, if `step` is otherwise an ordinary one."""
        hours = round(step / HOUR_SECONDS) if self._is_clock else 0
        return hours if self._shortest <= step - hours * HOUR_SECONDS <= self._longest else 0

    @property
    def hour_gaps(self) -> list[int]:
        """The rows before which a clock skips exactly an hour."""
        return [row for row, step in self._gaps if self._whole_hours(step) == 1]

    @property
    def is_even(self) -> bool:
        return self.fault_row is None and self._length > 0

    @property
    def periods(self) -> tuple[float, float] | None:
        """The range of periods that explain every stamp, unless the clock drifts."""
        return next(((low, high) for _, low, high in self._fits if 0 < low <= high), None)

    def period(self) -> Fraction:
        """The roundest period or rate that explains the stamps."""
        mean = self._length / self._rows if self.is_even else self.step
        if not 1e-30 < mean < 1e30:
            return Fraction(0)
        low, high = (self.is_even and self.periods) or (mean * (1 - 1e-6), mean * (1 + 1e-6))
        if self.is_even and self.periods is None and self._length < 4 * self._tick:
            return Fraction(0)
        middle = min(max(mean, low), high)
        for digits in range(_MOST_DIGITS):
            near = [1 / Fraction(f"{1 / middle:.{digits}e}"), Fraction(f"{middle:.{digits}e}")]
            if fitting := [period for period in near if low <= period <= high]:
                return min(fitting, key=lambda period: round(abs(period / middle - 1), 4))
        return Fraction(middle)

    def gaps(self, period: float) -> list[tuple[int, int]]:
        """The row after each gap, and how many rows are absent before it."""
        return [(row, max(1, round(min(step / period, 2**62)) - 1)) for row, step in self._gaps]
