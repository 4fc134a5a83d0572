"""`text/rows`: sources/text.md."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

from ..fields import MISSING, Malformed, Reader, require, unzigzag
from .columns import LEAD, STAMP, Column, read_column, wrap

ENCODINGS = (None, "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be")


@dataclass
class Params:
    encoding: str | None
    columns: list[Column]
    after: bytes

    def with_role(self, role: int) -> list[int]:
        return [c for c, column in enumerate(self.columns) if column.role == role]


@dataclass
class Patch:
    token: int
    text: bytes


@dataclass
class Residue:
    corrections: list[list[int]]  # For each stamp column, for each row.
    patches: list[Patch]
    guards: list[int]


def read_params(data: bytes) -> Params:
    reader = Reader(data)
    encoding, separator, _timed, n_columns = reader.uint(), reader.uint(), reader.flag(), reader.uint()
    columns, after = reader.many(lambda: read_column(reader)), reader.bytes()
    reader.end()
    require(encoding < len(ENCODINGS) and separator in list(b"\t;|, "), "a table has an unknown dialect")
    require(1 <= n_columns == len(columns) <= 256, "a table has the wrong number of columns")
    require(len(after) <= 64, "a table's rows end with too many bytes")
    return Params(ENCODINGS[encoding], columns, after)


def integers(data: bytes) -> list[int]:
    reader = Reader(data)
    values = []
    while reader.left():
        values.append(reader.uint(most_bytes=9))
    return values


def signed_integers(data: bytes) -> list[int]:
    return [unzigzag(z) for z in integers(data)]


def read_residue(data: bytes, n_stamps: int, n_rows: int) -> Residue:
    if not data:
        return Residue([[0] * n_rows] * n_stamps, [], [])
    reader = Reader(data)
    changes = [signed_integers(each) or [0] * n_rows for each in reader.many(reader.bytes)]
    steps, lengths = integers(reader.bytes()), integers(reader.bytes())
    guards, text = signed_integers(reader.bytes()), reader.rest()
    require([len(each) for each in changes] == [n_rows] * n_stamps, "the corrections don't fit the span")
    require(len(steps) == len(lengths) and sum(lengths) == len(text), "the patches don't fit their text")

    patches = []
    token, start = -1, 0
    for step, length in zip(steps, lengths, strict=True):
        token += step + 1
        patches.append(Patch(token, text[start : start + length]))
        start += length
    return Residue([list(accumulate(each)) for each in changes], patches, guards)


def usual_tokens(
    params: Params, leads: dict[int, list[int]], stamps: dict[int, list[int]], frames: range
) -> list[bytes]:
    """The span's tokens before any patch. `leads` has samples and `stamps` has corrections, by column."""
    tokens = []
    for row, frame in enumerate(frames):
        for c, column in enumerate(params.columns):
            if c in stamps:
                cell = column.spell(wrap(column.code(frame) + stamps[c][row]))
            elif c in leads and leads[c][row] != MISSING:
                cell = column.spell(column.code(leads[c][row]))
            else:
                cell = column.blank
            tokens += [column.before + b" " * (column.width - len(cell)), cell]
        tokens.append(params.after)
    return tokens


def patch(tokens: list[bytes], residue: Residue, leads: dict[int, list[int]], n_columns: int) -> None:
    guards = iter(residue.guards)
    for each in residue.patches:
        require(each.token < len(tokens), "a patch lies outside its span")
        row, place = divmod(each.token, 2 * n_columns + 1)
        c, is_cell = divmod(place, 2)
        if is_cell and c in leads:
            guard = next(guards, None)
            require(guard is not None, "a residue has too few guards")
            if guard != leads[c][row]:
                continue
        tokens[each.token] = each.text
    require(next(guards, None) is None, "a residue has too many guards")


def encode(text: bytes, encoding: str | None) -> bytes:
    if encoding is None:
        return text
    try:
        return text.decode("utf-8", "surrogatepass").encode(encoding, "surrogatepass")
    except UnicodeError:
        raise Malformed("a table's text isn't valid for its encoding") from None


def render(
    data: bytes, channels: Sequence[Any], samples: list[list[int]], first: int, expanded: bytes
) -> bytes:
    params = read_params(data)
    lead_columns, stamp_columns = params.with_role(LEAD), params.with_role(STAMP)
    per_frame = [channel.per_frame for channel in channels]
    require(per_frame == [1] * len(lead_columns), "a table's leads aren't its channels")
    n_rows = len(samples[0])
    require(n_rows * len(params.columns) <= 2**23, "a span has too many cells")

    residue = read_residue(expanded, len(stamp_columns), n_rows)
    leads = dict(zip(lead_columns, samples, strict=True))
    stamps = dict(zip(stamp_columns, residue.corrections, strict=True))
    tokens = usual_tokens(params, leads, stamps, range(first, first + n_rows))
    patch(tokens, residue, leads, len(params.columns))
    require(sum(map(len, tokens)) <= 2**28, "a span has too much text")
    return encode(b"".join(tokens), params.encoding)
