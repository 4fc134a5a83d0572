"""The descriptions that sources, the container and readers exchange.

A bundle is the unit of packing: some files, the streams of samples in them, and the records that view those
streams. Its parts refer to each other by position. The specification uses the same names.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import numpy.typing as npt

Samples: TypeAlias = npt.NDArray[np.int32]
Floats: TypeAlias = npt.NDArray[np.float64]
Mask: TypeAlias = npt.NDArray[np.bool_]
Positions: TypeAlias = npt.NDArray[np.int64]
Values: TypeAlias = npt.NDArray[Any]
"""Samples, or for a channel of floats, Floats with NaN where one is missing."""
ChannelId: TypeAlias = tuple[int, int]
"""The numbers of a stream and of a channel in it."""

MISSING = -(2**31)
"""The stored integer of a missing sample, whatever the source format writes for one."""

NO_TIME = -(2**63)
"""The modification time of a file that never had one."""

# Limits that a reader checks before it allocates. The specification lists them.
MAX_BLOCK_SAMPLES = 1 << 20
MAX_SPAN_SAMPLES = 1 << 24
MAX_CHANNELS = 4096
MAX_FRAMES = 1 << 44
MAX_NAME_BYTES = 4096
MAX_NAME_DEPTH = 128

PACKED_SPAN_SAMPLES = 1 << 21
"""The most that `pack` puts in a span, unless one frame has more. A span is read and decoded whole."""


class File(NamedTuple):
    name: str
    """Relative to the packed folder, with forward slashes."""
    mtime_ns: int
    kept_size: int
    """How many of its bytes are kept as they are: all but those that a binding rebuilds."""
    inline: bytes | None = None
    """The kept bytes, if they are in the bundle's header and not in chunks."""
    is_folder: bool = False


class Channel(NamedTuple):
    """One signal as its file stores it."""

    per_frame: int = 1
    low: int = MISSING + 1
    high: int = 2**31 - 1
    """The range that the file can hold, without its mark for a missing sample."""
    lossy: bool = False
    floats: bool = False


class Binding(NamedTuple):
    """Ties the next `n_channels` of a stream to a range of a file's bytes."""

    file: int
    layout: str
    params: bytes
    n_channels: int
    offset: int
    size: int | None
    """None if the stream was written live."""
    rebuilds: bool = True
    """Whether those bytes are made from the samples again, and so are not kept."""


class Stream(NamedTuple):
    """Channels that advance together, frame by frame."""

    fs: float
    frames: int | None
    """None if the stream was written live: it then ends with its last span."""
    channels: tuple[Channel, ...]
    bindings: tuple[Binding, ...]
    coded: bool = True
    """Whether the samples are in spans. If not, they are read from the files' kept bytes."""


class Tap(NamedTuple):
    """Where a lead's samples lie during one segment. Physical = (stored - baseline) / gain."""

    stream: int
    channel: int
    gain: float
    baseline: float = 0
    skew: int = 0
    """The lead's first frame is this many frames into the stream."""
    product: tuple[float, float] | None = None
    """A factor and a divisor to use instead, for floats whose last bit a division by the gain would change."""


class Segment(NamedTuple):
    frames: int | None
    """None for all that a live stream has."""
    taps: tuple[Tap | None, ...]
    """One for each lead, None where it is absent. A gap has none at all."""
    first: int = 0
    """The streams' frame at which the segment starts."""


class LeadSpec(NamedTuple):
    name: str
    units: str
    """Empty if unknown."""
    bits: int
    """The stated ADC resolution, else the storage width."""
    is_ecg: bool
    per_frame: int = 1


class AnnotationSpec(NamedTuple):
    name: str
    file: int | None
    data: bytes = b""
    """What the record's format needs to give the annotations, if they have no file of their own."""


