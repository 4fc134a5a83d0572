"""Brings any input to the one form that the kernels take, and keeps peaks away from its gaps."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import numpy.typing as npt

from ecgarc.model import MISSING, Floats, Mask, Positions, Samples

_FULL_SCALE = 2.0**30
# Interpolation hides a dropout up to this long. A longer gap may cut a wave or hide a jump in level.
_DROPOUT_SECONDS = 0.012
_GUARD_SECONDS = 0.11


@dataclass(frozen=True)
class Leads:
    """The leads that vary, as read-only int32 rows with their gaps bridged."""

    samples: Samples
    missing: Mask | None
    fs: float

    @classmethod
    def of(cls, array: npt.NDArray[Any], fs: float) -> Leads:
        missing = None
        if np.can_cast(array.dtype, np.int32) and (lowest := array.min(axis=1)).min() > MISSING:
            varies = lowest < array.max(axis=1)
        else:
            missing = ~np.isfinite(array) if array.dtype.kind == "f" else array == MISSING
            array = np.stack([_bridge(row, gaps, fs) for row, gaps in zip(array, missing, strict=True)])
            varies = array.any(axis=1)
            missing = missing[varies]
        # Numba compiles a kernel again for each layout, and for read-only arrays.
        samples = np.ascontiguousarray(array if varies.all() else array[varies], np.int32).view()
        samples.flags.writeable = False
        return cls(samples, missing, fs)

    def __iter__(self) -> Iterator[Leads]:
        for row in range(len(self.samples)):
            only = slice(row, row + 1)
            yield Leads(self.samples[only], None if self.missing is None else self.missing[only], self.fs)

    def clear_of_gaps(self, peaks: Positions) -> Positions:
        """Drop the peaks in or beside a gap in all leads. One on a mere dropout moves to its side."""
        if self.missing is None:
            return peaks
        blank: Mask = np.logical_and.reduce(self.missing)
        starts, stops = np.flatnonzero(np.diff(blank, prepend=False, append=False)).reshape(-1, 2).T
        is_gap = stops - starts > _longest_dropout(self.fs)
        guard = round(_GUARD_SECONDS * self.fs)
        begun = np.searchsorted(starts[is_gap] - guard, peaks, side="right")
        ended = np.searchsorted(stops[is_gap] + guard, peaks, side="right")
        peaks = peaks[begun == ended]
        hidden = blank[peaks]
        dropout = np.searchsorted(starts, peaks[hidden], side="right") - 1
        peaks[hidden] = np.where(starts[dropout] > 0, starts[dropout] - 1, stops[dropout])
        return peaks


def _longest_dropout(fs: float) -> float:
    return max(1, _DROPOUT_SECONDS * fs)


def _bridge(row: npt.NDArray[Any], missing: Mask, fs: float) -> Samples:
    """Return the row from 0 up. Integers keep their step if they fit, and floats fill the range."""
    valid = np.flatnonzero(~missing)
    values: Floats = row[valid].astype(np.float64)
    if not values.any():
        return np.zeros(row.size, np.int32)
    are_steps = np.can_cast(row.dtype, np.int32)
    if not are_steps:
        # So that no difference of finite floats overflows.
        values /= np.abs(values).max()
    if valid.size < row.size:
        # The lead resumes at the level where it stopped, since a jump would pass for a QRS.
        after_gap = np.diff(valid) > _longest_dropout(fs) + 1
        values[1:] -= np.cumsum(np.diff(values) * after_gap)
        values = np.interp(np.arange(row.size), valid, values)
    span = np.ptp(values)
    if span > _FULL_SCALE or (span > 0 and not are_steps):
        values *= _FULL_SCALE / span
    return np.rint(values - values.min()).astype(np.int32)
