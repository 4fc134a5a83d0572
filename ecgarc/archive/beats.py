"""Runs the R-peak detector over a stream, batch by batch, and places its peaks in a record's time."""

from __future__ import annotations

import collections
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ecgarc.archive.batches import Batch, detector_margin
from ecgarc.dsp.qrs import detect_in_rows
from ecgarc.model import MISSING, Bundle, Positions, RecordSpec, Segment, Stream

# Two batches may place the beat at their border a little apart. Both report it, and the later one is dropped.
_OVERLAP_SECONDS = 0.05
_SAME_BEAT_SECONDS = 0.15
_SHORTEST_GAP_SECONDS = 0.2
_LOWEST_RATE = 50


class Watch(NamedTuple):
    """The channels in which the detector looks for one heart."""

    stream: int
    channels: tuple[int, ...]
    skew: int
    per_frame: int
    """Of the fastest. Positions count its samples."""


class Sighting(NamedTuple):
    peaks: Positions
    gaps: Positions
    """Where a stretch starts in which all the channels are missing."""


def watch_of(bundle: Bundle, record: RecordSpec, segment: Segment) -> Watch | None:
    """A segment's ECG leads nearly always share a stream and a skew. If they don't, the most that do are used."""
    groups: dict[tuple[int, int], list[int]] = collections.defaultdict(list)
    for lead, tap in zip(record.leads, segment.taps, strict=False):
        if tap and lead.is_ecg and bundle.streams[tap.stream].fs * lead.per_frame >= _LOWEST_RATE:
            groups[tap.stream, tap.skew].append(tap.channel)
    if not groups:
        return None
    (stream, skew), channels = max(groups.items(), key=lambda group: len(group[1]))
    return Watch(
        stream, tuple(channels), skew, max(bundle.streams[stream].channels[n].per_frame for n in channels)
    )


def watches(bundle: Bundle) -> dict[int, set[Watch]]:
    """By stream."""
    found = collections.defaultdict(set)
    for record in bundle.records:
        for segment in record.segments:
            if watch := watch_of(bundle, record, segment):
                found[watch.stream].add(watch)
    return found


def look(stream: Stream, watch: Watch, batch: Batch, detector: str) -> Sighting:
    fs = stream.fs * watch.per_frame
    rows = []
    for number in watch.channels:
        first, values = batch.window(number, detector_margin(stream))
        if (width := stream.channels[number].per_frame) != watch.per_frame:
            values = values[np.arange(len(values) // width * watch.per_frame) * width // watch.per_frame]
        rows.append(values)
    if any(row.dtype.kind == "f" for row in rows):
        rows = [np.where((row == MISSING) | ~np.isfinite(row), np.nan, row) for row in rows]
    samples = np.stack(rows)
    origin, start, stop = (frame * watch.per_frame for frame in (first, batch.start, batch.stop))
    peaks = detect_in_rows(samples, fs, detector=detector) + origin
    gaps = np.zeros(0, np.int64)
    if not samples[0].min() > MISSING:
        absent = (np.isnan(samples) if samples.dtype.kind == "f" else samples == MISSING).all(axis=0)
        begins, ends = np.flatnonzero(np.diff(absent, prepend=False, append=False)).reshape(-1, 2).T
        gaps = begins[ends - begins >= _SHORTEST_GAP_SECONDS * fs] + origin
    near = (peaks >= start - _OVERLAP_SECONDS * fs) & (peaks < stop)
    return Sighting(peaks[near], gaps[(gaps >= start) & (gaps < stop)])


def joined(stream: Stream, watch: Watch, sightings: list[Sighting]) -> Sighting:
    peaks, last = [np.zeros(0, np.int64)], -np.inf
    for sighting in sightings:
        peaks.append(sighting.peaks[sighting.peaks > last + _SAME_BEAT_SECONDS * stream.fs * watch.per_frame])
        last = peaks[-1][-1] if peaks[-1].size else last
    return Sighting(
        np.concatenate(peaks), np.concatenate([peaks[0], *(sighting.gaps for sighting in sightings)])
    )


def peaks_per_frame(record: RecordSpec) -> int:
    return max((lead.per_frame for lead in record.leads if lead.is_ecg), default=1)


def in_record(
    bundle: Bundle, record: RecordSpec, seen: Mapping[Watch, Sighting]
) -> tuple[Positions, Positions]:
    """The record's peaks, in samples of its fastest ECG lead, and the numbers of those that follow a gap."""
    scale = peaks_per_frame(record)
    peaks, gaps = [np.zeros(0, np.int64)], [np.zeros(0, np.int64)]
    at = 0
    for segment in record.segments:
        frames = segment.frames or 0
        watch = watch_of(bundle, record, segment)
        if watch is None:
            gaps.append(np.array([at * scale] * bool(frames), np.int64))
        else:
            start, stop = ((segment.first + extra) * watch.per_frame for extra in (watch.skew, frames))
            for found, positions in zip((peaks, gaps), seen[watch], strict=True):
                inside = positions[positions.searchsorted(start) : positions.searchsorted(stop)]
                found.append((inside - start) * scale // watch.per_frame + at * scale)
        at += frames
    all_peaks = np.concatenate(peaks)
    breaks = np.unique(all_peaks.searchsorted(np.concatenate(gaps)))
    return all_peaks, breaks[(breaks > 0) & (breaks < all_peaks.size)].astype(np.int64)
