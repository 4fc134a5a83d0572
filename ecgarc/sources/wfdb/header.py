"""Parses a WFDB header, as header(5) defines it and as people really write it."""

from __future__ import annotations

import codecs
import contextlib
import datetime
import math
import re
from typing import NamedTuple

from ecgarc.errors import InputError
from ecgarc.sources.leads import default_name

DEFAULT_FS = 250.0
DEFAULT_GAIN = 200.0
DEFAULT_UNITS = "mV"
NO_FILE = "~"

_NUMBER = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_COUNT = r"[0-9]{1,18}"
_NAME = re.compile(rf"[^/]+(?:/({_COUNT}))?")
_RATE = re.compile(rf"({_NUMBER})(?:/{_NUMBER}(?:\({_NUMBER}\))?)?")
_FORMAT = re.compile(rf"({_COUNT})(?:x({_COUNT}))?(?::({_COUNT}))?(?:\+({_COUNT}))?")
_GAIN = re.compile(rf"({_NUMBER})(?:\(({_NUMBER})\))?(?:/(.*))?")
_IS_NUMBER = re.compile(_NUMBER).fullmatch
_TIME = re.compile(r"(?:(?:([0-9]{1,2}):)?([0-9]{1,2}):)?([0-9]{1,2})(?:\.([0-9]{1,6}))?")
LINES = re.compile(r"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+")
WORDS = re.compile(r"[^ \t\r\n]+")


class Signal(NamedTuple):
    file: str
    format: int
    per_frame: int
    skew: int
    offset: int
    gain: float
    baseline: float
    units: str
    bits: int
    first: int
    checksum: int | None
    name: str


class Header(NamedTuple):
    fs: float
    length: int
    """0 if it isn't stated."""
    signals: tuple[Signal, ...]
    segments: tuple[tuple[str, int], ...]
    """The name and length of each, if this is a multi-segment record."""
    comments: tuple[str, ...]
    date: str
    time: str


def lines(content: bytes) -> list[str]:
    """The lines with their ends. Bytes that aren't UTF-8 stay, as surrogates, so that lines can be written back."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return LINES.findall(content.decode("utf-16", "replace"))
    return LINES.findall(content.decode("utf-8-sig", "surrogateescape").rstrip("\x1a\0"))


def is_statement(line: str) -> bool:
    return line.strip()[:1] not in ("", "#")


def readable(text: str) -> str:
    """Take text that isn't UTF-8 as Windows-1252, or failing that as Latin-1."""
    if text.isascii():
        return text
    raw = text.encode("utf-8", "surrogateescape")
    for encoding in ("utf-8", "cp1252"):
        with contextlib.suppress(UnicodeDecodeError):
            return raw.decode(encoding)
    return raw.decode("latin-1")


def references(content: bytes) -> tuple[bool, list[str]]:
    """Whether the header has segments, and the names that its other lines start with. It checks nothing."""
    first_words = [
        match[0] for line in lines(content) if is_statement(line) and (match := WORDS.search(line.strip()))
    ]
    return bool(first_words) and "/" in first_words[0], sorted(set(first_words[1:]))


def parse(content: bytes) -> Header:
    """Raises InputError with a clause that names the line and the field."""
    all_lines = [line.strip() for line in lines(content)]
    comments = tuple(readable(line.lstrip("#").strip()) for line in all_lines if line.startswith("#"))
    statements = [(number, line) for number, line in enumerate(all_lines, 1) if is_statement(line)]
    if not statements:
        raise InputError("the header has no record line")
    number, line = statements[0]
    words = WORDS.findall(line)
    if len(words) < 2:
        raise InputError(f"line {number} should give the record's name and its number of signals")
    n_segments = _field(_NAME, words[0], "record name", number)[0]
    n_signals = _count(words[1], "number of signals", number)
    fs = float(_field(_RATE, words[2], "sampling rate", number)[0]) if len(words) > 2 else 0
    if not 0 <= fs < math.inf:
        raise InputError(f"the sampling rate {words[2]!r} on line {number} is out of range")
    length = _count(words[3], "length", number) if len(words) > 3 else 0
    expected, kind = (n_signals, "signal") if n_segments is None else (int(n_segments), "segment")
    rest = statements[1 : 1 + expected]
    if len(rest) < expected or (n_segments and not expected):
        raise InputError(f"the header announces {expected} {kind}s and describes {len(rest)}")
    signals = () if n_segments else tuple(_signal(line, n, place) for place, (n, line) in enumerate(rest))
    segments = tuple(_segment(line, n) for n, line in rest) if n_segments else ()
    return Header(fs or DEFAULT_FS, length, signals, segments, comments, *_start(words[4:6]))


