"""Lays the signal files of some WFDB headers out as streams, each file once however many headers share it."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from ecgarc.errors import CorruptArchiveError, InputError
from ecgarc.model import Binding, Channel, Stream, Tap
from ecgarc.sources.contract import ChannelSum, ChannelSums
from ecgarc.sources.folder import Folder
from ecgarc.sources.wfdb import files, flac, raw
from ecgarc.sources.wfdb.header import Header, Signal, readable
from ecgarc.sources.wfdb.packing import DIFFERENCES, FLAC_BITS, PACKINGS, missing_mark


class Storage(NamedTuple):
    """How one header says that a signal file is laid out."""

    file: str
    format: int
    offset: int
    per_frame: tuple[int, ...]
    starts: tuple[int, ...]


class Part(NamedTuple):
    """A single-segment header whose signal files are there."""

    name: str
    header: Header
    frames: int
    storages: dict[Storage, list[int]]
    """Which of the header's signals each file holds."""
    warnings: list[str]


def inspect(folder: Folder, name: str, header: Header, numbers: dict[str, int]) -> Part:
    """Find the header's signal files among `numbers`, and how many frames they hold. Raises InputError."""
    by_file: dict[str, list[int]] = {}
    for place, signal in enumerate(header.signals):
        if signal.format:
            by_file.setdefault(signal.file, []).append(place)
    storages, available = {}, {}
    for wanted, places in by_file.items():
        file = files.resolve(name, wanted, folder.has_file, folder.respell)
        if file is None or file not in numbers or files.is_header(file):
            raise InputError(
                f"its signal file {readable(wanted)} isn't in the packed folder, or is a link out of it"
            )
        if file in available:
            raise InputError(f"it gives two names for the signal file {file}")
        storage = _storage(file, [header.signals[place] for place in places])
        storages[storage], available[file] = places, _frames_in(folder, storage)
    shortest = min(available, key=available.__getitem__, default=None)
    if shortest is None or 0 < header.length <= available[shortest]:
        return Part(name, header, header.length, storages, [])
    frames = available[shortest]
    if header.length and not frames:
        raise InputError(f"its signal file {shortest} holds no samples")
    short = (
        f"{shortest} holds {frames} of the {header.length} frames that {name} states. The record ends there."
    )
    return Part(name, header, frames, storages, [short] if header.length else [])


def _storage(file: str, signals: list[Signal]) -> Storage:
    storage = signals[0].format
    if storage not in PACKINGS and storage not in FLAC_BITS:
        raise InputError(f"signal format {storage} is unknown")
    if any(signal.format != storage for signal in signals):
        raise InputError(f"it gives several formats for {file}")
    per_frame = tuple(signal.per_frame for signal in signals)
    if storage in FLAC_BITS and len(set(per_frame)) > 1:
        raise InputError(f"it gives several rates for the FLAC file {file}")
    starts = tuple(signal.first for signal in signals if storage == DIFFERENCES)
    return Storage(file, storage, signals[0].offset, per_frame, starts)


def _frames_in(folder: Folder, storage: Storage) -> int:
    if storage.format in PACKINGS:
        size = max(0, folder.entries[storage.file].size - storage.offset)
        return PACKINGS[storage.format].samples_in(size) // sum(storage.per_frame)
    try:
        with folder.open(storage.file) as file:
            samples = flac.count_samples(file, storage.format, len(storage.per_frame))
    except CorruptArchiveError as error:
        raise InputError(f"in {storage.file}, {error}") from None
    return max(0, samples - storage.offset) // storage.per_frame[0]


class Streams:
    def __init__(self, parts: Iterable[Part], numbers: dict[str, int]) -> None:
        self.streams: list[Stream] = []
        self.keep_exact: dict[tuple[int, int], str] = {}
        # The longest view of a file goes first, so that the others fit in its stream.
        self._parts = sorted(parts, key=lambda part: -part.frames)
        self._numbers = numbers
        self._placed: dict[Storage, tuple[int, int]] = {}
        self._views: dict[str, set[tuple[Storage, int]]] = {}
        for part in self._parts:
            for storage in part.storages:
                self._views.setdefault(storage.file, set()).add((storage, part.frames))
        self._spoken_for = {s.file for part in self._parts for s in part.storages if s.format in FLAC_BITS}
        for part in self._parts:
            for coded in (True, False):
                fresh = [
                    s for s in part.storages if s not in self._placed and (s.format in PACKINGS) == coded
                ]
                if fresh:
                    self._add(part, fresh, coded)

    def taps(self, part: Part) -> list[Tap | None]:
        """One for each of the header's signals."""
        taps: list[Tap | None] = [None] * len(part.header.signals)
        for storage, places in part.storages.items():
            stream, first = self._placed[storage]
            for channel, place in enumerate(places, first):
                signal = part.header.signals[place]
                taps[place] = Tap(stream, channel, signal.gain, signal.baseline, signal.skew)
        return taps

    def audit(self, sums: ChannelSums) -> list[str]:
        """Warn of checksums that don't match. Some writers put 0 for one that they didn't compute."""
        warnings = []
        for part in self._parts:
            wrong: dict[str, list[str]] = {}
            for signal, tap in zip(part.header.signals, self.taps(part), strict=True):
                if tap and signal.checksum and self.streams[tap.stream].frames == part.header.length:
                    actual = checksum(sums[tap.stream, tap.channel], signal.format)
                    if (actual - signal.checksum) % 65536:
                        wrong.setdefault(readable(signal.file), []).append(signal.name)
            warnings += [
                f"{part.name} states a checksum that {file} doesn't have, for {', '.join(leads)}. "
                "Both are stored as they are."
                for file, leads in wrong.items()
                if part.frames == part.header.length
            ]
        return warnings

    def _add(self, part: Part, storages: list[Storage], coded: bool) -> None:
        number = len(self.streams)
        channels: list[Channel] = []
        bindings = []
        for storage in storages:
            self._placed[storage] = (number, len(channels))
            places = [(number, len(channels) + n) for n in range(len(storage.per_frame))]
            if storage.format == DIFFERENCES:
                self.keep_exact |= dict.fromkeys(places, "format 8 can't hold every lossy copy")
            if len(self._views[storage.file]) > 1:
                self.keep_exact |= dict.fromkeys(
                    places, "the headers that share its file disagree on the layout"
                )
            mark = missing_mark(storage.format)
            channels += [Channel(width, mark + 1, -mark - 1) for width in storage.per_frame]
            bindings.append(self._binding(storage, part.frames))
            self._spoken_for.add(storage.file)
        self.streams.append(Stream(part.header.fs, part.frames, tuple(channels), tuple(bindings), coded))

    def _binding(self, storage: Storage, frames: int) -> Binding:
        file, count = self._numbers[storage.file], len(storage.per_frame)
        if storage.format in FLAC_BITS:
            return Binding(
                file, flac.LAYOUT, flac.PARAMS.build((storage.format, storage.offset)), count, 0, 0, False
            )
        size = PACKINGS[storage.format].bytes_for(frames * sum(storage.per_frame))
        params = raw.PARAMS.build((storage.format, storage.starts))
        rebuilds = size > 0 and storage.file not in self._spoken_for
        return Binding(file, raw.LAYOUT, params, count, storage.offset, size, rebuilds)


def checksum(channel: ChannelSum, storage: int) -> int:
    """The sum of the stored values modulo 65536, signed."""
    return (channel.total + channel.n_missing * missing_mark(storage) + 32768) % 65536 - 32768
