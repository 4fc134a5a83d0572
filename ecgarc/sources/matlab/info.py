"""The .info file in which wfdb2mat describes the rows of its matrix `val`."""

from __future__ import annotations

import contextlib
import datetime
import re
from typing import NamedTuple

from ecgarc.errors import InputError
from ecgarc.sources.arrays.records import Label
from ecgarc.sources.folder import Folder
from ecgarc.sources.wfdb import header

_LONGEST = 1 << 16
_NUMBER = r"([+-]?\d{1,20}(?:\.\d{0,30})?(?:[eE][+-]?\d\d?)?)"
_SIGNS = re.compile(r"Source: record|Sampling frequency:|val has \d+ row|Row\W+Signal\W+Gain")
_RATE = re.compile(rf"^Sampling frequency:[ \t]*{_NUMBER}(?=\s|Hz|$)", re.MULTILINE)
_ROW = re.compile(rf"^\d+\t([^\t\n]*)\t{_NUMBER}\t{_NUMBER}(?:\t([^\t\n]*).*)?$", re.MULTILINE)
_START = re.compile(r"Start: \[(\d\d:\d\d:\d\d(?:\.\d{3})?)(?: (\d\d)/(\d\d)/(\d{4}))?\]")


class Info(NamedTuple):
    fs: float
    labels: list[Label]
    start_date: str
    start_time: str


def companions(folder: Folder, name: str) -> list[str]:
    """Files that differ only in the letter case of ".mat" can't share one, since a group has one record."""
    files = folder.namesakes(name)
    if any(other.lower().endswith(".mat") and other < name for other in files):
        return []
    return [other for other in files if other.lower().endswith(".info")][:1]


def read(folder: Folder, name: str) -> Info | None:
    """None if the file is something else. One that can't be read raises InputError, since it holds the gains."""
    text = "\n".join(header.readable(line).strip() for line in header.lines(folder.read(name, _LONGEST)))
    if not _SIGNS.search(text):
        return None
    if not (rate := _RATE.search(text)) or float(rate[1]) <= 0:
        raise InputError("its .info file has no line such as 'Sampling frequency: 128.5 Hz'")
    labels = [
        Label(signal.strip(), units.strip(), float(gain) or header.DEFAULT_GAIN, float(base))
        for signal, gain, base, units in _ROW.findall(text)
    ]
    date = time = ""
    if start := _START.search(text):
        with contextlib.suppress(ValueError):
            time = datetime.time.fromisoformat(start[1]).isoformat()
            date = datetime.date(*map(int, start.group(4, 3, 2))).isoformat() if start[2] else ""
    return Info(float(rate[1]), labels, date, time)
