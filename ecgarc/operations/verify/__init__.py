"""Proves that an archive is sound, and with its source at hand, that it is faithful."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from ecgarc._words import listing
from ecgarc.archive import atomic
from ecgarc.archive.damage import Problem
from ecgarc.archive.destinations import PathLike, as_path
from ecgarc.archive.locations import INTERRUPTED, Location, locate, own_paths
from ecgarc.container import layouts
from ecgarc.container.losses import UNNAMED
from ecgarc.errors import InputError
from ecgarc.operations import cluster, selection
from ecgarc.operations.examine import TRY_PARITY
from ecgarc.operations.feedback import Feedback, Progress
from ecgarc.operations.selection import Selection
from ecgarc.operations.verify.checking import Findings, LeadResult, check_volume
from ecgarc.operations.verify.remeasure import BeatChange

_CHECKS = (
    "the CRC of every byte",
    "the directory",
    "a full decode",
    "each lossless file's SHA-256",
    "the index",
)
_SOURCE_CHECKS = ("each file against the source",)
_LOSSY_CHECKS = ("each lossy span against the samples checked at packing",)
_LOSSY_SOURCE_CHECKS = (
    "every block against the bounds",
    "the index's metrics against the source",
    "the R-peaks",
)


@dataclass(frozen=True, kw_only=True)
class VerifyReport:
    """What `verify` found. It is true if all is well."""

    ok: bool
    checked: list[str]
    """What this run has proved, in words."""
    records: int
    lossy_records: int
    files: int
    source_bytes: int
    archive_bytes: int
    problems: list[Problem]
    lossy_leads: int
    leads: list[LeadResult]
    """Up to 250,000 of them, worst first. They are measured again from a source, or else come from the index."""
    beats: list[BeatChange]
    """For each lossy record, if there is a source."""
    warnings: list[str]

    def __bool__(self) -> bool:
        return self.ok


def verify(
    archive: Location | Sequence[Location],
    *,
    against: PathLike | Sequence[PathLike] | None = None,
    report: PathLike | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
    progress: Progress | None = None,
) -> VerifyReport:
    """Check one or several archives, and list all that is wrong with them. Damage doesn't raise: look at `ok`.

    `against` is the source, as it was given to `pack`. Each file must then match it, and a lossy record is measured
    again, block by block. `report` is the path of an HTML page to write, which only `force` lets replace a file.
    """
    many = isinstance(archive, Sequence) and not isinstance(archive, str)
    locations: list[Location] = list(archive) if many else [archive]  # type: ignore[arg-type, list-item]
    if not locations:
        raise InputError("No archive was given.")
    workers, feedback = cluster.Workers.of(jobs, scheduler), Feedback(progress)
    workers.check_reach(*locations)
    paths = [
        own for each in locations if isinstance(each, str | os.PathLike) for own in own_paths(Path(each))
    ]
    source = None if against is None else selection.select(selection.as_paths(against), paths)
    page = None if report is None else as_path(report)
    if page and os.path.lexists(page) and not force:
        raise atomic.taken(page)
    located = [locate(location) for location in locations]
    # Each byte is scanned once and decoded once.
    feedback.total = 2 * sum(holdings.size() for holdings in located) if progress else 0
    found, covers_all, whole = Findings(), False, set[str]()
    for holdings in located:
        if holdings.lack or holdings.is_unfinished:
            found.problems.append(Problem(holdings.name, holdings.lack or INTERRUPTED))
        calls = [(opener, source.folder if source else None) for opener in holdings.stores.values()]
        seen: set[str] = set()
        for key, part in zip(
            holdings.stores, cluster.each(workers, check_volume, calls, feedback), strict=True
        ):
            if twice := tuple(sorted(seen & part.names)):
                found.problems.append(
                    Problem(holdings.name, f"{key} and an earlier archive both hold this", files=twice)
                )
            seen |= part.names
            found.add(part)
            whole |= part.folders if part.scope == layouts.SELECTION else set()
            covers_all |= part.scope in (layouts.WHOLE_FOLDER, *[layouts.PART_OF_FOLDER] * holdings.is_folder)
    if lost := sorted(found.lost - found.names - found.folders, key=lambda name: (name == UNNAMED, name)):
        what = listing(name or "whatever else its damaged part held" for name in lost)
        feedback.warn(f"The archive was repaired, and lacks what was lost before that: {what}.")
    if source:
        _check_coverage(source, found, covers_all, whole, located[0].name, feedback)
    # The report already says that there is damage, so this needs no Python warning besides.
    feedback.warnings += [TRY_PARITY] * found.has_parity
    lossy = found.totals.lossy_records > 0
    checked = (
        _CHECKS
        + _LOSSY_CHECKS * lossy
        + (_SOURCE_CHECKS + _LOSSY_SOURCE_CHECKS * lossy) * (source is not None)
    )
    result = VerifyReport(
        ok=not found.problems,
        checked=list(checked),
        records=found.totals.records,
        lossy_records=found.totals.lossy_records,
        files=found.totals.files,
        source_bytes=found.totals.source_bytes,
        archive_bytes=found.archive_bytes,
        problems=found.problems,
        lossy_leads=found.n_leads,
        leads=found.worst_leads(),
        beats=found.beats,
        warnings=feedback.warnings,
    )
    if page:
        from ecgarc.operations.verify.report import write_report

        write_report(result, locations, source, page, force=force)
    return result


def _check_coverage(
    source: Selection, found: Findings, covers_all: bool, whole: set[str], archive: str, feedback: Feedback
) -> None:
    """A folder that was packed whole, alone or as one of `whole`, must be all there. Other gaps are only told."""
    known = found.names.union(name for problem in found.problems for name in problem.files)
    absent = [
        name for name in source.names if name not in known and not source.folder.entries[name].is_folder
    ]
    expected = {
        name for name in absent if covers_all or not whole.isdisjoint(map(str, PurePosixPath(name).parents))
    }
    found.problems += [
        Problem(archive, "it is in the source and not in the archive", files=(name,))
        for name in sorted(expected)
    ]
    if others := [name for name in absent if name not in expected]:
        feedback.warn(f"The archive holds only a part of the source. It lacks {listing(others)}.")
    feedback.warn(
        *(f"{name} isn't stored: {why}." for name, why in source.skipped.items() if name not in known)
    )
