"""Rewrites a header whose samples have changed: first values, checksums, and a comment that says so."""

from __future__ import annotations

import collections
import functools
from collections.abc import Callable
from typing import NamedTuple

from ecgarc.errors import CorruptArchiveError, InputError
from ecgarc.model import MISSING, Bundle, bound_channels
from ecgarc.sources.contract import ChannelSums
from ecgarc.sources.wfdb import files, header
from ecgarc.sources.wfdb.packing import DIFFERENCES, PACKINGS, missing_mark
from ecgarc.sources.wfdb.streams import checksum

_LENGTH, _FIRST, _CHECKSUM = 3, 5, 6
"""Which word of its line each is."""


class _Known(NamedTuple):
    rebuilt: dict[str, tuple[int, slice]]
    """For each signal file, its stream and channels."""
    names: set[str]
    folded: dict[str, str]


def restater(bundle: Bundle, sums: ChannelSums, note: str) -> Callable[[int, bytes], bytes]:
    rebuilt = {
        bundle.files[binding.file].name: (number, channels)
        for number, stream in enumerate(bundle.streams)
        for binding, channels in bound_channels(stream)
        if binding.rebuilds
    }
    names = {each.name for each in bundle.files}
    known = _Known(rebuilt, names, {name.casefold(): name for name in sorted(names, reverse=True)})
    return functools.partial(_restate, bundle, known, sums, note)


def _restate(bundle: Bundle, known: _Known, sums: ChannelSums, note: str, file: int, content: bytes) -> bytes:
    try:
        parsed = header.parse(content)
    except InputError as error:
        raise CorruptArchiveError(f"{bundle.files[file].name} is no header: {error}") from None
    lines = header.lines(content)
    statements = [number for number, line in enumerate(lines) if header.is_statement(line)]
    changed = bool(parsed.segments)
    for signal, at, place in zip(
        parsed.signals, statements[1:], _places(bundle.files[file].name, parsed, known), strict=False
    ):
        if place is None or place not in sums or signal.format not in PACKINGS:
            continue
        changed = True
        total, frames = sums[place], bundle.streams[place[0]].frames or 0
        stated = {_CHECKSUM: checksum(total, signal.format)} if not 0 < parsed.length < frames else {}
        if total.first is not None and signal.format != DIFFERENCES:
            stated[_FIRST] = missing_mark(signal.format) if total.first == MISSING else total.first
        present = 3 + header.numeric_fields(header.WORDS.findall(lines[at]))
        lines[at] = _with_words(lines[at], {word: value for word, value in stated.items() if word < present})
        if 0 < frames < parsed.length:
            lines[statements[0]] = _with_words(lines[statements[0]], {_LENGTH: frames})
    if not changed:
        return content
    end = "\r\n" if lines[0].endswith("\r\n") else "\n"
    if not lines[-1].endswith(("\n", "\r")):
        lines[-1] += end
    return "".join([*lines, f"# {note}{end}"]).encode("utf-8", "surrogateescape")


def _places(beside: str, parsed: header.Header, known: _Known) -> list[tuple[int, int] | None]:
    """The stream and channel from which each of the header's signals is rebuilt."""
    rebuilt, names, folded = known
    seen: collections.Counter[str] = collections.Counter()
    places: list[tuple[int, int] | None] = []
    for signal in parsed.signals:
        name = files.resolve(beside, signal.file, names.__contains__, lambda n: folded.get(n.casefold()))
        if not signal.format or name not in rebuilt:
            places.append(None)
            continue
        stream, channels = rebuilt[name]
        channel = channels.start + seen[name]
        places.append((stream, channel) if channel < channels.stop else None)
        seen[name] += 1
    return places


def _with_words(line: str, values: dict[int, int]) -> str:
    spans = [match.span() for match in header.WORDS.finditer(line)]
    for word in sorted(values, reverse=True):
        line = f"{line[: spans[word][0]]}{values[word]}{line[spans[word][1] :]}"
    return line
