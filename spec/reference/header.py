"""The fields of a HEADER frame, and the rules that tie them together."""

from dataclasses import dataclass

from .fields import Reader, Unsupported, require
from .layouts import KEPT, LAYOUTS


def read_name(r: Reader) -> str:
    raw = r.bytes()
    parts = raw.split(b"/")
    require(len(raw) <= 4096 and len(parts) <= 128, "a name is too long")
    require(0 not in raw and not {b"", b".", b".."} & set(parts), f"the name {raw!r} isn't allowed")
    return raw.decode("utf-8", "surrogateescape")


def read_rate(r: Reader) -> float:
    rate = r.number()
    require(1e-9 <= rate <= 1e9, "a rate is out of range")
    return rate


def read_between(r: Reader, least: int, most: int, what: str) -> int:
    value = r.uint()
    require(least <= value <= most, f"{what} is out of range")
    return value


def skip_extensions(r: Reader) -> None:
    for name, _ in r.many(lambda: (r.text(), r.bytes())):
        if not "a" <= name[:1] <= "z":
            raise Unsupported(f"extension {name!r}")


@dataclass(frozen=True)
class File:
    name: str
    is_folder: bool
    mtime_ns: int
    kept_size: int
    inline: bytes | None


def read_file(r: Reader) -> File:
    file = File(read_name(r), r.flag(), r.sint(), read_between(r, 0, 2**60, "kept_size"), r.optional(r.bytes))
    require(not (file.is_folder and file.kept_size), "a folder has bytes")
    require(file.inline is None or len(file.inline) == file.kept_size, "inline bytes differ from kept_size")
    return file


@dataclass(frozen=True)
class Channel:
    per_frame: int
    low: int
    high: int
    lossy: bool
    floats: bool


def read_channel(r: Reader) -> Channel:
    channel = Channel(read_between(r, 1, 2**20, "per_frame"), r.sint(), r.sint(), r.flag(), r.flag())
    require(-(2**31) < channel.low <= channel.high < 2**31, "a channel's valid range is wrong")
    return channel


@dataclass(frozen=True)
class Binding:
    file: int
    layout: str
    params: bytes
    n_channels: int
    offset: int
    size: int | None
    rebuilds: bool


def read_binding(r: Reader) -> Binding:
    return Binding(
        file=r.uint(),
        layout=r.text(),
        params=r.bytes(),
        n_channels=read_between(r, 1, 4096, "n_channels"),
        offset=read_between(r, 0, 2**60, "a binding's offset"),
        size=r.optional(lambda: read_between(r, 0, 2**60, "a binding's size")),
        rebuilds=r.flag(),
    )


@dataclass(frozen=True)
class Stream:
    fs: float
    frames: int | None
    coded: bool
    channels: list[Channel]
    bindings: list[Binding]

    def channels_of(self, binding: int) -> slice:
        start = sum(earlier.n_channels for earlier in self.bindings[:binding])
        return slice(start, start + self.bindings[binding].n_channels)


def read_stream(r: Reader) -> Stream:
    stream = Stream(
        fs=read_rate(r),
        frames=r.optional(lambda: read_between(r, 0, 2**44, "a stream's frames")),
        coded=r.flag(),
        channels=r.many(lambda: read_channel(r), 4096),
        bindings=r.many(lambda: read_binding(r), 4096),
    )
    require(stream.channels, "a stream has no channels")
    taken = sum(binding.n_channels for binding in stream.bindings)
    require(taken == len(stream.channels), "a stream's bindings don't take all its channels")
    for channel in stream.channels:
        require(stream.coded or not channel.lossy, "a lossy channel isn't coded")
        require(not (stream.coded and channel.floats), "a channel of floats is coded")
    for binding in stream.bindings:
        require((binding.size is None) == (stream.frames is None), "only one of size and frames is absent")
        require(stream.coded or not binding.rebuilds, "a stream that isn't coded rebuilds a file")
        require(binding.layout not in (KEPT if stream.coded else LAYOUTS), "a layout doesn't suit its stream")
    return stream


@dataclass(frozen=True)
class Lead:
    name: str
    units: str
    bits: int
    is_ecg: bool
    per_frame: int


def read_lead(r: Reader) -> Lead:
    return Lead(
        r.text(), r.text(), read_between(r, 0, 64, "bits"), r.flag(), read_between(r, 1, 2**20, "per_frame")
    )


@dataclass(frozen=True)
class Tap:
    stream: int
    channel: int
    skew: int
    gain: float
    baseline: float
    factor: float  # 1 where none is stored
    divisor: float  # the gain where none is stored

    def physical(self, sample: int) -> float:
        return ((sample - self.baseline) * self.factor) / self.divisor


