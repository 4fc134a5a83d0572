"""Says what a damaged range of an archive held."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

from ecgarc._words import listing
from ecgarc.archive.reader import BundleReader


@dataclass(frozen=True)
class Problem:
    """One thing that is damaged, lost or different. Fields that don't apply are None or empty."""

    archive: str
    cause: str
    offset: int | None = None
    """In the archive, in bytes."""
    files: tuple[str, ...] = ()
    record: str | None = None
    leads: tuple[str, ...] = ()
    start: float | None = None
    stop: float | None = None
    """In seconds from the record's start."""

    def __str__(self) -> str:
        where = [f"record {self.record}"] if self.record is not None else []
        if self.leads:
            where.append(f"lead{'s' * (len(self.leads) > 1)} {', '.join(self.leads)}")
        if self.start is not None:
            where.append(f"{self.start:.3f} s to {self.stop:.3f} s")
        if self.files:
            where.append(f"file{'s' * (len(self.files) > 1)} {listing(self.files, 4)}")
        if self.offset is not None:
            where.append(f"offset {self.offset}")
        return f"{self.archive}: {'; '.join(where)}{': ' if where else ''}{self.cause}."


def in_stream(
    reader: BundleReader,
    stream: int,
    first: int,
    stop: int,
    offset: int | None,
    cause: str,
    channel: int | None = None,
) -> Iterator[Problem]:
    """One problem for each stretch of a record that these frames of the stream, or of one channel, are in."""
    bundle, archive = reader.bundle, reader.volume.store.name
    files = tuple(
        dict.fromkeys(bundle.files[binding.file].name for binding in bundle.streams[stream].bindings)
    )
    placed = False
    for record in reader.records:
        at, rate = 0, record.fs / record.ticks
        for segment in record.segments:
            frames = segment.frames or 0
            hit = [
                (x.name, tap.skew)
                for x, tap in zip(record.leads, segment.taps, strict=False)
                if tap and tap.stream == stream and channel in (None, tap.channel)
            ]
            if hit and first < segment.first + frames and stop > segment.first:
                begin = max(0, first - segment.first - max(skew for _, skew in hit))
                times = (at + begin) / rate, (at + min(frames, stop - segment.first)) / rate
                yield Problem(
                    archive, cause, offset, files, record.name, tuple(name for name, _ in hit), *times
                )
                placed = True
            at += frames
    if not placed:
        yield Problem(archive, cause, offset, files)


def in_file(reader: BundleReader, file: int, offset: int | None, cause: str) -> Problem:
    owner = next((record.name for record in reader.records if file in record.files), None)
    return Problem(reader.volume.store.name, cause, offset, (reader.bundle.files[file].name,), owner)


def merged(problems: list[Problem]) -> list[Problem]:
    """Join the losses of neighbouring spans."""
    result: list[Problem] = []
    latest: dict[Problem, int] = {}
    for problem in problems:
        kind = replace(problem, cause="", offset=None, start=None, stop=None)
        at = latest.get(kind)
        if (
            at is not None
            and problem.start is not None
            and (result[at].start or 0) <= problem.start <= (result[at].stop or 0)
        ):
            result[at] = replace(result[at], stop=problem.stop)
        else:
            latest[kind] = len(result)
            result.append(problem)
    return result
