"""Quoted cells that hold line breaks, as a spreadsheet writes a cell of several lines."""

from __future__ import annotations

import functools
import re
from collections.abc import Iterator, Sequence

MOST_LINES = 64
"""A quote that stays open for longer is taken for a stray one."""


def join_lines(lines: Sequence[bytes], separator: bytes) -> Iterator[bytes]:
    """The lines, which have their ends, with those that a quoted cell runs across as one."""
    at = 0
    while at < len(lines):
        line = lines[at]
        if line.count(b'"') % 2:
            whole = _row_pattern(separator).match(b"".join(lines[at : at + MOST_LINES]))
            if whole and len(whole[0]) > len(line):
                line = whole[0]
                at += len(line.splitlines()) - 1
        yield line
        at += 1


@functools.cache
def _row_pattern(separator: bytes) -> re.Pattern[bytes]:
    stop = rb" \t" if separator == b" " else re.escape(separator)
    quoted = rb'"(?:[^"]|"")*+"' if separator == b" " else rb' *+"(?:[^"]|"")*+" *+'
    cell = rb"(?>%b|[^%b\r\n]*+)" % (quoted, stop)
    return re.compile(rb"%b(?:[%b]%b)*+(?:\r\n?|\n|\Z)" % (cell, stop, cell))
