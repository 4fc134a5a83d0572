"""The layout of a table whose leads are coded: a template for a row, and a residue for what it misses."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import IO, NamedTuple

import numpy as np

from ecgarc import _varints
from ecgarc.container import fields
from ecgarc.errors import CorruptArchiveError, InputError
from ecgarc.model import MISSING, Binding, Channel, Mask, Positions, Samples
from ecgarc.sources.grid import Grid
from ecgarc.sources.text import encoding, params, rows, spelling
from ecgarc.sources.text.params import LEAD, MOST_CELLS, MOST_COLUMNS, REALS, STAMP, TEXT, Column
from ecgarc.sources.text.tokens import Tokens

# The difference of two corrections, with its sign folded in, must stay below 2**63.
_MOST_CORRECTION = 2**60


class Residue(NamedTuple):
    """All but `text` are lists of integers."""

    corrections: tuple[bytes, ...]
    steps: bytes
    lengths: bytes
    guards: bytes
    text: bytes


RESIDUE = fields.record(
    Residue,
    corrections=fields.many(fields.Bytes, MOST_COLUMNS),
    steps=fields.Bytes,
    lengths=fields.Bytes,
    guards=fields.Bytes,
    text=fields.Rest,
)


def grid(lead: Column) -> Grid:
    """The values that a lead's samples are spelled as."""
    if lead.style.notation in REALS:
        return Grid(lead.scale.denominator / lead.scale.factor, lead.scale.baseline)
    return Grid(10**lead.style.decimals / lead.line.slope)


