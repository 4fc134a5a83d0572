"""Writes an archive's files out again, or as much of them as damage has left."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from ecgarc._parallel import Job, run_in_order
from ecgarc.archive import atomic, shelf
from ecgarc.archive.damage import Problem, merged
from ecgarc.archive.destinations import PathLike, as_path
from ecgarc.archive.locations import INTERRUPTED, SUFFIX, Location, locate
from ecgarc.archive.reader import BundleReader
from ecgarc.archive.rebuild import Rebuilder, refuse
from ecgarc.container import directory
from ecgarc.container.store import Store
from ecgarc.container.volume import Volume, blaming
from ecgarc.errors import CorruptArchiveError, NotFoundError
from ecgarc.operations import cluster
from ecgarc.operations.examine import TRY_PARITY, UNFINISHED, examine
from ecgarc.operations.feedback import Feedback, Progress
from ecgarc.operations.names import portability_warnings
from ecgarc.operations.unpack import staging


@dataclass(frozen=True, kw_only=True)
class UnpackReport:
    """What `unpack` wrote."""

    output: str
    records: int
    lossy_records: int
    files: int
    output_bytes: int
    losses: list[Problem]
    """What `salvage` couldn't recover."""
    warnings: list[str]


class Part(NamedTuple):
    """What one archive of a folder gave."""

    stage: staging.Stage
    records: list[str]
    lossy_records: int
    losses: list[Problem]
    warnings: list[str]


def unpack(
    archive: Location,
    output: PathLike | None = None,
    *,
    records: str | Sequence[str] | None = None,
    salvage: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
    progress: Progress | None = None,
) -> UnpackReport:
    """Write the archive's files into the folder `output`, which by default is named after the archive.

    With `records`, write only their headers, segments, signal files and annotations. Each lossless file is checked
    against its SHA-256, and damage raises `CorruptArchiveError` with nothing written. With `salvage`, recover all
    that is intact instead, and list the rest in the report's `losses`.
    """
    wanted = None if records is None else frozenset([records] if isinstance(records, str) else records)
    workers, feedback, holdings = cluster.Workers.of(jobs, scheduler), Feedback(progress), locate(archive)
    workers.check_reach(archive)
    name, stores = holdings.name, holdings.stores
    target = _default_output(archive) if output is None else as_path(output)
    losses = []
    if cause := holdings.lack:
        if not salvage:
            raise CorruptArchiveError(
                f"{name} is incomplete: {cause}. Pass --salvage to unpack what is there."
            )
        losses.append(Problem(name, cause))
    names, feedback.total = _expected(archive, wanted) if not salvage else ([], holdings.size())
    feedback.warn(*portability_warnings(names))
    with staging.staged(target, names, force=force) as stage:
        calls = [(opener, stage, wanted, salvage) for opener in stores.values()]
        parts = cluster.each(workers, _unpack_apart if scheduler else _unpack_volume, calls, feedback)
        for part in parts if scheduler else ():
            stage.absorb(part.stage)
        holdings.check_not_own(target / file for file in stage.names if force)
        found = {record for part in parts for record in part.records}
        losses += [loss for part in parts for loss in part.losses]
        for record in sorted((wanted or found) - found - {loss.record for loss in losses}):
            if not losses:
                raise NotFoundError(f"{name} has no record {record!r}.")
            losses.append(Problem(name, "it isn't in what is left of the archive", record=record))
    if holdings.is_unfinished and not holdings.lack:
        feedback.warn(f"{name}: {INTERRUPTED}. What it holds now is unpacked.")
    feedback.warn(*(warning for part in parts for warning in part.warnings))
    lossy = sum(part.lossy_records for part in parts)
    return UnpackReport(
        output=str(target),
        records=len(found),
        lossy_records=lossy,
        files=len(stage.names),
        output_bytes=stage.size,
        losses=losses,
        warnings=feedback.warnings,
    )


