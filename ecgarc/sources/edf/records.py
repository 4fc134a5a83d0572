"""Describes an EDF, EDF+ or BDF file as one record."""

from __future__ import annotations

import datetime
import itertools
import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

from ecgarc.container.compression import MAX_EXPANDED
from ecgarc.errors import InputError
from ecgarc.model import (
    MAX_BLOCK_SAMPLES,
    MAX_FRAMES,
    MAX_SPAN_SAMPLES,
    AnnotationSpec,
    Binding,
    Channel,
    LeadSpec,
    RecordSpec,
    Segment,
    Stream,
    Tap,
)
from ecgarc.sources.contract import AmbiguousError, Found, Hints
from ecgarc.sources.edf import header as headers
from ecgarc.sources.edf import labels, layouts
from ecgarc.sources.edf.header import Header, Signal
from ecgarc.sources.edf.survey import Survey
from ecgarc.sources.folder import Folder
from ecgarc.sources.leads import is_ecg

ANNOTATION_SET = "edf"
# A file of annotations alone has no rate, so its positions count milliseconds.
_RATE_WITHOUT_LEADS = 1000
# A data record with more samples of a lead makes a span that is slow to read a window from.
_LONG_RECORD = 1 << 16
_WIDEST_RECORD = MAX_SPAN_SAMPLES // 4
# Each binding is an open file while packing.
_MOST_BINDINGS = 128
_MOST_TAPS = 1 << 21


class _Run(NamedTuple):
    """Data records that follow each other without a gap."""

    first: int
    stop: int
    sample: int


def describe(folder: Folder, names: Sequence[str], hints: Hints) -> Found:
    name = names[0]
    size = folder.entries[name].size
    # Many other formats use this suffix.
    if name.lower().endswith(".rec") and not headers.sample_width(folder.read(name, 8)):
        return Found(names)
    with folder.open(name) as file:
        header = headers.read(file, size)
        if not header.signals:
            return Found(names)
        paced = [lead for lead in header.leads if is_ecg(lead.label, lead.units)] or header.leads
        pace = max((lead.samples for lead in paced), default=0)
        fs = _rate(header, pace, hints)
        n_records, spare = divmod(size - header.size, header.record_bytes)
        survey = Survey(file, header, n_records, pace)
    faults = list(_faults(header, survey, n_records, spare))
    annotations = [AnnotationSpec(ANNOTATION_SET, None, labels.build(survey.origin, bytes(survey.lists)))]
    record = RecordSpec(
        name, "edf", fs, (), (), (0,), tuple(annotations * bool(survey.lists)), (), *_start(header, survey)
    )
    streams = []
    if header.leads:
        runs = _runs(header, survey, n_records)
        parts = _parts(header, runs, pace)
        ticks = pace // parts
        segments, shift = _segments(header, runs, parts, ticks)
        if shift:
            faults.append(
                f"has data records that overlap, or that start between two samples of its slower leads, so they "
                f"are read up to {shift / fs:.3g} s from their time stamps"
            )
        leads = tuple(_lead(signal, header.width, parts, hints) for signal in header.leads)
        record = record._replace(leads=leads, segments=segments, ticks=ticks)
        if n_records:
            streams.append(_stream(header, survey, n_records, parts, fs / ticks))
    return Found(names, streams, [record], [f"{name} {fault}." for fault in faults])


def _rate(header: Header, pace: int, hints: Hints) -> float:
    if not pace:
        return _RATE_WITHOUT_LEADS
    if header.duration:
        return float(pace / Fraction(header.duration))
    if hints.fs is None:
        raise AmbiguousError("its data records last 0 s, so give its sampling rate with --fs")
    return hints.fs


def _faults(header: Header, survey: Survey, n_records: int, spare: int) -> Iterator[str]:
    stated = header.stated_records
    if spare and stated != n_records:
        yield f"ends inside a data record, so only its {n_records} whole ones are read"
    elif stated not in (None, n_records):
        yield f"states {stated} data records but holds {n_records}, and its size is believed"
    if raw := [lead.label for lead in header.leads if not lead.calibration]:
        yield f"has no calibration for {', '.join(map(repr, raw))}, so the stored integers are read as they are"
    if header.discontinuous and header.leads:
        if unstamped := survey.unstamped if header.leads != header.signals else n_records:
            yield f"is discontinuous, but {unstamped} data records have no time stamp and are read with no gap"
    elif len(survey.jumps) > 1:
        yield "is marked as continuous and is read so, but its time stamps jump"
    if survey.unreadable:
        yield f"has {survey.unreadable} malformed annotation lists, which are kept but not read"
    if survey.left_out:
        yield f"has too many annotations, so the last {survey.left_out} lists are kept but not read"


