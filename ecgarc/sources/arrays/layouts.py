"""The layouts of a matrix: its numbers made from samples, or samples read from its kept numbers."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import IO, ClassVar, NamedTuple

import numpy as np

from ecgarc.container import fields
from ecgarc.errors import CorruptArchiveError
from ecgarc.model import MISSING, Binding, Channel, Samples, Values
from ecgarc.sources import interleave
from ecgarc.sources.grid import Formula

TYPES = {"|i1", "|u1"} | {order + kind + size for order in "<>" for kind in "iuf" for size in "248"}
# Each lead of a matrix that has one after the other is an open file while packing.
MOST_LEADS = 128


class Params(NamedTuple):
    type: str
    marked: bool = False
    """Whether the lowest integer stands for a missing sample."""
    formulas: Sequence[Formula] = ()
    """For floats that are read as integers, each channel's."""
    skip: int = 0
    stride: int = 0
    """For kept bytes: where the numbers start, and how many lie from one lead to the next, or 0 if interleaved."""


_FORMULA = fields.record(Formula, divisor=fields.Number, baseline=fields.Number, factor=fields.Number)
PARAMS = fields.record(
    Params,
    type=fields.Text,
    marked=fields.Flag,
    formulas=fields.many(_FORMULA, MOST_LEADS),
    skip=fields.UInt,
    stride=fields.UInt,
)


def _is_sound(formula: Formula) -> bool:
    divisor, baseline, factor = formula
    return 1e-100 < divisor < 1e100 and 1e-100 < factor < 1e100 and abs(baseline) < 1e100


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
            or len(params.formulas) != len(channels) * on_grids
            or not all(map(_is_sound, params.formulas))
            or (params.marked and "f" in params.type)
        ):
            raise CorruptArchiveError("an array's layout is malformed")
        self._params, self._type = params, np.dtype(params.type)

    def _interleaved(self, raw: bytes) -> list[Values]:
        return list(np.frombuffer(raw, self._type).reshape(-1, len(self._channels)).T)

    def _decode(self, leads: Sequence[Values]) -> list[Values]:
        if self._params.formulas:
            return [each.grid.stored(lead) for each, lead in zip(self._params.formulas, leads, strict=True)]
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
        if not self._params.formulas:
            if residue:
                raise CorruptArchiveError("a span of integers has a residue")
            mark = np.iinfo(self._type).min if self._params.marked else 0
            return np.where(stored == MISSING, np.int64(mark), stored).astype(self._type).tobytes()
        divisors, baselines, factors = np.array(self._params.formulas, np.float64).T
        with np.errstate(all="ignore"):
            numbers = stored - baselines
            numbers *= factors
            numbers /= divisors
            usual = numbers.astype(self._type, copy=False).ravel()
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
