"""What each format's writer is given, and what several of them need."""

from __future__ import annotations

import math
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import IO, NamedTuple

import numpy as np

from ecgarc._words import listing
from ecgarc.model import Floats, Positions, Values
from ecgarc.operations.excerpt import Excerpt, legible
from ecgarc.operations.feedback import Feedback

MOST_GAPS = 10_000
# In the source's steps. A smaller error is the rounding of floating point.
_NEGLIGIBLE = 1e-5
_LAST_BITS = 4 * np.finfo(np.float64).eps
_SPELLINGS = str.maketrans({"µ": "u", "μ": "u", "°": "deg", "Ω": "Ohm"})


@dataclass
class Extent:
    """What a first pass has learnt of a lead."""

    low: float = math.inf
    high: float = -math.inf
    n_missing: int = 0
    gaps: list[list[int]] = field(default_factory=list)
    """The first MOST_GAPS runs of missing samples, each as its start and stop in the window."""

    def add(self, values: Floats, at: int) -> None:
        valid = np.isfinite(values)
        self.low = float(values.min(initial=self.low, where=valid))
        self.high = float(values.max(initial=self.high, where=valid))
        self.n_missing += values.size - int(np.count_nonzero(valid))
        edges = np.flatnonzero(np.diff(valid, prepend=True, append=True)) + at
        for start, stop in edges.reshape(-1, 2)[:MOST_GAPS].tolist():
            if self.gaps and self.gaps[-1][1] == start:
                self.gaps[-1][1] = stop
            elif len(self.gaps) < MOST_GAPS:
                self.gaps.append([start, stop])


class Grid(NamedTuple):
    """Stored = physical * gain + baseline."""

    gain: float
    baseline: float

    def reach(self, extent: Extent) -> tuple[int, int]:
        """The lowest and the highest integer that the lead takes."""
        low, high = sorted(round(value * self.gain + self.baseline) for value in (extent.low, extent.high))
        return low, high


@dataclass
class Quantiser:
    """Turns a lead into integers, and measures what a reader will find changed."""

    grid: Grid
    low: int
    high: int
    missing: int
    error: float = 0.0

    def __call__(self, values: Floats) -> Positions:
        valid = np.isfinite(values)
        stored = np.rint(values * self.grid.gain + self.grid.baseline).clip(self.low, self.high)
        stored[~valid] = self.missing
        errors = np.abs((stored - self.grid.baseline) / self.grid.gain - values)
        changed = valid & (errors > _LAST_BITS * np.abs(values))
        self.error = float(errors.max(initial=self.error, where=changed))
        return stored.astype(np.int64)


@dataclass(frozen=True)
class Job:
    excerpt: Excerpt
    file: IO[bytes]
    name: str
    create: Callable[[str], IO[bytes]]
    """Opens a further file beside `file`, given its suffix."""
    loss: str | None
    notes: bool
    feedback: Feedback

    def signals(self, multiple: int = 1) -> Iterator[tuple[int, list[Floats]]]:
        """Yield each piece's first frame in the window, and its leads."""
        self.feedback.total = self.feedback.total or self.excerpt.frames
        for piece in self.excerpt.pieces(multiple):
            yield piece.first - self.excerpt.first, piece.read()
            self.feedback.advance(piece.frames)

    def survey(self) -> list[Extent]:
        """Read the window once more, for a format whose header must state the range of the values."""
        self.feedback.total = 2 * self.excerpt.frames
        extents = [Extent() for _ in self.excerpt.positions]
        for first, signals in self.signals():
            for extent, values, width in zip(extents, signals, self.excerpt.widths, strict=True):
                extent.add(values, first * width)
        for extent in extents:
            if extent.low > extent.high:
                extent.low = extent.high = 0.0
        return extents

    def common_grid(self, place: int, *, whole_baseline: bool = False) -> Grid | None:
        """The coarsest grid that holds all the steps of a lead, or all but exactly. None for floats."""
        grids = self.excerpt.grids(place)
        if not grids:
            return None
        gain, baseline = max(grids, key=lambda grid: abs(grid[0]))
        ratios = [ratio for g, b in grids for ratio in (gain / g, baseline - b * gain / g)]
        multiples = np.outer(np.arange(1, 4097), [*ratios, baseline * whole_baseline])
        misfits = np.abs(multiples - np.rint(multiples)).max(axis=1) / np.arange(1, 4097)
        factor = 1 + int(misfits.clip(_NEGLIGIBLE / 100).argmin())
        return Grid(gain * factor, round(baseline * factor) if whole_baseline else baseline * factor)

    def tell_rounding(self, quantisers: Sequence[Quantiser], advice: str) -> None:
        changed = []
        for place, (lead, quantiser) in enumerate(zip(self.excerpt.leads, quantisers, strict=True)):
            step = min((1 / abs(gain) for gain, _ in self.excerpt.grids(place)), default=0)
            if quantiser.error > _NEGLIGIBLE * step:
                changed.append(f"{lead.name} by up to {quantiser.error:.3g} {lead.units or 'units'}")
        if changed:
            self.feedback.warn(f"{self.name} loses precision: it rounds {listing(changed)}. {advice}")


def ascii_text(text: str) -> str:
    """The nearest spelling in printable ASCII."""
    parts = unicodedata.normalize("NFKD", legible(text).translate(_SPELLINGS))
    return "".join(c for c in parts if not unicodedata.combining(c)).encode("ascii", "replace").decode()


def decimal(value: float, places: int | None = None) -> str:
    """With no exponent, which readers of headers get wrong, and no trailing zeros."""
    return np.format_float_positional(value + 0.0, places, trim="-")


def interleaved(signals: Sequence[Positions], counts: Sequence[int], width: int) -> Values:
    """Rows of bytes, each with `counts` samples of every lead in turn, little-endian and `width` bytes wide."""
    rows = np.hstack([signal.reshape(-1, count) for signal, count in zip(signals, counts, strict=True)])
    return (
        np.ascontiguousarray(rows, "<i4")
        .view(np.uint8)
        .reshape(len(rows), -1, 4)[..., :width]
        .reshape(len(rows), -1)
    )