def _start(header: Header, survey: Survey) -> tuple[str, str]:
    """The first data record may start after the header's whole second."""
    date, time = header.date, header.time
    if time is not None:
        try:
            start = datetime.datetime.combine(date or datetime.date(2000, 1, 1), time)
            start += datetime.timedelta(seconds=float(survey.origin))
        except OverflowError:
            return "", ""
        date, time = date and start.date(), start.time()
    return date.isoformat() if date else "", time.isoformat() if time else ""


def _runs(header: Header, survey: Survey, n_records: int) -> list[_Run]:
    jumps = survey.jumps if header.discontinuous else survey.jumps[:1]
    if len(jumps) * len(header.leads) > _MOST_TAPS or max(sample for _, sample in jumps) > MAX_FRAMES:
        raise InputError("its gaps are too many or too long")
    pairs = itertools.pairwise([*jumps, (n_records, 0)])
    return [_Run(first, stop, sample) for (first, sample), (stop, _) in pairs if stop > first]


def _is_long(header: Header) -> bool:
    return max(header.counts) > _LONG_RECORD or sum(header.counts) > _WIDEST_RECORD


def _parts(header: Header, runs: list[_Run], pace: int) -> int:
    """Into how many frames a data record is cut. A frame holds whole samples of every lead."""
    finest = math.gcd(*header.counts)
    if _is_long(header):
        return finest
    needed = pace // math.gcd(pace, *(run.sample for run in runs))
    return finest if finest % needed else needed


def _segments(header: Header, runs: list[_Run], parts: int, ticks: int) -> tuple[tuple[Segment, ...], int]:
    """Also returns by how many samples a run lies from its time stamp, at most."""
    taps = tuple(Tap(0, n, *(lead.calibration or (1, 0))) for n, lead in enumerate(header.leads))
    segments: list[Segment] = []
    end = shift = 0
    for run in runs:
        start, frames = max(end, (run.sample + ticks // 2) // ticks), (run.stop - run.first) * parts
        if start > end:
            segments.append(Segment(start - end, ()))
        if segments and start == end:
            segments[-1] = segments[-1]._replace(frames=(segments[-1].frames or 0) + frames)
        else:
            segments.append(Segment(frames, taps, run.first * parts))
        end, shift = start + frames, max(shift, abs(start * ticks - run.sample))
    return tuple(segments), shift


def _lead(signal: Signal, width: int, parts: int, hints: Hints) -> LeadSpec:
    low, high = signal.digital or (0, 1 << 8 * width)
    units = signal.units if signal.calibration else ""
    ecg = is_ecg(signal.label, signal.units)
    if ecg and not units:
        units = hints.units or ""
    bits = min((high - low).bit_length(), 8 * width)
    return LeadSpec(signal.label, units, bits, ecg and is_ecg(signal.label, units), signal.samples // parts)


def _stream(header: Header, survey: Survey, n_records: int, parts: int, fs: float) -> Stream:
    width, limit = header.width, 1 << 8 * header.width - 1
    channels: list[Channel] = []
    texts, apart, at = [], [], header.size
    for number, signal in enumerate(header.signals):
        size = signal.samples * width
        if signal.is_text:
            texts.append((len(channels), size))
        else:
            # Samples do stray beyond the stated range.
            ends = [*(signal.digital or (-limit, limit)), *survey.ranges[number]]
            channels.append(
                Channel(signal.samples // parts, max(min(ends), -limit), min(max(ends), limit - 1))
            )
            params = layouts.PARAMS.build(layouts.Params(width))
            apart.append(Binding(0, layouts.CODED, params, 1, at, size * n_records))
        at += size
    if _is_long(header) and 1 in (n_records, len(header.signals)) and len(apart) <= _MOST_BINDINGS:
        return Stream(fs, n_records * parts, tuple(channels), tuple(apart))
    coded = _fits_spans(header.counts, sum(size for _, size in texts), n_records)
    params = layouts.PARAMS.build(
        layouts.Params(width, parts, texts, survey.fitted_clock() if coded else None)
    )
    layout, size = layouts.CODED if coded else layouts.KEPT, n_records * header.record_bytes
    binding = Binding(0, layout, params, len(channels), header.size, size, coded)
    return Stream(fs, n_records * parts, tuple(channels), (binding,), coded)


def _fits_spans(counts: list[int], text_bytes: int, n_records: int) -> bool:
    """A span holds whole data records, and their text must fit in its residue however many it holds."""
    most = min(n_records, MAX_BLOCK_SAMPLES // max(counts))
    return (
        most > 0
        and sum(counts) <= _WIDEST_RECORD
        and text_bytes <= min(layouts.MOST_TEXT_BYTES_A_SAMPLE * sum(counts), MAX_EXPANDED // most)
    )
