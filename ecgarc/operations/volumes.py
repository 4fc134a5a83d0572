"""Writes groups of source files into one .ecgz file: a new one, a stream, or the end of an existing one."""

from __future__ import annotations

import collections
import contextlib
import functools
import os
import posixpath
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, NamedTuple

from ecgarc._parallel import Job, run_in_order, step
from ecgarc.archive import atomic
from ecgarc.archive.options import Options
from ecgarc.archive.packing import BundlePacker
from ecgarc.container import directory, frames, layouts
from ecgarc.container.store import PathStore
from ecgarc.container.volume import Volume, blaming
from ecgarc.container.writer import ContainerWriter
from ecgarc.errors import InputError
from ecgarc.model import Coding
from ecgarc.operations.feedback import Feedback, listing
from ecgarc.sources import discovery
from ecgarc.sources.contract import Found, Hints
from ecgarc.sources.discovery import Group
from ecgarc.sources.folder import Folder


class Settings(NamedTuple):
    """All that decides an archive's bytes, besides its files."""

    options: Options
    hints: Hints
    named: frozenset[str]
    scope: int
    parity_ppm: int | None


class Task(NamedTuple):
    target: Path | IO[bytes]
    groups: Sequence[tuple[Group | Found, Coding | None]]
    """A group that is packed again, because a file was added to it, keeps its coding."""
    force: bool = False
    extends: int | None = None
    """The length that the target had when it was found to lack these groups. None for a new archive."""


@dataclass
class Outcome:
    records: int = 0
    files: int = 0
    source_bytes: int = 0
    samples: int = 0
    archive_bytes: int = 0
    lossy_leads: collections.Counter[str] = field(default_factory=collections.Counter)
    lossy_blocks: int = 0
    fallback_blocks: int = 0

    def add(self, other: Outcome) -> None:
        for name, value in vars(other).items():
            setattr(self, name, getattr(self, name) + value)


def write(
    folder: Folder,
    tasks: Iterable[Task],
    settings: Settings,
    threads: int,
    feedback: Feedback,
    done: Callable[[Task, Outcome], object],
) -> None:
    """One pipeline serves all `tasks`, so that many small archives keep the threads as busy as one large one."""
    unfinished: dict[_VolumeWriter, None] = {}

    def finish(volume: _VolumeWriter) -> None:
        volume.finish()
        del unfinished[volume]
        done(volume.task, volume.outcome)

    def jobs() -> Iterator[Job]:
        for task in tasks:
            volume = _VolumeWriter(task, settings, feedback)
            unfinished[volume] = None
            yield from volume.jobs(folder)
            yield step(functools.partial(finish, volume))

    try:
        run_in_order(jobs(), threads)
    except BaseException as error:
        with contextlib.ExitStack() as stack:
            for volume in reversed(unfinished):
                stack.push(volume.stack)
            raise error


def write_apart(
    folder: Folder, tasks: Sequence[Task], settings: Settings, threads: int
) -> tuple[list[Outcome], list[str]]:
    """`write` for a worker of a cluster, which returns the outcomes and the warnings."""
    outcomes: list[Outcome] = []
    feedback = Feedback(quiet=True)
    write(folder, tasks, settings, threads, feedback, lambda _, outcome: outcomes.append(outcome))
    return outcomes, feedback.warnings


def finished_length(volume: Volume) -> int:
    if volume.summary is None:
        raise InputError(
            f"{volume.store.name} is unfinished. Close its writer, or run `ecgarc repair` on it."
        )
    return volume.length


