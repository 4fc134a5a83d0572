"""The INDEX pages of index.md, read by their offsets and without HDF5."""

import re
import struct
from collections import defaultdict
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Any

from .fields import Reader, require
from .record import Record

DTYPES = {"u1": "B", "i1": "b", "<u2": "H", "<u4": "I", "<u8": "Q"}
DTYPES |= {"<i2": "h", "<i4": "i", "<i8": "q", "<f4": "f", "<f8": "d"}
TEXT_COLUMNS = {"name", "units", "detector"}
SUMS = ["n_missing", "total", "spread", "error_energy", "max_error", "wedd"]
SUMS += ["worst_prdn", "worst_start", "worst_length", "physical_rms", "physical_max"]
MEASURED = {"is_filtered", *SUMS, *("filtered_" + name for name in SUMS)}
OF_RECORDS = {"name", "fs", "ticks", "n_samples", "detector", "peaks_per_frame"}
OF_RECORDS |= {"n_leads", "peak_bytes", "n_breaks"}
OF_LEADS = {"name", "units", "per_frame", "bits", "gain", "n_stored", "stored_bytes", "lossy", *MEASURED}
KNOWN = {"records/" + name for name in OF_RECORDS} | {"leads/" + name for name in OF_LEADS}
KNOWN |= {"beats/peaks", "beats/breaks"}

Cells = dict[str, Any]


@dataclass(frozen=True)
class Row:
    record: Cells
    leads: list[Cells]
    peaks: list[int]
    breaks: list[int]


def read_columns(payload: bytes) -> dict[str, list[Any]]:
    r = Reader(payload).zstd()
    described = r.many(lambda: (r.text(), r.text(), r.uint(), r.uint()), 1024)
    image, columns = r.rest(), {}
    for name, dtype, offset, rows in described:
        if name not in KNOWN:
            continue
        is_text = re.fullmatch("S[1-9][0-9]{0,7}", dtype)
        require(is_text or dtype in DTYPES, f"the index column {name} has an unknown type")
        require(name != "beats/peaks" or dtype == "u1", "the index's peaks aren't bytes")
        form = struct.Struct(f"{dtype[1:]}s" if is_text else f"<{DTYPES[dtype]}")
        require(offset + rows * form.size <= len(image), f"the index column {name} lies outside the image")
        values = [value for (value,) in form.iter_unpack(image[offset : offset + rows * form.size])]
        columns[name] = (
            [v.rstrip(b"\0").decode("utf-8", "surrogateescape") for v in values] if is_text else values
        )
    return columns


def table(columns: dict[str, list[Any]], group: str, rows: int) -> list[Cells]:
    """The rows of a group of columns, in which a column that is left out is 0 or empty."""
    result: list[Cells] = [defaultdict(int, dict.fromkeys(TEXT_COLUMNS, "")) for _ in range(rows)]
    for path, values in columns.items():
        if path.startswith(group):
            name = path.removeprefix(group)
            require(len(values) >= rows, f"the index column {path} is too short")
            for cells, value in zip(result, values, strict=False):
                cells[name] = value
    return result


def cut(values: list[Any], records: list[Cells], column: str) -> list[list[Any]]:
    """Gives each record as many of the values as its cell in the column says."""
    ends = list(accumulate((cells[column] for cells in records), initial=0))
    require(ends[-1] == len(values) and ends == sorted(ends), f"the index's {column} doesn't add up")
    return [values[start:stop] for start, stop in pairwise(ends)]


def counted(records: list[Cells], column: str, most: int) -> int:
    counts = [cells[column] for cells in records]
    require(all(isinstance(n, int) for n in counts) and sum(counts) <= most, f"the index's {column} is wrong")
    return sum(counts)


def read_index(payload: bytes) -> list[Row]:
    columns = read_columns(payload)
    require(len(columns.get("records/name", [])) <= 1024, "an index page has too many records")
    records = table(columns, "records/", len(columns.get("records/name", [])))
    leads = table(columns, "leads/", counted(records, "n_leads", 69632))
    peaks = columns.get("beats/peaks", [0] * counted(records, "peak_bytes", 2**26))
    breaks = columns.get("beats/breaks", [0] * counted(records, "n_breaks", 2**26))
    parts = (
        cut(leads, records, "n_leads"),
        cut(peaks, records, "peak_bytes"),
        cut(breaks, records, "n_breaks"),
    )
    return [
        Row(cells, own, read_peaks(bytes(data)), gaps)
        for cells, own, data, gaps in zip(records, *parts, strict=True)
    ]


def read_peaks(data: bytes) -> list[int]:
    r, changes = Reader(data), []
    while r.left():
        changes.append(r.sint(9))
    peaks = list(accumulate(accumulate(changes)))
    require(all(a < b for a, b in pairwise([-1, *peaks])), "the R-peaks don't rise")
    return peaks


def check_row(row: Row, record: Record) -> None:
    problem = f"the index row of {record.name} doesn't agree with it"
    for column in "fs", "ticks", "n_samples":
        require(row.record[column] == getattr(record, column), problem)
    require(len(row.leads) == len(record.leads), problem)
    for k, (cells, lead) in enumerate(zip(row.leads, record.leads, strict=True)):
        for column in "name", "units", "per_frame", "bits":
            require(cells[column] == getattr(lead, column), problem)
        scales = {(tap.gain, tap.baseline) for tap in record.taps(k)}
        require(cells["gain"] == (scales.pop()[0] if len(scales) == 1 else 0), problem)
        require(cells["n_stored"] == record.n_stored(k), problem)
        require(
            cells["stored_bytes"] == sum(stored_bytes(record, *each) for each in record.tapped(k)), problem
        )
        lossy = any(channel.lossy and record.bundle.length(s) for (s, _), channel in record.tapped(k).items())
        require(cells["lossy"] in ((1, 2) if lossy else (0,)), problem)
        require(cells["lossy"] == 1 or not any(cells[name] for name in MEASURED), problem)
    fastest = max((lead.per_frame for lead in record.leads if lead.is_ecg), default=1)
    require(row.record["peaks_per_frame"] == fastest, problem)
    require(all(peak < record.frames * fastest for peak in row.peaks), problem)
    require(all(number in range(1, len(row.peaks)) for number in row.breaks), problem)


def stored_bytes(record: Record, s: int, channel: int) -> int:
    bundle = record.bundle
    stream = bundle.header.streams[s]
    if not stream.coded:
        binding = [b for b in stream.bindings for _ in range(b.n_channels)][channel]
        return bundle.header.files[binding.file].kept_size // binding.n_channels
    own = [
        sum(len(span.blocks[c].missing) + len(span.blocks[c].payload) for span in bundle.spans[s])
        for c in range(len(stream.channels))
    ]
    other = sum(frame.size for frame, _ in bundle.span_runs[s]) - sum(own)
    return own[channel] + other // len(own)


def r_peaks(row: Row) -> list[int]:
    """The peaks' positions at the record's fs."""
    return [int(peak * row.record["ticks"] // row.record["peaks_per_frame"]) for peak in row.peaks]
