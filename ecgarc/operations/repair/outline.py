"""The history that an archive's frames show: every sealed bundle, and where each pack or append ended."""

from __future__ import annotations

import collections
import contextlib
from dataclasses import dataclass, field

from ecgarc.container import bundles, fields, frames, layouts, losses
from ecgarc.container.directory import Place
from ecgarc.container.parity.plan import read_plan
from ecgarc.container.scan import scan
from ecgarc.container.store import Store
from ecgarc.errors import CorruptArchiveError

_CLOSING_KINDS = (frames.DIRECTORY, frames.SUMMARY, frames.PARITY, frames.ENDING)


@dataclass
class Closing:
    """What is left of the frames that a pack or an append ended with."""

    position: int
    scope: int | None = None
    parity_ppm: int | None = None
    lost: tuple[str, ...] = ()


@dataclass
class Outline:
    sealed: list[Place] = field(default_factory=list)
    """Unlike a directory, this includes the bundles that an append replaced, or never committed."""
    closings: collections.deque[Closing] = field(default_factory=collections.deque)
    holes: list[tuple[int, int]] = field(default_factory=list)


def outline(store: Store) -> Outline:
    found, is_closing = Outline(), False
    header: Place | None = None
    for piece in scan(store, frames.PREAMBLE_SIZE, store.size):
        frame, stop = piece.frame, piece.position + piece.size
        if frame is None:
            found.holes.append((piece.position, stop))
            continue
        if frame.kind in _CLOSING_KINDS and not is_closing:
            found.closings.append(Closing(piece.position))
        is_closing = frame.kind in _CLOSING_KINDS
        with contextlib.suppress(CorruptArchiveError):
            if frame.kind == frames.SUMMARY:
                summary = fields.parse(layouts.SUMMARY, frame.payload, "the summary")
                found.closings[-1].scope, found.closings[-1].parity_ppm = summary.scope, summary.parity_ppm
                found.closings[-1].lost = losses.names(summary)
            elif frame.kind == frames.PARITY and (plan := read_plan(frame)):
                found.closings[-1].parity_ppm = plan.ppm
            elif frame.kind == frames.HEADER and bundles.owned(frame)[0] == piece.position:
                header = Place(piece.position, piece.size)
            elif frame.kind == frames.SEAL and header and bundles.owned(frame)[0] == header.offset:
                found.sealed.append(Place(header.offset, stop - header.offset, header.size, piece.size))
    return found
