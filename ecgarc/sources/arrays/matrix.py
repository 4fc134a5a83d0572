"""Where the leads of an array lie in a file."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import IO, Any, NamedTuple, TypeAlias

import numpy as np

from ecgarc.errors import CorruptArchiveError, InputError
from ecgarc.model import Binding, Channel, Values
from ecgarc.sources.arrays.layouts import MOST_LEADS, PARAMS, ArrayView, Params
from ecgarc.sources.grid import Formula

_FEWEST_SAMPLES = 32
_SAMPLES_AT_ONCE = 1 << 19

SHAPES = (
    f"a real vector or matrix of at least {_FEWEST_SAMPLES} samples, with at most {MOST_LEADS} leads "
    "and twice as many samples as leads"
)

_ViewClass: TypeAlias = type[ArrayView]


class Matrix(NamedTuple):
    type: np.dtype[Any]
    frames: int
    n_leads: int
    interleaved: bool
    offset: int
    size: int
    """The range of the file that `view` reads, in which the numbers start at `skip`."""
    view: _ViewClass = ArrayView
    skip: int = 0
    marked: bool = False

    def kept(self, format_name: str, formulas: Sequence[Formula] = ()) -> Binding:
        params = Params(
            self.type.str, self.marked, formulas, self.skip, 0 if self.interleaved else self.frames
        )
        layout = f"{format_name}/{self.view.LAYOUT}"
        return Binding(0, layout, PARAMS.build(params), self.n_leads, self.offset, self.size, rebuilds=False)

    def coded(self, format_name: str, formulas: Sequence[Formula]) -> Iterator[Binding]:
        count = self.n_leads if self.interleaved else 1
        size = count * self.frames * self.type.itemsize
        for place, first in enumerate(range(0, self.n_leads, count)):
            params = PARAMS.build(Params(self.type.str, self.marked, formulas[first : first + count]))
            yield Binding(0, f"{format_name}/array", params, count, self.offset + place * size, size)

    def pieces(self, file: IO[bytes]) -> Iterator[list[Values]]:
        """Each lead in the file's own type, a bounded stretch of time at once."""
        view = self.view(self.kept(""), [Channel(floats=True)] * self.n_leads)
        length = _SAMPLES_AT_ONCE // self.n_leads
        for start in range(0, self.frames, length):
            try:
                yield view.numbers(file, start, min(self.frames, start + length))
            except CorruptArchiveError as error:
                raise InputError(str(error)) from None


def orient(shape: Sequence[int], column_major: bool) -> tuple[int, int, bool] | None:
    """The frames, the leads and whether they are interleaved, if a signal could have this shape.

    Time runs along the longer side.
    """
    sides = [side for side in shape if side != 1]
    if len(sides) not in (1, 2):
        return None
    frames, n_leads = max(sides), min(sides) if len(sides) == 2 else 1
    if frames < max(_FEWEST_SAMPLES, 2 * n_leads) or not 0 < n_leads <= MOST_LEADS:
        return None
    return frames, n_leads, n_leads == 1 or (sides[0] == frames) != column_major
