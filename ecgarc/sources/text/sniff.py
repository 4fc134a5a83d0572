"""Finds a table in the start of a file: its separator, its first row, and the lines above it.

Every text file passes through here, so this is plain Python on a bounded sample.
"""

from __future__ import annotations

import collections
import functools
import io
import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple

from ecgarc.errors import InputError
from ecgarc.sources.text import encoding, quotes, words
from ecgarc.sources.text.params import MOST_COLUMNS

HEAD_BYTES = 1 << 18
_MOST_LINES = 4096
_PROBES = 48
_MOST_LEADS_IN_ROWS = 16
# Splits no number, whatever its decimal mark.
_ONE_COLUMN = b";"
_BIOPAC_INTERVAL = re.compile(rb"[-\d.,eE]+ ?\S+/sample\s*")
_COUNTS = re.compile(rb"[\s,;]*\d[\d\s,;]*")


class Table(NamedTuple):
    encoding: int
    separator: bytes
    mark_bytes: int
    """The length of the byte-order mark."""
    lines: list[bytes]
    """The file's first lines, with their ends. A line break inside quotes ends none."""
    first: int
    """The line of the first row."""
    width: int
    """How many cells most rows have."""

    def offset(self, line: int) -> int:
        return self.mark_bytes + len(encoding.widen(b"".join(self.lines[:line]), self.encoding))