class RowsBody:
    multiple = 1

    def __init__(self, binding: Binding, channels: Sequence[Channel]) -> None:
        self._dialect, self._columns, self._after = params.parse_template(binding.params, len(channels))
        if any(channel.per_frame != 1 for channel in channels):
            raise CorruptArchiveError("a text layout doesn't fit its signals")
        self._size = binding.size or 0
        self._leads = [n for n, column in enumerate(self._columns) if column.role == LEAD]
        self._stamps = [n for n, column in enumerate(self._columns) if column.role == STAMP]

    def reader(self, file: IO[bytes]) -> Callable[[int], tuple[bytes, list[Samples]]]:
        source = rows.RowReader(file, self._dialect, self._size)

        def take(frames: int) -> tuple[bytes, list[Samples]]:
            taken = source.take(frames)
            if len(taken.cuts) < frames:
                raise InputError("its rows end early")
            channels = [_samples(taken, n, self._columns[n]) for n in self._leads]
            return encoding.widen(taken.text, self._dialect.encoding), channels

        return take

    def render(self, channels: Sequence[Samples], first: int, residue: bytes) -> bytes:
        if residue:
            parts: Residue = fields.parse(RESIDUE, residue, "a text residue")
            tokens = self._tokens(channels, first, self._corrections(parts, len(channels[0])))
            self._patch(tokens, parts, channels)
        else:
            tokens = self._tokens(channels, first, {})
        try:
            return encoding.widen(tokens.joined(), self._dialect.encoding)
        except UnicodeError:
            raise CorruptArchiveError("a span of text can't be put in its file's encoding") from None

    def residue(self, raw: bytes, channels: Sequence[Samples], first: int) -> bytes:
        frames = len(channels[0])
        actual = rows.from_bytes(raw, self._dialect, frames)
        corrections = {}
        for n in self._stamps:
            expected = self._columns[n].codes(np.arange(first, first + frames))
            excess = spelling.codes_in(actual, n, self._columns[n].style, expected) - expected
            corrections[n] = np.where((excess < _MOST_CORRECTION) & (excess > -_MOST_CORRECTION), excess, 0)
        numbers, lengths, text = self._tokens(channels, first, corrections).patches(actual)
        return RESIDUE.build(
            Residue(
                tuple(_signed(np.diff(c, prepend=0)) if c.any() else b"" for c in corrections.values()),
                _varints.encode(np.diff(numbers, prepend=-1) - 1),
                _varints.encode(lengths),
                _signed(self._samples_at(numbers, channels)[1]),
                text,
            )
        )

    def _tokens(self, channels: Sequence[Samples], first: int, corrections: dict[int, Positions]) -> Tokens:
        frames, leads = len(channels[0]), iter(channels)
        if frames * len(self._columns) > MOST_CELLS:
            raise CorruptArchiveError("a span of text has more cells than the limit")
        tokens = Tokens(frames, len(self._columns))
        for n, column in enumerate(self._columns):
            starts, lengths = tokens.starts[:, 2 * n + 1], tokens.lengths[:, 2 * n + 1]
            blank: slice | Positions = slice(None if column.role == TEXT else 0)
            if column.role != TEXT:
                if column.role == LEAD:
                    samples = next(leads)
                    codes, blank = column.codes(samples.astype(np.int64)), np.flatnonzero(samples == MISSING)
                else:
                    codes = column.codes(np.arange(first, first + frames)) + corrections.get(n, 0)
                spelled = spelling.spell(codes, column.style)
                starts[:], lengths[:] = (
                    spelled.starts + tokens.add(spelled.pool),
                    spelled.stops - spelled.starts,
                )
            starts[blank], lengths[blank] = tokens.add(column.blank), len(column.blank)
            padding = np.maximum(column.width - lengths, 0) if column.width else 0
            tokens.starts[:, 2 * n] = tokens.add(column.before + b" " * column.width)
            tokens.lengths[:, 2 * n] = len(column.before) + padding
        tokens.starts[:, -1], tokens.lengths[:, -1] = tokens.add(self._after), len(self._after)
        return tokens

    def _corrections(self, residue: Residue, frames: int) -> dict[int, Positions]:
        _require(len(residue.corrections) == len(self._stamps))
        found = {
            n: np.cumsum(_unsigned(data, frames))
            for n, data in zip(self._stamps, residue.corrections, strict=True)
            if data
        }
        _require(all(correction.size == frames for correction in found.values()))
        return found

    def _patch(self, tokens: Tokens, residue: Residue, channels: Sequence[Samples]) -> None:
        count = tokens.starts.size
        steps, lengths = _integers(residue.steps, count), _integers(residue.lengths, count)
        _require(steps.size == lengths.size and steps.max(initial=0) < count)
        _require(lengths.max(initial=0) <= len(residue.text) == lengths.sum())
        numbers = np.cumsum(steps + 1) - 1
        _require(numbers.max(initial=0) < count)
        guarded, samples = self._samples_at(numbers, channels)
        guards = _unsigned(residue.guards, count)
        _require(guards.size == samples.size)
        # An odd spelling stands for one value. Where loss has changed the sample, the template spells it.
        applies = ~guarded
        applies[guarded] = guards == samples
        starts = np.cumsum(lengths) - lengths + tokens.add(residue.text)
        tokens.starts.ravel()[numbers[applies]] = starts[applies]
        tokens.lengths.ravel()[numbers[applies]] = lengths[applies]

    def _samples_at(self, numbers: Positions, channels: Sequence[Samples]) -> tuple[Mask, Positions]:
        """Which of these tokens are cells of leads, and the samples in those."""
        frames, places = np.divmod(numbers, 2 * len(self._columns) + 1)
        channel_at = np.full(2 * len(self._columns) + 1, -1)
        channel_at[2 * np.array(self._leads) + 1] = np.arange(len(self._leads))
        owners = channel_at[places]
        guarded = owners >= 0
        return guarded, np.stack(channels)[owners[guarded], frames[guarded]].astype(np.int64)


def _samples(taken: rows.Rows, n: int, lead: Column) -> Samples:
    return grid(lead).stored(taken.numbers(n, lead.style).values)


def _signed(values: Positions) -> bytes:
    return _varints.encode(values << 1 ^ values >> 63)


def _unsigned(data: bytes, most: int) -> Positions:
    folded = _integers(data, most)
    return folded >> 1 ^ -(folded & 1)


def _integers(data: bytes, most: int) -> Positions:
    # Counted first, since decoding takes many times the memory of the bytes.
    _require(len(data) <= 9 * most and np.count_nonzero(np.frombuffer(data, np.uint8) < 0x80) <= most)
    return _varints.decode(data)


def _require(sound: bool | np.bool_) -> None:
    if not sound:
        raise CorruptArchiveError("a text residue is malformed")
