"""Reads a record of an archive from its source files instead, to set the two side by side."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Sequence
from pathlib import Path

from ecgarc.archive import batches
from ecgarc.archive.destinations import PathLike
from ecgarc.archive.digests import source_has
from ecgarc.archive.reader import BundleReader, Deliver
from ecgarc.archive.record import Record
from ecgarc.errors import InputError
from ecgarc.operations import selection
from ecgarc.sources.folder import Folder


def locate(record: Record, source: PathLike) -> Folder:
    """The folder that was packed, given that folder, the record's own, or the record in it."""
    path = selection.as_paths(source)[0]
    home = path.resolve() if path.is_dir() else path.parent.resolve()
    for root in (home, *home.parents)[: record.name.count("/") + 1]:
        folder = Folder(root)
        if root == home and path.is_file():
            folder.admit(path.name)
        if all(map(folder.has_file, _signal_files(record).values())):
            return folder
    names = ", ".join(_signal_files(record).values())
    raise InputError(f"{source} lacks {names}. Give --against the folder or the record that was packed.")


def original(record: Record, folder: Folder) -> Record:
    """The record as it was packed. Its files must still have the SHA-256 that the archive holds."""
    reader, digests = record._reader, record._reader.contents.digests
    files = _signal_files(record)
    if not files or digests is None:
        raise InputError(f"The archive knows no source file of {record.name}. Leave out --against.")
    for number, name in files.items():
        if not source_has(folder, name, digests[number]):
            raise InputError(
                f"{folder.root / name} isn't the file that was packed. Give --against the original source."
            )
    return Record(record._archive, _SourceReader(reader, folder), reader.records.index(record._spec))


def check_not_source(output: Path, folder: Folder, names: Iterable[str]) -> None:
    """Even --force doesn't let an output replace a source."""
    with contextlib.suppress(OSError):
        if output.parent.resolve() / output.name in (folder.root / name for name in names):
            raise _is_source(output)


def check_not_packed(output: Path, record: Record) -> None:
    """Where no source is named, one is known by the name and the time of change that were packed."""
    with contextlib.suppress(OSError):
        mark = (output.name, output.stat().st_mtime_ns)
        if any((file.name.rpartition("/")[2], file.mtime_ns) == mark for file in record._reader.bundle.files):
            raise _is_source(output)


def _is_source(output: Path) -> InputError:
    return InputError(f"{output} is one of the sources, which are never changed. Choose another name.")


def _signal_files(record: Record) -> dict[int, str]:
    bundle = record._reader.bundle
    streams = {tap.stream for segment in record._spec.segments for tap in segment.taps if tap}
    return {b.file: bundle.files[b.file].name for n in sorted(streams) for b in bundle.streams[n].bindings}


class _SourceReader(BundleReader):
    def __init__(self, reader: BundleReader, folder: Folder) -> None:
        super().__init__(reader.volume, reader.contents)
        self._folder = folder

    def read(
        self, stream: int, channels: Sequence[int], start: int, stop: int, deliver: Deliver, threads: int
    ) -> None:
        described = self.bundle.streams[stream]
        if not any(described.channels[channel].lossy for channel in channels):
            # The archive has these very samples, and can seek to them.
            super().read(stream, channels, start, stop, deliver, threads)
            return
        width, spans = described.channels[channels[0]].per_frame, self.contents.spans[stream]
        lengths = (spans.stop - spans.first)[spans.first * width < stop].tolist()
        for stretch in batches.from_source(self._folder, self.bundle, described, lengths):
            origin = stretch.first * width
            skip = max(0, start - origin)
            if skip < stretch.frames * width:
                for place, channel in enumerate(channels):
                    deliver(place, origin + skip, stretch.channels[channel][skip : stop - origin], True)
