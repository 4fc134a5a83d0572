"""Writes an archive's index as one plain HDF5 file, with every metric spelled out."""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ecgarc._version import __version__
from ecgarc.archive import atomic, figures
from ecgarc.archive.destinations import PathLike, as_path
from ecgarc.archive.locations import Location
from ecgarc.archive.shelf import Shelf
from ecgarc.container import directory
from ecgarc.container.index import PAGE_RECORDS, RecordRow
from ecgarc.errors import InputError

_UNITS = {
    "fs": "Hz",
    "duration": "s",
    "heart_rate": "1/min",
    "sdnn": "ms",
    "rmssd": "ms",
    "prd": "%",
    "prdn": "%",
    "wedd": "%",
    "snr": "dB",
    "worst_block_prdn": "%",
    "worst_block_start": "s",
    "worst_block_stop": "s",
    "r_peaks": "frames from 0",
}


@dataclass(frozen=True, kw_only=True)
class IndexReport:
    """What `write_index` wrote."""

    output: str
    records: int


def write_index(archive: Location, output: PathLike, *, force: bool = False) -> IndexReport:
    """Write the R-peaks and all metrics to the HDF5 file `output`.

    The groups `records` and `leads` hold a dataset for each column. `r_peaks` holds all records' peaks in a row,
    and `records/first_peak` and `records/beats` say which are whose.
    """
    import h5py

    path = as_path(output)
    with contextlib.closing(Shelf(archive)) as shelf:
        shelf.holdings.check_not_own([path])
        if path.is_file() and not h5py.is_hdf5(output) and shelf.find(directory.FILE, path.name):
            raise InputError(
                f"{output} looks like one of the sources, which are never changed. Choose another name."
            )
        with atomic.new_file(path, force=force) as file, h5py.File(file, "w") as out:
            out.attrs["written_by"] = f"ecgarc {__version__}"
            counts = [0, 0, 0]
            for name, values in _columns([figures.BLANK_ROW], counts[:]).items():
                _extend(out, name, values[:0], 0)
            rows = shelf.rows()
            while page := list(itertools.islice(rows, PAGE_RECORDS)):
                starts = dict(zip(("records", "leads", "r_peaks"), counts, strict=True))
                for name, values in _columns(page, counts).items():
                    _extend(out, name, values, starts[name.partition("/")[0]])
            for dataset in out["leads"].values():
                dataset.resize((counts[1],))
    return IndexReport(output=str(path), records=counts[0])


def _columns(rows: list[RecordRow], counts: list[int]) -> dict[str, Any]:
    """`counts` are the records, leads and peaks before these, and are advanced."""
    records, leads = [], []
    for row in rows:
        place = {"first_lead": counts[1], "n_leads": len(row.leads), "first_peak": counts[2]}
        records.append({**figures.record_columns(row), **place})
        leads += [{"record": counts[0], **figures.lead_columns(row, lead)} for lead in row.leads]
        counts[:] = counts[0] + 1, counts[1] + len(row.leads), counts[2] + row.peaks.size
    peaks = np.concatenate([figures.r_peaks(row) for row in rows])
    return dict(itertools.chain(_table("records", records), _table("leads", leads), [("r_peaks", peaks)]))


def _table(group: str, rows: list[dict[str, Any]]) -> Iterator[tuple[str, Any]]:
    for key in dict.fromkeys(key for row in rows for key in row):
        values = [row.get(key, math.nan) for row in rows]
        if isinstance(values[0], str):
            text = [value.encode("utf-8", "backslashreplace").replace(b"\0", b"\\0") for value in values]
            yield f"{group}/{key}", np.array(text, object)
        else:
            yield f"{group}/{key}", np.array(values, np.uint8 if isinstance(values[0], bool) else None)


def _extend(out: Any, name: str, values: Any, start: int) -> None:
    import h5py

    if name not in out:
        kind = h5py.string_dtype() if values.dtype == object else values.dtype
        fill = math.nan if values.dtype.kind == "f" else None
        chunks = (16384 if name == "r_peaks" else 512,)
        out.create_dataset(
            name, (0,), kind, maxshape=(None,), chunks=chunks, fillvalue=fill, track_times=False
        )
        if unit := _UNITS.get(name.rpartition("/")[2].removeprefix("filtered_")):
            out[name].attrs["units"] = unit
    if len(values):
        out[name].resize((start + len(values),))
        out[name][start:] = values
