"""Turns a group of WFDB headers into records. A multi-segment record is one record, with its gaps."""

from __future__ import annotations

import collections
import posixpath
from collections.abc import Sequence
from typing import NamedTuple

from ecgarc.errors import InputError
from ecgarc.model import AnnotationSpec, LeadSpec, RecordSpec, Segment, Tap
from ecgarc.sources import leads
from ecgarc.sources.contract import Found, Hints
from ecgarc.sources.folder import Folder
from ecgarc.sources.wfdb import files, labels
from ecgarc.sources.wfdb.header import NO_FILE, Header, Signal, readable
from ecgarc.sources.wfdb.packing import storage_bits
from ecgarc.sources.wfdb.streams import Part, Streams, inspect


class _Run(NamedTuple):
    """One segment of a record, or a gap."""

    frames: int
    part: Part | None = None
    leads: Sequence[int] = ()
    """The record's lead for each of the part's signals."""


class _Plan(NamedTuple):
    name: str
    header: Header
    signals: list[Signal]
    """One that stands for each lead."""
    runs: list[_Run]


def describe(folder: Folder, names: Sequence[str], hints: Hints) -> Found:
    numbers = {name: number for number, name in enumerate(names)}
    parts: dict[str, Part] = {}
    masters: dict[str, Header] = {}
    faults: dict[str, str] = {}
    for name in filter(files.is_header, names):
        try:
            header = files.read_header(folder, name)
            if header.segments:
                masters[name] = header
            else:
                parts[name] = inspect(folder, name, header, numbers)
        except InputError as error:
            faults[name] = str(error)
    plans = []
    for name, header in masters.items():
        try:
            plans.append(_plan_segments(folder, name, header, parts))
        except InputError as error:
            faults[name] = str(error)
    segments = {run.part.name for plan in plans for run in plan.runs if run.part}
    for name, part in parts.items():
        if name not in segments:
            signals = list(part.header.signals)
            plans.append(_Plan(name, part.header, signals, [_Run(part.frames, part, range(len(signals)))]))
    streams = Streams(parts.values(), numbers)
    warnings = [f"{name} is kept as a plain file: {fault}." for name, fault in faults.items()]
    warnings += [warning for part in parts.values() for warning in part.warnings]
    warnings += [warning for plan in plans for warning in _length_warnings(plan)]
    records = [_record(folder, plan, streams, numbers) for plan in sorted(plans, key=lambda plan: plan.name)]
    return Found(names, streams.streams, records, warnings, streams.keep_exact, streams.audit)


def _plan_segments(folder: Folder, name: str, header: Header, parts: dict[str, Part]) -> _Plan:
    # A first segment of no length lists the signals, which the others then have in any order or not at all.
    variable = header.segments[0][1] == 0
    places: dict[object, int] = {}
    signals: list[Signal] = []
    runs = []
    for segment, frames in header.segments:
        if segment == NO_FILE:
            runs.append(_Run(frames))
            continue
        part = parts.get(files.resolve(name, f"{segment}.hea", folder.has_file, folder.respell) or "")
        if part is None:
            raise InputError(f"its segment {readable(segment)} is missing, broken or has segments itself")
        if frames and abs(part.header.fs / header.fs - 1) > 1e-6:
            raise InputError(f"its segment {readable(segment)} has another rate, {part.header.fs:g} Hz")
        if not variable and signals and len(part.header.signals) != len(signals):
            raise InputError(f"its segment {readable(segment)} has another number of signals")
        seen: collections.Counter[str] = collections.Counter()
        chosen = []
        for position, signal in enumerate(part.header.signals):
            seen[signal.name] += 1
            lead = places.setdefault((signal.name, seen[signal.name]) if variable else position, len(signals))
            if lead == len(signals):
                signals.append(signal)
            elif signal.format:
                signals[lead] = _merged(signals[lead], signal, segment)
            chosen.append(lead)
        runs.append(_Run(frames, part, chosen))
    return _Plan(name, header, signals, runs)


def _merged(known: Signal, signal: Signal, segment: str) -> Signal:
    if not known.format:
        return signal._replace(name=known.name, bits=known.bits or signal.bits)
    if known.per_frame != signal.per_frame or _conversion(signal.units, known.units) is None:
        raise InputError(f"{signal.name} changes its rate or its unit in segment {readable(segment)}")
    return known


def _conversion(units: str, to: str) -> float | None:
    """What a gain in `units` is multiplied by to be one in `to`."""
    if units == to:
        return 1
    source, target = leads.millivolts(units), leads.millivolts(to)
    return target / source if source and target else None


def _length_warnings(plan: _Plan) -> list[str]:
    return [
        f"{plan.name} gives {run.frames} frames to {run.part.name}, which has {run.part.frames}. "
        "The rest reads as missing."
        for run in plan.runs
        if run.part and run.part.storages and run.part.frames < run.frames
    ]


def _record(folder: Folder, plan: _Plan, streams: Streams, numbers: dict[str, int]) -> RecordSpec:
    segments = []
    for run in plan.runs:
        stored = min(run.frames, run.part.frames) if run.part and run.part.storages else 0
        if run.part and (stored or len(plan.runs) == 1):
            taps: list[Tap | None] = [None] * len(plan.signals)
            for lead, signal, tap in zip(
                run.leads, run.part.header.signals, streams.taps(run.part), strict=True
            ):
                if tap:
                    factor = _conversion(signal.units, plan.signals[lead].units) or 1
                    taps[lead] = tap if factor == 1 else tap._replace(gain=tap.gain * factor)
            segments.append(Segment(stored, tuple(taps)))
        if stored < run.frames:
            segments.append(Segment(run.frames - stored, ()))
    parts = {run.part.name: run.part for run in plan.runs if run.part}
    signal_files = {storage.file for part in parts.values() for storage in part.storages}
    notes = {
        header: [name for name in _annotation_files(folder, header, signal_files) if name in numbers]
        for header in {plan.name, *parts}
    }
    own = {*notes, *signal_files, *(name for names in notes.values() for name in names)}
    return RecordSpec(
        name=files.record_name(plan.name),
        format="wfdb",
        fs=plan.header.fs,
        leads=tuple(_lead(signal) for signal in plan.signals),
        segments=tuple(segments),
        files=tuple(sorted(numbers[name] for name in own)),
        annotations=tuple(AnnotationSpec(posixpath.splitext(n)[1][1:], numbers[n]) for n in notes[plan.name]),
        comments=plan.header.comments,
        start_date=plan.header.date,
        start_time=plan.header.time,
    )


def _lead(signal: Signal) -> LeadSpec:
    bits = signal.bits or storage_bits(signal.format)
    return LeadSpec(
        signal.name, signal.units, bits, leads.is_ecg(signal.name, signal.units), signal.per_frame
    )


def _annotation_files(folder: Folder, header: str, signal_files: set[str]) -> list[str]:
    return [
        name
        for name in files.side_files(folder, header)
        if name not in signal_files
        and posixpath.splitext(name)[1]
        and folder.entries[name].size <= labels.MAX_BYTES
        and labels.is_annotations(name, folder.read(name))
    ]