def _unpack_apart(opener: Callable[[], Store], stage: staging.Stage, *rest: Any) -> Part:
    """On a cluster, each attempt gets a stage of its own, since one that was killed leaves files behind."""
    with atomic.writing(stage.path), stage.sibling() as own:
        return _unpack_volume(opener, own, *rest)


def _unpack_volume(
    opener: Callable[[], Store],
    stage: staging.Stage,
    wanted: Collection[str] | None,
    salvage: bool,
    threads: int,
    advance: Callable[[int], object],
) -> Part:
    records: list[str] = []
    lossy: list[str] = []
    losses: list[Problem] = []
    with contextlib.closing(opener()) as store:
        examination = examine(store) if salvage else None
        volume = examination.volume if examination else Volume(store)

        def jobs() -> Iterator[Job]:
            for reader, files, numbers in _bundles(volume, wanted):
                chosen = [reader.records[number] for number in numbers]
                records.extend(record.name for record in chosen)
                lossy.extend(record.name for record in chosen if reader.bundle.is_lossy(record))
                if reader.contents.digests is None and volume.summary:
                    refuse(
                        Problem(
                            store.name, "the files' hashes are lost", files=(reader.bundle.files[0].name,)
                        )
                    )
                bodies = (
                    b.size or 0
                    for s in reader.bundle.streams
                    for b in s.bindings
                    if b.rebuilds and b.file in files
                )
                if salvage or any(map(reader.bundle.is_lossy, chosen)):
                    stage.originals |= {reader.bundle.files[n].name: reader.contents.digest(n) for n in files}
                stage.check_room(sum(bodies) + sum(reader.bundle.files[number].kept_size for number in files))
                yield from Rebuilder(reader, files, stage.create, losses.append if salvage else refuse).jobs(
                    advance
                )

        with blaming(store.name):
            run_in_order(jobs(), threads)
    if examination is None:
        warnings = (
            [] if volume.is_finished else [f"{store.name}: {UNFINISHED}. What it had committed is unpacked."]
        )
        return Part(stage, records, len(lossy), [], warnings)
    warnings = [str(fault) for fault in examination.faults + examination.unexplained(losses)]
    warnings += [TRY_PARITY] * examination.can_try_parity
    whole = [loss for loss in examination.losses if wanted is None or loss.record in wanted]
    return Part(stage, records, len(lossy), whole + merged(losses), warnings)


def _bundles(
    volume: Volume, wanted: Collection[str] | None
) -> Iterator[tuple[BundleReader, list[int], list[int]]]:
    """Each bundle to unpack, with the numbers of the files and records that are wanted from it."""
    if wanted is None:
        places = volume.places()
    else:
        found = (volume.directory.find(directory.key(directory.RECORD, name)) for name in wanted)
        places = sorted(set(filter(None, found)))
    for place in places:
        reader = BundleReader(volume, volume.load(place))
        files, records = volume.current(reader.contents)
        if wanted is not None:
            records = [number for number in records if reader.records[number].name in wanted]
            files = sorted({file for number in records for file in reader.records[number].files})
        yield reader, files, records


def _expected(archive: Location, wanted: Collection[str] | None) -> tuple[list[str], int]:
    """The files that will be written, and the bytes of the archive that they come from."""
    with contextlib.closing(shelf.Shelf(archive)) as opened:
        if wanted is None:
            return list(opened.names(directory.FILE)), sum(volume.length for volume in opened.volumes())
        names: dict[str, None] = {}
        size = 0
        for name in sorted(wanted, key=str):
            reader = opened.get(directory.RECORD, name)
            files = (file for record in reader.records if record.name == name for file in record.files)
            names |= dict.fromkeys(reader.bundle.files[file].name for file in files)
            size += reader.contents.place.size
        return list(names), size


def _default_output(archive: Location) -> Path:
    name = Path(str(archive).partition("?")[0]).name if isinstance(archive, str | os.PathLike) else ""
    return Path(
        name.removesuffix(SUFFIX)
        if name.endswith(SUFFIX) and name != SUFFIX
        else f"{name or 'archive'}-unpacked"
    )
