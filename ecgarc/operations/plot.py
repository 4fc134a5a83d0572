"""Draws a strip of a record on ECG paper."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import IO

from ecgarc._words import listing
from ecgarc.archive.archive import Archive
from ecgarc.archive.destinations import PathLike, as_destination, label
from ecgarc.archive.locations import Location
from ecgarc.archive.record import LeadChoice
from ecgarc.operations import original, paper, pictures
from ecgarc.operations.excerpt import Excerpt, Time, opened
from ecgarc.operations.feedback import Feedback


@dataclass(frozen=True, kw_only=True)
class PlotReport:
    """What `plot` drew."""

    output: str
    record: str
    leads: list[str]
    start: float
    stop: float
    """In seconds from the record's start."""
    warnings: list[str]


def plot(
    archive: Archive | Location,
    record: str,
    output: PathLike | IO[bytes],
    *,
    start: Time = None,
    stop: Time = None,
    leads: LeadChoice = None,
    against: PathLike | None = None,
    force: bool = False,
) -> PlotReport:
    """Draw a window at 25 mm/s and 10 mm/mV, with its R-peaks and annotations, as .png, .svg or .pdf.

    `start` and `stop` are seconds, or text such as "1:30". With no `stop` the window lasts 10 s, and a longer one
    wraps. `against` is the source that was packed: the original and the error are then drawn too.
    """
    target = as_destination(output)
    pictures.kind_of(target)
    feedback = Feedback()
    with opened(archive) as source:
        excerpt = Excerpt.of(source[record], start, stop, leads)
        if stop is None:
            excerpt = excerpt.at_most(paper.ROW_SECONDS)
        folder = None if against is None else original.locate(excerpt.record, against)
        if isinstance(target, Path):
            source._shelf.holdings.check_not_own([target])
            if folder:
                original.check_not_source(target, folder, (n for n in folder.entries if n in source.files))
        with pictures.picture(target, force=force) as figure:
            too_tall = paper.draw(
                figure, excerpt, original.original(excerpt.record, folder) if folder else None
            )
    if too_tall:
        feedback.warn(
            f"The range of {listing(too_tall)} is over {paper.MOST_MILLIVOLTS} mV, so it is scaled to fit. "
            "If that is no artefact, check the record's units."
        )
    names = [lead.name for lead in excerpt.leads]
    return PlotReport(
        output=label(target),
        record=record,
        leads=names,
        start=excerpt.start,
        stop=excerpt.end,
        warnings=feedback.warnings,
    )
