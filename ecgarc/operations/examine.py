"""Scans an archive that may be damaged, and compares what it holds with what it says it holds."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, field

from ecgarc.archive.damage import Problem
from ecgarc.container import directory, fields, frames, layouts
from ecgarc.container.directory import Place
from ecgarc.container.store import Store
from ecgarc.container.survey import Survey, survey
from ecgarc.container.volume import Volume, blaming, refuse_stranger
from ecgarc.errors import CorruptArchiveError

TRY_PARITY = "The archive has parity, so `ecgarc repair` may restore all of it."
UNFINISHED = "it is unfinished: its writer is still at work, or was stopped"


@dataclass
class Examination:
    volume: Volume
    """Opened from the scan, whatever state the directory is in."""
    summary: layouts.Summary | None
    faults: list[Problem] = field(default_factory=list)
    """Of the container. They need not cost any data."""
    holes: list[Problem] = field(default_factory=list)
    """Ranges of bytes that fail their check."""
    losses: list[Problem] = field(default_factory=list)
    """Whole records and files that are gone, or may be."""

    @property
    def can_try_parity(self) -> bool:
        return bool(self.holes) and self.volume.scanned is not None and self.volume.scanned.has_parity

    def unexplained(self, problems: list[Problem]) -> list[Problem]:
        """The holes that none of `problems` already describes in terms of records and files."""
        offsets = {problem.offset for problem in (*problems, *self.losses)}
        return [hole for hole in self.holes if hole.offset not in offsets]


def examine(store: Store, advance: Callable[[int], object] = lambda _: None) -> Examination:
    name, faults = store.name, []
    official: Volume | None = None
    with blaming(name):
        try:
            official = Volume(store, explain=False)
        except CorruptArchiveError as error:
            refuse_stranger(store)
            faults.append(Problem(name, str(error)))
        finished = official is not None and official.summary is not None
        found = survey(store, official.length if official and finished else store.size, advance)
    if official and not official.is_finished:
        faults.append(Problem(name, UNFINISHED, official.length))
    stated = _stated_entries(official, faults) if official and finished else None
    agrees = official is not None and (stated, official.totals) == (found.entries, found.totals)
    losses = [] if stated is None else _lost_bundles(name, stated, found)
    result = Examination(Volume(store, found), official.summary if official else None, faults, losses=losses)
    for offset, size, cause in found.holes:
        if offset + size > frames.PREAMBLE_SIZE or not faults:
            result.holes.append(Problem(name, f"{cause} ({size} bytes)" if size else cause, offset))
    if stated is None:
        _guess_losses(result, found, is_live=official is not None and not finished)
    elif not (agrees or result.holes or losses):
        faults.append(Problem(name, "the directory doesn't match the frames"))
    return result


def _stated_entries(official: Volume, faults: list[Problem]) -> dict[bytes, Place] | None:
    try:
        return dict(official.directory.entries())
    except CorruptArchiveError as error:
        faults.append(Problem(official.store.name, f"the directory can't be read: {error}"))
        return None


def _lost_bundles(archive: str, stated: dict[bytes, Place], found: Survey) -> list[Problem]:
    lost: dict[Place, list[bytes]] = {}
    for key, place in stated.items():
        if (
            not key.startswith(directory.INDEX)
            and found.entries.get(key, Place(-1, 0)).offset != place.offset
        ):
            lost.setdefault(place, []).append(key)
            # An older state of the file must not pass for the one that is lost.
            found.entries.pop(key, None)
    problems = []
    for place, keys in lost.items():
        files = tuple(fields.to_text(key[1:]) for key in keys if not key.startswith(directory.RECORD))
        records = [fields.to_text(key[1:]) for key in keys if key.startswith(directory.RECORD)]
        cause = "all is lost with the header"
        problems += [Problem(archive, cause, place.offset, files, record) for record in records or [None]]  # type: ignore[list-item]
    return problems


def _guess_losses(result: Examination, found: Survey, *, is_live: bool) -> None:
    """With no directory, the index and the summary are what is left to tell of records that are gone."""
    volume = result.volume
    name = volume.store.name
    for _, place in volume.directory.of_kind(directory.INDEX):
        with contextlib.suppress(CorruptArchiveError):
            gone = [
                record
                for record in volume.page(place).names
                if directory.key(directory.RECORD, record) not in found.entries
            ]
            result.losses += [Problem(name, "all is lost with the header", record=record) for record in gone]
    if not result.losses:
        result.losses += [
            Problem(name, "a header is lost, and the files that it described", at.offset)
            for at in found.headless
        ]
    complete = found.stated_totals is not None and found.stated_totals[:3] == found.totals[:3]
    if not complete and not result.losses and not is_live:
        result.losses.append(
            Problem(name, "the list of contents is lost, so whole files may be missing unnoticed")
        )
