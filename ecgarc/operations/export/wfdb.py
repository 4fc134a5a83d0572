"""WFDB: a header, one signal file in format 16, 24 or 32, and a file for each annotation set."""

from __future__ import annotations

import re
import struct
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ecgarc.archive import convert
from ecgarc.errors import InputError
from ecgarc.operations.excerpt import legible
from ecgarc.operations.export.job import Extent, Grid, Job, Quantiser, ascii_text, decimal, interleaved
from ecgarc.sources.annotations import Annotations
from ecgarc.sources.wfdb import labels
from ecgarc.sources.wfdb.files import is_portable_name
from ecgarc.sources.wfdb.packing import missing_mark

_FORMATS = (16, 24, 32)
_LARGEST = 2**31 - 1
_LONGEST_STEP, _LONGEST_NOTE = 1023, 255
_CODES = {symbol: code for code, symbol in labels.SYMBOLS.items()}


def check_name(path: Path) -> None:
    if path.suffix != ".hea" or not is_portable_name(path.stem):
        raise InputError(
            f"WFDB readers can't open {path.name}. Use a name of letters, digits, - and _ that ends in .hea."
        )


def write(job: Job) -> None:
    excerpt, stem = job.excerpt, Path(job.name).stem
    data = job.create(".dat")
    _write_annotations(job)
    extents = job.survey()
    grids = [_grid(job, place, extent) for place, extent in enumerate(extents)]
    largest = max(
        abs(edge) for grid, extent in zip(grids, extents, strict=True) for edge in grid.reach(extent)
    )
    bits = next(bits for bits in _FORMATS if largest < -missing_mark(bits))
    mark = missing_mark(bits)
    quantisers = [Quantiser(grid, mark + 1, -mark - 1, mark) for grid in grids]
    firsts: list[int] = []
    sums = np.zeros(len(grids), np.uint16)
    for _, signals in job.signals():
        stored = [quantise(values) for quantise, values in zip(quantisers, signals, strict=True)]
        firsts = firsts or [int(row[0]) for row in stored]
        sums += np.array([row.sum() for row in stored]).astype(np.uint16)
        data.write(interleaved(stored, excerpt.widths, bits // 8).tobytes())
    job.tell_rounding(quantisers, "CSV, .npy and HDF5 keep every value.")
    date, time = convert.start_after(excerpt.record, excerpt.start)
    line = f"{stem} {len(grids)} {decimal(excerpt.fs)} {excerpt.frames}"
    if time:
        line += f" {time.replace(tzinfo=None).isoformat()}" + (
            f" {date:%d/%m}/{date.year:04d}" if date else ""
        )
    lines = [line]
    for place, (lead, width, grid) in enumerate(zip(excerpt.leads, excerpt.widths, grids, strict=True)):
        # Without a unit, a reader would assume millivolts.
        units = re.sub(r"[^-\w^?%/]", "_", ascii_text(lead.units or "")) or "NU"
        stated = excerpt.record._spec.leads[excerpt.positions[place]].bits
        resolution = min(stated, bits) if grid == (lead.gain, lead.baseline) else bits
        lines.append(
            f"{stem}.dat {bits}{f'x{width}' * (width > 1)} {decimal(grid.gain)}({grid.baseline:.0f})/{units} "
            f"{resolution} 0 {firsts[place]} {sums.view(np.int16)[place]} 0 {legible(lead.name)}"
        )
    lines += [f"# {legible(comment)}" for comment in (*excerpt.record.comments, job.loss) if comment]
    job.file.write("".join(f"{line}\n" for line in lines).encode())


def _grid(job: Job, place: int, extent: Extent) -> Grid:
    """The lead's own steps where a whole baseline and 32 bits allow it, and otherwise the finest that fit."""
    grid = job.common_grid(place, whole_baseline=True)
    if grid and max(abs(grid.baseline), *map(abs, grid.reach(extent))) <= _LARGEST:
        return grid
    largest = max(-extent.low, extent.high) or 1.0
    return Grid(float(10 ** np.floor(np.log10(_LARGEST / largest)).clip(-300, 300)), 0)


def _write_annotations(job: Job) -> None:
    excerpt, taken = job.excerpt, {"hea", "dat"}
    for name, marks in excerpt.annotations().items():
        suffix = re.sub(r"[^-\w]", "_", ascii_text(name)) if excerpt.record.format == "wfdb" else "atr"
        while suffix.lower() in taken:
            suffix += "_"
        taken.add(suffix.lower())
        if len(marks):
            job.create(f".{suffix}").write(b"".join(_entries(job, marks, suffix)))


def _entries(job: Job, marks: Annotations, suffix: str) -> Iterator[bytes]:
    """The words of an annotation file, as annot(5) defines them."""
    fs, (symbols, notes) = job.excerpt.fs, marks._wfdb_texts()
    # Readers take a comment at time 0 for a description of the file, so it has to move by a step.
    is_comment = np.array([symbol == '"' for symbol in symbols])
    on_frames = np.abs(marks.samples - marks.seconds * fs).max() <= 1e-3 and marks.samples[is_comment].all()
    if not on_frames and (fastest := max(job.excerpt.widths)) > 1:
        fs *= fastest
        yield _word(labels._NOTE, 0) + _text(f"## time resolution: {decimal(fs, 12)}")
    times = np.floor(marks.seconds * fs + 0.5).astype(np.int64)
    times[(times == 0) & is_comment] = 1
    if (shift := np.abs(times / fs - marks.seconds).max()) > 1e-3 / fs:
        job.feedback.warn(
            f"The annotations in .{suffix} moved by up to {decimal(1000 * shift, 2)} ms, to lie on samples."
        )
    if any(len(note.encode(errors="replace")) > _LONGEST_NOTE for note in notes):
        job.feedback.warn(f"Notes in .{suffix} are cut to {_LONGEST_NOTE} bytes, the most that WFDB holds.")
    now = channel = number = 0
    for n in np.argsort(times, kind="stable").tolist():
        step, now = int(times[n]) - now, int(times[n])
        while step > _LONGEST_STEP:
            skip = min(step, _LARGEST)
            yield _word(labels._SKIP, 0) + struct.pack("<HH", skip >> 16, skip & 0xFFFF)
            step -= skip
        yield _word(_CODES[symbols[n]], step)
        for code, value, held in (
            (labels._SUBTYPE, marks.subtypes[n], 0),
            (labels._CHANNEL, marks.channels[n], channel),
            (labels._NUMBER, marks.numbers[n], number),
        ):
            if value != held:
                yield _word(code, int(value) & 0xFF)
        channel, number = marks.channels[n], marks.numbers[n]
        if notes[n]:
            yield _text(notes[n])
    yield _word(0, 0)


def _word(code: int, value: int) -> bytes:
    return struct.pack("<H", code << 10 | value)


def _text(note: str) -> bytes:
    raw = note.encode(errors="replace")[:_LONGEST_NOTE].decode(errors="ignore").encode()
    return _word(labels._TEXT, len(raw)) + raw + b"\0" * (len(raw) % 2)
