"""Pictures of the places where the lossy leads are at their worst."""

from __future__ import annotations

import contextlib
import io
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ecgarc.archive import convert
from ecgarc.archive.archive import Archive
from ecgarc.archive.locations import Location
from ecgarc.archive.record import Record
from ecgarc.errors import Error
from ecgarc.operations import paper, pictures
from ecgarc.operations.excerpt import Excerpt
from ecgarc.operations.original import original
from ecgarc.operations.verify.checking import LeadResult
from ecgarc.sources.folder import Folder

if TYPE_CHECKING:
    from ecgarc.operations.verify import VerifyReport

_SHOWN, _TRIED = 5, 20


class Strip(NamedTuple):
    lead: LeadResult
    loss: str
    start: float
    stop: float
    png: bytes


def worst(result: VerifyReport, locations: Sequence[Location], source: Folder | None) -> list[Strip]:
    """One for each of the worst records. What is damaged or differs from the source is left to the problems."""
    candidates: dict[str, LeadResult] = {}
    for lead in result.leads:
        if lead.metrics["prdn"] > 0 and len(candidates) < _TRIED:
            candidates.setdefault(lead.record, lead)
    strips: list[Strip] = []
    with contextlib.ExitStack() as stack:
        archives = []
        for location in locations if candidates else ():
            with contextlib.suppress(Error):
                archives.append(stack.enter_context(Archive(location)))
        for lead in candidates.values():
            for archive in archives if len(strips) < _SHOWN else ():
                with contextlib.suppress(Error):
                    strips.append(_strip(archive[lead.record], lead, source))
                    break
    return strips


def _strip(record: Record, lead: LeadResult, source: Folder | None) -> Strip:
    whole = Excerpt.of(record, None, None, lead.position)
    begin, end = (round(lead.metrics[f"worst_block_{edge}"] * whole.fs) for edge in ("start", "stop"))
    # A skew can put a block's edge beyond the record's.
    block = replace(whole, first=min(begin, whole.stop - 1), stop=min(end, whole.stop))
    truth = original(record, source) if source else None
    first = block.first
    if truth:
        errors = np.nan_to_num(replace(block, record=truth).read()[0] - block.read()[0])
        middle = (block.first + int(np.abs(errors).argmax())) / whole.fs
        first = round(math.floor(middle - paper.ROW_SECONDS / 2 + 0.5) * whole.fs)
    first = max(0, min(first, whole.stop - round(paper.ROW_SECONDS * whole.fs)))
    excerpt, png = replace(whole, first=first).at_most(paper.ROW_SECONDS), io.BytesIO()
    with pictures.picture(png) as figure:
        paper.draw(figure, excerpt, truth, titled=False)
    return Strip(
        lead, convert.loss(record, [lead.position]) or "", excerpt.start, excerpt.end, png.getvalue()
    )