class RecordSpec(NamedTuple):
    name: str
    format: str
    fs: float
    leads: tuple[LeadSpec, ...]
    segments: tuple[Segment, ...]
    files: tuple[int, ...]
    annotations: tuple[AnnotationSpec, ...] = ()
    comments: tuple[str, ...] = ()
    start_date: str = ""
    start_time: str = ""
    """In ISO 8601, or empty."""
    ticks: int = 1
    """How many of the frames that `fs` counts make one frame of its streams, such as an EDF data record."""

    def lead_rate(self, per_frame: int) -> float:
        return rate(self.fs, self.ticks, per_frame)

    @property
    def frames(self) -> int:
        """Of its streams. A live record has none until it is `closed`."""
        return sum(segment.frames or 0 for segment in self.segments)

    def closed(self, frame_counts: Sequence[int]) -> RecordSpec:
        """With the length that its live streams turned out to have."""
        if not self.segments or self.segments[0].frames is not None:
            return self
        segment = self.segments[0]
        frames = min(frame_counts[tap.stream] for tap in segment.taps if tap) - segment.first
        return self._replace(segments=(segment._replace(frames=max(0, frames)),))

    def taps(self, lead: int) -> list[Tap]:
        return [tap for segment in self.segments if segment.taps and (tap := segment.taps[lead])]

    def calibration(self, lead: int) -> tuple[float, float] | None:
        """The lead's gain and baseline, if they are the same throughout."""
        found = {(tap.gain, tap.baseline) for tap in self.taps(lead)}
        return found.pop() if len(found) == 1 else None


class Amount(NamedTuple):
    value: float
    unit: str
    """A unit of voltage, or "adu" for integer steps."""

    def __str__(self) -> str:
        return f"{self.value:g}{self.unit}"


class Bounds(NamedTuple):
    max_prdn: float | None = None
    max_prd: float | None = None
    max_rms: Amount | None = None
    max_error: Amount | None = None

    def __bool__(self) -> bool:
        return any(bound is not None for bound in self)


class Coding(NamedTuple):
    """What the packer was asked to do. Decoding doesn't depend on it."""

    codec: str = "lpc"
    level: str = "default"
    params: tuple[tuple[str, str], ...] = ()
    bounds: Bounds = Bounds()
    filters: tuple[str, ...] = ()


class Bundle(NamedTuple):
    files: tuple[File, ...]
    streams: tuple[Stream, ...] = ()
    records: tuple[RecordSpec, ...] = ()
    coding: Coding = Coding()

    @property
    def is_live(self) -> bool:
        return any(stream.frames is None for stream in self.streams)

    def is_lossy(self, record: RecordSpec) -> bool:
        return any(self.channel(tap).lossy for segment in record.segments for tap in segment.taps if tap)

    def channel(self, tap: Tap) -> Channel:
        return self.streams[tap.stream].channels[tap.channel]


class Block(NamedTuple):
    """One lead over one span, as stored."""

    codec: int
    payload: bytes
    lossy: bool = False
    """If set, the decoded values are clamped to the lead's valid range."""
    missing: bytes = b""
    """The coded runs of missing samples."""


def rate(fs: float, ticks: int, per_frame: int) -> float:
    """The rate of a lead with `per_frame` samples in a frame, in a record with that `fs` and `ticks`."""
    return float(fs) if per_frame == ticks else fs * per_frame / ticks


def bound_channels(stream: Stream) -> list[tuple[Binding, slice]]:
    """Pair each binding of `stream` with the channels that it holds."""
    pairs, first = [], 0
    for binding in stream.bindings:
        pairs.append((binding, slice(first, first + binding.n_channels)))
        first += binding.n_channels
    return pairs


def rate_groups(stream: Stream) -> list[list[int]]:
    """Group the channels by rate. A codec sees each group as the rows of one array."""
    groups: dict[int, list[int]] = {}
    for number, channel in enumerate(stream.channels):
        groups.setdefault(channel.per_frame, []).append(number)
    return list(groups.values())
