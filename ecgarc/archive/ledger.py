"""Adds up what is learnt about a bundle's streams as they pass, and makes its index rows from that."""

from __future__ import annotations

import collections
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ecgarc.archive import beats
from ecgarc.container import index
from ecgarc.dsp.metrics import Tally
from ecgarc.dsp.qrs import DETECTORS
from ecgarc.model import Block, Bundle, ChannelId, RecordSpec, Tap, bound_channels
from ecgarc.sources.contract import ChannelSum


@dataclass
class Ledger:
    bundle: Bundle
    sums: dict[ChannelId, ChannelSum] = field(default_factory=lambda: collections.defaultdict(ChannelSum))
    tallies: dict[ChannelId, tuple[Tally, Tally]] = field(default_factory=dict)
    """A lossy channel that has none has unknown metrics."""
    sightings: dict[beats.Watch, list[beats.Sighting]] = field(
        default_factory=lambda: collections.defaultdict(list)
    )
    lossy_blocks: int = 0
    fallback_blocks: int = 0
    """Those of lossy channels that are stored exactly."""
    _frames: collections.Counter[int] = field(default_factory=collections.Counter)
    _block_bytes: collections.Counter[ChannelId] = field(default_factory=collections.Counter)
    _framing_bytes: collections.Counter[int] = field(default_factory=collections.Counter)

    def add_span(self, stream: int, frames: int, blocks: Sequence[Block], frame_size: int) -> None:
        self._frames[stream] += frames
        for number, (block, channel) in enumerate(
            zip(blocks, self.bundle.streams[stream].channels, strict=True)
        ):
            size = len(block.payload) + len(block.missing)
            self._block_bytes[stream, number] += size
            frame_size -= size
            self.lossy_blocks += block.lossy
            self.fallback_blocks += channel.lossy and not block.lossy
        self._framing_bytes[stream] += frame_size

    def add_sums(self, stream: int, sums: Iterable[ChannelSum]) -> None:
        for number, later in enumerate(sums):
            self.sums[stream, number] = self.sums[stream, number].then(later)

    def add_tallies(self, stream: int, tallies: Mapping[int, tuple[Tally, Tally]]) -> None:
        for number, later in tallies.items():
            held = self.tallies.get((stream, number))
            self.tallies[stream, number] = (held[0] + later[0], held[1] + later[1]) if held else later

    def add_sightings(self, sightings: Mapping[beats.Watch, beats.Sighting]) -> None:
        for watch, sighting in sightings.items():
            self.sightings[watch].append(sighting)

    def rows(self, detector: str) -> list[index.RecordRow]:
        bundle = self.bundle
        counts = [self._frames[n] if s.frames is None else s.frames for n, s in enumerate(bundle.streams)]
        seen = {
            watch: beats.joined(bundle.streams[stream], watch, self.sightings[watch])
            for stream, group in beats.watches(bundle).items()
            for watch in group
        }
        rows = []
        for open_record in bundle.records:
            record = open_record.closed(counts)
            rows.append(
                index.RecordRow(
                    record.name,
                    record.fs,
                    record.ticks,
                    record.frames * record.ticks,
                    f"{detector} {DETECTORS[detector].version}",
                    beats.peaks_per_frame(record),
                    *beats.in_record(bundle, record, seen),
                    tuple(self._lead_row(record, lead, counts) for lead in range(len(record.leads))),
                )
            )
        return rows

    def _lead_row(self, record: RecordSpec, lead: int, counts: Sequence[int]) -> index.LeadRow:
        spec, taps = record.leads[lead], record.taps(lead)
        distinct = {(tap.stream, tap.channel): tap for tap in taps}
        gain = (record.calibration(lead) or (0, 0))[0]
        n_stored = sum(counts[stream] for stream, _ in distinct) * spec.per_frame
        stored_bytes = sum(map(self._stored_bytes, distinct))
        # The index pads text with zero bytes, so it can't hold one at the end.
        name, units = spec.name.rstrip("\0"), spec.units.rstrip("\0")
        row = index.LeadRow(name, units, spec.per_frame, spec.bits, gain, n_stored, stored_bytes)
        changed = [
            place for place, tap in distinct.items() if self.bundle.channel(tap).lossy and counts[place[0]]
        ]
        if not changed:
            return row
        row = row._replace(is_filtered=int(bool(self.bundle.coding.filters)))
        if not all(place in self.tallies for place in changed):
            return row._replace(lossy=index.UNKNOWN)
        source, filtered = (
            _sums(
                record,
                lead,
                row,
                [
                    (distinct[place], self.tallies[place][which])
                    for place in distinct
                    if place in self.tallies
                ],
            )
            for which in (0, 1)
        )
        return row._replace(
            lossy=index.MEASURED, source=source, filtered=filtered if row.is_filtered else index.Sums()
        )

    def _stored_bytes(self, place: ChannelId) -> int:
        """A channel's blocks, and its share of the framing or of the file that it is read from."""
        number, channel = place
        stream = self.bundle.streams[number]
        if stream.coded:
            return self._block_bytes[place] + self._framing_bytes[number] // len(stream.channels)
        binding = next(binding for binding, part in bound_channels(stream) if channel < part.stop)
        return self.bundle.files[binding.file].kept_size // binding.n_channels


def _sums(record: RecordSpec, lead: int, row: index.LeadRow, parts: list[tuple[Tap, Tally]]) -> index.Sums:
    whole = sum((tally for _, tally in parts[1:]), parts[0][1])
    n, total = whole.signal.n, whole.signal.total
    pivot = total // n if n else 0
    spread = whole.signal.energy - 2 * pivot * total + n * pivot**2
    sums = index.Sums(
        row.n_stored - n, total, spread, whole.error_energy, whole.max_error, float(np.float32(whole.wedd))
    )
    tap, worst = max(parts, key=lambda part: part[1].worst[0])
    prdn, start, length = worst.worst
    if prdn and (length < row.n_stored or len(record.segments) > 1):
        begin, last = (_in_record(record, lead, tap, sample) for sample in (start, start + length - 1))
        sums = sums._replace(worst_start=begin, worst_length=max(1, last + 1 - begin), worst_prdn=prdn)
    if not row.gain and n:
        energy = sum(tally.error_energy / tap.gain**2 for tap, tally in parts)
        largest = max(tally.max_error / abs(tap.gain) for tap, tally in parts)
        sums = sums._replace(physical_rms=math.sqrt(energy / n), physical_max=largest)
    return sums


def _in_record(record: RecordSpec, lead: int, tap: Tap, sample: int) -> int:
    """Where a sample of the channel that `tap` names lies among the lead's."""
    width, at = record.leads[lead].per_frame, 0
    for segment in record.segments:
        frames = segment.frames or 0
        if segment.taps and segment.taps[lead] == tap and sample < (segment.first + frames) * width:
            return at * width + max(0, sample - (segment.first + tap.skew) * width)
        at += frames
    return at * width
