"""Pages of the index: HDF5 files of columns, each with a row for many records and their leads.

A page also lists where in the HDF5 image each column's values lie. Readers go straight there, so libhdf5 never
parses bytes from an archive, and no page can lead it to another file or to a filter plug-in.
"""

from __future__ import annotations

import io
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ecgarc import _varints
from ecgarc._lru import cached
from ecgarc.container import compression, fields, layouts
from ecgarc.errors import CorruptArchiveError
from ecgarc.model import MAX_CHANNELS, Positions, Values

PAGE_RECORDS = 1024
PAGE_BEATS = 1 << 18
PAGE_LEADS = 1 << 16
_MOST_ROWS = 1 << 22

_DTYPES = re.compile(r"<?(?:[iu][1248]|f[48])|S[1-9][0-9]{0,7}")


class Sums(NamedTuple):
    """What a lead's error metrics derive from. All are 0 for a lossless lead."""

    n_missing: int = 0
    total: int = 0
    spread: int = 0
    """The sum of squares about the mean rounded down, which is smaller to store than that about 0."""
    error_energy: int = 0
    max_error: int = 0
    wedd: float = 0
    worst_start: int = 0
    worst_length: int = 0
    worst_prdn: float = 0
    """These three are 0 where the whole lead is one block."""
    physical_rms: float = 0
    physical_max: float = 0
    """These two are 0 unless the gain varies."""


class LeadRow(NamedTuple):
    name: str
    units: str
    per_frame: int
    bits: int
    gain: float
    """0 if it varies."""
    n_stored: int
    stored_bytes: int
    lossy: int = 0
    """0 if exact, 1 if the sums were measured, 2 if they are unknown."""
    is_filtered: int = 0
    source: Sums = Sums()
    filtered: Sums = Sums()


class RecordRow(NamedTuple):
    name: str
    fs: float
    ticks: int
    n_samples: int
    detector: str
    peaks_per_frame: int
    """The peaks count samples of a lead with this many in a frame."""
    peaks: Positions
    breaks: Positions
    """Which peaks follow a gap, so that the interval before them is no RR interval."""
    leads: tuple[LeadRow, ...]


EXACT, MEASURED, UNKNOWN = range(3)
_RECORD_SCALARS = RecordRow._fields[:6]
_LEAD_SCALARS = LeadRow._fields[:-2]
_COLUMNS = {
    *(f"records/{name}" for name in (*_RECORD_SCALARS, "n_leads", "n_breaks", "peak_bytes")),
    *(f"leads/{name}" for name in (*_LEAD_SCALARS, *Sums._fields)),
    *(f"leads/filtered_{name}" for name in Sums._fields),
    "beats/peaks",
    "beats/breaks",
}
"""Any other is from a later release, and may have a type that this one doesn't know."""


def build_page(rows: Sequence[RecordRow]) -> bytes:
    import h5py

    image = io.BytesIO()
    table = []
    with h5py.File(image, "w", libver="earliest") as file:
        for name, values in _columns(rows).items():
            if values.size:
                offset = file.create_dataset(name, data=values, track_times=False).id.get_offset()
                table.append(layouts.Column(name, values.dtype.str.lstrip("|"), offset, values.size))
    return compression.compress(layouts.INDEX_PAGE.build((table, image.getvalue())), hard=True)


def _columns(rows: Sequence[RecordRow]) -> dict[str, Values]:
    leads = [lead for row in rows for lead in row.leads]
    # Intervals change little from beat to beat, so their changes are stored, zigzagged.
    changes = [np.diff(row.peaks, 2, prepend=[0, 0]) for row in rows]
    peaks = [_varints.encode(change << 1 ^ change >> 63) for change in changes]
    columns = {f"records/{name}": [getattr(row, name) for row in rows] for name in _RECORD_SCALARS}
    columns["records/n_leads"] = [len(row.leads) for row in rows]
    columns["records/n_breaks"] = [row.breaks.size for row in rows]
    columns["records/peak_bytes"] = [len(coded) for coded in peaks]
    columns["beats/breaks"] = [int(beat) for row in rows for beat in row.breaks]
    columns |= {f"leads/{name}": [getattr(lead, name) for lead in leads] for name in _LEAD_SCALARS}
    for name in Sums._fields:
        columns[f"leads/{name}"] = [getattr(lead.source, name) for lead in leads]
        columns[f"leads/filtered_{name}"] = [getattr(lead.filtered, name) for lead in leads]
    narrow = {name: _narrowest(values) for name, values in columns.items() if any(values)}
    return narrow | {"beats/peaks": np.frombuffer(b"".join(peaks), np.uint8)}


def _narrowest(values: list[Any]) -> Values:
    if isinstance(values[0], str):
        return np.array([fields.from_text(value) for value in values])
    if all(abs(value) < 2**63 and value == int(value) for value in values):
        low, high = int(min(values)), int(max(values))
        kind = np.min_scalar_type(high if low >= 0 else min(low, ~high))
        return np.array([int(value) for value in values], kind.newbyteorder("<"))
    wide = np.array(values, "<f8")
    with np.errstate(over="ignore"):
        return wide.astype("<f4") if (wide.astype("<f4") == wide).all() else wide


