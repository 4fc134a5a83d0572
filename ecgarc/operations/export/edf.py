"""EDF+ and its 24-bit form BDF+, as one continuous recording with an annotation signal."""

from __future__ import annotations

import collections
import datetime
import functools
import itertools
import math
from collections.abc import Sequence

import numpy as np

from ecgarc._words import listing
from ecgarc.archive import convert
from ecgarc.errors import InputError
from ecgarc.operations.excerpt import Excerpt, captions, legible
from ecgarc.operations.export import edf_limits
from ecgarc.operations.export.edf_limits import Limits
from ecgarc.operations.export.job import MOST_GAPS, Extent, Job, Quantiser, ascii_text, decimal, interleaved

_HEADER_BYTES = 256
_SIGNAL_FIELDS = (16, 80, 8, 8, 8, 8, 8, 80, 8, 32)
_YEARS = range(1985, 2085)
_MONTHS = "JANFEBMARAPRMAYJUNJULAUGSEPOCTNOVDEC"
_TIME_DECIMALS = 7
_CROWDED_BYTES = 512
_OTHER_FORMATS = "Export to .hea, .csv or .h5."


def _write(job: Job, *, kind: str, width: int) -> None:
    excerpt, extents = job.excerpt, job.survey()
    limits = [_limits(job, place, extent, 8 * width) for place, extent in enumerate(extents)]
    layout = edf_limits.data_record(excerpt.fs, excerpt.frames, width * sum(excerpt.widths))
    if layout is None:
        raise InputError(f"{kind} can't state a rate of {excerpt.fs:g} Hz. {_OTHER_FORMATS}")
    length, duration = layout
    n_records, counts = -(-excerpt.frames // length), [length * each for each in excerpt.widths]
    date, time = convert.start_after(excerpt.record, excerpt.start)
    time = time or datetime.time()
    # The header's time has whole seconds, and all onsets count from that.
    origin = time.microsecond / 1e6
    events = _events(excerpt, extents, (n_records * length - excerpt.frames) / excerpt.fs)
    texts = _distribute(events, origin, duration, n_records)
    room = len(f"+{origin + n_records * duration:.{_TIME_DECIMALS}f}\x14\x14\0")
    room = math.ceil((room + max(map(len, texts.values()), default=0)) / width)
    signals = [
        (lead.name, "", lead.units or "", *map(decimal, limit), (lead.is_lossy and job.loss) or "", count, "")
        for lead, limit, count in zip(excerpt.leads, limits, counts, strict=True)
    ]
    top = 1 << 8 * width - 1
    signals.append((f"{kind} Annotations", "", "", "-1", "1", str(-top), str(top - 1), "", room, ""))
    job.file.write(_header(kind, date, time, job.loss, n_records, duration, signals))
    quantisers = [_quantiser(limit) for limit in limits]
    for first, values in job.signals(length):
        stored = [
            quantise(np.pad(row, (0, -row.size % count), constant_values=np.nan))
            for quantise, row, count in zip(quantisers, values, counts, strict=True)
        ]
        for number, row in enumerate(interleaved(stored, counts, width), first // length):
            text = _annotation(origin + number * duration, 0, "") + texts.get(number, b"")
            job.file.write(row.tobytes() + text.ljust(room * width, b"\0"))
    job.tell_rounding(
        quantisers, f"{kind} has {8 * width} bits and a short scale; CSV and HDF5 keep every value."
    )
    _tell_changes(job, kind, extents, length, duration)


write_edf = functools.partial(_write, kind="EDF", width=2)
write_bdf = functools.partial(_write, kind="BDF", width=3)


def _limits(job: Job, place: int, extent: Extent, bits: int) -> Limits:
    found = edf_limits.limits(job.common_grid(place), extent, bits)
    if found is None:
        raise InputError(
            f"The values of {job.excerpt.leads[place].name}, {extent.low:g} to {extent.high:g}, are too large "
            f"for the header of {job.name}. {_OTHER_FORMATS}"
        )
    return found


def _quantiser(limits: Limits) -> Quantiser:
    low, high = limits.digital_min, limits.digital_max
    return Quantiser(limits.grid, low, high, missing=min(max(round(limits.grid.baseline), low), high))


def _events(excerpt: Excerpt, extents: Sequence[Extent], padding: float) -> list[tuple[float, float, str]]:
    """The onset, duration and text of the annotations, and of all that isn't signal."""
    sets = excerpt.annotations()
    events: list[tuple[float, float, str]] = []
    for name, marks in sets.items():
        texts = [f"{legible(name)}: " * (len(sets) > 1) + text for text in captions(marks)]
        events += zip(marks.seconds.tolist(), marks.durations.tolist(), texts, strict=True)
    gaps = collections.defaultdict(list)
    for lead, extent in zip(excerpt.leads, extents, strict=True):
        for start, stop in extent.gaps:
            gaps[start / lead.fs, (stop - start) / lead.fs].append(legible(lead.name))
    for (onset, duration), names in gaps.items():
        events.append(
            (onset, duration, "Missing samples" + f" in {', '.join(names)}" * (len(names) < len(extents)))
        )
    if padding:
        events.append((excerpt.frames / excerpt.fs, padding, "Padding"))
    return sorted((event for event in events if event[2]), key=lambda event: event[0])


def _distribute(
    events: Sequence[tuple[float, float, str]], origin: float, duration: float, n_records: int
) -> dict[int, bytes]:
    """The annotations of each data record that has some."""
    coded = [_annotation(origin + onset, length, text) for onset, length, text in events]
    total = sum(map(len, coded))
    own = [min(int(onset / duration), n_records - 1) for onset, _, _ in events]
    even = [at * n_records // (total or 1) for at in itertools.accumulate(map(len, coded), initial=0)]
    # Every record is as wide as the fullest, so where annotations crowd, they are spread over all records.
    for homes in (own, even):
        groups = itertools.groupby(zip(homes, coded, strict=False), lambda pair: pair[0])
        texts = {home: b"".join(text for _, text in group) for home, group in groups}
        if max(map(len, texts.values()), default=0) <= _CROWDED_BYTES:
            break
    return texts


def _annotation(onset: float, duration: float, text: str) -> bytes:
    length = f"\x15{decimal(duration, _TIME_DECIMALS)}" if duration > 0 else ""
    return f"+{decimal(onset, _TIME_DECIMALS)}{length}\x14{text}\x14\0".encode()


def _header(
    kind: str,
    date: datetime.date | None,
    time: datetime.time,
    loss: str | None,
    n_records: int,
    duration: float,
    signals: Sequence[Sequence[object]],
) -> bytes:
    day = date if date and date.year in _YEARS else None
    start = f"{day:%d}-{_MONTHS[3 * day.month - 3 : 3 * day.month]}-{day.year}" if day else "X"
    fields = [
        ("X X X X", 80),
        (f"Startdate {start} X X X {(loss or '').replace(' ', '_')}", 80),
        (f"{day:%d.%m.%y}" if day else "01.01.85", 8),
        (f"{time:%H.%M.%S}", 8),
        (_HEADER_BYTES * (1 + len(signals)), 8),
        (f"{kind}+C", 44),
        (n_records, 8),
        (decimal(duration), 8),
        (len(signals), 4),
        *((signal[n], size) for n, size in enumerate(_SIGNAL_FIELDS) for signal in signals),
    ]
    text = "".join(ascii_text(str(value))[:size].ljust(size) for value, size in fields)
    return (b"0       " if kind == "EDF" else b"\xffBIOSEMI") + text.encode()


def _tell_changes(job: Job, kind: str, extents: Sequence[Extent], length: int, duration: float) -> None:
    excerpt, warn = job.excerpt, job.feedback.warn
    if padding := -excerpt.frames % length:
        warn(
            f"{job.name} ends with {padding / excerpt.fs:.4g} s of zeros, annotated as padding, because {kind} "
            f"holds whole data records of {duration:g} s."
        )
    if not math.isclose(length / duration, excerpt.fs, rel_tol=1e-11):
        warn(
            f"{job.name} states {length / duration:.15g} Hz, the nearest that {kind} has to {excerpt.fs:.15g} Hz."
        )
    gappy = [
        f"{e.n_missing:,} in {x.name}" for x, e in zip(excerpt.leads, extents, strict=True) if e.n_missing
    ]
    if gappy:
        capped = any(len(extent.gaps) == MOST_GAPS for extent in extents)
        warn(
            f"{kind} has no mark for a missing sample, so {job.name} has zeros for {listing(gappy)}. "
            + (f"A lead's first {MOST_GAPS:,} gaps are annotated." if capped else "Each gap is annotated.")
        )
    texts = [(lead.name, _SIGNAL_FIELDS[0]) for lead in excerpt.leads]
    texts += [(lead.units or "", _SIGNAL_FIELDS[2]) for lead in excerpt.leads]
    if cut := [repr(text) for text, size in dict.fromkeys(texts) if len(ascii_text(text)) > size]:
        warn(f"The header of {job.name} has no room for all of {listing(cut)}.")
