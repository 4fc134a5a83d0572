"""Packs one group of source files as a bundle, here or in a helper process."""

from __future__ import annotations

import collections
import io
import itertools
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

from ecgarc._parallel import run_in_order
from ecgarc.archive.options import Options
from ecgarc.archive.packing import BundlePacker
from ecgarc.container import directory, index, layouts
from ecgarc.container.writer import ContainerWriter
from ecgarc.errors import InputError
from ecgarc.model import Bundle, Coding
from ecgarc.sources import discovery
from ecgarc.sources.contract import Found, Hints
from ecgarc.sources.discovery import Group
from ecgarc.sources.folder import Folder
from ecgarc.sources.wfdb.files import record_name

Item: TypeAlias = tuple[Group | Found, Coding | None]
"""A group that is packed again, because a file was added to it, keeps its coding."""

# A short record is mostly Python's work, so many of them go to helper processes, a lot at a time.
_SHORT_BYTES = 1 << 19
_WORTH_PROCESSES = 300
_LOT = 32


class Settings(NamedTuple):
    """All that decides an archive's bytes, besides its files."""

    options: Options
    hints: Hints
    named: frozenset[str]
    scope: int
    parity_ppm: int | None


@dataclass
class Outcome:
    records: int = 0
    files: int = 0
    source_bytes: int = 0
    samples: int = 0
    archive_bytes: int = 0
    leads_made_lossy: collections.Counter[str] = field(default_factory=collections.Counter)
    lossy_blocks: int = 0
    fallback_blocks: int = 0

    def add(self, other: Outcome) -> None:
        for name, value in vars(other).items():
            setattr(self, name, getattr(self, name) + value)


def packer_for(folder: Folder, item: Item, settings: Settings, taken: Collection[str] = ()) -> BundlePacker:
    """`taken` are the names that records already have."""
    group, coding = item
    options = settings.options._replace(coding=coding) if coding else settings.options
    if isinstance(group, Found):
        return BundlePacker(folder, group, options)
    found = discovery.describe(folder, group, settings.hints, settings.named)
    try:
        if clash := [record.name for record in found.records if record.name in taken]:
            raise InputError(f"another record is already called {clash[0]}")
        return BundlePacker(folder, found, options)
    except InputError as error:
        try:
            return BundlePacker(folder, discovery.as_plain(group, str(error)), options)
        except InputError:
            raise InputError(
                f"Can't pack {discovery.main_file(group)}: {error}. Rename or move it."
            ) from None


def outcome_of(packer: BundlePacker) -> Outcome:
    bundle = packer.bundle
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
    return Outcome(totals.records, totals.files, totals.source_bytes, totals.samples, 0, lossy, *blocks)


def in_lots(folder: Folder, items: Sequence[Item]) -> Iterator[Item | list[Item]]:
    """The items in order, with runs of short ones as lists if there are enough to pay for starting processes."""
    # Which of two records with one name gives way depends on what came before, and a helper doesn't know that.
    stems = collections.Counter(record_name(name) for group, _ in items for name in group.names)

    def is_short(group: Group | Found) -> bool:
        is_alone = isinstance(group, Group) and all(stems[record_name(name)] == 1 for name in group.names)
        return is_alone and sum(folder.entries[name].size for name in group.names) <= _SHORT_BYTES

    short = [is_short(group) for group, _ in items]
    use_processes = sum(short) >= _WORTH_PROCESSES
    for in_a_lot, run in itertools.groupby(
        zip(items, short, strict=True), lambda pair: use_processes and pair[1]
    ):
        members = [item for item, _ in run]
        yield from (members[at : at + _LOT] for at in range(0, len(members), _LOT)) if in_a_lot else members


class Packed(NamedTuple):
    """A lot, as the calls that write it. A bundle's bytes don't depend on where it lies."""

    calls: list[tuple[str, tuple[Any, ...]]]
    outcome: Outcome
    warnings: list[str]


def pack_lot(folder: Folder, lot: Sequence[Item], settings: Settings) -> Packed:
    out, outcome, warnings = _Recorder(), Outcome(), []
    for item in lot:
        packer = packer_for(folder, item, settings)
        run_in_order(packer.jobs(out, lambda _: None), 1)
        outcome.add(outcome_of(packer))
        warnings += packer.warnings
    return Packed(out.calls, outcome, warnings)


class _Recorder(ContainerWriter):
    """Writes to memory as well, since the packer needs the frames' sizes."""

    def __init__(self) -> None:
        super().__init__(io.BytesIO())
        self.calls: list[tuple[str, tuple[Any, ...]]] = []

    def begin(self, bundle: Bundle, header: bytes) -> None:
        self.calls.append(("begin", (bundle, header)))
        super().begin(bundle, header)

    def add_span(self, stream: int, n_frames: int, content: bytes) -> int:
        self.calls.append(("add_span", (stream, n_frames, content)))
        return super().add_span(stream, n_frames, content)

    def add_chunk(self, chunk: layouts.Chunk) -> int:
        self.calls.append(("add_chunk", (chunk,)))
        return super().add_chunk(chunk)

    def seal(self, digests: Sequence[layouts.Digest], rows: Iterable[index.RecordRow]) -> None:
        self.calls.append(("seal", (digests, list(rows))))