class _VolumeWriter:
    def __init__(self, task: Task, settings: Settings, feedback: Feedback) -> None:
        self.task, self._settings, self._feedback = task, settings, feedback
        self.outcome = Outcome()
        self.stack = contextlib.ExitStack()
        self._records: set[str] = set()

    def jobs(self, folder: Folder) -> Iterator[Job]:
        target = self.task.target
        if not isinstance(target, Path):
            self.stack.enter_context(atomic.writing("the output"))
            self._out = ContainerWriter(atomic.whole_writes(target))
        elif self.task.extends is None:
            self._out = ContainerWriter(
                self.stack.enter_context(atomic.new_file(target, force=self.task.force))
            )
        else:
            self._out = self.stack.enter_context(_extending(target, self.task.extends, self._settings))
        if self.task.extends is None:
            self._out.scope, self._out.parity_ppm = self._settings.scope, self._settings.parity_ppm or 0
        self._start = self._out.position if self.task.extends else 0
        for group, coding in self.task.groups:
            packer = self._packer(folder, group, coding)
            yield from packer.jobs(self._out, self._feedback.advance)
            yield step(functools.partial(self._count, packer))

    def finish(self) -> None:
        if self.task.extends is None:
            self._out.finish()
            if isinstance(self.task.target, Path):
                self._out.commit()
            self._out.file.flush()
        self.stack.close()
        self.outcome.archive_bytes = self._out.position - self._start

    def _packer(self, folder: Folder, group: Group | Found, coding: Coding | None) -> BundlePacker:
        settings = self._settings
        options = settings.options._replace(coding=coding) if coding else settings.options
        if isinstance(group, Found):
            return BundlePacker(folder, group, options)
        found = discovery.describe(folder, group, settings.hints, settings.named)
        try:
            if clash := self._records.intersection(record.name for record in found.records):
                raise InputError(f"another record is already called {min(clash)}")
            packer = BundlePacker(folder, found, options)
        except InputError as error:
            try:
                packer = BundlePacker(folder, discovery.as_plain(group, str(error)), options)
            except InputError:
                raise InputError(
                    f"Can't pack {discovery.main_file(group)}: {error}. Rename or move it."
                ) from None
        self._records.update(record.name for record in packer.bundle.records)
        return packer

    def _count(self, packer: BundlePacker) -> None:
        bundle = packer.bundle
        self._feedback.warn(*packer.warnings)
        for file in bundle.files if self.task.extends and not bundle.records else ():
            if directory.key(directory.RECORD, stem := posixpath.splitext(file.name)[0]) in self._out.entries:
                self._feedback.warn(
                    f"{file.name} is stored apart from record {stem}. To join them, append them together."
                )
        totals = directory.total(
            directory.shares(bundle, packer.digests, [s.frames or 0 for s in bundle.streams]).values()
        )
        lossy = collections.Counter[str]()
        for record in filter(bundle.is_lossy, bundle.records):
            pairs = (
                pair for segment in record.segments for pair in zip(record.leads, segment.taps, strict=False)
            )
            lossy.update(list({lead.name: None for lead, tap in pairs if tap and bundle.channel(tap).lossy}))
        blocks = packer.ledger.lossy_blocks, packer.ledger.fallback_blocks
        self.outcome.add(
            Outcome(totals.records, totals.files, totals.source_bytes, totals.samples, 0, lossy, *blocks)
        )


@contextlib.contextmanager
def _extending(path: Path, length: int, settings: Settings) -> Iterator[ContainerWriter]:
    """New frames go after the old ending, and count only once the preamble states the new length."""
    with (
        atomic.writing(path),
        atomic.Unbuffered(path, "r+") as file,
        contextlib.closing(PathStore(path)) as store,
    ):
        atomic.lock(file, path)
        store.size = file.seek(0, os.SEEK_END)
        volume = Volume(store)
        if volume.summary is None or volume.length != length:
            raise InputError(f"Another process has just written to {path}. Run the command again.")
        out = ContainerWriter(file, position=length)
        out.scope = volume.summary.scope or settings.scope
        out.parity_ppm = volume.summary.parity_ppm if settings.parity_ppm is None else settings.parity_ppm
        out.totals = volume.totals
        with blaming(store.name):
            out.entries = dict(volume.directory.entries())
        if store.read(0, frames.PREAMBLE_SIZE) != frames.build_preamble(length):
            _commit(out)
        file.truncate(length)
        file.seek(length)
        try:
            yield out
            if (out.position, out.scope, out.parity_ppm) == (
                length,
                volume.summary.scope,
                volume.summary.parity_ppm,
            ):
                return
            with blaming(store.name):
                _check_whole_records(volume, out)
                shares = functools.cache(lambda place: volume.load(place).shares())
                gone = directory.total(shares(place)[key] for key, place in out.replaced)
            out.totals = layouts.Totals(*(now - old for now, old in zip(out.totals, gone, strict=True)))
            out.finish()
            os.fsync(file.fileno())
        except BaseException:
            file.truncate(length)
            raise
        _commit(out)


def _check_whole_records(volume: Volume, out: ContainerWriter) -> None:
    """A record is replaced with all its files or not at all, or the archive would contradict itself."""
    for place in {place for _, place in out.replaced}:
        bundle = volume.load(place).bundle
        for record in bundle.records:
            keys = [directory.key(directory.RECORD, record.name)]
            keys += [directory.file_key(bundle.files[number]) for number in record.files]
            left = [key for key in keys if out.entries.get(key) == place]
            if 0 < len(left) < len(keys):
                files = listing(bundle.files[number].name for number in record.files)
                raise InputError(
                    f"This would replace only a part of record {record.name} in {volume.store.name}. "
                    f"Append it again with all its files, in a readable state: {files}."
                )


def _commit(out: ContainerWriter) -> None:
    out.commit()
    os.fsync(out.file.fileno())
