"""Matrices of binary numbers as records: what MATLAB and .npy files share."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import IO, Any, ClassVar, NamedTuple

import numpy as np

from ecgarc.container import fields
from ecgarc.errors import CorruptArchiveError, InputError
from ecgarc.model import (
    MISSING,
    Binding,
    Channel,
    LeadSpec,
    RecordSpec,
    Samples,
    Segment,
    Stream,
    Tap,
    Values,
)
from ecgarc.sources import grid, interleave
from ecgarc.sources.contract import AmbiguousError, Found, Hints
from ecgarc.sources.grid import Grid
from ecgarc.sources.leads import is_ecg

TYPES = {"|i1", "|u1"} | {order + kind + size for order in "<>" for kind in "iuf" for size in "248"}
# Each lead of a matrix that has one after the other is an open file while packing.
MOST_LEADS = 128
_FEWEST_SAMPLES = 32
_SAMPLES_AT_ONCE = 1 << 19
_MOST_REFITS = 8
# Whole numbers with no more values than this are taken for class labels.
_MOST_CLASSES = 10
_LEAST_CORRELATION = 0.5
_LARGEST_VOLTAGE = 1e30


class Params(NamedTuple):
    type: str
    marked: bool = False
    """Whether the lowest integer stands for a missing sample."""
    grids: Sequence[Grid] = ()
    """For floats that are read as integers, each channel's."""
    skip: int = 0
    stride: int = 0
    """For kept bytes: where the numbers start, and how many lie from one lead to the next, or 0 if interleaved."""


PARAMS = fields.record(
    Params,
    type=fields.Text,
    marked=fields.Flag,
    grids=fields.many(fields.record(Grid, gain=fields.Number, baseline=fields.Number), MOST_LEADS),
    skip=fields.UInt,
    stride=fields.UInt,
)


class _Numbers:
    def __init__(self, binding: Binding, channels: Sequence[Channel]) -> None:
        self._binding, self._channels = binding, channels
        params: Params = fields.parse(PARAMS, binding.params, "an array's layout")
        floats = {channel.floats for channel in channels}
        on_grids = "f" in params.type and floats == {False}
        if (
            params.type not in TYPES
            or len(floats) != 1
            or any(channel.per_frame != 1 for channel in channels)
            or len(params.grids) != len(channels) * on_grids
            or not all(1e-100 < gain < 1e100 and abs(baseline) < 1e100 for gain, baseline in params.grids)
            or (params.marked and "f" in params.type)
        ):
            raise CorruptArchiveError("an array's layout is malformed")
        self._params, self._type = params, np.dtype(params.type)

    def _interleaved(self, raw: bytes) -> list[Values]:
        return list(np.frombuffer(raw, self._type).reshape(-1, len(self._channels)).T)

    def _decode(self, leads: Sequence[Values]) -> list[Values]:
        if self._params.grids:
            return [each.stored(lead) for each, lead in zip(self._params.grids, leads, strict=True)]
        floats = self._channels[0].floats
        with np.errstate(invalid="ignore"):
            decoded = [lead.astype(np.float64 if floats else np.int32) for lead in leads]
        for values, lead in zip(decoded, leads, strict=True):
            if self._params.marked:
                values[lead == np.iinfo(self._type).min] = np.nan if floats else MISSING
            elif floats:
                # A signalling NaN would raise a warning in whatever is done with it.
                values[np.isnan(values)] = np.nan
        return decoded


class ArrayBody(_Numbers):
    """One lead, or several interleaved."""

    multiple = 1

    def reader(self, file: IO[bytes]) -> Callable[[int], tuple[bytes, list[Samples]]]:
        def take(frames: int) -> tuple[bytes, list[Samples]]:
            raw = file.read(frames * len(self._channels) * self._type.itemsize)
            return raw, self._decode(self._interleaved(raw))

        return take

    def render(self, channels: Sequence[Samples], first: int, residue: bytes) -> bytes:
        stored = np.stack(channels, axis=1)
        if not self._params.grids:
            if residue:
                raise CorruptArchiveError("a span of integers has a residue")
            mark = np.iinfo(self._type).min if self._params.marked else 0
            return np.where(stored == MISSING, np.int64(mark), stored).astype(self._type).tobytes()
        gains, baselines = np.array(self._params.grids, np.float64).T
        with np.errstate(all="ignore"):
            usual = ((stored - baselines) / gains).astype(self._type).ravel()
            usual[stored.ravel() == MISSING] = np.nan
            if not residue:
                return usual.tobytes()
            # The residue spells zeros and NaNs. It mustn't touch what has become another number in a lossy copy.
            spelled = np.frombuffer(interleave.xor(usual.tobytes(), residue), self._type)
            same = (spelled == usual) | (np.isnan(spelled) & np.isnan(usual))
        usual.view(f"u{usual.itemsize}")[same] = spelled.view(f"u{usual.itemsize}")[same]
        return usual.tobytes()

    def residue(self, raw: bytes, channels: Sequence[Samples], first: int) -> bytes:
        return interleave.xor(raw, self.render(channels, first, b""))


