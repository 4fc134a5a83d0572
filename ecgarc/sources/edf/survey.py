"""One pass over the data records, for what the header doesn't say: ranges, times and annotations."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import IO

import numpy as np

from ecgarc.container.compression import MAX_EXPANDED
from ecgarc.errors import InputError
from ecgarc.sources.edf import clock, labels, layouts
from ecgarc.sources.edf.header import Header

_BYTES_AT_ONCE = 6 << 20
_MOST_JUMPS = 1 << 17
MOST_ANNOTATION_BYTES = MAX_EXPANDED // 4
_FIRST_EXAMPLES = 32
# A little over a half, so that stamps that all fall between two samples round the same way despite noise.
_HALF = 0.5001


class Survey:
    def __init__(self, file: IO[bytes], header: Header, n_records: int, pace: int) -> None:
        """Time counts the samples of a lead that has `pace` of them in a data record."""
        self._header, self._pace = header, pace
        self._fs = pace / float(header.duration) if header.duration else 0
        self.ranges: dict[int, tuple[int, int]] = {}
        """The lowest and highest sample, by signal."""
        self.jumps = [(0, 0)]
        """The data records that don't start where the one before ends, each with the sample at which it does."""
        self.origin = b"+0"
        """The first data record's stamp."""
        self.lists = bytearray()
        self.unstamped = self.unreadable = self.left_out = 0
        self._starts = [(0, self.origin)]
        self._examples: dict[int, bytes] = {}
        keeper = next((n for n, signal in enumerate(header.signals) if signal.is_text), None)
        for number, first, table in _pieces(file, header, n_records):
            if header.signals[number].is_text:
                for record, row in enumerate(table, first):
                    self._read_text(row.tobytes(), record if number == keeper else None)
            else:
                samples = layouts.unpack(table, header.width)
                ends = (int(samples.min()), int(samples.max()), *self.ranges.get(number, ()))
                self.ranges[number] = (min(ends), max(ends))

    def fitted_clock(self) -> clock.Clock | None:
        step = f"+{self._header.duration:f}".encode()
        return clock.fit(step, self._starts, self._examples) if self._examples else None

    def _read_text(self, text: bytes, record: int | None) -> None:
        """`record` is given for the signal whose first list keeps the time."""
        lists = list(filter(None, text.rstrip(b"\0").split(b"\0")))
        if record is not None:
            stamp = labels.TAL.fullmatch(lists[0]) if lists else None
            self.unstamped += not stamp
            if stamp:
                self._keep_time(record, stamp[1])
                if not stamp[3]:
                    del lists[0]
                elif stamp[3].startswith(labels.END):
                    lists[0] = lists[0][: stamp.start(3)] + lists[0][stamp.start(3) + 1 :]
        for each in lists:
            if not labels.TAL.fullmatch(each):
                self.unreadable += 1
            elif self.left_out or len(self.lists) + len(each) >= MOST_ANNOTATION_BYTES:
                self.left_out += 1
            else:
                self.lists += each + b"\0"

    def _keep_time(self, record: int, stamp: bytes) -> None:
        if record < _FIRST_EXAMPLES or not record & (record - 1):
            self._examples[record] = stamp
        if not record:
            self.origin, self._starts = stamp, [(0, stamp)]
        elif self._fs:
            sample = math.floor((float(stamp) - float(self.origin)) * self._fs + _HALF)
            last_record, last_sample = self.jumps[-1]
            if sample != last_sample + (record - last_record) * self._pace:
                if len(self.jumps) < _MOST_JUMPS:
                    self.jumps.append((record, sample))
                    self._starts.append((record, stamp))
                elif self._header.discontinuous:
                    raise InputError(f"it has more than {_MOST_JUMPS} gaps")


def _pieces(file: IO[bytes], header: Header, n_records: int) -> Iterator[tuple[int, int, layouts.Table]]:
    """Each signal's number, a data record's number, and the signal's bytes from there on. Text is never cut."""

    def take(rows: int, size: int) -> layouts.Table:
        if len(data := file.read(rows * size)) < rows * size:
            raise InputError("it ends early")
        return np.frombuffer(data, np.uint8).reshape(rows, size)

    file.seek(header.size)
    at_once = _BYTES_AT_ONCE // header.record_bytes
    for first in range(0, n_records, at_once or 1):
        table, at = take(min(at_once, n_records - first), header.record_bytes), 0
        for number, signal in enumerate(header.signals):
            size = signal.samples * header.width
            if at_once:
                yield number, first, table[:, at : at + size]
            elif not signal.is_text:
                for done in range(0, size, _BYTES_AT_ONCE):
                    yield number, first, take(1, min(_BYTES_AT_ONCE, size - done))
            elif size <= MOST_ANNOTATION_BYTES:
                yield number, first, take(1, size)
            else:
                raise InputError("its annotation signal is larger than the limit")
            at += size
