"""A few spans at a time, with enough of their neighbours for detectors and filters to work without seams."""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import IO, NamedTuple

import numpy as np

from ecgarc.dsp.filters import FILTERS
from ecgarc.dsp.qrs import MARGIN_SECONDS
from ecgarc.model import Binding, Bundle, Stream, Values
from ecgarc.sources import registry as sources
from ecgarc.sources.contract import Body, Uniform, View
from ecgarc.sources.folder import Folder

BATCH_SAMPLES = 1 << 19
# Each NumPy call hands the GIL over, so few large ones let the other threads get on.
_READ_SAMPLES = 1 << 18
# However high the stated rate, a margin must fit in memory.
_MOST_MARGIN_SAMPLES = 1 << 23

_Taker = Callable[[int, int], tuple[bytes, Sequence[Values]]]


class Stretch(NamedTuple):
    """The samples of one span."""

    first: int
    frames: int
    channels: list[Values]
    raws: Sequence[bytes] = ()
    """The bytes of each binding, if they come from a source file."""


class Batch(NamedTuple):
    before: list[Stretch]
    own: list[Stretch]
    after: list[Stretch]

    @property
    def start(self) -> int:
        return self.own[0].first

    @property
    def stop(self) -> int:
        return self.own[-1].first + self.own[-1].frames

    def window(self, channel: int, margin: int) -> tuple[int, Values]:
        """The channel with up to `margin` more frames on each side, and the frame at which that starts."""
        start, stop = self.start - margin, self.stop + margin
        parts = []
        for stretch in (*self.before, *self.own, *self.after):
            values = stretch.channels[channel]
            width = len(values) // stretch.frames
            parts.append(values[max(0, start - stretch.first) * width : max(0, stop - stretch.first) * width])
        return max(start, (self.before or self.own)[0].first), _joined(parts)


def _joined(parts: list[Values]) -> Values:
    """np.concatenate would hand the GIL over for each part."""
    if len(parts) == 1:
        return parts[0]
    return np.frombuffer(bytearray().join(np.ascontiguousarray(part).data for part in parts), parts[0].dtype)


def width(stream: Stream) -> int:
    return sum(channel.per_frame for channel in stream.channels)


def detector_margin(stream: Stream) -> int:
    return min(math.ceil(MARGIN_SECONDS * stream.fs), _MOST_MARGIN_SAMPLES // width(stream))


def filter_margin(stream: Stream, filters: Sequence[str]) -> int:
    widths = {channel.per_frame for channel in stream.channels if channel.lossy}
    margins = [-(-sum(FILTERS[name].margin(stream.fs * n) for name in filters) // n) for n in widths]
    return max(margins, default=0)


class Batcher:
    """Holds spans until a batch and what follows it are there."""

    def __init__(self, stream: Stream, filters: Sequence[str] = ()) -> None:
        self._margin = max(detector_margin(stream), filter_margin(stream, filters))
        self._least = max(self._margin, BATCH_SAMPLES // width(stream))
        self._before: list[Stretch] = []
        self._own: list[Stretch] = []
        self._after: list[Stretch] = []

    def add(self, stretch: Stretch) -> list[Batch]:
        self._after.append(stretch)
        return self._shift() if stretch.first + stretch.frames - self._after[0].first >= self._least else []

    def finish(self) -> list[Batch]:
        return self._shift() + self._shift()

    def _shift(self) -> list[Batch]:
        before, own, after = self._before, self._own, self._after
        self._before, self._own, self._after = own, after, []
        if not own:
            return []
        near = [stretch for stretch in before if stretch.first + stretch.frames > own[0].first - self._margin]
        return [
            Batch(near, own, [stretch for stretch in after if stretch.first < after[0].first + self._margin])
        ]


def batches(stream: Stream, stretches: Iterable[Stretch], filters: Sequence[str] = ()) -> Iterator[Batch]:
    batcher = Batcher(stream, filters)
    for stretch in stretches:
        yield from batcher.add(stretch)
    yield from batcher.finish()


def even_lengths(stream: Stream, frames: int) -> Iterator[int]:
    """Cut a stream that has no spans of its own."""
    length = max(1, BATCH_SAMPLES // width(stream))
    return (min(length, frames - first) for first in range(0, frames, length))


def from_source(folder: Folder, bundle: Bundle, stream: Stream, lengths: Iterable[int]) -> Iterator[Stretch]:
    """Read a stream from its source files, in spans of these lengths."""
    names = [bundle.files[binding.file].name for binding in stream.bindings]
    with contextlib.ExitStack() as stack:
        files = [stack.enter_context(folder.open(name)) for name in names]
        if stream.coded:
            takers = list(map(_in_order, files, stream.bindings, sources.bodies(stream)))
        else:
            takers = list(map(_at_random, files, sources.views(stream)))
        uniform = uniform_bodies(sources.bodies(stream)) if stream.coded else []
        first = 0
        for lot in _lots(lengths, _READ_SAMPLES // width(stream) if uniform else 0):
            with folder.suspecting(names):
                taken = [take(first, sum(lot)) for take in takers]
            whole = Stretch(
                first, sum(lot), [c for _, channels in taken for c in channels], [raw for raw, _ in taken]
            )
            yield from _cut(whole, lot, uniform) if len(lot) > 1 else [whole]
            first += whole.frames


def uniform_bodies(bodies: Sequence[Body]) -> list[Uniform]:
    """All of `bodies` if all are uniform, and otherwise none."""
    uniform: list[Uniform] = [
        body for body in bodies if isinstance(body, Uniform) and body.size(body.multiple)
    ]
    return uniform if len(uniform) == len(bodies) else []


def _lots(lengths: Iterable[int], most_frames: int) -> Iterator[list[int]]:
    lot: list[int] = []
    for length in lengths:
        if lot and sum(lot) + length > most_frames:
            yield lot
            lot = []
        lot.append(length)
    if lot:
        yield lot


def _cut(whole: Stretch, lengths: Sequence[int], bodies: Sequence[Uniform]) -> Iterator[Stretch]:
    widths = [len(channel) // whole.frames for channel in whole.channels]
    for start, stop in itertools.pairwise(itertools.accumulate(lengths, initial=0)):
        channels = [values[start * n : stop * n] for values, n in zip(whole.channels, widths, strict=True)]
        raws = [raw[body.size(start) : body.size(stop)] for raw, body in zip(whole.raws, bodies, strict=True)]
        yield Stretch(whole.first + start, stop - start, channels, raws)


def _in_order(file: IO[bytes], binding: Binding, body: Body) -> _Taker:
    file.seek(binding.offset)
    take = body.reader(file)
    return lambda _, frames: take(frames)


def _at_random(file: IO[bytes], view: View) -> _Taker:
    return lambda first, frames: (b"", view.read(file, first, first + frames))