class Page:
    """A parsed page. Rows are made when they are asked for."""

    def __init__(self, payload: memoryview) -> None:
        table, image = fields.parse(layouts.INDEX_PAGE, compression.expand(payload, "the index"), "the index")
        self._columns: dict[str, Values] = {}
        self._lists: dict[str, list[Any]] = {}
        for column in (each for each in table if each.name in _COLUMNS):
            known = _DTYPES.fullmatch(column.dtype)
            if not known or column.offset + column.rows * np.dtype(column.dtype).itemsize > len(image):
                raise CorruptArchiveError(f"the index column {column.name!r} is malformed")
            self._columns[column.name] = np.frombuffer(image, column.dtype, column.rows, column.offset)
        self._size = len(self._columns.get("records/name", ()))
        if self._size > PAGE_RECORDS:
            raise CorruptArchiveError("a page of the index has more rows than the limit")
        self._lead_starts = self._starts("records/n_leads", PAGE_LEADS + MAX_CHANNELS)
        self._peak_starts = self._starts("records/peak_bytes", len(self._columns.get("beats/peaks", ())))
        self._break_starts = self._starts("records/n_breaks", len(self._columns.get("beats/breaks", ())))

    @cached
    def names(self) -> dict[str, int]:
        return {name: row for row, name in enumerate(self._values("records/name", 0, self._size, str))}

    def row(self, number: int) -> RecordRow:
        kinds = (str, float, int, int, str, int)
        scalars = {
            name: self._values(f"records/{name}", number, number + 1, kind)[0]
            for name, kind in zip(_RECORD_SCALARS, kinds, strict=True)
        }
        start, stop = self._peak_starts[number : number + 2]
        zigzag = _varints.decode(self._columns["beats/peaks"][start:stop].tobytes() if stop > start else b"")
        peaks = np.cumsum(np.cumsum(zigzag >> 1 ^ -(zigzag & 1)))
        breaks = self._values("beats/breaks", self._break_starts[number], self._break_starts[number + 1], int)
        row = RecordRow(**scalars, peaks=peaks, breaks=np.zeros(0, np.int64), leads=self._leads(number))
        sound = (
            1e-9 <= row.fs <= 1e9 and min(row.ticks, row.peaks_per_frame) > 0 and 0 <= row.n_samples < 2**62
        )
        sound = sound and max(row.ticks, row.peaks_per_frame) < 2**21
        if (
            not sound
            or (np.diff(peaks, prepend=-1) <= 0).any()
            or not all(0 < b < peaks.size for b in breaks)
        ):
            raise CorruptArchiveError(f"the index row of {row.name} is malformed")
        return row._replace(breaks=np.array(breaks, np.int64))

    def _leads(self, number: int) -> tuple[LeadRow, ...]:
        start, stop = self._lead_starts[number : number + 2]
        kinds = (str, str, int, int, float, int, int, int, int)
        scalars = [
            self._values(f"leads/{n}", start, stop, k) for n, k in zip(_LEAD_SCALARS, kinds, strict=True)
        ]
        sums = [self._sums(prefix, start, stop) for prefix in ("leads/", "leads/filtered_")]
        return tuple(LeadRow(*values) for values in zip(*scalars, *sums, strict=True))

    def _sums(self, prefix: str, start: int, stop: int) -> list[Sums]:
        if not any(prefix + name in self._columns for name in Sums._fields):
            return [Sums()] * (stop - start)
        kinds = (int, int, int, int, int, float, int, int, float, float, float)
        columns = [self._values(prefix + n, start, stop, k) for n, k in zip(Sums._fields, kinds, strict=True)]
        return [Sums(*values) for values in zip(*columns, strict=True)]

    def _starts(self, name: str, most: int) -> list[int]:
        starts = [0]
        for count in self._values(name, 0, self._size, int):
            if not 0 <= count <= most - starts[-1]:
                raise CorruptArchiveError(f"the index column {name!r} is malformed")
            starts.append(starts[-1] + count)
        return starts

    def _values(self, name: str, start: int, stop: int, kind: type) -> list[Any]:
        """A column that is left out is all 0 or empty."""
        if name not in self._columns:
            return [kind()] * (stop - start)
        if name not in self._lists:
            self._lists[name] = self._converted(name, kind)
        values = self._lists[name][start:stop]
        if len(values) != stop - start:
            raise CorruptArchiveError(f"the index column {name!r} is malformed")
        return values

    def _converted(self, name: str, kind: type) -> list[Any]:
        values = self._columns[name][:_MOST_ROWS]
        if (values.dtype.kind == "S") == (kind is str):
            if kind is str:
                return [fields.to_text(value) for value in values.tolist()]
            in_range = kind is float or values.dtype.kind != "f" or (np.abs(values) < 2.0**127).all()
            if in_range and (name.endswith(("total", "gain")) or (values >= 0).all()):
                return list(map(kind, values.tolist()))
        raise CorruptArchiveError(f"the index column {name!r} is malformed")
