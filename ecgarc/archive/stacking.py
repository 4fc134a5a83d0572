"""Many windows as one array, for training."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import numpy.typing as npt

from ecgarc._parallel import spread
from ecgarc.archive import memory
from ecgarc.errors import InputError
from ecgarc.model import Values
from ecgarc.sources.leads import millivolts

if TYPE_CHECKING:
    from ecgarc.archive.archive import Archive
    from ecgarc.archive.record import LeadChoice, Record

Window: TypeAlias = str | tuple[str, int, int]


def read_batch(
    archive: Archive,
    windows: Iterable[Window],
    leads: LeadChoice,
    physical: bool,
    dtype: npt.DTypeLike | None,
) -> Values:
    kind = np.dtype(dtype or (np.float64 if physical else np.int32))
    if not (kind.kind == "f" if physical else kind in (np.int32, np.int64)):
        raise InputError(
            f"{'Physical values are floats' if physical else 'Stored values need int32 or int64'}, not {kind}."
        )
    plans = [_plan(archive, window, leads) for window in ([windows] if isinstance(windows, str) else windows)]
    shapes = [
        (stop - start, len(chosen), record._rate_and_length(chosen)[0])
        for record, chosen, start, stop in plans
    ]
    for (record, *_), shape in zip(plans, shapes, strict=True):
        if shape != shapes[0]:
            a, b = (f"{n} samples of {count} leads at {fs:g} Hz" for n, count, fs in (shapes[0], shape))
            raise InputError(
                f"A batch needs windows of one shape and rate: {plans[0][0].name} gives {a}, and {record.name} {b}."
            )
    units = {tuple(record._spec.leads[n].units for n in chosen): record.name for record, chosen, *_ in plans}
    if physical and len({tuple(millivolts(unit) or unit for unit in each) for each in units}) > 1:
        named = "; ".join(f"{name} has {', '.join(each)}" for each, name in units.items())
        raise InputError(f"A batch needs the same units throughout: {named}. Read these records apart.")
    length, count = shapes[0][:2] if shapes else (0, 0)
    memory.check(len(plans) * length * count * kind.itemsize, "This batch", "Read fewer windows at a time.")
    out = np.empty((len(plans), length, count), kind)

    def fill(number: int) -> None:
        record, chosen, start, _ = plans[number]
        rows = np.empty((count, length), np.float64 if physical else np.int32)
        record._fill(chosen, start, rows, 1)
        out[number] = rows.T

    spread(fill, range(len(plans)), archive._threads)
    return out


def _plan(archive: Archive, window: Window, leads: LeadChoice) -> tuple[Record, list[int], int, int]:
    if not isinstance(window, str) and not (isinstance(window, Sequence) and len(window) == 3):
        raise InputError(f"A window is a record's name or (name, start, stop), not {window!r}.")
    name, start, stop = (window, 0, None) if isinstance(window, str) else window
    record = archive[name]
    chosen = record._choose(leads)
    return record, chosen, *record._window(start, stop, chosen)