def find_table(head: bytes, is_whole: bool) -> Table | None:
    code, mark_bytes = encoding.detect(head[:256])
    try:
        text = encoding.Narrowed(io.BytesIO(head[mark_bytes:]), code, len(head)).read(len(head))
    except UnicodeError:
        return None
    lines = text.splitlines(keepends=True)[: None if is_whole else -1][:_MOST_LINES]
    filled = [line for line in lines if words.DIGIT.search(line) and not line.startswith(b"#")]
    later = filled[len(filled) // 2 :]
    probes = later[:: max(1, len(later) // _PROBES)]
    if not probes or sum(line.count(b"\0") for line in probes) > len(probes) // 4:
        return None
    separator = _separator(probes, lines)
    lines = list(quotes.join_lines(lines, separator))
    rows = [split(line, separator) for line in probes]
    width = collections.Counter(map(len, rows)).most_common(1)[0][0]
    if width > MOST_COLUMNS:
        if len(lines) <= _MOST_LEADS_IN_ROWS and all(map(words.NUMBER.fullmatch, rows[0][1:-1])):
            raise InputError("its samples run along its rows, and only columns are read as leads")
        return None
    numeric = [
        column
        for column, cells in enumerate(columns(rows, width))
        if 2 * sum(map(_is_numeric, cells)) > sum(not words.is_absent(cell) for cell in cells)
    ]
    first = _first_row(lines, separator, width, numeric) if numeric else None
    return None if first is None else Table(code, separator, mark_bytes, lines, first, width)


def split(line: bytes, separator: bytes) -> list[bytes]:
    """A line's cells, without padding and quotes."""
    line = line.rstrip(b"\r\n")
    if b'"' not in line and b"'" not in line:
        return line.split() if separator == b" " else [cell.strip() for cell in line.split(separator)]
    found = _cell_pattern(separator).findall(line.strip() if separator == b" " else line)
    return [b"".join(spellings).strip() for spellings in found]


def columns(rows: Sequence[Sequence[bytes]], width: int) -> list[list[bytes]]:
    return [[row[column] if column < len(row) else b"" for row in rows] for column in range(width)]


@functools.cache
def _cell_pattern(separator: bytes) -> re.Pattern[bytes]:
    stop = rb" \t" if separator == b" " else re.escape(separator)
    return re.compile(
        rb"""(?:^|[%b]%b) *(?:"((?:[^"]|"")*+)"|'([^']*+)'|([^%b]*))"""
        % (stop, b"+" * (separator == b" "), stop)
    )


def _is_numeric(cell: bytes) -> bool:
    return words.is_value(cell) or bool(words.NUMBER_LIKE.fullmatch(cell))


def _separator(probes: list[bytes], lines: list[bytes]) -> bytes:
    def divides(separator: bytes) -> bool:
        return 2 * sum(len(split(line, separator)) > 1 for line in probes) > len(probes)

    def share_of_values(separator: bytes) -> float:
        cells = [cell for line in probes for cell in split(line, separator)]
        return sum(words.is_value(cell) or words.is_absent(cell) for cell in cells) / len(cells)

    for separator in (b"\t", b";", b"|"):
        if divides(separator):
            return separator
    if divides(b",") and _has_decimal_commas(lines):
        return _ONE_COLUMN
    return max(filter(divides, (b",", b" ")), key=share_of_values, default=_ONE_COLUMN)


def _has_decimal_commas(lines: list[bytes]) -> bool:
    """Whether lines such as `12,345` are one number each, and not two."""
    rows = [line.strip() for line in lines[len(lines) // 4 :] if re.match(rb"\s*[-+\d]", line)]
    numbers = [row.partition(b",") for row in rows if b"." not in row and words.NUMBER.fullmatch(row)]
    if len(numbers) <= 0.99 * len(rows):
        return False
    fractions = {fraction for _, _, fraction in numbers}
    # No writer of whole numbers gives -0 or a leading zero, nor does a second signal take just ten digits.
    return (
        any(whole == b"-0" for whole, _, _ in numbers)
        or any(len(fraction) > 1 and fraction.startswith(b"0") for fraction in fractions)
        or (len(fractions) >= 8 and max(map(len, fractions)) == 1)
        or _states_one_unit(lines[:32])
    )


def _states_one_unit(lines: list[bytes]) -> bool:
    """As a watch does above its one column. `Unit: uV` above the names of two columns is no such sign."""
    has_two_names = any(
        re.fullmatch(rb"[A-Za-z][^,:=]*,\s*[A-Za-z][^,:=]*", line) and words.NUMBER.fullmatch(after.strip())
        for line, after in itertools.pairwise(lines)
    )
    entries = (line for line in lines if re.match(rb"(?i)\W*(?:%b)\W" % words.UNIT_KEY.encode(), line))
    return any(b"," in line or not has_two_names for line in entries)


def _first_row(lines: list[bytes], separator: bytes, width: int, numeric: list[int]) -> int | None:
    def is_row(line: bytes) -> bool:
        cells = split(line, separator)
        own = [cells[column] for column in numeric if column < len(cells)]
        if line.startswith(b"# ") or any(cells[width:]) or 2 * len(own) < len(numeric):
            return False
        if 0 in numeric and cells and words.KEY.fullmatch(cells[0]):
            return False
        if width == 1 and line.strip() == b'""':
            return True
        values = [cell for cell in own if _is_numeric(cell) or words.SPOILT.fullmatch(cell)]
        n_words = sum(not words.is_absent(cell) for cell in own) - len(values)
        # A header may name its columns 1, 2 and so on, but not -0.145.
        return any(own) if not n_words else len(values) > n_words and not all(map(bytes.isdigit, values))

    filled = [number for number, line in enumerate(lines) if line.strip(b" \t\r\n" + separator)]
    for place, number in enumerate(filled):
        if is_row(lines[number]):
            following = [lines[later] for later in filled[place + 1 : place + 6]]
            if 2 * sum(map(is_row, following)) >= len(following) and not _numbers_columns(
                lines[number], following, separator
            ):
                counts = following and _counts_samples(lines[:number], lines[number], len(filled) - place - 1)
                return filled[place + 1] if counts else number
    return None


def _counts_samples(above: list[bytes], line: bytes, n_following: int) -> bool:
    """Whether `line` is BIOPAC's row of each channel's number of samples."""
    if not any(map(_BIOPAC_INTERVAL.fullmatch, above)) or not _COUNTS.fullmatch(line):
        return False
    return max(map(int, re.findall(rb"\d{1,18}", line))) >= n_following


def _numbers_columns(line: bytes, following: list[bytes], separator: bytes) -> bool:
    """Whether `line` is the header 0, 1, 2... that pandas gives an array."""
    cells = split(line, separator)
    names = cells[1:] if cells[:1] == [b""] else cells
    if not following or not names or names != [b"%d" % number for number in range(len(names))]:
        return False
    return (
        names != cells
        or len(names) > 2
        or not any(re.fullmatch(rb"[-\d\s,;]+", later) for later in following)
    )
