"""Reads WFDB annotation files, as annot(5) defines them."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from ecgarc.errors import InputError
from ecgarc.model import RecordSpec
from ecgarc.sources.annotations import Annotations
from ecgarc.sources.wfdb.header import readable

MAX_BYTES = 1 << 26

SYMBOLS = {
    code: symbol for code, symbol in enumerate(' NLRaVFJASEj/Q~ | sT*D"=pB^t+u?![]en@xf()r') if symbol != " "
}
_NOTHING, _NOTE = 0, 22
_SKIP, _NUMBER, _SUBTYPE, _CHANNEL, _TEXT = range(59, 64)
_USUAL_SUFFIXES = (".atr", ".qrs", ".ann", ".ari")
_RESOLUTION = re.compile(r"## time resolution: ([0-9]{1,9}(?:\.[0-9]{0,20})?)")
_DEFINITION = re.compile(r"([0-9]{1,2}) (\S+)")


@dataclass(slots=True)
class _Entry:
    time: int
    code: int
    number: int
    channel: int
    subtype: int = 0
    note: str = ""


def is_annotations(name: str, content: bytes) -> bool:
    """Any suffix is allowed, so go by whether the list ends where the file does."""
    if not content or len(content) % 2:
        return False
    if content.endswith(b"\0\0"):
        return not content[_length(content) :].strip(b"\0")
    return name.lower().endswith(_USUAL_SUFFIXES) and not content.isascii()


def parse(record: RecordSpec, content: bytes) -> Annotations:
    if len(content) > MAX_BYTES:
        raise InputError(f"An annotation file of {record.name} is over the limit of {MAX_BYTES} bytes.")
    resolution, symbols, defining = record.fs, dict(SYMBOLS), False
    entries = []
    for entry in _entries(content):
        if entry.time or entry.code != _NOTE:
            if entry.code != _NOTHING:
                entries.append(entry)
        # Notes at time 0 describe the file.
        elif stated := _RESOLUTION.match(entry.note):
            resolution = float(stated[1]) or resolution
        elif entry.note.startswith("## "):
            defining = entry.note == "## annotation type definitions"
        elif defining and (defined := _DEFINITION.match(entry.note)):
            symbols[int(defined[1])] = defined[2]
    table = np.array([(e.time, e.subtype, e.channel, e.number) for e in entries], np.int64).reshape(-1, 4)
    times, subtypes, channels, numbers = table.T.copy()
    frames = np.floor(times * (record.fs / resolution) + 0.5).clip(-(2**62), 2**62).astype(np.int64)
    return Annotations(
        samples=times if resolution == record.fs else frames,
        seconds=times / resolution,
        labels=[symbols.get(entry.code, f"[{entry.code}]") for entry in entries],
        notes=[entry.note for entry in entries],
        durations=np.zeros(len(entries)),
        subtypes=subtypes,
        channels=channels,
        numbers=numbers,
    )


def _length(content: bytes) -> int:
    """The bytes before the end mark. Only a skip or a text is followed by words that could pass for that."""
    words = np.frombuffer(content, "<u2")
    reached = 0
    for at in np.flatnonzero((words == 0) | (words >> 10 == _SKIP) | (words >> 10 == _TEXT)).tolist():
        if at >= reached:
            if not (word := int(words[at])):
                return 2 * at
            reached = at + 1 + (2 if word >> 10 == _SKIP else ((word & 0xFF) + 1) // 2)
    return len(content)


def _entries(content: bytes) -> list[_Entry]:
    words = np.frombuffer(content, "<u2", len(content) // 2).tolist()
    entries: list[_Entry] = []
    last = _Entry(0, _NOTHING, 0, 0)
    time = at = 0
    while at < len(words) and words[at]:
        code, value = words[at] >> 10, words[at] & 0x3FF
        at += 1
        if code < _SKIP:
            time += value
            last = _Entry(time, code, last.number, last.channel)
            entries.append(last)
        elif code == _SKIP:
            high, low = (*words[at : at + 2], 0, 0)[:2]
            time += ((high << 16 | low) ^ 2**31) - 2**31
            at += 2
        elif code == _TEXT:
            length = value & 0xFF
            last.note = readable(
                content[2 * at : 2 * at + length].rstrip(b"\0").decode("utf-8", "surrogateescape")
            )
            at += (length + 1) // 2
        elif code == _CHANNEL:
            last.channel = value & 0xFF
        elif code == _NUMBER:
            last.number = (value & 0xFF ^ 0x80) - 0x80
        else:
            last.subtype = (value & 0xFF ^ 0x80) - 0x80
    return entries