class ArrayView(_Numbers):
    LAYOUT: ClassVar[str] = "kept"

    def read(self, file: IO[bytes], start: int, stop: int) -> list[Values]:
        return self._decode(self.numbers(file, start, stop))

    def numbers(self, file: IO[bytes], start: int, stop: int) -> list[Values]:
        """Each lead in the file's own type."""
        count, size, stride = len(self._channels), self._type.itemsize, self._params.stride

        def take(first: int, length: int) -> bytes:
            data = self._bytes(file, self._params.skip + first * size, length * size)
            if len(data) < length * size:
                raise CorruptArchiveError("an array ends early")
            return data

        if not stride:
            return self._interleaved(take(start * count, (stop - start) * count))
        return [np.frombuffer(take(n * stride + start, stop - start), self._type) for n in range(count)]

    def _bytes(self, file: IO[bytes], position: int, size: int) -> bytes:
        if position + size > (self._binding.size or 0):
            return b""
        file.seek(self._binding.offset + position)
        return file.read(size)


class Matrix(NamedTuple):
    """Where the leads of one array lie in a file."""

    type: np.dtype[Any]
    frames: int
    n_leads: int
    interleaved: bool
    offset: int
    size: int
    """The range of the file that `view` reads, in which the numbers start at `skip`."""
    view: Any = ArrayView
    skip: int = 0
    marked: bool = False

    def kept(self, format_name: str, grids: Sequence[Grid] = ()) -> Binding:
        params = Params(self.type.str, self.marked, grids, self.skip, 0 if self.interleaved else self.frames)
        layout = f"{format_name}/{self.view.LAYOUT}"
        return Binding(0, layout, PARAMS.build(params), self.n_leads, self.offset, self.size, rebuilds=False)

    def coded(self, format_name: str, grids: Sequence[Grid]) -> Iterator[Binding]:
        count = self.n_leads if self.interleaved else 1
        size = count * self.frames * self.type.itemsize
        for place, first in enumerate(range(0, self.n_leads, count)):
            params = PARAMS.build(Params(self.type.str, self.marked, grids[first : first + count]))
            yield Binding(0, f"{format_name}/array", params, count, self.offset + place * size, size)

    def pieces(self, file: IO[bytes]) -> Iterator[list[Values]]:
        view, length = (
            self.view(self.kept(""), [Channel(floats=True)] * self.n_leads),
            _SAMPLES_AT_ONCE // self.n_leads,
        )
        for start in range(0, self.frames, length):
            try:
                yield view.numbers(file, start, min(self.frames, start + length))
            except CorruptArchiveError as error:
                raise InputError(str(error)) from None


class Label(NamedTuple):
    """What a file says about a lead. Physical = (the file's number - baseline) / gain."""

    name: str
    units: str = ""
    gain: float = 1
    baseline: float = 0


class Look(NamedTuple):
    """What the start of a lead looks like."""

    counts: bool
    """It only rises, like times and positions."""
    classes: bool
    smooth: bool


def orient(shape: Sequence[int], column_major: bool) -> tuple[int, int, bool] | None:
    """The frames, the leads and whether they are interleaved, if a signal could have this shape.

    Time runs along the longer side.
    """
    sides = [side for side in shape if side != 1]
    if len(sides) not in (1, 2):
        return None
    frames, n_leads = max(sides), min(sides) if len(sides) == 2 else 1
    if frames < max(_FEWEST_SAMPLES, 2 * n_leads) or not 0 < n_leads <= MOST_LEADS:
        return None
    return frames, n_leads, n_leads == 1 or (sides[0] == frames) != column_major


def look(file: IO[bytes], matrix: Matrix) -> list[Look]:
    return list(map(_look, next(matrix.pieces(file))))


def _look(lead: Values) -> Look:
    with np.errstate(all="ignore"):
        values = lead[np.isfinite(lead)].astype(np.float64)
        steps, levels = np.diff(values), np.unique(values)
        if levels.size < 2:
            return Look(counts=False, classes=False, smooth=False)
        classes = levels.size <= _MOST_CLASSES and bool((levels == np.rint(levels)).all())
        correlation = 1 - np.mean(steps**2) / (2 * values.var())
        return Look(bool(steps.min() > 0), classes, bool(correlation > _LEAST_CORRELATION))


def could_be_signal(looks: Sequence[Look]) -> bool:
    return not all(each.counts or each.classes for each in looks)