def read_tap(r: Reader) -> Tap:
    stream, channel, skew = r.uint(), r.uint(), read_between(r, 0, 2**44, "skew")
    stored_gain, baseline = r.number(), r.number()
    factor, divisor = (r.number(), r.number()) if stored_gain == 0 else (1.0, stored_gain)
    require(
        all(1e-100 < abs(x) < 1e100 for x in (factor, divisor)) and 1e-100 < abs(divisor / factor) < 1e100,
        "a gain, factor or divisor is out of range",
    )
    require(abs(baseline) < 1e100, "a baseline is out of range")
    return Tap(stream, channel, skew, divisor / factor, baseline, factor, divisor)


@dataclass(frozen=True)
class Segment:
    frames: int | None
    first: int
    taps: list[Tap | None]


def read_segment(r: Reader) -> Segment:
    return Segment(
        frames=r.optional(r.uint),
        first=read_between(r, 0, 2**44, "a segment's first frame"),
        taps=r.many(lambda: r.optional(lambda: read_tap(r)), 4096),
    )


@dataclass(frozen=True)
class Annotations:
    name: str
    file: int | None
    data: bytes


@dataclass(frozen=True)
class RecordFields:
    name: str
    format: str
    fs: float
    ticks: int
    leads: list[Lead]
    segments: list[Segment]
    files: list[int]
    annotations: list[Annotations]
    comments: list[str]
    start_date: str
    start_time: str


def read_record(r: Reader) -> RecordFields:
    return RecordFields(
        name=read_name(r),
        format=r.text(),
        fs=read_rate(r),
        ticks=read_between(r, 1, 2**20, "ticks"),
        leads=r.many(lambda: read_lead(r), 4096),
        segments=r.many(lambda: read_segment(r)),
        files=r.many(r.uint),
        annotations=r.many(lambda: Annotations(r.text(), r.optional(r.uint), r.bytes())),
        comments=r.many(r.text),
        start_date=r.text(),
        start_time=r.text(),
    )


@dataclass(frozen=True)
class Coding:
    codec: str
    level: str
    params: list[tuple[str, str]]
    max_prdn: float | None
    max_prd: float | None
    max_rms: tuple[float, str] | None
    max_error: tuple[float, str] | None
    filters: list[str]


def read_coding(r: Reader) -> Coding:
    return Coding(
        codec=r.text(),
        level=r.text(),
        params=r.many(lambda: (r.text(), r.text())),
        max_prdn=r.optional(r.number),
        max_prd=r.optional(r.number),
        max_rms=r.optional(lambda: (r.number(), r.text())),
        max_error=r.optional(lambda: (r.number(), r.text())),
        filters=r.many(r.text),
    )


@dataclass(frozen=True)
class Header:
    files: list[File]
    streams: list[Stream]
    records: list[RecordFields]
    coding: Coding

    def rebuilders(self, file: int) -> list[tuple[int, int]]:
        """The stream and the number of each binding that rebuilds this file."""
        return [
            (s, b)
            for s, stream in enumerate(self.streams)
            for b, binding in enumerate(stream.bindings)
            if binding.file == file and binding.rebuilds
        ]


def read_header(r: Reader) -> Header:
    header = Header(
        files=r.many(lambda: read_file(r)),
        streams=r.many(lambda: read_stream(r)),
        records=r.many(lambda: read_record(r)),
        coding=read_coding(r),
    )
    skip_extensions(r)
    r.end()
    for named in header.files, header.records:
        require(len({each.name for each in named}) == len(named), "a bundle has a name twice")
    for stream in header.streams:
        check_bindings(header, stream)
    for record in header.records:
        check_record(header, record)
    return header


def check_bindings(header: Header, stream: Stream) -> None:
    for binding in stream.bindings:
        require(binding.file < len(header.files), "a binding names no file")
        require(not header.files[binding.file].is_folder, "a binding names a folder")
        owners = {s for s, _ in header.rebuilders(binding.file)}
        require(len(owners) <= 1, "several streams rebuild one file")
        require(stream.coded or not owners, "a stream that isn't coded reads a rebuilt file")


def check_record(header: Header, record: RecordFields) -> None:
    files = record.files + [each.file for each in record.annotations if each.file is not None]
    require(all(file < len(header.files) for file in files), "a record names a file that isn't there")
    for segment in record.segments:
        require(
            segment.frames is not None or (len(record.segments) == 1 and any(segment.taps)),
            "a segment has no length",
        )
        require(len(segment.taps) in (0, len(record.leads)), "a segment's taps don't match the leads")
        for lead, tap in zip(record.leads, segment.taps, strict=False):
            if tap:
                require(tap.stream < len(header.streams), "a tap names no stream")
                channels = header.streams[tap.stream].channels
                require(tap.channel < len(channels), "a tap names no channel")
                require(
                    channels[tap.channel].per_frame == lead.per_frame, "a lead and its channel differ in rate"
                )
