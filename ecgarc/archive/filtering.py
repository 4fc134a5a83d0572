"""Applies the chosen filters to a batch, and tells where their result doesn't fit the file."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ecgarc.archive.batches import Batch, filter_margin
from ecgarc.archive.spans import StreamCoder
from ecgarc.dsp.filters import FILTERS
from ecgarc.errors import InputError, UnsupportedError
from ecgarc.model import MISSING, Bundle, ChannelId, Samples

# An artefact may run into the rail now and then. More than this is the ECG itself.
_MOST_CLIPPED = 0.02


class Filtered(NamedTuple):
    spans: list[list[Samples]]
    """For each of a batch's spans, its channels as they are to be stored."""
    clipped: dict[int, int]
    """For each channel, the samples that its filter took out of the file's range."""


def filtered(coder: StreamCoder, batch: Batch) -> Filtered:
    wanted, clipped = [list(stretch.channels) for stretch in batch.own], {}
    stream, filters = coder.stream, coder.coding.filters
    if unknown := set(filters) - set(FILTERS):
        raise UnsupportedError(f"it was packed with the filter {unknown.pop()!r}")
    for number in coder.lossy if filters else ():
        channel, baseline = stream.channels[number], coder.uses[number].baseline
        start, window = batch.window(number, filter_margin(stream, filters))
        absent = window == MISSING
        signal = np.where(absent, np.nan, window - float(baseline))
        for name in filters:
            signal = FILTERS[name].apply(signal, stream.fs * channel.per_frame)
        signal = np.rint(signal + baseline)
        result = np.where(absent, MISSING, signal.clip(channel.low, channel.high)).astype(np.int32)
        own = signal[(batch.start - start) * channel.per_frame : (batch.stop - start) * channel.per_frame]
        clipped[number] = int(np.count_nonzero((own < channel.low) | (own > channel.high)))
        for channels, stretch in zip(wanted, batch.own, strict=True):
            at = (stretch.first - start) * channel.per_frame
            channels[number] = result[at : at + stretch.frames * channel.per_frame]
    return Filtered(wanted, clipped)


def clipping_warnings(bundle: Bundle, clipped: Mapping[ChannelId, int]) -> Iterator[str]:
    """Raises InputError where so much is cut off that the lead would be ruined."""
    for record in bundle.records if any(clipped.values()) else ():
        for number, lead in enumerate(record.leads):
            channels = {(tap.stream, tap.channel) for tap in record.taps(number)}
            count = sum(clipped.get(channel, 0) for channel in channels)
            total = sum(bundle.streams[stream].frames or 0 for stream, _ in channels) * lead.per_frame
            what = f"After the filter, {count:,} of {total:,} samples of {lead.name} in {record.name}"
            if count > _MOST_CLIPPED * total:
                raise InputError(
                    f"{what} lie outside the range of values that its file can hold. Pack it without that filter."
                )
            if count:
                yield f"{what} lay outside its file's range of values, and were cut off at its edge."
