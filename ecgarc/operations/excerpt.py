"""Some leads of a record over a window of time, as the user names them."""

from __future__ import annotations

import contextlib
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from ecgarc.archive import convert
from ecgarc.archive.archive import Archive
from ecgarc.archive.locations import Location
from ecgarc.archive.record import Lead, LeadChoice, Record
from ecgarc.errors import InputError
from ecgarc.model import Floats, Mask, Tap
from ecgarc.sources.annotations import Annotations

Time: TypeAlias = float | str | None
"""Seconds from the record's start, or text such as "90", "1:30" or "0:01:30.5"."""

_CLOCK = re.compile(r"(?:([0-9]{1,9}):)?([0-9]{1,9}):([0-5]?[0-9](?:\.[0-9]*)?)")
# In frames. It absorbs the rounding of a time that lies exactly on one.
_SLACK = 1e-6


@dataclass(frozen=True)
class Excerpt:
    """It counts in its own frames: the shortest stretch in which each of its leads has whole samples."""

    record: Record
    positions: list[int]
    first: int
    stop: int

    @classmethod
    def of(cls, record: Record, start: Time, stop: Time, leads: LeadChoice) -> Excerpt:
        """Times go to the nearest sample. Where rates differ, the window widens to whole frames."""
        positions = convert.positions(record, _split(record, leads) if isinstance(leads, str) else leads)
        if not positions or not record.n_samples:
            raise InputError(f"{record.name} has no samples. `ecgarc unpack` gives its files.")
        whole = cls(record, positions, 0, 0)
        fastest = max(range(len(positions)), key=whole.widths.__getitem__)
        begin, end = seconds(start) or 0, seconds(stop)
        first, last = record._seconds_window(begin, end, [positions[fastest]])
        if first == last:
            raise InputError(
                f"The window at {begin:g} s holds no samples of {record.name}, which lasts "
                f"{record.duration:.10g} s. Give a --from before its end, and a later --to."
            )
        width = whole.widths[fastest]
        return replace(whole, first=first // width, stop=-(-last // width))

    @property
    def leads(self) -> list[Lead]:
        return [self.record.leads[position] for position in self.positions]

    @property
    def widths(self) -> list[int]:
        """Each lead's samples in a frame."""
        counts = [self.record._spec.leads[position].per_frame for position in self.positions]
        common = math.gcd(*counts)
        return [count // common for count in counts]

    @property
    def fs(self) -> float:
        return self.leads[0].fs / self.widths[0]

    @property
    def frames(self) -> int:
        return self.stop - self.first

    @property
    def start(self) -> float:
        """In seconds from the record's start, as is `end`."""
        return self.first / self.fs

    @property
    def end(self) -> float:
        return self.stop / self.fs

    def at_most(self, duration: float) -> Excerpt:
        return replace(self, stop=min(self.stop, self.first + max(1, round(duration * self.fs))))

    def read(self) -> list[Floats]:
        """Each lead's physical values."""
        return convert.read_frames(self.record, self.positions, self.widths, self.first, self.stop)

    def pieces(self, multiple: int = 1) -> Iterator[Excerpt]:
        """Cut it into parts that are small in memory. All but the last hold a multiple of so many frames."""
        length = max(1, convert.SAMPLES_AT_ONCE // (sum(self.widths) * multiple)) * multiple
        for first in range(self.first, self.stop, length):
            yield replace(self, first=first, stop=min(self.stop, first + length))

    def taps(self, place: int) -> list[Tap]:
        """Where the lead at this place among `leads` is stored, in the segments that the window touches."""
        position, width = self.positions[place], self.widths[place]
        spec, found, at = self.record._spec, [], 0
        for segment in spec.segments:
            begin, at = at, at + (segment.frames or 0) * spec.leads[position].per_frame
            touched = max(begin, self.first * width) < min(at, self.stop * width)
            if touched and segment.taps and (tap := segment.taps[position]):
                found.append(tap)
        return found

    def grids(self, place: int) -> list[tuple[float, float]]:
        """The gains and baselines of that lead. There are none if it holds floats that lie on no grid."""
        taps = self.taps(place)
        if any(self.record._reader.bundle.channel(tap).floats for tap in taps):
            return []
        return list(dict.fromkeys((tap.gain, tap.baseline) for tap in taps)) or [(1.0, 0.0)]

    def r_peaks(self) -> Floats:
        """In seconds from the window's start."""
        row = self.record._row
        times = row.peaks * row.ticks / (row.fs * row.peaks_per_frame)
        return times[self._holds(times)] - self.start

    def annotations(self) -> dict[str, Annotations]:
        """Each set's part in the window, in order of time, with times and frames from the window's start."""
        return {name: self._cut(self.record.annotations(name)) for name in self.record.annotation_names}

    def _holds(self, times: Floats) -> Mask:
        frames = times * self.fs + _SLACK
        # No later window could take a mark at the record's very end.
        is_last = self.stop * self.widths[0] == self.leads[0].n_samples
        return (self.first <= frames) & (frames < self.stop + 2 * _SLACK * is_last)

    def _cut(self, whole: Annotations) -> Annotations:
        ends = whole.seconds + whole.durations
        under_way = (whole.seconds < self.start) & (ends > self.start + _SLACK / self.fs)
        kept = np.flatnonzero(self._holds(whole.seconds) | under_way)
        kept = kept[np.argsort(whole.seconds[kept], kind="stable")]
        times = np.maximum(whole.seconds[kept] - self.start, 0)
        return Annotations(
            samples=np.floor(times * self.fs + 0.5).astype(np.int64),
            seconds=times,
            labels=[whole.labels[n] for n in kept],
            notes=[whole.notes[n] for n in kept],
            durations=np.where(under_way, ends - self.start, whole.durations)[kept],
            subtypes=whole.subtypes[kept],
            channels=whole.channels[kept],
            numbers=whole.numbers[kept],
        )


def opened(archive: Archive | Location) -> contextlib.AbstractContextManager[Archive]:
    """An archive that is already open stays so."""
    return contextlib.nullcontext(archive) if isinstance(archive, Archive) else Archive(archive)


def seconds(time: Time) -> float | None:
    if time is None:
        return None
    text = str(time).strip()
    value = math.nan
    if match := _CLOCK.fullmatch(text):
        if match[1] is None or int(match[2]) < 60:
            value = 3600 * int(match[1] or 0) + 60 * int(match[2]) + float(match[3])
    else:
        with contextlib.suppress(ValueError):
            value = float(text.removesuffix("s"))
    if not 0 <= value < math.inf:
        raise InputError(
            f"{time!r} isn't a time. Give seconds, m:ss or h:mm:ss, such as 90, 1:30 or 1:01:30."
        )
    return value


def timestamp(time: float) -> str:
    """What `seconds` reads, to the millisecond."""
    whole, part = divmod(round(time * 1000), 1000)
    hours = f"{whole // 3600}:{whole // 60 % 60:02d}" if whole >= 3600 else str(whole // 60)
    return f"{hours}:{whole % 60:02d}" + f".{part:03d}".rstrip(".0")


def legible(text: str) -> str:
    """Text from a record on one line, with no control codes and nothing that UTF-8 can't hold."""
    return "".join(c if c.isprintable() else " " for c in text).strip()


def captions(marks: Annotations) -> list[str]:
    return [legible(f"{a} {b}") for a, b in zip(marks.labels, marks.notes, strict=True)]


def _split(record: Record, text: str) -> list[str | int]:
    """Read "II,V5" or "0,1". A lead's name wins over a position, and may itself hold a comma."""
    names = {lead.name for lead in record.leads}
    words = [text] if text in names else [word.strip() for word in text.split(",")]
    return [int(word) if word not in names and re.fullmatch("[0-9]{1,9}", word) else word for word in words]