def _field(pattern: re.Pattern[str], word: str, what: str, number: int) -> tuple[str, ...]:
    match = pattern.fullmatch(word)
    if match is None:
        raise InputError(f"the {what} {readable(word)[:40]!r} on line {number} isn't understood")
    return match.groups()


def _count(word: str, what: str, number: int) -> int:
    value = float(word) if _IS_NUMBER(word) else math.nan
    if not (0 <= value < 2**53 and value.is_integer()):
        raise InputError(f"the {what} {readable(word)[:40]!r} on line {number} isn't a whole number")
    return int(value)


def _segment(line: str, number: int) -> tuple[str, int]:
    words = WORDS.findall(line)
    if len(words) < 2:
        raise InputError(f"line {number} should give a segment's name and length")
    return words[0], _count(words[1], "length", number)


def numeric_fields(words: list[str]) -> int:
    """How many of bits, zero, first value, checksum and block size a signal line has."""
    return next((count for count, word in enumerate(words[3:8]) if not _IS_NUMBER(word)), len(words[3:8]))


def _signal(line: str, number: int, place: int) -> Signal:
    words = line.split(None, 8) if line.isascii() else re.split(r"[ \t]+", line, maxsplit=8)
    if len(words) < 2:
        raise InputError(f"line {number} should give a signal's file and format")
    storage, per_frame, skew, offset = _field(_FORMAT, words[1], "format", number)
    gain, baseline, units = _field(_GAIN, words[2], "gain", number) if len(words) > 2 else ("0", "", "")
    count = numeric_fields(words)
    numbers = [float(word) for word in words[3 : 3 + count]]
    # A name may stand early, where later fields are left out, but not a number in another spelling.
    if count < 5 and len(words) > 3 + count and re.fullmatch(r"[-+−]?[0-9][0-9.,']*", words[3 + count]):
        raise InputError(f"the number {words[3 + count][:40]!r} on line {number} isn't understood")
    if count < 5 and sum(bool(_IS_NUMBER(word)) for word in " ".join(words[3 + count :]).split()) >= 3:
        raise InputError(f"{readable(words[3 + count])[:40]!r} on line {number} stands where a number should")
    if not all(abs(value) < 2**53 for value in numbers):
        raise InputError(f"a number on line {number} is out of range")
    bits, zero = (*numbers, 0, 0)[:2]
    return Signal(
        file=words[0],
        format=int(storage),
        per_frame=int(per_frame or 1) or 1,
        skew=int(skew or 0),
        offset=int(offset or 0),
        gain=float(gain) or DEFAULT_GAIN,
        baseline=float(baseline) if baseline else zero,
        units=readable(units) if units else DEFAULT_UNITS,
        bits=int(bits) if 0 < bits <= 32 else 0,
        first=int(numbers[2] if count > 2 else zero),
        checksum=int(numbers[3]) if count > 3 else None,
        name=readable(" ".join(words[3 + count :])) or default_name(place),
    )


def _start(words: list[str]) -> tuple[str, str]:
    """The date and time in ISO 8601, in whichever order they come. Nonsense gives empty text."""
    date = time = ""
    for word in words:
        if match := _TIME.fullmatch(word):
            hour, minute, second = (int(part or 0) for part in match.groups()[:3])
            with contextlib.suppress(ValueError):
                clock = datetime.time(hour, minute, second, int((match[4] or "").ljust(6, "0")))
                time = time or clock.isoformat()
            continue
        for spelling in ("%d/%m/%Y", "%d-%b-%Y", "%Y-%m-%d"):
            with contextlib.suppress(ValueError):
                date = datetime.datetime.strptime(word, spelling).date().isoformat()
                break
    return date, time
