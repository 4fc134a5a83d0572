"""Finds numbers that fit the eight characters of an EDF header's field and still give the right values."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ecgarc.model import Floats
from ecgarc.operations.export.job import Extent, Grid

FIELD = 8
MOST_RECORDS = 10**FIELD - 1
_ADVISED_RECORD_BYTES = 61_440
_SEARCHED = 1 << 16
_SAME_RATE = 1e-12
# In seconds. A shorter record would be mostly its own time stamp.
_SHORTEST_RECORD = 0.02


class Limits(NamedTuple):
    """The two points through which a reader draws its line from integers to physical values."""

    physical_min: float
    physical_max: float
    digital_min: int
    digital_max: int

    @property
    def grid(self) -> Grid:
        gain = (self.digital_max - self.digital_min) / (self.physical_max - self.physical_min)
        return Grid(gain, self.digital_min - gain * self.physical_min)


def spelled(values: Floats, rounding: Callable[[Floats], Floats] = np.rint) -> Floats:
    """Round to what a field can hold. One that is too large for it becomes infinite."""
    room = FIELD - (values < 0) - np.floor(np.log10(np.maximum(np.abs(values), 1))) - 1
    scale = 10.0 ** np.maximum(room - 1, 0)
    rounded = rounding(values * scale) / scale
    return np.where((rounded > -(10 ** (FIELD - 1))) & (rounded < 10**FIELD), rounded, np.inf)


def limits(grid: Grid | None, extent: Extent, bits: int) -> Limits | None:
    """Keep the lead's own steps if they fit in `bits`, and otherwise spread its range over all of them."""
    lowest, highest = -(1 << bits - 1), (1 << bits - 1) - 1
    if grid:
        low, high = grid.reach(extent)
        if high - low <= highest - lowest:
            shift = 0 if lowest <= low and high <= highest else (low + high + 1) // 2
            grid = Grid(grid.gain, grid.baseline - shift)
            # The two ends must differ, even on a flat lead.
            below = _end(grid, min(low - shift, highest - 1), lowest)
            above = below and _end(grid, max(high - shift, below[0] + 1), highest)
            if below and above:
                return Limits(below[1], above[1], below[0], above[0])
    margin = float(extent.low == extent.high)
    bottom = float(spelled(np.array(extent.low - margin), np.floor))
    top = float(spelled(np.array(extent.high + margin), np.ceil))
    return Limits(bottom, top, lowest, highest) if bottom < top < np.inf else None


def _end(grid: Grid, inner: int, outer: int) -> tuple[int, float] | None:
    """The outermost integer of those from `outer` to `inner` whose physical value a field spells best."""
    inward = 1 if outer < inner else -1
    steps = np.arange(min(abs(inner - outer), _SEARCHED) + 1)
    digital = np.concatenate([outer + inward * steps, inner - inward * steps[::-1]])
    physical = (digital - grid.baseline) / grid.gain
    written = spelled(physical)
    errors = np.abs((written - physical) * grid.gain)
    best = int(errors.clip(1e-7).argmin())
    return (int(digital[best]), float(written[best])) if errors[best] < 0.25 else None


def data_record(fs: float, frames: int, frame_bytes: int) -> tuple[int, float] | None:
    """The frames in a data record, and its stated duration.

    The right rate matters most, then that the window needs no padding, then the advised size, then being near 1 s.
    """
    counts = np.arange(_SEARCHED) + max(1, -(-frames // MOST_RECORDS))
    counts = counts[: max(1, (1 << 24) // frame_bytes)]
    seconds = counts / fs
    stated = spelled(seconds)
    errors = np.abs(stated / seconds - 1).clip(_SAME_RATE)
    advised = counts * frame_bytes <= _ADVISED_RECORD_BYTES
    fills = (frames % counts == 0) & advised & ((seconds >= _SHORTEST_RECORD) | (counts == frames))
    best = np.lexsort((np.abs(np.log(seconds)), ~advised, ~fills, errors))[0]
    return (int(counts[best]), float(stated[best])) if errors[best] < 1e-3 else None
