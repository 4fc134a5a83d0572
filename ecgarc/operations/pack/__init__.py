"""Packs folders, files and records into an archive or a folder of archives."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from ecgarc.archive import atomic, intake, locations, options
from ecgarc.archive.destinations import Destination, PathLike, as_destination, label
from ecgarc.archive.locations import SUFFIX
from ecgarc.container import layouts
from ecgarc.container.parity import parse_parity
from ecgarc.errors import InputError
from ecgarc.operations import cluster, selection
from ecgarc.operations.feedback import Feedback, Progress
from ecgarc.operations.names import portability_warnings
from ecgarc.operations.pack import appending, splitting, volumes
from ecgarc.operations.pack.appending import Addition, Difference
from ecgarc.operations.pack.groups import Outcome, Settings
from ecgarc.operations.pack.journal import Journal
from ecgarc.operations.pack.volumes import Task
from ecgarc.operations.selection import Selection
from ecgarc.sources import discovery
from ecgarc.sources.contract import Hints

_MOST_CLUSTER_CALLS = 2000


@dataclass(frozen=True, kw_only=True)
class PackReport:
    """What one run of `pack` wrote."""

    output: str
    records: int
    files: int
    source_bytes: int
    archive_bytes: int
    samples: int
    unchanged_files: int
    """Those that were left alone, because `append` or an interrupted run found them already packed."""
    leads_made_lossy: dict[str, int]
    """The name of each lead that was made lossy, and in how many records."""
    lossy_blocks: int
    fallback_blocks: int
    """Blocks of those leads that are stored losslessly, because that was smaller or the only way to keep a bound."""
    warnings: list[str]


def pack(
    source: PathLike | Sequence[PathLike],
    output: PathLike | IO[bytes] | None = None,
    *,
    per_record: bool = False,
    level: str = "default",
    codec: str | None = None,
    param: Mapping[str, object] | None = None,
    max_prdn: float | None = None,
    max_prd: float | None = None,
    max_rms: str | None = None,
    max_error: str | None = None,
    filter: str | Sequence[str] | None = None,
    fs: float | None = None,
    units: str | None = None,
    detector: str | None = None,
    parity: float | str | None = None,
    append: bool = False,
    shard_size: int | str | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
    progress: Progress | None = None,
) -> PackReport:
    """Pack `source`, which is a folder, a file, a WFDB record's name, or several of them.

    The keywords mirror the flags of `ecgarc pack`. With no bound, filter or lossy codec, the archive is lossless.
    Amplitudes carry a unit, as in `max_error="25uV"`. `output` is a path or a binary stream; by default it is named
    after the source, in the current folder. `progress` is called with the bytes done and the bytes in all.

    A broken record is kept as plain files, with an `ecgarc.Warning`.
    """
    chosen = options.settle(level, codec, param, (max_prdn, max_prd, max_rms, max_error), filter, detector)
    if units is not None and not (isinstance(units, str) and units.isprintable()):
        raise InputError(f"The unit must be one piece of text, such as mV, not {units!r}.")
    hints = Hints(None if fs is None else intake.rate(fs), units)
    if per_record and shard_size is not None:
        raise InputError("--per-record and --shard-size split the output in different ways. Choose one.")
    split = _Split(per_record, None if shard_size is None else splitting.parse_size(shard_size))
    workers, paths = cluster.Workers.of(jobs, scheduler), selection.as_paths(source)
    if isinstance(output, str) and output.endswith(("/", os.sep)) and not split:
        raise InputError(f"{output} names a folder. Give the name of a file, or --per-record.")
    target = _target(output, paths)
    parity_ppm = check_output(target, parity, append or bool(split) or scheduler is not None)
    found = selection.select(paths, locations.own_paths(target) if isinstance(target, Path) else [])
    if not found.names:
        hint = " Its links lead out of it: pack a copy with the files themselves." if found.skipped else ""
        raise InputError(f"{paths[0]} holds nothing that can be packed.{hint}")
    scope = (
        (layouts.PART_OF_FOLDER if split else layouts.WHOLE_FOLDER) if found.is_whole else layouts.SELECTION
    )
    run = _Run(
        found,
        Settings(chosen, hints, found.named, scope, parity_ppm),
        workers,
        Feedback(progress),
    )
    run.feedback.warn(*(f"{name} isn't stored: {why}." for name, why in found.skipped.items()))
    run.feedback.warn(*portability_warnings(found.names))
    if isinstance(target, Path) and split:
        run.write_folder(target, split, append, force)
    else:
        run.write_one(target, append, force)
    return make_report(target, run.outcome, run.unchanged, chosen, run.feedback)


def check_output(target: Destination, parity: float | str | None, needs_path: bool) -> int | None:
    """Return the parity in millionths."""
    parity_ppm = None if parity is None else parse_parity(parity)
    if not isinstance(target, Path) and (parity_ppm or needs_path):
        raise InputError(
            "A stream takes one new archive. To add parity, append, split or use a cluster, give a path."
        )
    return parity_ppm


def make_report(
    target: Destination, outcome: Outcome, unchanged: int, chosen: options.Options, feedback: Feedback
) -> PackReport:
    if options.is_lossy(chosen.coding) and outcome.files and not outcome.leads_made_lossy:
        feedback.warn(options.NOTHING_LOSSY)
    fields: dict[str, Any] = vars(outcome) | {"leads_made_lossy": dict(outcome.leads_made_lossy)}
    return PackReport(output=label(target), unchanged_files=unchanged, warnings=feedback.warnings, **fields)


@dataclass(frozen=True)
class _Split:
    per_record: bool
    shard_bytes: int | None

    def __bool__(self) -> bool:
        return self.per_record or self.shard_bytes is not None


def _target(output: PathLike | IO[bytes] | None, paths: list[Path]) -> Destination:
    target = as_destination(selection.default_stem(paths) + SUFFIX if output is None else output)
    if not isinstance(target, Path):
        return target
    if any(target.resolve() == path.resolve() for path in paths):
        raise InputError(
            f"{target} is the source itself, which is never changed. Choose another name with -o."
        )
    homes = [path.resolve() if path.is_dir() else path.resolve().parent for path in paths]
    if target.is_file() and any(map(target.resolve().is_relative_to, homes)) and not _is_archive(target):
        raise InputError(
            f"{target} lies among the sources, which are never changed. Choose another name with -o."
        )
    return target


def _is_archive(path: Path) -> bool:
    with atomic.writing(path), path.open("rb") as file:
        return path.name.endswith(SUFFIX) or file.read(len(layouts.MAGIC)) in (layouts.MAGIC, b"")


class _Run:
    def __init__(
        self, found: Selection, settings: Settings, workers: cluster.Workers, feedback: Feedback
    ) -> None:
        self._found, self._settings, self._workers, self.feedback = found, settings, workers, feedback
        self.outcome = Outcome()
        self.unchanged = 0
        feedback.total = sum(found.folder.entries[name].size for name in found.names)

    def write_one(self, target: Destination, append: bool, force: bool) -> None:
        if isinstance(target, Path) and append and target.is_dir():
            raise InputError(
                f"{target} is a folder. To append to it, give --per-record or --shard-size again."
            )
        if isinstance(target, Path) and not (append or force) and target.is_file():
            raise atomic.taken(target)
        difference = self._difference(
            target if append and isinstance(target, Path) and target.exists() else None, force
        )
        extends = next(iter(difference.lengths.values()), None)
        task = Task(target, [addition[:2] for addition in difference.additions], force, extends)
        self._write([task], None)

    def write_folder(self, output: Path, split: _Split, append: bool, force: bool) -> None:
        journal = Journal(output, self._found.folder, self._settings)
        with journal.open():
            exists = append and bool(locations.locate(output).stores)
            difference = self._difference(output if exists else None, force)
            parts = self._parts(output, split, difference)
            journal.begin(parts, append=append, force=force)
            tasks = []
            for name, additions in parts.items():
                path = journal.home / name
                task = Task(
                    path, [addition[:2] for addition in additions], True, difference.lengths.get(path)
                )
                if task.extends is None and journal.has(task):
                    entries = [
                        self._found.folder.entries[file] for group, _ in task.groups for file in group.names
                    ]
                    self.unchanged += sum(not entry.is_folder for entry in entries)
                    self.feedback.advance(sum(entry.size for entry in entries))
                else:
                    tasks.append(task)
            self._write(tasks, journal)

    def _parts(self, output: Path, split: _Split, difference: Difference) -> dict[str, list[Addition]]:
        homeless = [addition for addition in difference.additions if addition.home is None]
        if split.shard_bytes is None:
            parts = splitting.by_record(homeless)
        else:
            parts = splitting.by_size(self._found.folder, homeless, split.shard_bytes, difference.lengths)
        for addition in difference.additions:
            if addition.home:
                parts.setdefault(addition.home.relative_to(output).as_posix(), []).append(addition)
        return parts

    def _difference(self, existing: Path | None, force: bool) -> Difference:
        groups = discovery.groups(self._found.folder, self._found.names)
        if existing is None:
            return Difference([Addition(group) for group in groups], 0, {})
        difference = appending.compare(
            self._found.folder, groups, existing, self._settings.options.coding, force, self.feedback
        )
        self.unchanged += difference.unchanged
        return difference

    def _write(self, tasks: list[Task], journal: Journal | None) -> None:
        def done(task: Task, outcome: Outcome) -> None:
            self.outcome.add(outcome)
            if journal:
                journal.note(task)

        folder, (threads, scheduler) = self._found.folder, self._workers
        if scheduler is None:
            volumes.write(folder, tasks, self._settings, threads, self.feedback, done)
            return
        size = max(1, len(tasks) // _MOST_CLUSTER_CALLS)
        lots = [tasks[first : first + size] for first in range(0, len(tasks), size)]
        sent = ([task._replace(target=Path(str(task.target)).absolute()) for task in lot] for lot in lots)
        calls = [(folder, lot, self._settings, threads) for lot in sent]
        for number, (outcomes, warnings) in cluster.run(scheduler, volumes.write_apart, calls):
            self.feedback.warn(*warnings)
            for task, outcome in zip(lots[number], outcomes, strict=True):
                done(task, outcome)
                self.feedback.advance(outcome.source_bytes)
