"""The codecs that this release knows. Ids are permanent."""

from __future__ import annotations

import functools
import importlib
from collections.abc import Iterable
from typing import NamedTuple

from ecgarc.codecs.contract import Codec
from ecgarc.errors import InputError, UnsupportedError


class Entry(NamedTuple):
    id: int
    name: str
    module: str
    """Below `ecgarc.codecs`. It is imported on first use, because Numba is slow to load."""


def by_id(entries: Iterable[Entry]) -> dict[int, Entry]:
    """Key `entries` by id, refusing an id or a name that occurs twice."""
    table: dict[int, Entry] = {}
    for entry in entries:
        if entry.id in table or any(entry.name == other.name for other in table.values()):
            raise ValueError(f"The id or name of codec {entry.name!r} is registered twice.")
        table[entry.id] = entry
    return table


LPC = 1
WAVELET = 2

ENTRIES = by_id(
    [
        Entry(LPC, "lpc", "lpc"),
        Entry(WAVELET, "wavelet", "wavelet"),
        Entry(16, "turning-point", "published.turning_point"),
        Entry(17, "aztec", "published.aztec"),
        Entry(18, "fan", "published.fan"),
        Entry(19, "beat-template", "published.beat_template"),
        Entry(20, "skeleton", "published.skeleton"),
        Entry(21, "dwt-huffman", "published.dwt_huffman"),
        Entry(22, "dwt-rle", "published.dwt_rle"),
    ]
)


@functools.cache
def load(codec_id: int) -> Codec:
    if codec_id not in ENTRIES:
        raise UnsupportedError(f"a block needs codec {codec_id}, which this release lacks")
    return importlib.import_module(f"ecgarc.codecs.{ENTRIES[codec_id].module}").CODEC


def find(name: str) -> int:
    """Return the id of the codec called `name`."""
    for entry in ENTRIES.values():
        if entry.name == name:
            return entry.id
    names = ", ".join(entry.name for entry in ENTRIES.values())
    raise InputError(f"There is no codec {name!r}. The codecs are {names}.")
