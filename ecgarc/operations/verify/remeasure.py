"""Measures a lossy bundle again from its source: every block against the bounds, and the R-peaks."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ecgarc._parallel import Job
from ecgarc.archive import batches, beats, damage, filtering, lossy
from ecgarc.archive.batches import Batch
from ecgarc.archive.damage import Problem
from ecgarc.archive.ledger import Ledger
from ecgarc.archive.reader import BundleReader
from ecgarc.archive.spans import StreamCoder
from ecgarc.codecs.bounds import meets
from ecgarc.container.index import RecordRow
from ecgarc.dsp.metrics import Tally
from ecgarc.model import MISSING
from ecgarc.sources.folder import Folder

SAME_BEAT_SECONDS = 0.15
SAME_PLACE_SECONDS = 0.01


@dataclass(frozen=True)
class BeatChange:
    """How the R-peaks of a decoded record differ from its source's, by the same detector."""

    record: str
    kept: int
    """Found within 10 ms, or within one sample."""
    moved: int
    """Found further off, but within 150 ms."""
    lost: int
    added: int


class _Measured(NamedTuple):
    tallies: list[dict[int, tuple[Tally, Tally]]]
    breaches: list[tuple[int, int, int]]
    """The channel, and the frames at which its block starts and stops."""
    source: dict[beats.Watch, beats.Sighting]
    decoded: dict[beats.Watch, beats.Sighting]


class Remeasurer:
    def __init__(
        self, reader: BundleReader, folder: Folder, detector: str, report: Callable[[Problem], object]
    ) -> None:
        self._reader, self._folder, self._detector, self._report = reader, folder, detector, report
        self.source, self.decoded = Ledger(reader.bundle), Ledger(reader.bundle)

    def jobs(self) -> Iterator[Job]:
        bundle = self._reader.bundle
        uses, watches = lossy.uses(bundle), beats.watches(bundle)
        for number, stream in enumerate(bundle.streams):
            coder = StreamCoder(bundle, number, uses) if stream.coded else None
            if coder is None or not coder.measured:
                continue
            extents = self._reader.contents.spans[number]
            source = batches.from_source(
                self._folder, bundle, stream, (extents.stop - extents.first).tolist()
            )
            sides = (
                batches.batches(stream, side, bundle.coding.filters)
                for side in (source, self._reader.stretches(number))
            )
            for pair in zip(*sides, strict=True):
                yield Job(
                    functools.partial(self._work, coder, watches[number], *pair),
                    functools.partial(self._commit, number),
                )

    def _work(
        self, coder: StreamCoder, watches: set[beats.Watch], source: Batch, decoded: Batch
    ) -> _Measured:
        tallies, breaches = [], []
        for original, wanted, copy in zip(
            source.own, filtering.filtered(coder, source).spans, decoded.own, strict=True
        ):
            tallies.append(coder.tallies(original.first, original.channels, wanted, copy.channels))
            for channel, (samples, result) in enumerate(zip(wanted, copy.channels, strict=True)):
                valid = samples != MISSING
                same_gaps = np.array_equal(valid, result != MISSING)
                if not (
                    same_gaps
                    and meets(samples, result, valid, coder.target(channel, original.first, samples))
                ):
                    breaches.append((channel, original.first, original.first + original.frames))
        seen = (
            {w: beats.look(coder.stream, w, side, self._detector) for w in watches}
            for side in (source, decoded)
        )
        return _Measured(tallies, breaches, *seen)

    def _commit(self, stream: int, measured: _Measured) -> None:
        for tallies in measured.tallies:
            self.source.add_tallies(stream, tallies)
        self.source.add_sightings(measured.source)
        self.decoded.add_sightings(measured.decoded)
        for channel, first, stop in measured.breaches:
            for problem in damage.in_stream(
                self._reader, stream, first, stop, None, "the error exceeds the bound", channel
            ):
                self._report(problem)


def compare_beats(source: RecordRow, decoded: RecordRow) -> BeatChange:
    """Pair the peaks one to one, in order."""
    rate = source.fs * source.peaks_per_frame / source.ticks
    before, after = source.peaks.tolist(), decoded.peaks.tolist()
    kept = moved = i = j = 0
    while i < len(before) and j < len(after):
        distance = after[j] - before[i]
        if abs(distance) <= SAME_BEAT_SECONDS * rate:
            near = abs(distance) <= max(1, math.floor(SAME_PLACE_SECONDS * rate))
            kept, moved, i, j = kept + near, moved + (not near), i + 1, j + 1
        elif distance > 0:
            i += 1
        else:
            j += 1
    return BeatChange(source.name, kept, moved, len(before) - kept - moved, len(after) - kept - moved)


def beats_sentence(changes: Sequence[BeatChange]) -> str:
    keys = ("kept", "moved", "lost", "added")
    return f"R-peaks: {', '.join(f'{sum(getattr(each, key) for each in changes):,} {key}' for key in keys)}."
