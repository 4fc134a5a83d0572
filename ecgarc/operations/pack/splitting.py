"""Spreads a source over a folder of archives."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from ecgarc.archive.locations import SUFFIX
from ecgarc.errors import InputError
from ecgarc.operations.pack.appending import Addition
from ecgarc.sources import discovery
from ecgarc.sources.folder import Folder

OTHER_FILES = "_other-files"

_SHARD = re.compile(r"shard-([0-9]{5,9})\.ecgz")
_SIZE = re.compile(r"\s*([0-9]+\.?[0-9]*|\.[0-9]+)\s*([kmgt]?)(i?)b?\s*", re.IGNORECASE)


def parse_size(size: int | str) -> int:
    match = _SIZE.fullmatch(str(size))
    value = (
        float(match[1]) * (1024 if match[3] else 1000) ** " kmgt".index(match[2].lower() or " ")
        if match
        else 0
    )
    if not 1000 <= value < 2**63:
        raise InputError(f"The shard size must be at least 1kB and look like 4GB or 500MB, not {size!r}.")
    return int(value)


def by_record(additions: Sequence[Addition]) -> dict[str, list[Addition]]:
    """Records that share a file share an archive. Files that belong to no record go into one more."""
    parts: dict[str, list[Addition]] = {}
    spellings: dict[str, str] = {}
    for addition in additions:
        stem = discovery.record_name(addition.group) or OTHER_FILES
        # Names that differ only in case would be one file on Windows or macOS.
        parts.setdefault(spellings.setdefault(stem.casefold(), stem) + SUFFIX, []).append(addition)
    return parts


def by_size(
    folder: Folder, additions: Sequence[Addition], most: int, held: Iterable[Path]
) -> dict[str, list[Addition]]:
    """Shards are cut by source bytes, which are known beforehand, so any worker can write any shard."""
    shards: list[list[Addition]] = []
    room = 0
    for addition in additions:
        size = sum(folder.entries[name].size for name in addition.group.names)
        if not shards or size > room:
            shards.append([])
            room = most
        shards[-1].append(addition)
        room -= size
    last = max((int(match[1]) for path in held if (match := _SHARD.fullmatch(path.name))), default=0)
    return {f"shard-{number:05d}{SUFFIX}": shard for number, shard in enumerate(shards, last + 1)}