def describe(
    format_name: str,
    name: str,
    file: IO[bytes],
    matrices: Sequence[Matrix],
    labels: Sequence[Label],
    hints: Hints,
    *,
    fs: float | None = None,
    declared: bool = False,
) -> Found:
    """One record from `matrices`, which have one length and are in the file's order.

    `declared` says that the file itself calls them a signal.
    """
    looks = [each for matrix in matrices for each in look(file, matrix)]
    signal = declared or any(each.smooth and not (each.counts or each.classes) for each in looks)
    fs = fs or hints.fs
    if not signal and not (fs and could_be_signal(looks)):
        return Found([name])
    if not fs:
        raise AmbiguousError("it doesn't state its sampling rate, so give it with --fs")
    scans = [_Scan(file, matrix) for matrix in matrices]
    coded = all(scan.integers and scan.matrix.view is ArrayView for scan in scans)
    channels: list[Channel] = []
    bindings: list[Binding] = []
    for scan in scans:
        channels += scan.channels(coded)
        grids = scan.grids if not channels[-1].floats else ()
        bindings += scan.matrix.coded(format_name, grids) if coded else [scan.matrix.kept(format_name, grids)]
    leads, taps = [], []
    owners = [(scan, n) for scan in scans for n in range(scan.matrix.n_leads)]
    for number, (label, seen, (scan, n)) in enumerate(zip(labels, looks, owners, strict=True)):
        gain, baseline = scan.grids[n] if scan.grids and not channels[number].floats else Grid(1)
        taps.append(Tap(0, number, gain * label.gain, baseline + gain * label.baseline))
        timing = seen.counts and len(looks) > 1
        units = label.units or ("" if timing else hints.units or "")
        ecg = is_ecg(label.name, units) and not timing and scan.peaks[n] < _LARGEST_VOLTAGE
        leads.append(LeadSpec(label.name, units, 8 * scan.matrix.type.itemsize, ecg))
    frames = matrices[0].frames
    stream = Stream(fs, frames, tuple(channels), tuple(bindings), coded)
    record = RecordSpec(name, format_name, fs, tuple(leads), (Segment(frames, tuple(taps)),), (0,))
    # One --fs serves a whole folder, and a table that it caught by chance must lose nothing.
    doubts = {
        (0, n): "its numbers don't vary like a signal" for n in range(len(leads)) if coded and not signal
    }
    return Found([name], [stream], [record], keep_exact=doubts)


class _Scan:
    """Reads a whole matrix, to learn whether it can be had as integers."""

    def __init__(self, file: IO[bytes], matrix: Matrix) -> None:
        self.matrix = matrix
        self._pieces = functools.partial(matrix.pieces, file)
        self.peaks = [0.0] * matrix.n_leads
        """Each lead's largest finite magnitude."""
        for leads in self._pieces():
            with np.errstate(invalid="ignore"):
                sizes = [
                    np.abs(lead[np.isfinite(lead) & ~self._marks(lead)].astype(np.float64)) for lead in leads
                ]
            self.peaks = [float(size.max(initial=peak)) for size, peak in zip(sizes, self.peaks, strict=True)]
        is_float = matrix.type.kind == "f"
        self.grids = self._find_grids() if is_float else []
        self.integers = bool(self.grids) if is_float else max(self.peaks) < 2**31

    def channels(self, coded: bool) -> list[Channel]:
        kind, count = self.matrix.type, self.matrix.n_leads
        if kind.kind != "f" and self.integers:
            limits = np.iinfo(kind)
            low, high = max(limits.min + self.matrix.marked, MISSING + 1), min(limits.max, 2**31 - 1)
            return [Channel(1, low, high)] * count
        # Short floats are read as integers only for the codec's sake, since their float64 values then differ.
        if not self.integers or (kind.itemsize < 8 and not coded):
            return [Channel(floats=True)] * count
        return [Channel(1, -self._most_steps, self._most_steps)] * count

    @property
    def _most_steps(self) -> int:
        """Beyond it, the floats are too coarse to hold every point of a grid."""
        return min(2 ** int(np.finfo(self.matrix.type).nmant), 2**31 - 1)

    def _marks(self, lead: Values) -> Values:
        return lead == np.iinfo(lead.dtype).min if self.matrix.marked else np.zeros(lead.size, bool)

    def _find_grids(self) -> list[Grid]:
        """A grid is found from the first piece, and again with every later piece that strays from it."""
        pools = [np.zeros(0, self.matrix.type)] * self.matrix.n_leads
        grids, refits = [Grid(1.0)] * len(pools), [0] * len(pools)
        settled = False
        while not settled:
            settled = True
            for piece, leads in enumerate(self._pieces()):
                for n, lead in enumerate(leads):
                    if grids[n].misfits(lead).size:
                        # Earlier pieces must be checked against the new grid, even if they are not in the pool.
                        settled, refits[n] = settled and not piece, refits[n] + 1
                        with np.errstate(invalid="ignore"):
                            pools[n] = np.union1d(pools[n], lead)
                        if refits[n] > _MOST_REFITS or not (found := grid.find(pools[n])):
                            return []
                        grids[n] = found
        steps = (
            peak * gain + abs(baseline) for peak, (gain, baseline) in zip(self.peaks, grids, strict=True)
        )
        return grids if max(steps) <= self._most_steps else []
