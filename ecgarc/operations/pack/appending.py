"""Finds what an existing archive lacks of a source."""

from __future__ import annotations

import contextlib
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from ecgarc._words import listing
from ecgarc.archive import digests, options
from ecgarc.archive.reader import BundleReader
from ecgarc.archive.shelf import Shelf
from ecgarc.container import directory
from ecgarc.container.scan import scan
from ecgarc.errors import CorruptArchiveError, InputError
from ecgarc.model import Coding
from ecgarc.operations.feedback import Feedback
from ecgarc.operations.pack.volumes import finished_length
from ecgarc.sources.discovery import Group
from ecgarc.sources.folder import Folder


class Addition(NamedTuple):
    group: Group
    coding: Coding | None = None
    home: Path | None = None
    """The archive that holds an earlier state of the group."""


class Difference(NamedTuple):
    additions: list[Addition]
    unchanged: int
    lengths: dict[Path, int]
    """Of each existing archive, as it was compared."""


def compare(
    folder: Folder, groups: Iterable[Group], output: Path, coding: Coding, force: bool, feedback: Feedback
) -> Difference:
    additions, changed, lossy, unchanged = [], [], [], 0
    with contextlib.closing(Shelf(output, partial=True)) as shelf:
        lengths = {Path(volume.store.name): finished_length(volume) for volume in shelf.volumes()}
        shelf.learn_names()
        for group in groups:
            held = {name: _holder(shelf, folder, name) for name in group.names}
            readers = {id(reader): reader for reader in held.values() if reader}.values()
            for each in readers:
                _check_frames(each)
            partial = {id(reader) for reader in readers if not reader.contents.is_whole}
            differing = [name for name, reader in held.items() if reader and _differs(folder, name, reader)]
            changed += differing
            lacking = [name for name, reader in held.items() if reader and id(reader) in partial]
            stale = dict.fromkeys(differing + lacking)
            same = [name for name in group.names if held[name] and name not in stale]
            parts = list(_additions(group, held, differing, stale))
            skipped = set(same).difference(*(part.group.names for part in parts))
            unchanged += sum(not folder.entries[name].is_folder for name in same)
            feedback.advance(sum(folder.entries[name].size for name in skipped))
            additions += parts
            bundles = [reader.bundle for reader in readers]
            if not options.is_lossy(coding) and not any(part.coding is None for part in parts):
                lossy += [
                    record.name for bundle in bundles for record in filter(bundle.is_lossy, bundle.records)
                ]
    if changed and not force:
        raise InputError(
            f"{output} holds other content under the name of {listing(changed)}. Pass --force to replace it."
        )
    if lossy:
        feedback.warn(
            f"{output} still holds only a lossy copy of {listing(lossy)}. For an exact one, pack it anew."
        )
    return Difference(additions, unchanged, lengths)


def _additions(
    group: Group, held: dict[str, BundleReader | None], differing: list[str], stale: Collection[str]
) -> Iterator[Addition]:
    """`stale` holds the files that differ, and the unchanged ones of which the archive has lost a part."""
    fresh = [name for name, reader in held.items() if reader is None]
    if group.format is None:
        if fresh:
            yield Addition(Group(fresh))
        yield from (Addition(Group([name]), None, _home(reader)) for name in stale if (reader := held[name]))
    elif fresh or stale:
        readers = [reader for reader in held.values() if reader]
        if len({_home(reader) for reader in readers}) > 1:
            raise InputError(
                f"{listing(group.names)} belong together but lie in several archives. Pack them anew."
            )
        # Samples that are unchanged must not become lossy because a file beside them has changed.
        coded = next((reader.bundle for reader in readers if reader.bundle.streams), None)
        signals = (
            {coded.files[b.file].name for stream in coded.streams for b in stream.bindings}
            if coded
            else set()
        )
        coding = coded.coding if coded and signals.isdisjoint(differing) else None
        yield Addition(group, coding, _home(readers[0]) if readers else None)


def _home(reader: BundleReader) -> Path:
    return Path(reader.volume.store.name)


def _holder(shelf: Shelf, folder: Folder, name: str) -> BundleReader | None:
    kinds = (
        (directory.FOLDER, directory.FILE)
        if folder.entries[name].is_folder
        else (directory.FILE, directory.FOLDER)
    )
    if shelf.find(kinds[1], name):
        raise InputError(
            f"{name} is a file on one side and a folder on the other. Pack it into a new archive."
        )
    return shelf.find(kinds[0], name)


def _check_frames(reader: BundleReader) -> None:
    """A file counts as packed only if its frames still pass. They are fewer bytes than its hash takes."""
    place = reader.contents.place
    if not all(piece.frame for piece in scan(reader.volume.store, place.offset, place.offset + place.size)):
        raise _damaged(reader, listing(file.name for file in reader.bundle.files))


def _damaged(reader: BundleReader, where: str) -> CorruptArchiveError:
    return CorruptArchiveError(
        f"{reader.volume.store.name} is damaged at {where}. Run `ecgarc repair`, and append to its output."
    )


def _differs(folder: Folder, name: str, reader: BundleReader) -> bool:
    if folder.entries[name].is_folder:
        return False
    names = [file.name for file in reader.bundle.files]
    if name not in names:
        raise _damaged(reader, name)
    digest = reader.contents.digest(names.index(name))
    return digest is None or not digests.source_has(folder, name, digest)
