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
_GUARD_SECONDS = 0.04


@dataclass(frozen=True)
class Leads:
    """The leads that vary, as read-only int32 rows with their gaps bridged by straight lines."""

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
            array = np.stack([_bridge(row, gaps) for row, gaps in zip(array, missing, strict=True)])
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
        blank = self.missing.all(axis=0)
        starts, stops = np.flatnonzero(np.diff(blank, prepend=False, append=False)).reshape(-1, 2).T
        is_gap = stops - starts > max(1, _DROPOUT_SECONDS * self.fs)
        guard = round(_GUARD_SECONDS * self.fs)
        begun = np.searchsorted(starts[is_gap] - guard, peaks, side="right")
        ended = np.searchsorted(stops[is_gap] + guard, peaks, side="right")
        peaks = peaks[begun == ended]
        hidden = blank[peaks]
        dropout = np.searchsorted(starts, peaks[hidden], side="right") - 1
        peaks[hidden] = np.where(starts[dropout] > 0, starts[dropout] - 1, stops[dropout])
        return peaks


def _bridge(row: npt.NDArray[Any], missing: Mask) -> Samples:
    """Return the row stretched over the integers' range, or zeros if it is constant."""
    # Halved, so that the range of any finite floats is finite.
    values: Floats = row[~missing].astype(np.float64) / 2
    if values.size == 0 or (span := np.ptp(values)) == 0:
        return np.zeros(row.size, np.int32)
    bridged = np.empty(row.size, np.int32)
    values = np.rint((values - values.min()) / span * _FULL_SCALE)
    bridged[~missing] = values
    if values.size < row.size:
        bridged[missing] = np.interp(np.flatnonzero(missing), np.flatnonzero(~missing), values)
    return bridged
