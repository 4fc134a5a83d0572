"""Reading many records at once: the index as a table, batches of windows, and lazy arrays."""

from __future__ import annotations

import math
import uuid
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import numpy.typing as npt

from ecgarc import _extras
from ecgarc._parallel import spread
from ecgarc.archive import figures, memory
from ecgarc.container.index import RecordRow
from ecgarc.errors import InputError
from ecgarc.model import Values
from ecgarc.sources.leads import millivolts

if TYPE_CHECKING:
    import pandas

    from ecgarc.archive.archive import Archive
    from ecgarc.archive.record import LeadChoice, Record

Window: TypeAlias = str | tuple[str, int, int]

_CHUNK_VALUES = 1 << 22
_ROWS_AT_ONCE = 1 << 14


def table(rows: Iterable[RecordRow], per_lead: bool) -> pandas.DataFrame:
    import pandas

    def columns(row: RecordRow) -> list[dict[str, Any]]:
        if per_lead:
            return [{"record": row.name, **figures.lead_columns(row, lead)} for lead in row.leads]
        errors = [figures.lead_metrics(row, lead)["prdn"] for lead in row.leads if lead.lossy]
        samples = sum(lead.n_stored for lead in row.leads)
        size = 8 * sum(lead.stored_bytes for lead in row.leads) / samples if samples else math.nan
        worst = float(np.max(errors)) if errors else 0.0
        return [
            figures.record_columns(row) | {"n_leads": len(row.leads), "bits_per_sample": size, "prdn": worst}
        ]

    # Dictionaries take far more memory than columns, so they are converted as they come.
    frames, waiting = [], []
    for row in rows:
        waiting += columns(row)
        if len(waiting) >= _ROWS_AT_ONCE:
            frames.append(pandas.DataFrame(waiting))
            waiting = []
    if waiting or not frames:
        frames.append(pandas.DataFrame(waiting or columns(figures.BLANK_ROW)).head(len(waiting)))
    whole = pandas.concat(frames, ignore_index=True)
    return (
        whole.rename(columns={"name": "lead"}) if per_lead else whole.set_index("name").rename_axis("record")
    )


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
    shapes = [(stop - start, len(chosen), _rate(record, chosen)) for record, chosen, start, stop in plans]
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


def _rate(record: Record, chosen: list[int]) -> float:
    return record._spec.lead_rate(record._spec.leads[chosen[0]].per_frame) if chosen else record.fs


def to_dask(record: Record, leads: LeadChoice, physical: bool, chunk_samples: int | None) -> Any:
    array = _extras.need("dask.array", "dask")
    if chunk_samples is not None and not (isinstance(chunk_samples, int) and chunk_samples > 0):
        raise InputError(f"chunk_samples must be a positive whole number, not {chunk_samples!r}.")
    lazy = _Lazy(record, record._choose(leads), physical)
    chunks = (chunk_samples or _CHUNK_VALUES // max(1, lazy.shape[1]), -1)
    return array.from_array(
        lazy, chunks, name=f"ecgarc-{uuid.uuid4().hex}", fancy=False, meta=np.empty((0, 0), lazy.dtype)
    )


class _Lazy:
    """A record as something that can be sliced. It travels to a worker as a path and a name."""

    ndim = 2

    def __init__(self, record: Record, chosen: list[int], physical: bool) -> None:
        self._record, self._chosen, self._physical = record, chosen, physical
        self.shape = (record._window(0, None, chosen)[1], len(chosen))
        self.dtype = np.dtype(np.float64 if physical else np.int32)

    def __getitem__(self, key: tuple[slice | int, slice | int]) -> Values:
        rows = range(self.shape[0])[key[0]]
        wanted = rows if isinstance(rows, range) else range(rows, rows + 1)
        start, stop = (min(wanted[0], wanted[-1]), max(wanted[0], wanted[-1]) + 1) if wanted else (0, 0)
        values = self._record.read(start, stop, leads=self._chosen or None, physical=self._physical)
        return values[slice(None, None, wanted.step) if isinstance(rows, range) else 0, key[1]]
