"""A record as a Dask array."""

from __future__ import annotations

import uuid
from typing import TYPE_CHECKING, Any

import numpy as np

from ecgarc import _extras
from ecgarc.errors import InputError
from ecgarc.model import Values

if TYPE_CHECKING:
    from ecgarc.archive.record import LeadChoice, Record

_CHUNK_VALUES = 1 << 22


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
        self.shape = (record._rate_and_length(chosen)[1], len(chosen))
        self.dtype = np.dtype(np.float64 if physical else np.int32)

    def __getitem__(self, key: tuple[slice | int, slice | int]) -> Values:
        rows = range(self.shape[0])[key[0]]
        wanted = rows if isinstance(rows, range) else range(rows, rows + 1)
        start, stop = (min(wanted[0], wanted[-1]), max(wanted[0], wanted[-1]) + 1) if wanted else (0, 0)
        values = self._record.read(start, stop, leads=self._chosen or None, physical=self._physical)
        return values[slice(None, None, wanted.step) if isinstance(rows, range) else 0, key[1]]
