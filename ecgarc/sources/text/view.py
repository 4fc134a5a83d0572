"""The layout of a table that is kept as text, whose values are read from it a batch of rows at a time."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import IO

import numpy as np

from ecgarc.errors import CorruptArchiveError
from ecgarc.model import Binding, Channel, Values
from ecgarc.sources.text import params, rows


class KeptView:
    def __init__(self, binding: Binding, channels: Sequence[Channel]) -> None:
        self._index = params.parse_index(binding.params, len(channels))
        self._offsets = list(itertools.accumulate(self._index.sizes, initial=binding.offset))
        if not all(channel.floats and channel.per_frame == 1 for channel in channels):
            raise CorruptArchiveError("a text layout doesn't fit its signals")

    def read(self, file: IO[bytes], start: int, stop: int) -> list[Values]:
        dialect, leads, batch_rows, sizes = self._index
        if stop > batch_rows * len(sizes):
            raise CorruptArchiveError("a table's index ends early")
        out = np.empty((len(leads), stop - start))
        for first in range(start - start % batch_rows, stop, batch_rows):
            begin, end = max(start, first), min(stop, first + batch_rows)
            file.seek(self._offsets[first // batch_rows])
            try:
                batch = rows.RowReader(file, dialect, sizes[first // batch_rows]).take(end - first)
            except ValueError:
                raise CorruptArchiveError("a table's text can't be decoded") from None
            if len(batch.cuts) < end - first:
                raise CorruptArchiveError("a table's rows end early")
            wanted = batch._replace(cuts=batch.cuts[begin - first :])
            for channel, (column, mark) in zip(out, leads, strict=True):
                channel[begin - start : end - start] = wanted.floats(column, mark)
        return list(out)
