"""EDF+ annotations, which come in time-stamped annotation lists (TALs)."""

from __future__ import annotations

import re

import numpy as np

from ecgarc.errors import CorruptArchiveError
from ecgarc.model import RecordSpec
from ecgarc.sources.annotations import Annotations
from ecgarc.sources.edf.clock import SECONDS
from ecgarc.sources.edf.header import decode

END = b"\x14"
"""Closes a list's times, and each of its texts."""
TAL = re.compile(rb"([+-]%s)(?:\x15(%s))?\x14(.*)\x14" % (SECONDS, SECONDS), re.DOTALL)
"""The onset, the duration and the texts."""

# Subtracting the origin leaves noise below this.
_DECIMALS = 12


def build(origin: bytes, lists: bytes) -> bytes:
    """An annotation set's data, from the first data record's stamp and lists that each end in a zero byte."""
    return origin + END + END + b"\0" + lists


def parse(record: RecordSpec, data: bytes) -> Annotations:
    *lists, rest = data.split(b"\0")
    found = [match.groups() for each in lists if (match := TAL.fullmatch(each))]
    if rest or not found or len(found) < len(lists):
        raise CorruptArchiveError("a list of annotations is malformed")
    origin = float(found[0][0])
    entries = [(onset, length, text) for onset, length, texts in found[1:] for text in texts.split(END)]
    seconds = np.array([round(float(onset) - origin, _DECIMALS) for onset, _, _ in entries], np.float64)
    subtypes, channels, numbers = np.zeros((3, len(entries)), np.int64)
    return Annotations(
        samples=np.floor(seconds * record.fs + 0.5).clip(-(2**62), 2**62).astype(np.int64),
        seconds=seconds,
        labels=[decode(text) for _, _, text in entries],
        notes=[""] * len(entries),
        durations=np.array([float(length or 0) for _, length, _ in entries], np.float64),
        subtypes=subtypes,
        channels=channels,
        numbers=numbers,
    )
