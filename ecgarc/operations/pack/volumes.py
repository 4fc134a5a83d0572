"""Writes groups of source files into one .ecgz file: a new one, a stream, or the end of an existing one."""

from __future__ import annotations

import contextlib
import functools
import os
import posixpath
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from ecgarc._parallel import Job, run_in_order, step
from ecgarc._processes import Helpers
from ecgarc._words import listing
from ecgarc.archive import atomic
from ecgarc.archive.destinations import Destination
from ecgarc.archive.packing import BundlePacker
from ecgarc.container import directory, frames, layouts, losses
from ecgarc.container.store import PathStore
from ecgarc.container.volume import Volume, blaming
from ecgarc.container.writer import ContainerWriter
from ecgarc.errors import InputError
from ecgarc.model import Bundle
from ecgarc.operations.feedback import Feedback
from ecgarc.operations.pack import groups
from ecgarc.operations.pack.groups import Item, Outcome, Settings
from ecgarc.sources.folder import Folder


class Task(NamedTuple):
    target: Destination
    groups: Sequence[Item]
    force: bool = False
    extends: int | None = None
    """The length that the target had when it was found to lack these groups. None for a new archive."""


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
    helpers = Helpers()

    def finish(volume: _VolumeWriter) -> None:
        volume.finish()
        del unfinished[volume]
        done(volume.task, volume.outcome)

    def jobs() -> Iterator[Job]:
        for task in tasks:
            volume = _VolumeWriter(task, settings, feedback)
            unfinished[volume] = None
            yield from volume.jobs(folder, helpers if threads > 1 and sys.executable else None)
            yield step(functools.partial(finish, volume))

    try:
        run_in_order(jobs(), threads)
    except BaseException as error:
        with contextlib.ExitStack() as stack:
            for volume in reversed(unfinished):
                stack.push(volume.stack)
            raise error
    finally:
        helpers.close()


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

    def jobs(self, folder: Folder, helpers: Helpers | None) -> Iterator[Job]:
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
        for item in groups.in_lots(folder, self.task.groups) if helpers else self.task.groups:
            if helpers and isinstance(item, list):
                # The names that were given one by one may be thousands.
                named = self._settings.named.intersection(name for group, _ in item for name in group.names)
                settings = self._settings._replace(named=named)
                yield Job(
                    functools.partial(helpers.call, groups.pack_lot, folder, item, settings), self._replay
                )
            elif isinstance(item, tuple):
                packer = groups.packer_for(folder, item, self._settings, self._records)
                self._records.update(record.name for record in packer.bundle.records)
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

    def _replay(self, packed: groups.Packed) -> None:
        for method, arguments in packed.calls:
            getattr(self._out, method)(*arguments)
            if method == "begin":
                self._warn_of_strays(arguments[0])
        self._feedback.warn(*packed.warnings)
        self._feedback.advance(packed.outcome.source_bytes)
        self.outcome.add(packed.outcome)

    def _count(self, packer: BundlePacker) -> None:
        self._feedback.warn(*packer.warnings)
        self._warn_of_strays(packer.bundle)
        self.outcome.add(groups.outcome_of(packer))

    def _warn_of_strays(self, bundle: Bundle) -> None:
        for file in bundle.files if self.task.extends and not bundle.records else ():
            if directory.key(directory.RECORD, stem := posixpath.splitext(file.name)[0]) in self._out.entries:
                self._feedback.warn(
                    f"{file.name} is stored apart from record {stem}. To join them, append them together."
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
            out.lost = losses.names(volume.summary)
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
