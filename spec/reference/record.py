"""A record as a view of its bundle's streams (container.md, Reading a lead)."""

import math

from .bundle import Bundle
from .fields import MISSING, require
from .header import Channel, RecordFields, Segment, Tap


class Record:
    def __init__(self, fields: RecordFields, bundle: Bundle) -> None:
        self.fields, self.bundle = fields, bundle
        self.name, self.fs, self.ticks, self.leads = fields.name, fields.fs, fields.ticks, fields.leads
        self.frames = sum(self.segment_frames(segment) for segment in fields.segments)
        self.n_samples = self.frames * self.ticks
        self.r_peaks: list[int] = []  # at fs; the archive fills them in from the index
        require(all(self.frames * lead.per_frame <= 2**44 for lead in self.leads), "a lead is too long")

    def segment_frames(self, segment: Segment) -> int:
        if segment.frames is not None:
            return segment.frames
        shortest = min((self.bundle.length(tap.stream) for tap in segment.taps if tap), default=0)
        return max(shortest - segment.first, 0)

    def samples(self, lead: int) -> list[int]:
        """The stored integers of the lead at this position, with MISSING where there is none."""
        p, result = self.leads[lead].per_frame, []
        for segment in self.fields.segments:
            frames, present = self.segment_frames(segment), []
            if segment.taps and (tap := segment.taps[lead]):
                channel = self.bundle.samples(tap.stream, tap.channel)
                present = channel[(segment.first + tap.skew) * p : (segment.first + frames) * p]
            result += present + [MISSING] * (frames * p - len(present))
        return result

    def physical(self, lead: int) -> list[float]:
        """The lead's values in its units, with NaN where there is none."""
        taps: list[Tap | None] = []
        for segment in self.fields.segments:
            count = self.segment_frames(segment) * self.leads[lead].per_frame
            taps += [segment.taps[lead] if segment.taps else None] * count
        return [
            tap.physical(sample) if tap and sample != MISSING else math.nan
            for tap, sample in zip(taps, self.samples(lead), strict=True)
        ]

    def taps(self, lead: int) -> list[Tap]:
        return [tap for segment in self.fields.segments if segment.taps and (tap := segment.taps[lead])]

    def tapped(self, lead: int | None = None) -> dict[tuple[int, int], Channel]:
        """The distinct channels that a lead taps, or that any does, by stream and number."""
        leads = range(len(self.leads)) if lead is None else [lead]
        streams = self.bundle.header.streams
        return {
            (t.stream, t.channel): streams[t.stream].channels[t.channel] for k in leads for t in self.taps(k)
        }

    def n_stored(self, lead: int | None = None) -> int:
        return sum(self.bundle.length(s) * channel.per_frame for (s, _), channel in self.tapped(lead).items())

    def is_lossy(self) -> bool:
        return any(channel.lossy for channel in self.tapped().values())
