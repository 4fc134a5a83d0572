"""What a scan of a whole archive finds, with no help from its directory."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, field

from ecgarc.container import bundles, directory, fields, frames, layouts
from ecgarc.container.bundles import Contents, Gatherer
from ecgarc.container.directory import Place
from ecgarc.container.layouts import Totals
from ecgarc.container.scan import Piece, scan
from ecgarc.container.store import Store
from ecgarc.errors import CorruptArchiveError


@dataclass
class Survey:
    entries: dict[bytes, Place] = field(default_factory=dict)
    """The directory that the frames imply. A later bundle takes over the names that it shares with an earlier one."""
    totals: Totals = field(default_factory=Totals)
    irregular: dict[Place, Contents] = field(default_factory=dict)
    """The bundles that can't be loaded again from their place alone."""
    headless: list[Place] = field(default_factory=list)
    """The bundles whose header is lost."""
    holes: list[tuple[int, int, str]] = field(default_factory=list)
    """The offset, size and fault of each range that holds no sound frame."""
    stated_totals: Totals | None = None
    """From a summary that no bundle follows."""
    has_parity: bool = False
    is_live: bool = False
    """Whether the last bundle was written live."""
    tail: int = 0
    """Where the last sound frame ends."""


def survey(store: Store, stop: int, advance: Callable[[int], object] = lambda _: None) -> Survey:
    """Scan the first `stop` bytes, telling `advance` of each piece's size."""
    found = Survey()
    shares: dict[bytes, Totals] = {}
    gatherer: Gatherer | None = None
    regular = True

    def close() -> None:
        if gatherer is None or gatherer.place is None:
            return
        found.holes += [(piece.position, piece.size, fault) for piece, fault in gatherer.faults]
        contents = gatherer.contents()
        if contents is None:
            found.headless.append(gatherer.place)
            return
        found.is_live = contents.bundle.is_live
        own = contents.shares()
        shares.update(own)
        found.entries.update(dict.fromkeys(own, contents.place))
        if not regular or contents.digests is None or gatherer.faults:
            found.irregular[contents.place] = contents

    # Bytes may be lost from the start, so a frame can stand where the preamble should.
    start = 0 if frames.parse_preamble(store.read(0, frames.PREAMBLE_SIZE)) is None else frames.PREAMBLE_SIZE
    shift = 0
    for piece in scan(store, start, stop):
        advance(piece.size)
        frame = piece.frame
        if frame is None:
            found.holes.append((piece.position, piece.size, "the bytes fail their check"))
            regular = False
            continue
        if piece.position - frame.offset != shift:
            shift = piece.position - frame.offset
            found.holes.append((piece.position, 0, "bytes were lost or added before this place"))
        frames.check_kind(frame)
        found.tail = piece.position + piece.size
        found.has_parity |= frame.kind == frames.PARITY
        if frame.kind == frames.INDEX:
            found.entries[directory.index_key(piece.position)] = Place(piece.position, piece.size)
        elif frame.kind == frames.SUMMARY:
            with contextlib.suppress(CorruptArchiveError):
                found.stated_totals = fields.parse(layouts.SUMMARY, frame.payload, "the summary").totals
        elif (owner := _owner(piece, frame, found)) is not None:
            if gatherer is None or gatherer.offset != owner:
                close()
                found.stated_totals = None
                gatherer, regular = Gatherer(owner), frame.kind == frames.HEADER and frame.offset == owner
            regular = regular and not shift
            gatherer.add(piece)
    close()
    found.totals = directory.total(shares.values())
    return found


def _owner(piece: Piece, frame: frames.Frame, found: Survey) -> int | None:
    if frame.kind not in frames.BUNDLE_KINDS:
        return None
    try:
        return bundles.owned(frame)[0]
    except CorruptArchiveError as error:
        found.holes.append((piece.position, piece.size, str(error)))
        return None
