"""Reads a window of a record into an array, across its segments, skews and gaps."""

from __future__ import annotations

import bisect
import itertools
from collections.abc import Sequence

import numpy as np

from ecgarc.archive.reader import BundleReader, Deliver
from ecgarc.errors import InputError
from ecgarc.model import MISSING, RecordSpec, Tap, Values


class Timeline:
    def __init__(self, reader: BundleReader, record: RecordSpec) -> None:
        self._reader, self._record = reader, record
        self._starts = list(
            itertools.accumulate((segment.frames or 0 for segment in record.segments), initial=0)
        )
        self.frames = self._starts[-1]

    def read(self, leads: Sequence[int], start: int, out: Values, threads: int) -> None:
        """Fill the rows of `out` with these leads, which share a rate, from sample `start` on.

        Floats get physical values, and integers the stored ones.
        """
        record, physical = self._record, out.dtype.kind == "f"
        width, stop = record.leads[leads[0]].per_frame, start + out.shape[1]
        numbers = range(
            bisect.bisect_right(self._starts, start // width) - 1,
            bisect.bisect_left(self._starts, -(-stop // width)),
        )
        if not physical:
            self._check_digital(leads, numbers)
        for number in numbers:
            segment, origin = record.segments[number], self._starts[number] * width
            begin, end = max(start, origin) - origin, min(stop, self._starts[number + 1] * width) - origin
            part = out[:, origin + begin - start : origin + end - start]
            groups: dict[tuple[int, int], list[tuple[Tap, Values]]] = {}
            for lead, row in zip(leads, part, strict=True):
                if segment.taps and (tap := segment.taps[lead]):
                    groups.setdefault((tap.stream, tap.skew), []).append((tap, row))
                else:
                    row[:] = np.nan if physical else MISSING
            for (stream, skew), members in groups.items():
                # A skewed lead runs out that many frames before its segment does.
                first = (segment.first + skew) * width + begin
                stored = min(segment.first + (segment.frames or 0), self._reader.frame_counts[stream]) * width
                count = max(0, min(end - begin, stored - first))
                if count:
                    channels = [tap.channel for tap, _ in members]
                    self._reader.read(
                        stream, channels, first, first + count, deliverer(members, first, physical), threads
                    )
                for _, row in members if count < end - begin else ():
                    row[count:] = np.nan if physical else MISSING

    def _check_digital(self, leads: Sequence[int], numbers: range) -> None:
        segments = [self._record.segments[number] for number in numbers]
        for lead in leads:
            taps = [
                tap for segment in segments if segment.taps and segment.frames and (tap := segment.taps[lead])
            ]
            if any(self._reader.bundle.channel(tap).floats for tap in taps):
                cause = "holds floats that lie on no grid, so it has no stored integers"
            elif len({(tap.gain, tap.baseline) for tap in taps}) > 1:
                cause = "changes its gain or baseline in this window, so its stored integers don't compare"
            else:
                continue
            raise InputError(
                f"Lead {self._record.leads[lead].name} of {self._record.name} {cause}. Read physical values."
            )


def deliverer(members: list[tuple[Tap, Values]], first: int, physical: bool) -> Deliver:
    def deliver(place: int, at: int, values: Values, may_miss: bool) -> None:
        tap, row = members[place]
        target = row[at - first : at - first + len(values)]
        target[:] = values
        if physical:
            if tap.baseline:
                target -= tap.baseline
            if tap.product:
                target *= tap.product[0]
            target /= tap.product[1] if tap.product else tap.gain
            if may_miss and values.dtype.kind == "i":
                target[values == MISSING] = np.nan

    return deliver
